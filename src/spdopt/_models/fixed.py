"""Parameters that a fit must leave as they are."""

from typing import NamedTuple

import numpy as np

from .._typing import Array
from .covariance import Structure


class Fixed(NamedTuple):
    """Masks over the components. A shared covariance has one entry.

    They also serve mixtures with more components or fewer, by describing the last ones.
    """

    weights: Array
    means: Array
    covariances: Array

    @classmethod
    def nothing(cls, structure: Structure, K: int) -> "Fixed":
        return cls(np.zeros(K, bool), np.zeros(K, bool), np.zeros(structure.n_matrices(K), bool))

    def flags(self, structure: Structure, K: int) -> Array:
        """The three masks as columns, with a row for each of so many components."""
        flags = np.zeros((max(K, len(self.weights)), 3), bool)
        for column, mask in zip(flags.T, self, strict=True):
            column[-len(mask) :] = mask
        if structure.tied:
            flags[:, 2] = self.covariances[0]
        return flags[-K:]

    def resized(self, structure: Structure, K: int) -> "Fixed":
        weights, means, covariances = self.flags(structure, K).T
        return Fixed(weights, means, covariances[: structure.n_matrices(K)])

    def components(self, structure: Structure, K: int) -> Array:
        """A mask of those that have something of their own fixed."""
        flags = self.flags(structure, K)
        return np.asarray((flags[:, :2] if structure.tied else flags).any(axis=1))

    def take(self, order: Array) -> "Fixed":
        return Fixed(*(mask[order] if len(mask) == len(order) else mask for mask in self))

    def n_parameters(self, structure: Structure, d: int) -> int:
        """How many are fixed."""
        count = min(self.weights.sum(), len(self.weights) - 1) + d * self.means.sum()
        count += structure.covariance_parameters(d) * self.covariances.sum()
        return int(count + structure.shared_parameters(d) if self.covariances.all() else count)

    def reweighted(self, old: Array, logits: Array) -> Array:
        """Log weights: the old ones that are fixed, and free ones that share what those leave."""
        at = np.flatnonzero(self.weights) - len(self.weights)
        new, total = logits.copy(), np.logaddexp.reduce
        if len(at) < len(new):
            new += total(np.delete(old, at)) - total(np.delete(logits, at))
        new[at] = old[at]
        return new
