"""Adding components, by splitting those that gain the most from it."""

import numpy as np

from ... import _core
from ..._rows import LEAST_WORK
from ..._threads import ordered_map
from ..._typing import Array
from ..model import Mixture, MixtureObjective, Penalty, row_cost
from ._assignments import Assignments
from ._sampler import imputed
from ._score import Score
from ._tuning import Tuning


def _members(owners: Array, weights: Array, K: int, most: int, phase: float) -> tuple[Array, Array]:
    """Up to `most` rows of each component, picked evenly by weight; and where each one's begin."""
    order = np.argsort(owners.astype(np.min_scalar_type(K)), kind="stable")  # by radix
    masses, counts = np.bincount(owners, weights, K), np.bincount(owners, minlength=K)
    used = np.minimum(counts, most)
    edges, owner = np.append(0, used.cumsum()), np.arange(K).repeat(used)
    places = (np.arange(len(owner)) - edges[owner] + phase) * (masses / np.maximum(used, 1))[owner]
    picks = weights[order].cumsum().searchsorted(places + (masses.cumsum() - masses)[owner])
    return order[np.minimum(picks, len(order) - 1)], edges


class Splits:
    """The best split of each component, from a fit of two components to its rows."""

    def __init__(
        self,
        sample: MixtureObjective,
        mixture: Mixture,
        assignments: Assignments,
        score: Score,
        tuning: Tuning,
        rng: np.random.Generator,
    ) -> None:
        structure, (K, d), owners = mixture.structure, mixture.means.shape, assignments.ranks[:, 0]
        parameters, complete = structure.component_parameters(d), imputed(sample, mixture, rng)
        weights = assignments.shares if complete is sample else complete.weights
        assert weights is not None
        most = max(tuning.split_rows, 2 * parameters)
        picks, edges = _members(owners, weights, K, most, rng.random())
        used, shares = np.diff(edges), np.bincount(owners, assignments.shares, K)
        # The other components' rows have their say in a shared covariance.
        others = used * (1 - shares).clip(0) / np.maximum(shares, 1e-12) * structure.tied
        rows = np.asarray(complete.rows[picks], np.float64, order="C")
        self.mixture = mixture
        children, gains = self._fit(sample, rows, edges, tuning.split_anchor + others, tuning, rng)
        self.children = self._all_split(children)
        overfit = score.overfit(self.children).reshape(K, 2).sum(axis=1) - score.overfit(mixture)
        by_chance = parameters / (2 * np.maximum(used, 1))
        #: In log-likelihood a row of the sample, before any refit.
        self.gains = (gains - by_chance) * np.maximum(shares, 1e-100) - overfit
        order = np.lexsort([-mixture.log_weights, -self.gains])
        #: The components that may be split, best first.
        self.order = order[~sample.fixed.components(mixture)[order]] if sample.fixed else order

    def _fit(
        self,
        sample: MixtureObjective,
        rows: Array,
        edges: Array,
        anchors: Array,
        tuning: Tuning,
        rng: np.random.Generator,
    ) -> tuple[Array, Array]:
        mixture, penalty = self.mixture, Penalty(sample.penalty.reg_covar)
        structure, (K, d) = mixture.structure, mixture.means.shape
        passes = _core.SPLIT_STARTS * tuning.split_first_steps + tuning.split_last_steps + 1
        work = len(rows) * passes * row_cost(2, structure.matrix_shape(d))
        sample.counter.add(2 * len(rows) * passes // K, work + LEAST_WORK)
        covariances, guesses = (
            structure.square_factors(mixture.factors),
            rng.standard_normal((K, d)),
        )
        held = bool(sample.fixed and structure.tied and sample.fixed.covariances[0])
        size = max(K * LEAST_WORK // max(work, 1), 1)  # components that are worth a thread's turn

        def splitter(count: int) -> _core.ShortEM:
            flags = np.tile([False, False, True], (count, 1)) if held else None
            start = mixture.take([0] * count)
            return _core.ShortEM(mixture.kernel, start, penalty, flags, False, tuning.trial_window)

        def attempt(i: int) -> tuple[Array, Array]:
            part = slice(i * size, (i + 1) * size)
            own = slice(None) if structure.tied else part
            parents = mixture.means[part], mixture.factors[own], covariances[own]
            members = rows, edges[part.start : part.stop + 1], anchors[part], guesses[part]
            return _core.Splitter(splitter(1), splitter(2), tuning).run(*parents, *members)

        results = ordered_map(attempt, -(-K // size), sample.source.n_threads)
        children, gains = map(np.concatenate, zip(*results, strict=True))
        return children, gains

    def _all_split(self, flat: Array) -> Mixture:
        """From the flat parameters of each pair of children."""
        mixture, d = self.mixture, self.mixture.means.shape[1]
        log_weights, means, factors = _core.unflatten(flat, 2, mixture.factors.shape[1:])
        log_weights = (log_weights + mixture.log_weights[:, None]).ravel()
        factors = mixture.factors if mixture.structure.tied else np.concatenate(factors)
        return Mixture(mixture.structure, log_weights, means.reshape(-1, d), factors)

    def make(self, chosen: Array) -> Mixture:
        """The children of each chosen component, and then the other components in their order."""
        children = (2 * chosen[:, None] + [0, 1]).ravel()
        return self.mixture.replacing(chosen, self.children, children)
