"""Rough fits by compiled EM with momentum, for starts and moves that are only to be compared."""

from typing import NamedTuple

import numpy as np

from ..._rows import LEAST_WORK, Source
from ..model import DegenerateError, Density, Mixture, MixtureObjective
from ._tuning import Tuning

_STEPS_BETWEEN_INTERRUPTS = 50


class RoughFit(NamedTuple):
    mixture: Mixture
    #: A lower bound on its penalised log-likelihood a row.
    value: float
    converged: bool


def is_tiny(source: Source, row_cost: int) -> bool:
    """Whether a pass costs less than the Python around it, and so is not worth sharing out."""
    return source.in_memory and source.n_rows * row_cost <= LEAST_WORK


def short_em(
    objective: MixtureObjective,
    start: Mixture,
    tuning: Tuning,
    steps: int,
    tol: float = 0.0,
    goal: float = -np.inf,
) -> RoughFit:
    """At most `steps`: fewer if they gain less than `tol` each, or cannot reach `goal`."""
    source, cost = objective.source, start.row_cost
    em = objective.compiled_em(start, tuning.trial_window)
    em.aim(objective.total, steps, tol, goal)
    if is_tiny(source, cost):
        while not em.finished:
            em.run(objective.rows, objective.weights, _STEPS_BETWEEN_INTERRUPTS)
    while not em.finished:
        density = Density(em.means, em.whiten, em.offset, depth=tuning.trial_depth)
        em.absorb(density.flat_statistics(source))
    objective.count(cost, em.steps)
    if em.value == -np.inf:
        raise DegenerateError
    end = Mixture(start.structure, em.log_weights, em.means, em.factors, em.whiten)
    return RoughFit(end, em.value, em.converged)
