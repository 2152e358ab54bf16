"""Rough fits by compiled EM with momentum, for starts and moves that are only to be compared."""

from typing import NamedTuple

import numpy as np

from ..._core import ShortEM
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
    return source.n_rows * row_cost <= LEAST_WORK


def advance(
    em: ShortEM, objective: MixtureObjective, row_cost: int, tuning: Tuning, most: int
) -> list[float]:
    """Take a step; or if they are tiny, up to `most`. Returns the lower bound after each."""
    if objective.source.in_memory and is_tiny(objective.source, row_cost):
        bounds: list[float] = em.run(objective.rows, objective.weights, most).tolist()
    else:
        density = Density(em.means, em.whiten, em.offset, depth=tuning.trial_depth)
        em.absorb(density.flat_statistics(objective.source))
        bounds = [em.lower_bound]
    objective.count(row_cost, len(bounds))
    if em.value == -np.inf:
        raise DegenerateError
    return bounds


def short_em(
    objective: MixtureObjective,
    start: Mixture,
    tuning: Tuning,
    steps: int,
    tol: float = 0.0,
    goal: float = -np.inf,
) -> RoughFit:
    """At most `steps`: fewer if they gain less than `tol` each, or cannot reach `goal`."""
    em = objective.compiled_em(start, tuning.trial_window)
    em.aim(objective.total, steps, tol, goal)
    while not em.finished:
        advance(em, objective, start.row_cost, tuning, _STEPS_BETWEEN_INTERRUPTS)
    if em.value == -np.inf:
        raise DegenerateError
    end = Mixture(start.structure, em.log_weights, em.means, em.factors, em.whiten)
    return RoughFit(end, em.value, em.converged)
