"""Solver objects for the `method` of :func:`spdopt.minimize`, and what a run returns."""

from ._base import Solver
from ._lbfgs import LBFGS
from ._result import Iteration, Result, State, Status

__all__ = ["LBFGS", "Iteration", "Result", "Solver", "State", "Status"]
