"""Rough fits by compiled EM with momentum, for starts and moves that are only to be compared."""

from typing import NamedTuple

import numpy as np

from ..._core import ShortEM
from ..._rows import LEAST_WORK, RowSource
from ..model import DegenerateError, Density, Mixture, MixtureObjective
from ._tuning import Tuning

_STEPS_BETWEEN_INTERRUPTS = 50


class RoughFit(NamedTuple):
    mixture: Mixture
    #: A lower bound on its penalised log-likelihood a row.
    value: float
    converged: bool


def compiled_em(objective: MixtureObjective, start: Mixture, tuning: Tuning) -> ShortEM:
    flags = objective.fixed and objective.fixed.flags(start)
    missing = objective.source.has_missing
    return ShortEM(start.kernel, start, objective.penalty, flags, missing, tuning.trial_window)


def short_em(
    objective: MixtureObjective,
    start: Mixture,
    tuning: Tuning,
    steps: int,
    tol: float = 0.0,
    goal: float = -np.inf,
) -> RoughFit:
    """At most `steps`: fewer if they gain less than `tol` each, or cannot reach `goal`."""
    source, em = objective.source, compiled_em(objective, start, tuning)
    em.aim(objective.total, steps, tol, goal)
    density = Density(em.means, em.whiten, em.offset, depth=tuning.trial_depth)  # steps move these
    too_little_to_share = source.in_memory and source.n_rows * density.row_cost <= LEAST_WORK
    if isinstance(source, RowSource) and too_little_to_share:
        rows, weights = source.arrays()
        while not em.finished:
            em.run(rows, weights, _STEPS_BETWEEN_INTERRUPTS)
    while not em.finished:
        em.absorb(density.flat_statistics(source))
    objective.count(density, em.steps)
    if em.value == -np.inf:
        raise DegenerateError
    end = Mixture(start.structure, em.log_weights, em.means, em.factors)
    return RoughFit(end, em.value, em.converged)
