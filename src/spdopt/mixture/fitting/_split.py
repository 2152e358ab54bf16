"""Adding components, by cutting in two those that gain the most from it."""

import numpy as np

from ..._rows import LEAST_WORK
from ..._threads import ordered_map
from ..._typing import Array
from ..model import Mixture, MixtureObjective, Penalty, row_cost
from ._climb import Candidate, climb_rows
from ._collapse import Gauge
from ._survey import Survey

_SHIFT = 0.8  # of a child's mean, in the parent's deviations: where each half of a Gaussian has it
_SHARP = 0.5  # children begin this narrow, so that their first step is nearly a clean cut
_WIDER = 1.3  # the outer child over the parent, and the parent over the inner child
_TRIAL_STEPS, _STEPS = 3, 6  # for each cut, and then for the best
_LEAST_ROWS = 384  # of one component that its cuts are tried on; more if it has many parameters
_ROWS_PER_PARAMETER = 2
_ANCHOR_ROWS = 2.0  # of the parent's covariance, which keep a child of few rows from collapsing
_POWER_STEPS = 4
_HALVES = np.log([0.5, 0.5])
_SIDES = np.array([[-1.0], [1.0]])


def _directions(parent: Mixture, rows: Array, guess: Array) -> Array:
    """Whitened unit vectors along which the rows may fall into two groups.

    Unequal groups show as skew, round ones as the widest axis, and any as the axis along which
    the rows near the centre spread the most.
    """
    form, centred = parent.structure, rows - parent.means
    z = form.product(centred, form.transpose(parent.whiten[0]))
    squares = np.einsum("ij,ij->i", z, z)
    inner = z / (squares + len(guess))[:, None]
    widest, flattest = guess, guess
    for _ in range(_POWER_STEPS):
        widest = centred @ widest @ centred
        widest /= np.abs(widest).max() or 1.0
    if len(guess) <= 64:
        flattest = np.linalg.eigh(inner.T @ z)[1][:, -1]
    found = np.array([squares @ z, parent.to_whitened(widest[None])[0], flattest]) + 1e-150 * guess
    found /= np.abs(found).max(axis=1, keepdims=True)
    return found / np.sqrt(np.einsum("ij,ij->i", found, found))[:, None]


def _cuts(parent: Mixture, directions: Array) -> list[Mixture]:
    """Pairs of children: either side of the mean, and last, one inside the other."""
    structure, means = parent.structure, parent.means
    twice = np.repeat(parent.factors, structure.n_matrices(2), axis=0)
    shifts = _SHIFT * parent.from_whitened(directions)
    cuts = [Mixture(structure, _HALVES, means + _SIDES * shift, _SHARP * twice) for shift in shifts]
    nested = twice if structure.tied else (twice.T * [1 / _WIDER, _WIDER]).T
    return [*cuts, Mixture(structure, _HALVES, means + _SIDES * shifts[-1] / 2, nested)]


def _best_cut(
    parent: Mixture, rows: Array, anchor: float, noise: float | Array, guess: Array
) -> tuple[Mixture, float]:
    """Two components for these rows, and their gain a row.

    `anchor` further rows hold the covariances near the parent's.
    """
    scale = anchor * parent.structure.square(parent.factors)[0]
    one, two = (Penalty(noise, 0, anchor / n, 0, parent.means[0], scale / n) for n in (1, 2))
    cuts = _cuts(parent, _directions(parent, rows, guess))
    trials = [climb_rows(rows, two, cut, _TRIAL_STEPS) for cut in cuts]
    best: Candidate = climb_rows(rows, two, max(trials, key=lambda c: c.value).mixture, _STEPS)
    return best.mixture, best.value - climb_rows(rows, one, parent, 2).value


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
            if used >= 2:
                picks = ((np.arange(used) + phases[k]) * (count / used)).astype(np.int64)
                rows = survey.rows[order[edges[k] + np.minimum(picks, count - 1)]]
                # The other components' rows have their say in a shared covariance.
                anchor = _ANCHOR_ROWS + (n - count) * used / count * structure.tied
                children, gain = _best_cut(parent, rows, anchor, noise, guesses[k])
                if np.isfinite(gain) and children.weights.min() * count / n >= needed:
                    by_chance = parameters / (2 * used)
                    return children, (gain - by_chance) * count / n
            return _cuts(parent, guesses[k : k + 1] / np.linalg.norm(guesses[k]))[-1], -np.inf

        rows = int(np.minimum(np.diff(edges), most).sum()) * (4 * _TRIAL_STEPS + _STEPS + 1)
        work = rows * row_cost(2, structure.matrix_shape(d))
        sample.meter.add(2 * rows // K, work + K * LEAST_WORK)
        n_threads = sample.source.n_threads if work > K * LEAST_WORK else 1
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
