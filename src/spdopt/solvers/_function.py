"""The user's callables as an objective."""

import math
from typing import NamedTuple

import numpy as np

from .._typing import Array, Point
from ..manifolds import Manifold
from ..manifolds._toolkit import Frame
from . import _cone
from ._advice import advice
from ._cost import Cost
from ._objective import EPS, Iterate, LimitReached, Objective
from ._points import copy_point, map_parts
from ._result import Status

_CLEARLY = 1e3  # times the noise


def _as_cost(value: object) -> float:
    if isinstance(value, float):
        return float(value)
    if isinstance(value, tuple):
        raise ValueError("fun returned a tuple. If that is (value, gradient), pass jac=True.")
    array = np.asarray(value)
    if array.size != 1 or array.dtype.kind not in "fiu":
        found = repr(value) if array.size == 1 else f"an array of shape {array.shape}"
        raise ValueError(f"fun must return one real number; got {found}.")
    return float(array.item())


class _Bare(NamedTuple):
    """In place of a frame, where only the cost is wanted."""

    x: Point


class FunctionObjective(Objective["FunctionIterate"]):
    """The callables get copies, so nothing that they do to their arguments matters."""

    def __init__(
        self,
        manifold: Manifold,
        cost: Cost,
        max_evals: int | None = None,
        max_time: float | None = None,
        resolution: float = 0.0,
    ) -> None:
        super().__init__(max_evals, max_time)
        #: A relative error that the user accepts in the point.
        self.resolution = resolution
        self.manifold, self.cost = manifold, cost

    def evaluate(self, frame: Frame) -> "FunctionIterate":
        self.nfev += 1
        result = self.cost.fun(copy_point(frame.x))
        if self.cost.jac is not None:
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
        if self.cost.jac is None:
            self.check_limits()
            return self.evaluate(frame).G
        self.njev += 1
        return self.manifold._check_vector(self.cost.jac(copy_point(frame.x)), "The gradient")

    def batch_gradient(self, frame: Frame, batch: Array) -> Array:
        assert self.cost.batch_jac is not None
        self.njev += 1
        G = self.cost.batch_jac(copy_point(frame.x), batch)
        return frame.gradient(self.manifold._check_vector(G, "The gradient"))

    def matrices(self, at: "FunctionIterate") -> list[tuple[Array, Array]]:
        """The positive definite parts of a point, each with its Euclidean gradient."""
        G = at.euclidean_gradient()
        return [(get(at.frame.x), get(G)) for get, _ in self.manifold._cones()]

    def at_edge(self, current: "FunctionIterate") -> bool:
        return any(_cone.is_near_edge(X) for X, _ in self.matrices(current))

    def is_out_of_digits(self, current: "FunctionIterate", start: "FunctionIterate") -> bool:
        pairs = zip(self.matrices(current), self.matrices(start), strict=True)
        return any(
            _cone.singularity(X) < min(_cone.SINGULAR, 1e-4 * _cone.singularity(first))
            for (X, _), (first, _) in pairs
        )

    def beside(self, current: "FunctionIterate", x: Point) -> "FunctionIterate | None":
        """The cost at another point, in the same units. None where it is undefined."""
        try:
            new = self.attempt(current.frame.like(self.manifold._frame(x)))
        except np.linalg.LinAlgError:
            return None
        return None if new is None or math.isnan(new.grad_norm) else new

    def is_clearly_lower(self, new: "FunctionIterate", old: "FunctionIterate") -> bool:
        return new.value < old.value - _CLEARLY * self.rounding_error(old) and math.isfinite(
            new.grad_norm
        )

    def _gains(self, current: "FunctionIterate", x: Point, expected: float) -> bool:
        """Whether the cost is surely lower at x. The measured noise may be that of the frames,
        so a gain that the gradient predicts also counts."""
        there = self.attempt(_Bare(x))
        gain = -np.inf if there is None else current.value - there.value
        as_expected = abs(gain - expected) < 0.1 * gain > _CLEARLY * EPS * abs(current.value)
        return as_expected or gain > _CLEARLY * self.rounding_error(current)

    def _is_drowned(self, current: "FunctionIterate", far: Point) -> bool:
        """Whether the cost is so noisy that it hardly tells the point from a far one."""
        if self.measured_error <= 1e-4 * abs(current.value):
            return False
        there = self.attempt(_Bare(far))
        return there is not None and self.measured_error > 1e-3 * abs(there.value - current.value)

    def escape(self, current: "FunctionIterate") -> "FunctionIterate | None":
        shares = [share for share in (0.3, 3e-3, 3e-5) if share > 10 * self.resolution]
        refuted = False
        for (_, put), (X, G) in zip(self.manifold._cones(), self.matrices(current), strict=True):
            refuted |= self._is_drowned(current, put(current.frame.x, 2 * X))
            for other in _cone.detours(X, G, shares):
                x = put(current.frame.x, other)
                if self._gains(current, x, float(np.vdot(G, X - other))):
                    new, refuted = self.beside(current, x), True
                    if new is not None and self.is_clearly_lower(new, current):
                        return new
        if refuted:  # by noise, or by a point that this metric's frame has too few digits to hold
            raise LimitReached(Status.STALLED)
        return None

    def advice(self, end: "FunctionIterate", status: Status) -> str:
        matrices = [get(end.frame.x) for get, _ in self.manifold._cones()]
        return advice(status, matrices)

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

    def in_frame(self, frame: Frame) -> "FunctionIterate":
        """The same point, in other units."""
        return FunctionIterate(self.objective, frame, self.value, self.euclidean_gradient())

    def _gradient(self) -> Array:
        try:
            return self.frame.gradient(self.euclidean_gradient())
        except np.linalg.LinAlgError:
            return np.full(self.frame.size, np.nan)

    def euclidean_gradient(self) -> Point:
        if self.G is None:
            self.G = self.objective.euclidean_gradient(self.frame)
        return self.G

    def hessian(self, vector: Array) -> Array:
        objective, frame = self.objective, self.frame
        objective.check_limits()
        objective.nhev += 1
        G = self.euclidean_gradient()
        product: Point = NotImplemented
        if objective.cost.hessp is not None:
            product = objective.cost.hessp(copy_point(frame.x), copy_point(frame.vector(vector)))
        if product is NotImplemented:
            H = self._difference(G, vector)
        else:
            H = objective.manifold._check_vector(product, "The Hessian product")
        return frame.hessian(G, H, vector)

    def _difference(self, G: Point, vector: Array) -> Point:
        """The derivative of G along the retraction, so that no point leaves the manifold."""
        frame = self.frame
        length = EPS**0.5 * frame.scale / (frame.norm(vector) or 1.0)
        for sign in (1, -1):  # backwards if the cost is undefined ahead
            step = frame.clip(sign * vector, 100 * length) / 100
            try:
                ahead = self.objective.euclidean_gradient(frame.move(sign * vector, step)[0])
            except np.linalg.LinAlgError:
                continue
            if ahead is not None:
                return map_parts(lambda new, old, h=sign * step: (new - old) / h, ahead, G)
        return map_parts(lambda part: part * np.nan, G)
