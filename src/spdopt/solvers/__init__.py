"""Solver objects for the `method` of :func:`spdopt.minimize`, and what a run returns."""

from .._moved import pickled_from as _pickled_from
from ._base import Solver
from ._conjugate_gradient import ConjugateGradient
from ._lbfgs import LBFGS
from ._newton import Newton
from ._result import Iteration, Result, State, Status
from ._sgd import SGD
from ._steepest_descent import SteepestDescent
from ._trust_region import TrustRegion

__all__ = [
    "LBFGS",
    "SGD",
    "ConjugateGradient",
    "Iteration",
    "Newton",
    "Result",
    "Solver",
    "State",
    "Status",
    "SteepestDescent",
    "TrustRegion",
]

for _solver in Solver.__subclasses__():  # estimators hold them
    _pickled_from(__name__)(_solver)
