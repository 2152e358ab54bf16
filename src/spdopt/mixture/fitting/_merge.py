"""Taking components away, by the merges and deletions that cost the least."""

from collections.abc import Iterator

import numpy as np

from ..._typing import Array
from ..model import Fixed, Mixture, Moments, Penalty, maximise
from ._assignments import Assignments

_LAST_RESORT = 1e100


def _neighbours(assignments: Assignments, K: int, count: int) -> tuple[Array, Array, Array]:
    """The pairs that share the most rows, or else border on each other; and their entropy."""
    first, second, shares = assignments.ranks[:, 1], assignments.ranks[:, 2], assignments.shares
    codes = np.minimum(first, second) * K + np.maximum(first, second)
    codes, pair = np.unique(codes, return_inverse=True)
    i, j = np.divmod(codes, K)
    entropy, sizes = np.bincount(pair, assignments.entropy), np.bincount(first, shares, K)
    closeness = entropy + 1e-3 * np.bincount(pair, shares)  # a border counts where none is shared
    best = np.argsort(np.minimum(sizes[i], sizes[j]) / closeness, kind="stable")[:count]
    return i[best], j[best], entropy[best]


def _merged(mixture: Mixture, i: Array, j: Array) -> tuple[Mixture, Array]:
    """A component with each pair's weight and moments, and what rows of known origin lose."""
    structure, one, other = mixture.structure, mixture.take(i), mixture.take(j)
    a, b = mixture.weights[i] + 1e-300, mixture.weights[j] + 1e-300
    share = b / (a + b)
    gap = one.to_whitened(other.means - one.means)
    if structure.tied:
        means = one.means + share[:, None] * (other.means - one.means)
        merged = Mixture(structure, one.log_weights, means, one.factors)
        loss = a * share * np.einsum("ij,ij->i", gap, gap) / 2
    else:
        spread = structure.square(structure.product(one.whiten, other.factors))
        second = (share * (spread + structure.outer(gap, gap)).T).T
        second += np.multiply.outer(1 - share, structure.identity(gap.shape[1]))
        moments = Moments(np.ones(len(i)), share[:, None] * gap, second)
        merged = maximise(one, moments, Penalty(np.finfo(float).tiny), 1.0).mixture
        loss = a * one.log_det_whiten + b * other.log_det_whiten - (a + b) * merged.log_det_whiten
    merged.log_weights = np.log(a + b)
    return merged, loss + a * np.log(a / (a + b)) + b * np.log(share)


class Merges:
    """The ways to lose one component, priced in log-likelihood a row before any refit.

    The first `protected` components are pairs of children, whose split is not to be undone.
    """

    def __init__(
        self,
        mixture: Mixture,
        assignments: Assignments,
        n_pairs: int,
        fixed: Fixed | None = None,
        protected: int = 0,
    ) -> None:
        self.mixture, self.fixed, K = mixture, fixed, len(mixture.means)
        i, j, entropy = _neighbours(assignments, K, n_pairs)
        self.merged, loss = _merged(mixture, i, j)
        loss[(j < protected) & (i // 2 == j // 2)] = _LAST_RESORT
        deletion = assignments.losses + np.log1p(-mixture.weights * (1 - 1e-15))
        deletion[:protected] = _LAST_RESORT
        #: Of the merges, and then of deleting each component.
        self.costs = np.concatenate([loss + entropy, deletion])
        # Each involves two components: a merged pair, or one deleted and its closest neighbour.
        pairs, closest = np.column_stack([i, j]), np.arange(K)
        closest[pairs.ravel()[::-1]] = pairs[:, ::-1].ravel()[::-1]
        self.involved = np.concatenate([pairs, np.column_stack([np.arange(K), closest])])
        self.order = np.argsort(self.costs, kind="stable")
        if fixed:
            held = fixed.components(mixture)
            self.order = self.order[~np.append(held[i] | held[j], held)[self.order]]

    def cheapest(self, skip: int = 0) -> Iterator[int]:
        """Ways that can be taken together, since a price assumes that the neighbours stay."""
        busy: set[int] = set()
        for way in self.order[min(skip, len(self.order) - 1) :].tolist():
            involved = self.involved[way].tolist()
            if busy.isdisjoint(involved):
                busy.update(involved)
                yield way

    def make(self, ways: Array) -> Mixture:
        """The merged components, and then the remaining ones in their order."""
        merges = ways[ways < len(self.merged.means)]
        gone = np.append(self.involved[ways, 0], self.involved[merges, 1])
        new = self.mixture.replacing(gone, self.merged, merges)
        if self.fixed:
            new.log_weights = self.fixed.reweighted(self.mixture.log_weights, new.log_weights)
        return new
