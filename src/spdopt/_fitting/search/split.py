"""Adding components, by splitting those that gain the most from it."""

import numpy as np

from ... import _core
from ..._models.ellipsoids.parameters import Ellipsoids
from ..._models.mixture import Mixture
from ..._models.objective.objective import MixtureObjective
from ..._models.passes.fused import row_cost
from ..._models.penalty import Penalty
from ..._rows import LEAST_WORK
from ..._threads import run_tasks
from ..._typing import Array
from ..sampler import imputed
from ..tuning import Tuning
from .assignments import Assignments
from .score import Score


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
        structure, (K, d) = mixture.structure, mixture.means.shape
        parameters, complete = structure.component_parameters(d), imputed(sample, mixture, rng)
        weights = assignments.em_weights
        if complete is not sample:
            weights = weights / assignments.shares * np.asarray(complete.weights)
        most = tuning.split_rows if structure.spherical else max(tuning.split_rows, 2 * parameters)
        picks, edges = _core.members(assignments.ranks, weights, K, most, rng.random())
        used, shares = edges[1:] - edges[:-1], mixture.weights
        anchors = np.full(K, tuning.split_anchor)
        if structure.tied:  # the other components' rows have their say in the covariance
            anchors += used * (1 - shares).clip(0) / np.maximum(shares, 1e-12)
        rows = np.asarray(complete.rows.take(picks, 0), np.float64, order="C")
        self.mixture = mixture
        self.children, gains = self._fit(sample, rows, edges, anchors, tuning, rng)
        #: In log-likelihood a row of the sample, before any refit, and less what chance gives.
        self.gains = gains - tuning.optimism * parameters / 2 / np.maximum(used, 1)
        self.gains *= np.maximum(mixture.shares, 1e-100)
        latent = mixture.latent.with_weights(self.children.log_weights, np.arange(2 * K) // 2)
        overfit = score.overfit(Mixture(self.children.emissions, latent))
        self.gains -= overfit[::2] + overfit[1::2] - score.overfit(mixture)
        #: The components that may be split, best first.
        self.order = np.lexsort([-shares, -self.gains])
        if sample.fixed:
            self.order = self.order[~sample.fixed.components(structure, K)[self.order]]

    def _fit(
        self,
        sample: MixtureObjective,
        rows: Array,
        edges: Array,
        anchors: Array,
        tuning: Tuning,
        rng: np.random.Generator,
    ) -> tuple[Mixture, Array]:
        """The children of all components, in pairs, and each pair's gain for each of its rows."""
        mixture, penalty = self.mixture, Penalty(sample.penalty.reg_covar)
        structure, (K, d), factors = mixture.structure, mixture.means.shape, mixture.factors
        passes = _core.SPLIT_STARTS * tuning.split_first_steps + tuning.split_last_steps + 1
        work = len(rows) * passes * row_cost(2, factors.shape[1:])
        sample.counter.add(2 * len(rows) * passes // K, work + LEAST_WORK)
        factors = factors if structure.tied else np.empty((2 * K, *factors.shape[1:]))
        room = Ellipsoids(structure, np.empty((2 * K, d)), factors)
        children = Mixture.gaussian(room, np.empty(2 * K))
        guesses, gains = rng.standard_normal((K, d)), np.empty(K)
        held = bool(sample.fixed and structure.tied and sample.fixed.covariances[0])
        size = max(K * LEAST_WORK // max(work, 1), 1)  # components that are worth a thread's turn

        def attempt(i: int) -> None:
            splitter = _core.Splitter(mixture.ellipsoids.kernel, mixture, penalty, held, tuning)
            splitter.run(rows, edges, anchors, guesses, i * size, (i + 1) * size, children, gains)

        run_tasks(attempt, -(-K // size), sample.source.n_threads)
        return children, gains

    def make(self, chosen: list[int]) -> Mixture:
        """The children of each chosen component, and then the other components in their order."""
        children = [2 * k + child for k in chosen for child in (0, 1)]
        return self.mixture.replacing(chosen, self.children, children, [k // 2 for k in children])
