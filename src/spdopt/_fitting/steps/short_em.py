"""Rough fits for starts and moves that are only to be compared.

A Gaussian mixture has compiled EM with momentum. Any other model takes a few steps of the solver.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from ..._core import ShortEM
from ..._models.ellipsoids.parameters import Ellipsoids
from ..._models.errors import DegenerateError
from ..._models.mixture import Mixture
from ..._models.objective.objective import MixtureIterate, MixtureObjective
from ..._models.passes.density import Density
from ..._models.passes.fused import GaussianScorer
from ..._rows import LEAST_WORK, Source
from ...solvers import LBFGS, Status
from ...solvers._toolkit import Rule, drive
from ..tuning import Tuning
from .steppers import HybridStepper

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
        bounds: list[float] = em.run(*objective.batch, most).tolist()
    else:
        scorer = GaussianScorer(em.offset, em.means, em.whiten)
        density = Density(
            scorer, 0.0, None, objective.uses_labels(len(em.means)), tuning.trial_depth
        )
        em.absorb(density.statistics(objective.source))
        bounds = [em.lower_bound]
    objective.count(row_cost, len(bounds))
    if em.value == -np.inf:
        raise DegenerateError
    return bounds


class _TrialRule(Rule[MixtureIterate]):
    """That of the compiled EM."""

    def __init__(self, steps: int, tol: float, goal: float, window: int) -> None:
        self.left, self.tol, self.goal = steps + 1, tol, goal
        self.values = deque[float](maxlen=window + 1)

    def check(self, current: MixtureIterate) -> Status | None:
        values, self.left = self.values, self.left - 1
        values.append(-current.value)
        if not np.isfinite(current.value):
            raise DegenerateError
        if len(values) != values.maxlen:
            return None
        gain = (values[-1] - values[0]) / (len(values) - 1)
        if gain < self.tol:
            return Status.CONVERGED
        return Status.MAX_ITERATIONS if values[-1] + gain * self.left < self.goal else None


def short_em(
    objective: MixtureObjective,
    start: Mixture,
    tuning: Tuning,
    steps: int,
    tol: float = 0.0,
    goal: float = -np.inf,
) -> RoughFit:
    """At most `steps`: fewer if they gain less than `tol` each, or cannot reach `goal`."""
    start = objective.project(start)
    if not start.is_compiled:
        stepper = HybridStepper(objective, LBFGS(), tol, tuning)
        rule = _TrialRule(steps, tol, goal, tuning.trial_window)
        last, status, _ = drive(stepper, objective.at(start), rule, steps)
        return RoughFit(last.result, -last.value, status is Status.CONVERGED)
    em = objective.compiled_em(start, tuning.trial_window)
    em.aim(objective.total, steps, tol, goal)
    while not em.finished:
        advance(em, objective, start.row_cost, tuning, _STEPS_BETWEEN_INTERRUPTS)
    if em.value == -np.inf:
        raise DegenerateError
    end = Ellipsoids(start.structure, em.means, em.factors, em.whiten)
    return RoughFit(start.descended(end, em.log_weights), em.value, em.converged)
