"""Riemannian gradient descent."""

from dataclasses import dataclass

from ._base import Solver, Stepper
from ._line_search import armijo
from ._objective import It, Objective


@dataclass(frozen=True)
class SteepestDescent(Solver):
    """Steps along minus the gradient, backtracking from the last step's exact length.

    Examples
    --------
    >>> from spdopt import minimize, problems, solvers
    >>> method = solvers.SteepestDescent()
    >>> minimize(problems.LogDet([[2, 1], [1, 1]]), method=method).x.round(4)
    array([[ 1., -1.],
           [-1.,  2.]])
    """

    def _stepper(self, objective: Objective[It]) -> Stepper[It]:
        return _SteepestDescentStepper(objective)


class _SteepestDescentStepper(Stepper[It]):
    def restart(self) -> None:
        self.length: float | None = None

    def step(self, current: It) -> It | None:
        length = self.length or self.first_step(current)
        trial = armijo(self.objective, current, -current.gradient, length)
        if trial is None:
            return None
        # Where the slope's secant crosses zero, within reason.
        flattening = 1 + trial.slope / current.grad_norm / current.grad_norm
        self.length = trial.step / max(flattening, 0.01)
        return trial.iterate
