"""The public entry point: arguments in, a result out."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace

from .._blas import UNTHREADED_WIDTH, serial_blas, with_own_blas
from .._typing import Function, Gradient, Point
from .._validation import check_integer, check_option, check_real
from ..manifolds import Manifold
from ..manifolds._toolkit import PointChart
from ._base import Solver, Stepper
from ._conjugate_gradient import ConjugateGradient
from ._cost import Problem, resolve
from ._driver import Rule, drive
from ._edge import lifted
from ._function import FunctionObjective
from ._lbfgs import LBFGS
from ._newton import Newton
from ._objective import It, Iterate
from ._points import copy_point, leaves
from ._result import Iteration, Result, State, Status
from ._sgd import SGD
from ._steepest_descent import SteepestDescent
from ._stopping import GradientRule
from ._supervisor import Supervisor
from ._trust_region import TrustRegion

METHODS: dict[str, Callable[[], Solver]] = {
    "lbfgs": LBFGS,
    "cg": ConjugateGradient,
    "steepest-descent": SteepestDescent,
    "trust-region": TrustRegion,
    "newton": Newton,
    "sgd": SGD,
}
# NumPy and SciPy each bring a BLAS whose idle threads spin, and slow the other's. At these widths
# the solver's own algebra is faster on one thread; the user's callables keep theirs.
_SERIAL_WIDTHS = range(UNTHREADED_WIDTH + 1, 1001)


def minimize(
    fun: Function | Problem,
    x0: Point = None,
    *,
    jac: Gradient = None,
    hessp: Function | None = None,
    manifold: Manifold | None = None,
    method: str | Solver = "lbfgs",
    gtol: float = 1e-8,
    max_iter: int = 1000,
    max_evals: int | None = None,
    max_time: float | None = None,
    n_terms: int | None = None,
    callback: Callable[[State], object] | None = None,
    rescale: bool = True,
) -> Result:
    """Minimise a smooth cost on a manifold, by default that of SPD matrices.

    Parameters
    ----------
    fun : callable or Problem
        ``fun(x)`` is the cost. Where that is not finite, or raises ``LinAlgError``, the
        solver takes a shorter step. A `Problem` brings derivatives, manifold and start.
    x0 : array, or tuple of arrays on a `Product`
        The start. It is not changed.
    jac : callable, True, "3-point", "autograd", "jax" or "torch"
        ``jac(x)`` is the Euclidean gradient, which need not be symmetrised. True means
        that `fun` returns ``(value, gradient)``. A library's name differentiates a `fun`
        written with that library, for Hessian products too. "3-point" takes differences along
        the manifold, at about two evaluations for each entry of the point.
    hessp : callable, optional
        ``hessp(x, u)`` is the derivative of the gradient along `u`. By default it comes
        from finite differences. Only "trust-region" and "newton" use it.
    manifold : Manifold, optional
        By default `SPD` of the size of `x0`, with the affine-invariant metric; or `HPD` if
        that is complex.
    method : str or Solver
        "lbfgs", "cg", "steepest-descent", "trust-region", "newton" or "sgd", or an
        object from `spdopt.solvers` with other options.
    gtol : float
        The run has converged when the Riemannian gradient's norm is at most this, and so
        is the relative distance to the minimum along it. The second test makes the answer
        as accurate for a cost scaled by 1e-8.
    max_iter, max_evals : int
        Limits on iterations and on evaluations of the cost.
    max_time : float, optional
        A limit in seconds, checked before each evaluation.
    n_terms : int, optional
        Says that the cost is the mean of this many terms, as "sgd" needs. Each callable
        then takes the indices of some terms as its last argument, and averages over them.
    callback : callable, optional
        Called with a `State` after each iteration. It can raise ``StopIteration``.
    rescale : bool
        Correct a start of the wrong scale, overall or by column, and give each factor of a
        `Product` or matrix of a stack its own scaling; and look out for a minimum on the edge
        of the cone. With False, the method runs as published until it stops. SGD always does.

    Returns
    -------
    Result
        Look at ``success``: a run that fails raises nothing, and its ``message`` says what to
        try. The point is never worse than the start.

    See Also
    --------
    check_gradient : Test `jac` against finite differences.

    Examples
    --------
    >>> import numpy as np
    >>> from spdopt import minimize
    >>> C = np.array([[2.0, 1.0], [1.0, 1.0]])
    >>> result = minimize(
    ...     lambda X: np.trace(C @ X) - np.linalg.slogdet(X)[1],
    ...     np.eye(2),
    ...     jac=lambda X: C - np.linalg.inv(X),
    ... )
    >>> result.success
    True
    >>> result.x.round(6)
    array([[ 1., -1.],
           [-1.,  2.]])
    """
    if not isinstance(method, Solver):
        check_option("method", method, METHODS)
        method = METHODS[method]()
    gtol, max_iter = check_real("gtol", gtol), check_integer("max_iter", max_iter, 0)
    if max_evals is not None:
        check_integer("max_evals", max_evals, 1)
    if max_time is not None:
        check_real("max_time", max_time)
    if callback is not None and not callable(callback):
        raise ValueError(f"callback must be a callable or None; got {callback!r}.")
    cost, manifold, x0 = resolve(fun, x0, jac, hessp, manifold, n_terms)
    x0 = manifold._check_point(x0, "x0")

    serial = max(part.shape[-1] if part.ndim > 1 else 0 for part in leaves(x0)) in _SERIAL_WIDTHS
    with serial_blas() if serial else nullcontext():
        if serial:
            cost, callback = cost.wrapped(with_own_blas), callback and with_own_blas(callback)
        objective = FunctionObjective(manifold, cost, max_evals, max_time)
        stepper, start = method._stepper(objective), objective.start(manifold._frame(x0))
        stepper = Supervisor(stepper, start, gtol, rescale) if stepper.monotone else stepper
        result = solve(stepper, start, GradientRule(stepper, start, gtol), max_iter, callback)
        return replace(result, x=manifold._presentable(lifted(objective, result.x)))


def solve(
    stepper: Stepper[It],
    start: It,
    rule: Rule[It],
    max_iter: int,
    callback: Callable[[State], object] | None = None,
) -> Result:
    """Drive a stepper over frames that have a point `x`, and keep the history."""
    objective = stepper.objective
    history: list[Iteration] = []

    def point(current: Iterate) -> Point:
        assert isinstance(current.frame, PointChart)
        return current.frame.x

    def observe(nit: int, current: Iterate) -> None:
        counts = objective.nfev, stepper.inner_iterations, objective.elapsed
        history.append(Iteration(nit, current.value, current.residual, *counts))
        if nit and callback is not None:
            callback(State(copy_point(point(current)), current.value, current.residual, nit))

    observe(0, start)
    end, status, nit = drive(stepper, start, rule, max_iter, observe)
    counts = objective.nfev, objective.njev, objective.nhev
    if end.value > start.value:  # as SGD's steps can make it
        end, status = start, Status.STALLED if status is Status.CONVERGED else status
    state = point(end), end.value, end.residual, nit
    return Result(*state, *counts, status, tuple(history), _advice=stepper.advice(end, status))
