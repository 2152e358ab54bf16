"""Taking components away, by the merges and removals that cost the least."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from ..._typing import Array
from ..model import Mixture, MixtureObjective, Moments, Penalty, maximise
from ._survey import Survey

_PARTNERS = 2  # pairs that are priced, for each component
_LAST_RESORT = 1e6


def _neighbours(survey: Survey, K: int) -> tuple[Array, Array, Array]:
    """The pairs that share the most rows, or else border on each other; and their entropy."""
    first, second = survey.ranks[:, 1], survey.ranks[:, 2]
    codes = np.minimum(first, second) * K + np.maximum(first, second)
    codes, pair = np.unique(codes, return_inverse=True)
    i, j = np.divmod(codes, K)
    entropy, sizes = np.bincount(pair, survey.entropy), np.bincount(first, minlength=K) + 1
    closeness = (entropy + 1e-3 * np.bincount(pair)) / np.minimum(sizes[i], sizes[j])
    best = np.argsort(-closeness, kind="stable")[: _PARTNERS * K]
    return i[best], j[best], entropy[best] / len(first)


def _merged(mixture: Mixture, i: Array, j: Array) -> tuple[Mixture, Array]:
    """A component with each pair's mean and covariance, and what rows of known origin lose."""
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
    return merged, loss + a * np.log(a / (a + b)) + b * np.log(share)


class Drops:
    """The ways to lose one component, priced in log-likelihood a row before any refit.

    The first `spared` components are pairs of children, whose split is not to be undone.
    """

    def __init__(self, mixture: Mixture, survey: Survey, spared: int = 0) -> None:
        self.mixture, K = mixture, len(mixture.means)
        i, j, entropy = _neighbours(survey, K)
        self.merged, loss = _merged(mixture, i, j)
        loss[(j < spared) & (i // 2 == j // 2)] += _LAST_RESORT
        removal = survey.losses / len(survey.rows) + np.log1p(-mixture.weights * (1 - 1e-15))
        removal[:spared] += _LAST_RESORT
        self.costs = np.concatenate([loss + entropy, removal])
        # A move involves two components: a merged pair, or one removed and its closest neighbour.
        pairs, heirs = np.column_stack([i, j]), np.arange(K)
        heirs[pairs.ravel()[::-1]] = pairs[:, ::-1].ravel()[::-1]
        self.involved = np.concatenate([pairs, np.column_stack([np.arange(K), heirs])])

    def cheapest(self) -> Iterator[int]:
        """Moves that can be made together. A price assumes that the neighbours stay."""
        busy: set[int] = set()
        for move in np.argsort(self.costs, kind="stable").tolist():
            involved = self.involved[move].tolist()
            if busy.isdisjoint(involved):
                busy.update(involved)
                yield move

    def make(self, count: int) -> Mixture:
        """With up to this many components fewer."""
        return self.after(np.array(list(islice(self.cheapest(), count))))

    def after(self, moves: Array) -> Mixture:
        weights = self.mixture.weights
        merges = moves[moves < len(self.merged.means)]
        gone = np.append(self.involved[moves, 0], self.involved[merges, 1])
        kept = np.delete(np.arange(len(weights)), gone)
        parts = [*(self.merged.take([move]) for move in merges), self.mixture.take(kept)]
        shares = [*weights[self.involved[merges]].sum(axis=1), weights[kept].sum()]
        return Mixture.joined(parts, shares)


def drop(
    sample: MixtureObjective, mixture: Mixture, K: int, rng: np.random.Generator, spared: int = 0
) -> Mixture:
    """Down to K components."""
    while (excess := len(mixture.means) - K) > 0:
        drops = Drops(mixture, Survey.of(sample, mixture, rng), spared)
        # Some cheap moves must wait for their neighbours', and dear ones would take their place.
        mixture, spared = drops.make(excess - excess // 4), 0
    return mixture
