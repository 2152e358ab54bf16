"""The user's callables as an objective."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._typing import Array, Point
from ..manifolds._base import Frame, Manifold
from ._objective import EPS, Iterate, Objective


def map_parts(function: Callable[..., Any], *points: Point) -> Point:
    """Apply a function to the arrays of points, through any nesting of products."""
    if isinstance(points[0], tuple):
        return tuple(map_parts(function, *parts) for parts in zip(*points, strict=True))
    return function(*points)


def copy_point(x: Point) -> Point:
    return map_parts(np.array, x)


def _as_cost(value: Any) -> float:
    if isinstance(value, tuple):
        raise ValueError("fun returned a tuple. If that is (value, gradient), pass jac=True.")
    array = np.asarray(value)
    if array.size != 1 or array.dtype.kind not in "fiu":
        found = repr(value) if array.size == 1 else f"an array of shape {array.shape}"
        raise ValueError(f"fun must return one real number; got {found}.")
    return float(array.item())


class FunctionObjective(Objective):
    """`jac` is a callable, or True if `fun` returns the gradient too."""

    def __init__(
        self,
        manifold: Manifold,
        fun: Callable[..., Any],
        jac: Any,
        hessp: Callable[..., Any] | None,
        max_evals: int | None = None,
        max_time: float | None = None,
    ) -> None:
        super().__init__(max_evals, max_time)
        self.manifold, self.fun, self.jac, self.hessp = manifold, fun, jac, hessp

    def evaluate(self, frame: Frame) -> "FunctionIterate":
        self.nfev += 1
        result = self.fun(copy_point(frame.x))
        if self.jac is not True:
            return FunctionIterate(self, frame, _as_cost(result), None)
        self.njev += 1
        if not isinstance(result, tuple | list) or len(result) != 2:
            if np.ndim(result) == 0 and not np.isfinite(result):
                return FunctionIterate(self, frame, np.nan, None)
            raise ValueError("With jac=True, fun must return (value, gradient).")
        value = _as_cost(result[0])
        G = self.manifold._check_vector(result[1], "The gradient") if np.isfinite(value) else None
        return FunctionIterate(self, frame, value, G)

    def euclidean_gradient(self, frame: Frame) -> Point:
        if self.jac is True:
            return self.evaluate(frame).G
        self.njev += 1
        return self.manifold._check_vector(self.jac(copy_point(frame.x)), "The gradient")

    def start(self, frame: Frame, name: str = "x0") -> "FunctionIterate":
        """Evaluate a point that has to be inside the cost's domain."""
        iterate = self.evaluate(frame)
        if not np.isfinite(iterate.value):
            raise ValueError(f"The cost at {name} is {iterate.value}; start where it is finite.")
        if not np.isfinite(iterate.grad_norm):
            raise ValueError(f"The gradient at {name} is not finite; start where it is.")
        return iterate


class FunctionIterate(Iterate):
    frame: Frame

    def __init__(self, objective: FunctionObjective, frame: Frame, value: float, G: Point) -> None:
        self.objective, self.frame, self.value, self.G = objective, frame, value, G

    def _gradient(self) -> Array:
        try:
            return self.frame.gradient(self._euclidean_gradient())
        except np.linalg.LinAlgError:
            return np.full(self.frame.size, np.nan)

    def _euclidean_gradient(self) -> Point:
        if self.G is None:
            self.G = self.objective.euclidean_gradient(self.frame)
        return self.G

    def hessian(self, vector: Array) -> Array:
        objective, frame = self.objective, self.frame
        objective.check_limits()
        objective.nhev += 1
        G = self._euclidean_gradient()
        if objective.hessp is None:
            H = self._difference(G, vector)
        else:
            product = objective.hessp(copy_point(frame.x), copy_point(frame.vector(vector)))
            H = objective.manifold._check_vector(product, "The Hessian product")
        return frame.hessian(G, H, vector)

    def _difference(self, G: Point, vector: Array) -> Point:
        """The derivative of G along the retraction, so that no point leaves the manifold."""
        frame = self.frame
        length = EPS**0.5 * frame.scale / (frame.norm(vector) or 1.0)
        for sign in (1, -1):  # backwards if the cost is undefined ahead
            step = min(length, frame.max_step(sign * vector) / 100)
            try:
                ahead = self.objective.euclidean_gradient(frame.move(sign * vector, step)[0])
            except np.linalg.LinAlgError:
                continue
            if ahead is not None:
                return map_parts(lambda new, old, h=sign * step: (new - old) / h, ahead, G)
        return map_parts(lambda part: part * np.nan, G)
