"""The public entry point: arguments in, a result out."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._typing import Point
from .._validation import check_integer, check_option, check_real
from ..manifolds import SPD, Manifold
from ._base import Solver
from ._driver import drive
from ._function import FunctionObjective, copy_point
from ._lbfgs import LBFGS
from ._objective import Iterate
from ._result import Iteration, Result, State
from ._stopping import GradientRule

METHODS: dict[str, Callable[[], Solver]] = {"lbfgs": LBFGS}


def minimize(
    fun: Callable[..., Any],
    x0: Point,
    *,
    jac: Callable[..., Any] | bool | None = None,
    hessp: Callable[..., Any] | None = None,
    manifold: Manifold | None = None,
    method: str | Solver = "lbfgs",
    gtol: float = 1e-8,
    max_iter: int = 1000,
    callback: Callable[[State], object] | None = None,
) -> Result:
    """Minimise a smooth cost on a manifold, by default that of SPD matrices."""
    if not isinstance(method, Solver):
        check_option("method", method, METHODS)
        method = METHODS[method]()
    gtol, max_iter = check_real("gtol", gtol), check_integer("max_iter", max_iter, 0)
    if not (jac is True or callable(jac)):
        raise ValueError(f"jac must be the Euclidean gradient as a callable, or True; got {jac!r}.")
    if manifold is None:
        manifold = SPD(np.shape(x0)[-1])
    objective = FunctionObjective(manifold, fun, jac, hessp)
    start = objective.start(manifold._at(x0, "x0"))
    stepper = method._stepper(objective)
    history: list[Iteration] = []

    def observe(nit: int, current: Iterate) -> None:
        counts = objective.nfev, stepper.inner_iterations, objective.elapsed
        history.append(Iteration(nit, current.value, current.grad_norm, *counts))
        if nit and callback is not None:
            callback(State(copy_point(current.frame.x), current.value, current.grad_norm, nit))

    observe(0, start)
    rule = GradientRule(objective, start, gtol)
    end, status, nit = drive(stepper, start, rule, max_iter, observe)
    counts = objective.nfev, objective.njev, objective.nhev
    return Result(end.frame.x, end.value, end.grad_norm, nit, *counts, status, tuple(history))
