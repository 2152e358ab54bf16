"""Parameters that a fit must leave as they are."""

from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ._charts import Direction, MixtureChart, Parts, PenalisedMoments, SeparateChart
from ._parameters import Mixture


class Fixed(NamedTuple):
    """Masks over the components. A shared covariance has one entry.

    They also serve mixtures with more components or fewer, by describing the last ones.
    """

    weights: Array
    means: Array
    covariances: Array

    def flags(self, mixture: Mixture) -> Array:
        """The three masks as columns, with a row for each of this mixture's components."""
        K = len(mixture.means)
        flags = np.zeros((max(K, len(self.weights)), 3), bool)
        for column, mask in zip(flags.T, self, strict=True):
            column[-len(mask) :] = mask
        if mixture.structure.tied:
            flags[:, 2] = self.covariances[0]
        return flags[-K:]

    def components(self, mixture: Mixture) -> Array:
        """A mask of those that have something of their own fixed."""
        return np.asarray(self.flags(mixture)[:, : 3 - mixture.structure.tied].any(axis=1))

    def take(self, order: Array) -> "Fixed":
        return Fixed(*(mask[order] if len(mask) == len(order) else mask for mask in self))

    def n_parameters(self, mixture: Mixture) -> int:
        """How many of the mixture's are fixed."""
        K, d = mixture.means.shape
        structure, held = mixture.structure, self.covariances
        covariances = structure.covariance_parameters(d) * held.sum()
        covariances += structure.shared_parameters(d) * held.all()
        return int(min(self.weights.sum(), K - 1) + d * self.means.sum() + covariances)

    def reweighted(self, old: Array, logits: Array) -> Array:
        """Log weights: the old ones that are fixed, and free ones that share what those leave."""
        at = np.flatnonzero(self.weights) - len(self.weights)
        new, total = logits.copy(), np.logaddexp.reduce
        new += total(np.delete(old, at)) - total(np.delete(logits, at)) if len(at) < len(new) else 0
        new[at] = old[at]
        return new


class FixedChart(SeparateChart):
    """No gradient or Hessian product has a part along what is fixed, so no solver moves there."""

    def __init__(self, mixture: Mixture, prior_share: float | None, fixed: Fixed) -> None:
        super().__init__(mixture, prior_share)
        self.fixed, free = fixed, mixture.weights * ~fixed.weights
        self.shares = free / (free.sum() or 1.0)

    def _like(self, mixture: Mixture) -> MixtureChart:
        return FixedChart(mixture, self.prior_share, self.fixed)

    def _log_weights(self, logits: Array) -> Array:
        return self.fixed.reweighted(self.mixture.log_weights, logits)

    def _covector(self, parts: Parts, total: float) -> Array:
        masked = ((part.T * ~mask).T for part, mask in zip(parts, self.fixed, strict=True))
        return super()._covector(tuple(masked), total)

    def _tangent_logits(self, b: Array) -> Array:
        return np.asarray(b - self.shares @ b)

    def _logit_gradient(self, sums: PenalisedMoments) -> Array:
        return sums.weight_counts @ ~self.fixed.weights * self.shares - sums.weight_counts

    def _logit_curvature(self, b: Array, sums: PenalisedMoments) -> Array:
        return sums.weight_counts @ ~self.fixed.weights * self.shares * (b - self.shares @ b)

    def _density_slope(self, parts: Parts) -> Direction:
        b, *rest = parts
        return super()._density_slope(((b - self.shares @ b) * ~self.fixed.weights, *rest))
