"""The ways to state a cost, brought to one form."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._typing import Array, Function, Gradient, Point
from .._validation import check_integer, check_option
from ..manifolds import HPD, SPD, Manifold
from ._autodiff import LIBRARIES, differentiate


class Problem(ABC):
    """A cost with its derivatives, which :func:`spdopt.minimize` accepts in place of `fun`.

    Examples
    --------
    >>> import numpy as np
    >>> from spdopt import manifolds, minimize, problems
    >>> class NearTwo(problems.Problem):
    ...     manifold, x0 = manifolds.SPD(1), np.eye(1)
    ...     def cost(self, x):
    ...         return ((x - 2) ** 2).sum()
    ...     def gradient(self, x):
    ...         return 2 * (x - 2)
    ...     def hessp(self, x, u):
    ...         return 2 * u
    >>> minimize(NearTwo()).x.round(6)
    array([[2.]])
    """

    #: The manifold, with the metric that suits the cost.
    manifold: Manifold
    #: The default start.
    x0: Point
    #: The number of terms if the cost is a finite sum; then it has `batch_gradient`.
    n_terms: int | None = None

    @abstractmethod
    def cost(self, x: Point) -> float:
        """The cost at `x`."""

    @abstractmethod
    def gradient(self, x: Point) -> Point:
        """The Euclidean gradient at `x`."""

    @abstractmethod
    def hessp(self, x: Point, u: Point) -> Point:
        """The derivative of `gradient` along `u`."""

    def batch_gradient(self, x: Point, batch: Array) -> Point:
        """An unbiased estimate of `gradient` from the terms with these indices."""
        raise TypeError(f"{type(self).__name__} is not a finite sum.")


@dataclass(frozen=True)
class Cost:
    """If `jac` is None, `fun` returns the gradient too."""

    fun: Function
    jac: Function | None
    hessp: Function | None = None
    n_terms: int | None = None
    batch_jac: Function | None = None
    #: Whether there are only values, which `batch_jac` then gives too.
    differenced: bool = False

    def wrapped(self, wrap: Callable[[Function], Function]) -> "Cost":
        fun, jac, hessp, batch_jac = (
            None if function is None else wrap(function)
            for function in (self.fun, self.jac, self.hessp, self.batch_jac)
        )
        assert fun is not None
        return Cost(fun, jac, hessp, self.n_terms, batch_jac, self.differenced)


def _from_callables(
    fun: Function, jac: Gradient, hessp: Function | None, n_terms: int | None
) -> Cost:
    if not callable(fun):
        raise ValueError(f"fun must be a callable or a Problem; got {fun!r}.")
    if hessp is not None and not callable(hessp):
        raise ValueError(f"hessp must be a callable or None; got {hessp!r}.")
    if isinstance(jac, str):
        check_option("jac, if a string,", jac, [*LIBRARIES, "3-point"])
    differenced = isinstance(jac, str) and jac == "3-point"
    if isinstance(jac, str) and not differenced:
        fun, automatic = differentiate(jac, fun)
        jac, hessp = True, hessp or automatic
    if jac is not True and not callable(jac) and not differenced:
        raise ValueError(
            "jac must be a callable that returns the Euclidean gradient, True if fun returns "
            f"(value, gradient), '3-point', or 'autograd', 'jax' or 'torch'; got {jac!r}."
        )
    cost = Cost(fun, jac if callable(jac) else None, hessp, differenced=differenced)
    if n_terms is None:
        return cost
    every = np.arange(check_integer("n_terms", n_terms, 1))
    over_all = cost.wrapped(lambda function: lambda *args: function(*args, every))
    batch_jac = fun if differenced else cost.jac or (lambda x, batch: cost.fun(x, batch)[1])
    return replace(over_all, n_terms=n_terms, batch_jac=batch_jac)


def resolve(
    fun: Function | Problem,
    x: Point,
    jac: Gradient,
    hessp: Function | None,
    manifold: Manifold | None,
    n_terms: int | None = None,
) -> tuple[Cost, Manifold, Point]:
    """Check the arguments that `minimize` and the diagnostics share, and fill in defaults."""
    if manifold is not None and not isinstance(manifold, Manifold):
        raise ValueError(f"manifold must be an object from spdopt.manifolds; got {manifold!r}.")
    if isinstance(fun, Problem):
        if any(argument is not None for argument in (jac, hessp, n_terms)):
            raise ValueError("A Problem brings its own jac, hessp and n_terms; do not pass them.")
        cost = Cost(fun.cost, fun.gradient, fun.hessp, fun.n_terms, fun.batch_gradient)
        return cost, manifold or fun.manifold, fun.x0 if x is None else x
    cost = _from_callables(fun, jac, hessp, n_terms)
    if x is None:
        raise ValueError("A starting point is needed, unless fun is a Problem.")
    return cost, manifold or _spd_like(x), x


def _spd_like(x: Point) -> Manifold:
    try:
        shape = np.shape(x)
    except ValueError:
        shape = ()
    if len(shape) not in (2, 3) or shape[-1] != shape[-2] or 0 in shape:
        raise ValueError(
            "Without a manifold, the point must be a square matrix or a stack of them; got "
            f"shape {shape}. For other points, pass one from spdopt.manifolds."
        )
    return (HPD if np.iscomplexobj(x) else SPD)(
        shape[-1], stack=shape[0] if len(shape) == 3 else None
    )
