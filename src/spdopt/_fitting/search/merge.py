"""Taking components away, by the merges and deletions that cost the least."""

import numpy as np

from ... import _core
from ..._models.ellipsoids.parameters import Ellipsoids
from ..._models.fixed import Fixed
from ..._models.mixture import Mixture
from ..._models.penalty import NO_PENALTY
from ..._typing import Array
from ..tuning import Tuning
from .assignments import Assignments

_LAST_RESORT = 1e100
_BORDER = 1e-3  # what a row counts for two components that it lies between, and does not share


class Merges:
    """The ways to lose one component, priced in log-likelihood a row before any refit.

    A component takes its `overfit` with it. With `protected`, the first two components are
    children, whose split is not to be undone.
    """

    def __init__(
        self,
        mixture: Mixture,
        assignments: Assignments,
        overfit: Array,
        tuning: Tuning,
        fixed: Fixed | None = None,
        protected: bool = False,
    ) -> None:
        self.mixture, self.fixed, K = mixture, fixed, len(mixture.means)
        shares, ranks, entropy, losses, _ = assignments
        pairs, entropy = _core.neighbours(
            ranks, entropy, shares, K, tuning.merge_pairs * K, _BORDER
        )
        compiled = _core.Penalised(mixture.ellipsoids, NO_PENALTY, None, mixture.log_weights)
        logits, means, factors, loss = _core.merge(compiled, pairs)
        loss *= mixture.latent.share
        self.merged = Mixture.gaussian(Ellipsoids(mixture.structure, means, factors), logits)
        self.involved = pairs.tolist()
        merges = self._merge_costs(pairs, loss, entropy) - overfit[pairs].sum(axis=1)
        deletions = losses + np.log(1 + 1e-15 - mixture.shares) - overfit
        #: Of the merges, and then of deleting each component.
        self.costs = np.concatenate([merges, deletions])
        if protected:
            undoing = [way for way, pair in enumerate(self.involved) if pair == [0, 1]]
            self.costs[[*undoing, -K, 1 - K]] = _LAST_RESORT
        # Each involves two components: a merged pair, or one deleted and its closest neighbour.
        closest = list(range(K))
        for i, j in reversed(self.involved):
            closest[i], closest[j] = j, i
        self.involved += enumerate(closest)
        self.order = self.costs.argsort(kind="stable")
        if fixed:
            held = fixed.components(mixture.structure, K)
            self.order = self.order[~np.append(held[pairs].any(axis=1), held)[self.order]]

    def _merge_costs(self, pairs: Array, loss: Array, entropy: Array) -> Array:
        """From what rows of known origin would lose, and the doubt about their origin."""
        return np.asarray(loss + entropy)

    def cheapest(self, count: int, skip: int = 0) -> list[int]:
        """Ways that can be taken together, since a price assumes that the neighbours stay."""
        busy, ways = set[int](), list[int]()
        for way in self.order[min(skip, len(self.order) - 1) :].tolist():
            if len(ways) < count and busy.isdisjoint(self.involved[way]):
                busy.update(self.involved[way])
                ways.append(way)
        return ways

    def make(self, ways: list[int]) -> Mixture:
        """The merged components, and then the remaining ones in their order."""
        merges = [way for way in ways if way < len(self.merged.means)]
        gone = [self.involved[way][0] for way in ways] + [self.involved[way][1] for way in merges]
        heavier = [max(self.involved[way], key=self.mixture.log_weights.item) for way in merges]
        new = self.mixture.replacing(gone, self.merged, merges, heavier)
        if self.fixed and self.fixed.weights.any():
            return new.with_weights(
                self.fixed.reweighted(self.mixture.log_weights, new.log_weights)
            )
        return new
