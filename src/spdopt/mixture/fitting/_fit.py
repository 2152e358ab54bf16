"""One run from one start."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._rows import Source
from ...solvers import LBFGS, SGD, ConjugateGradient, Solver, Status, TrustRegion
from ...solvers._toolkit import Stepper, drive
from ..model import CollapseError, Meter, Mixture, MixtureIterate, MixtureObjective, Penalty, Update
from ._stages import approach
from ._steppers import EMStepper, GainRule, HybridStepper, em_gain
from ._stochastic import StochasticStepper

_HELPED_BY_EM: dict[str, Solver] = {
    "lbfgs": LBFGS(),
    "cg": ConjugateGradient(),
    "trust-region": TrustRegion(),
}
SOLVERS = (*_HELPED_BY_EM, "sgd", "em")
# SGD has converged if, after its schedule, an EM step promises less than this.
_SGD_TOL = 1e-3


class Run(NamedTuple):
    """Where a run stands. `lower_bounds` has an entry for each iteration."""

    end: MixtureIterate
    lower_bounds: list[float]
    status: Status | None

    @property
    def converged(self) -> bool:
        return self.status in (Status.CONVERGED, Status.ROUNDING_LEVEL)


def vectors_remembered(solver: str | Solver) -> int:
    options = _HELPED_BY_EM.get(solver) if isinstance(solver, str) else solver
    return 2 * options.memory if isinstance(options, LBFGS) else 0


@dataclass(frozen=True)
class Fitter:
    source: Source
    penalty: Penalty
    meter: Meter
    solver: str | Solver
    tol: float
    max_iter: int

    def run(
        self, start: Update, warm: bool, rng: np.random.Generator, observe: Callable[[Run], object]
    ) -> Run:
        solver = SGD() if self.solver == "sgd" else self.solver
        objective = MixtureObjective(
            self.source,
            self.penalty,
            self.meter,
            preconditioned=isinstance(solver, str | SGD),
            discounted=solver != "em",
        )
        bounds: list[float] = []

        def record(nit: int, current: MixtureIterate) -> None:
            bounds.append(current.lower_bound())
            observe(Run(current, bounds, None))

        if not self.max_iter:
            end = objective.at(start.mixture)
            end.floored = start.floored
            return Run(_finite(end), bounds, Status.MAX_ITERATIONS)
        mixture = self.widened(start.mixture) if objective.discounted else start.mixture
        if isinstance(solver, SGD):
            end, status = self._stochastic(solver, objective, mixture, rng, record)
        else:
            end, status = self._batch(solver, objective, mixture, None if warm else rng, record)
        return Run(_finite(end), bounds, status)

    def widened(self, start: Mixture) -> Mixture:
        """A given start may be narrower than reg_covar allows, and its discount would then
        take all its rows away. One of scikit-learn's steps brings it into range."""
        if self.penalty.discount(start).max() <= start.means.shape[1]:
            return start
        plain = MixtureObjective(self.source, self.penalty, self.meter, discounted=False)
        return plain.at(start).em_update().mixture

    def _batch(
        self,
        solver: str | Solver,
        objective: MixtureObjective,
        start: Mixture,
        rng: np.random.Generator | None,
        record: Callable[[int, MixtureIterate], None],
    ) -> tuple[MixtureIterate, Status]:
        """Without `rng`, no samples come before the full data."""
        stepper: Stepper[MixtureIterate]
        if isinstance(solver, Solver):
            stepper = solver._stepper(objective)
        elif solver == "em":
            stepper = EMStepper(objective)
        else:
            stepper = HybridStepper(objective, _HELPED_BY_EM[solver])
        if isinstance(stepper, HybridStepper) and rng is not None:
            first = approach(stepper, objective, start, self.tol, self.max_iter, rng)
        else:
            first = objective.at(start)
        rule = GainRule(self.tol, stepper, self.max_iter)
        end, status, _ = drive(stepper, _finite(first), rule, self.max_iter, record)
        return usable(end), status

    def _stochastic(
        self,
        solver: SGD,
        objective: MixtureObjective,
        start: Mixture,
        rng: np.random.Generator,
        record: Callable[[int, MixtureIterate], None],
    ) -> tuple[MixtureIterate, Status]:
        stepper = StochasticStepper(solver, objective, start, self.max_iter, rng)
        last, status, _ = drive(
            stepper,
            stepper.objective.at(start),
            GainRule(0, stepper, stepper.rounds),
            stepper.rounds,
            record,
        )
        end = usable(objective.at(last.mixture))
        if status is Status.CALLBACK:
            return end, status
        close = end.floored or em_gain(end) < max(self.tol, _SGD_TOL)
        return end, Status.CONVERGED if close else Status.SCHEDULE_ENDED


def _finite(iterate: MixtureIterate) -> MixtureIterate:
    if not np.isfinite(iterate.value):
        raise CollapseError("The likelihood overflows. Rescale the data or the start.")
    return iterate


def usable(end: MixtureIterate) -> MixtureIterate:
    """Only the M-step floors collinear covariances, so take one if another step left any."""
    mixture = _finite(end).mixture
    return end if mixture.floored() is mixture else end.em_step()
