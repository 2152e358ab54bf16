"""The Riemannian Newton method, with inexact solves."""

from dataclasses import dataclass

from ._base import Solver, Stepper
from ._line_search import armijo
from ._objective import It, Objective
from ._truncated_cg import SecondOrderStepper


@dataclass(frozen=True)
class Newton(Solver):
    """Newton-CG: solve for the step by truncated CG, then backtrack.

    Examples
    --------
    >>> from spdopt import minimize, problems, solvers
    >>> method = solvers.Newton()
    >>> minimize(problems.LogDet([[2, 1], [1, 1]]), method=method).x.round(4)
    array([[ 1., -1.],
           [-1.,  2.]])
    """

    def _stepper(self, objective: Objective[It]) -> Stepper[It]:
        return _NewtonStepper(objective)


class _NewtonStepper(SecondOrderStepper[It]):
    def restart(self) -> None:
        """Newton's method remembers nothing."""

    def step(self, current: It) -> It | None:
        frame, trial = current.frame, None
        direction = self.truncated_cg(current).step
        if frame.inner(current.gradient, direction) < 0:
            # A nearly singular Hessian asks for a step far beyond its model's reach.
            reach = frame.scale * len(direction) ** 0.5 / frame.norm(direction)
            trial = armijo(self.objective, current, direction, min(1.0, reach))
        if trial is None:
            trial = armijo(self.objective, current, -current.gradient, self.first_step(current))
        return None if trial is None else trial.iterate
