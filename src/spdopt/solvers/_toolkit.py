"""The door for the rest of the package. `__init__` has only what users may rely on."""

from ._base import Stepper
from ._cost import Problem, resolve
from ._driver import Rule, drive
from ._function import FunctionIterate, FunctionObjective
from ._lbfgs import LBFGSStepper
from ._line_search import armijo
from ._minimize import minimize, solve
from ._objective import EPS, It, Iterate, Objective
from ._result import warn_unless_success
from ._stopping import GradientRule

__all__ = [
    "EPS",
    "FunctionIterate",
    "FunctionObjective",
    "GradientRule",
    "It",
    "Iterate",
    "LBFGSStepper",
    "Objective",
    "Problem",
    "Rule",
    "Stepper",
    "armijo",
    "drive",
    "minimize",
    "resolve",
    "solve",
    "warn_unless_success",
]
