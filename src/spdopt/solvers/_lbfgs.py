"""Riemannian L-BFGS. In an orthonormal frame it transports nothing (Godaz et al.)."""

from dataclasses import dataclass

import numpy as np

from .._core import two_loop
from .._typing import Array
from .._validation import check_integer, check_option
from ..manifolds._toolkit import Chart
from ._base import Solver, Stepper
from ._line_search import armijo, strong_wolfe
from ._objective import It, Objective


@dataclass(frozen=True)
class LBFGS(Solver):
    """Limited-memory BFGS.

    Parameters
    ----------
    memory : int
        The number of steps that it remembers.
    line_search : {"wolfe", "armijo"}
        The strong Wolfe search, or backtracking with the cautious update, which keeps
        only steps of clearly positive curvature.

    Examples
    --------
    >>> from spdopt import minimize, problems, solvers
    >>> method = solvers.LBFGS(memory=5)
    >>> minimize(problems.LogDet([[2, 1], [1, 1]]), method=method).x.round(4)
    array([[ 1., -1.],
           [-1.,  2.]])
    """

    memory: int = 20
    line_search: str = "wolfe"

    def __post_init__(self) -> None:
        check_integer("memory", self.memory, 1)
        check_option("line_search", self.line_search, ("wolfe", "armijo"))

    def _stepper(self, objective: Objective[It]) -> "LBFGSStepper[It]":
        return LBFGSStepper(self, objective)


class Memory:
    """The latest steps s and gradient changes y, in a ring."""

    def __init__(self, length: int, size: int) -> None:
        self.pairs = np.empty((length, 2, size))
        self.rho = np.empty(length)
        self.count = 0
        self.newest = length - 1
        self.gamma = 1.0

    def push(self, s: Array, y: Array, sy: float, yy: float) -> None:
        self.newest = (self.newest + 1) % len(self.rho)
        self.count = min(self.count + 1, len(self.rho))
        self.pairs[self.newest, 0], self.pairs[self.newest, 1] = s, y
        self.rho[self.newest] = 1 / sy
        self.gamma = sy / yy

    def carry(self, old: Chart, new: Chart) -> None:
        if not old.transport_free:
            self.pairs[: self.count] = old.transport(new, self.pairs[: self.count])

    def apply(self, frame: Chart, vector: Array) -> Array:
        """The inverse Hessian approximation on a vector."""
        pairs = self.pairs[: self.count]
        duals = np.ascontiguousarray(frame.lower(pairs))
        return two_loop(pairs, duals, self.rho[: self.count], self.newest, self.gamma, vector)


class LBFGSStepper(Stepper[It]):
    def __init__(self, options: LBFGS, objective: Objective[It]) -> None:
        self.options = options
        super().__init__(objective)

    def restart(self) -> None:
        self.memory: Memory | None = None

    def direction(self, current: It) -> Array:
        if self.memory is None:
            return -self.first_step(current) * current.gradient
        return self.memory.apply(current.frame, -current.gradient)

    def step(self, current: It) -> It | None:
        direction = self.direction(current)
        if not current.frame.inner(current.gradient, direction) < 0:
            return None
        if self.options.line_search == "wolfe":
            trial = strong_wolfe(self.objective, current, direction, 1.0, curvature=0.9)
        else:
            trial = armijo(self.objective, current, direction, 1.0)
        if trial is None or trial.iterate is None:
            return None
        self.learn(current, trial.iterate, trial.step * direction)
        return trial.iterate

    def learn(self, old: It, new: It, step: Array) -> None:
        """Move the memory along a step, and add that step if its curvature is positive."""
        frame = new.frame
        s = old.frame.transport(frame, step)
        y = new.gradient - old.frame.transport(frame, old.gradient)
        if self.memory is not None:
            self.memory.carry(old.frame, frame)
        sy, yy = frame.inner(s, y), frame.inner(y, y)
        least = 0.0
        if self.options.line_search == "armijo":  # cautious, in units of the point's size
            least = 1e-4 * old.grad_norm * frame.inner(s, s) / frame.scale
        if least < sy < np.inf and 0 < yy < np.inf:
            self.memory = self.memory or Memory(self.options.memory, len(s))
            self.memory.push(s, y, sy, yy)
        elif self.options.line_search == "armijo":
            self.restart()  # backtracking cannot lengthen the steps of a stale memory
