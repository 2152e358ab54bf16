"""Rough fits by compiled EM with momentum, for starts and moves that are only to be compared."""

from typing import NamedTuple

import numpy as np

from ..._core import Ascent
from ..._rows import LEAST_WORK, RowSource
from ..model import Density, Mixture, MixtureObjective, Penalty

_STEPS_BETWEEN_INTERRUPTS = 50
_DEPTH = 14.0  # leaving out less probable components changes a score by about 1e-6


class Candidate(NamedTuple):
    mixture: Mixture
    #: A lower bound on its penalised log-likelihood a row; minus infinity if it collapsed.
    value: float
    converged: bool = False
    #: Whether its last step had to floor a covariance.
    floored: bool = False


def begin(start: Mixture, penalty: Penalty) -> Ascent:
    state = start.log_weights, start.means, start.factors, start.structure.spherical
    return Ascent(start.kernel, *state, penalty.terms(start.means.shape[1]))


def result(start: Mixture, ascent: Ascent) -> Candidate:
    end = Mixture(start.structure, ascent.log_weights, ascent.means, ascent.factors)
    return Candidate(end, ascent.value, ascent.converged, ascent.floored)


def climb(
    objective: MixtureObjective, start: Mixture, steps: int, tol: float, goal: float = -np.inf
) -> Candidate:
    """At most `steps`: fewer if they gain less than `tol` each, or cannot reach `goal`."""
    source, ascent = objective.source, begin(start, objective.penalty)
    ascent.aim(objective.total, steps, tol, goal)
    density = Density(ascent.means, ascent.whiten, ascent.offset, depth=_DEPTH)  # steps move these
    work = source.n_rows * density.row_cost
    too_little_to_share = source.in_memory and work <= LEAST_WORK
    if isinstance(source, RowSource) and too_little_to_share and not source.holes:
        rows, weights = source.whole()
        while not ascent.finished:
            ascent.run(rows, weights, _STEPS_BETWEEN_INTERRUPTS)
    while not ascent.finished:
        ascent.absorb(density.flat_statistics(source))
    objective.count(density, ascent.steps)
    return result(start, ascent)
