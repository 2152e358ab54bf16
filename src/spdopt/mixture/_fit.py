"""One run from one start, and the best of several."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..solvers import LBFGS, ConjugateGradient, Solver, Status, TrustRegion
from ..solvers._base import Stepper
from ..solvers._driver import drive
from ._em import CollapseError, Update
from ._objective import Meter, MixtureIterate, MixtureObjective
from ._parameters import Mixture
from ._penalty import Penalty
from ._sources import Source
from ._stages import approach
from ._steppers import EMStepper, GainRule, HybridStepper

_HELPED_BY_EM: dict[str, Solver] = {
    "lbfgs": LBFGS(),
    "cg": ConjugateGradient(),
    "trust-region": TrustRegion(),
}
SOLVERS = (*_HELPED_BY_EM, "em")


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
        plain = isinstance(self.solver, Solver)
        objective = MixtureObjective(
            self.source,
            self.penalty,
            self.meter,
            preconditioned=not plain,
            discounted=self.solver != "em",
        )
        stepper: Stepper
        if isinstance(self.solver, Solver):
            stepper = self.solver._stepper(objective)
        elif self.solver == "em":
            stepper = EMStepper(objective)
        else:
            stepper = HybridStepper(objective, _HELPED_BY_EM[self.solver])

        mixture = self._widened(start.mixture, objective)
        if isinstance(stepper, HybridStepper) and self.max_iter and not warm:
            first = approach(stepper, objective, mixture, self.tol, self.max_iter, rng)
        else:
            first = objective.at(mixture)
        first.floored = start.floored and first.mixture is start.mixture
        if not np.isfinite(first.value):
            raise CollapseError("The start's likelihood overflows. Rescale the data or the start.")
        bounds: list[float] = []

        def record(nit: int, current: Any) -> None:
            bounds.append(current.lower_bound())
            observe(Run(current, bounds, None))

        end: Any
        end, status, _ = drive(stepper, first, GainRule(self.tol, stepper), self.max_iter, record)
        return Run(end, bounds, status)

    def _widened(self, start: Mixture, objective: MixtureObjective) -> Mixture:
        """A given start may be narrower than reg_covar allows, and its discount would then
        take all its rows away. One of scikit-learn's steps brings it into range."""
        too_narrow = self.penalty.discount(start).max() > start.means.shape[1]
        if not (too_narrow and objective.discounted and self.max_iter):
            return start
        plain = MixtureObjective(self.source, self.penalty, self.meter, discounted=False)
        return plain.at(start).em_update().mixture
