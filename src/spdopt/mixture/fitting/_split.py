"""Adding components, by cutting in two those that gain the most from it."""

import numpy as np

from ... import _core
from ..._rows import LEAST_WORK
from ..._threads import ordered_map
from ..._typing import Array
from ..model import Mixture, MixtureObjective, Penalty, row_cost
from ._climb import begin, result
from ._collapse import Gauge
from ._survey import Survey

_LEAST_ROWS = 384  # of one component that its cuts are tried on; more if it has many parameters
_ROWS_PER_PARAMETER = 2
_ANCHOR_ROWS = 2.0  # of the parent's covariance, which keep a child of few rows from collapsing


def _best_cut(
    parent: Mixture, rows: Array, anchor: float, noise: Array, guess: Array
) -> tuple[Mixture, float]:
    """Two components for these rows, and their gain a row.

    `anchor` further rows hold the covariances near the parent's.
    """
    scale = anchor * parent.structure.square_factors(parent.factors)[0]
    one, two = (
        begin(start, Penalty(noise, 0, anchor / n, 0, parent.means[0], scale / n))
        for n, start in ((1, parent), (2, parent.take([0, 0])))
    )
    gain = _core.best_cut(one, two, rows, guess)
    return result(parent, two).mixture, gain


class Splits:
    """The best cut of each component, from a fit of two components to its rows."""

    def __init__(
        self,
        sample: MixtureObjective,
        mixture: Mixture,
        survey: Survey,
        gauge: Gauge,
        rng: np.random.Generator,
    ) -> None:
        structure, (K, d), n = mixture.structure, mixture.means.shape, len(survey.rows)
        parameters = structure.component_parameters(d)
        most = max(_LEAST_ROWS, _ROWS_PER_PARAMETER * parameters)
        order = np.argsort(survey.ranks[:, 0], kind="stable")
        edges = np.searchsorted(survey.ranks[order, 0], np.arange(K + 1))
        guesses, phases = rng.standard_normal((K, d)), np.asarray(rng.random(K))
        noise, needed = sample.penalty.reg_covar + gauge.rounding, gauge.least_weight(mixture)

        def attempt(k: int) -> tuple[Mixture, float]:
            count, parent = edges[k + 1] - edges[k], mixture.take([k])
            used = min(count, most)
            picks = ((np.arange(used) + phases[k]) * (count / max(used, 1))).astype(np.int64)
            rows = survey.rows[order[edges[k] + np.minimum(picks, count - 1)]]
            # The other components' rows have their say in a shared covariance.
            anchor = _ANCHOR_ROWS + (n - count) * used / max(count, 1) * structure.tied
            children, gain = _best_cut(parent, rows, anchor, noise, guesses[k])
            if gain == -np.inf or children.weights.min() * count / n < needed:
                return _best_cut(parent, rows[:0], anchor, noise, guesses[k])
            by_chance = parameters / (2 * used)
            return children, (gain - by_chance) * count / n

        rows = int(np.minimum(np.diff(edges), most).sum()) * _core.CUT_PASSES
        work = rows * row_cost(2, structure.matrix_shape(d))
        sample.meter.add(2 * rows // K, work + K * LEAST_WORK // 4)
        n_threads = sample.source.n_threads if work > K * LEAST_WORK // 2 else 1
        self.mixture = mixture
        self.children, gains = zip(*ordered_map(attempt, K, n_threads), strict=True)
        #: In log-likelihood a row of the sample, before any refit.
        self.gains = np.array(gains)

    def best(self) -> Array:
        """The components, by gain and then by weight."""
        return np.lexsort([-self.mixture.log_weights, -self.gains])

    def make(self, chosen: Array) -> Mixture:
        """The children of each chosen component, then the other components."""
        weights = self.mixture.weights
        kept = np.delete(np.arange(len(weights)), chosen)
        parts = [*(self.children[k] for k in chosen), self.mixture.take(kept)]
        return Mixture.joined(parts, [*weights[chosen], weights[kept].sum()])
