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
        self.sample, self.mixture, self.assignments = sample, mixture, assignments
        self.tuning, self.rng, K = tuning, rng, len(mixture.means)
        complete, weights = imputed(sample, mixture, rng), assignments.em_weights
        if complete is not sample:
            weights = weights / assignments.shares * np.asarray(complete.weights)
        #: The gains are in log-likelihood a row of the sample, before any refit.
        self.children, self.gains = self._best(complete.rows, weights)
        self.gains *= np.maximum(mixture.shares, 1e-100)
        latent = mixture.latent.with_weights(self.children.log_weights, np.arange(2 * K) // 2)
        overfit = score.overfit(Mixture(self.children.emissions, latent))
        self.gains -= overfit[::2] + overfit[1::2] - score.overfit(mixture)
        #: The components that may be split, best first.
        self.order = np.lexsort([-mixture.weights, -self.gains])
        if sample.fixed:
            self.order = self.order[~sample.fixed.components(mixture.structure, K)[self.order]]

    def _best(self, rows: Array, weights: Array) -> tuple[Mixture, Array]:
        """The children of all components, in pairs; and each pair's gain for each of its rows, less
        what chance gives."""
        structure, (K, d), tuning = self.mixture.structure, self.mixture.means.shape, self.tuning
        parameters = structure.component_parameters(d)
        most = tuning.split_rows if structure.spherical else max(tuning.split_rows, 2 * parameters)
        picks, edges = _core.members(self.assignments.ranks, weights, K, most, self.rng.random())
        used, shares = edges[1:] - edges[:-1], self.mixture.weights
        anchors = np.full(K, tuning.split_anchor)
        if structure.tied:  # the other components' rows have their say in the covariance
            anchors += used * (1 - shares).clip(0) / np.maximum(shares, 1e-12)
        rows = np.asarray(rows.take(picks, 0), np.float64, order="C")
        children, gains = self._fit(rows, edges, anchors)
        return children, gains - tuning.optimism * parameters / 2 / np.maximum(used, 1)

    def _fit(self, rows: Array, edges: Array, anchors: Array) -> tuple[Mixture, Array]:
        """Two components for each stretch of these rows, and their gain for each row."""
        sample, tuning, rng = self.sample, self.tuning, self.rng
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
