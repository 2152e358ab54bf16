"""The user's callables as an objective."""

import math
from typing import NamedTuple

import numpy as np

from .._lazy import lazy
from .._typing import Array, Function, Point
from ..manifolds import Manifold
from ..manifolds._toolkit import Frame
from ._cost import Cost
from ._differences import differenced
from ._objective import EPS, Iterate, Objective
from ._points import copy_point, map_parts

CLEARLY = 1e3  # times the rounding error
#: A correlation matrix with a smaller eigenvalue has an inverse with few digits.
SINGULAR = 1e-7


def correlation_spectra(X: Array) -> Array:
    """Their least is zero at the edge, in any units."""
    deviations = np.sqrt(X.diagonal(0, -2, -1).real) + 1e-160
    return np.linalg.eigvalsh(X / deviations[..., None] / deviations[..., None, :])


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
    ) -> None:
        super().__init__(max_evals, max_time)
        self.manifold, self.cost, self.parts = manifold, cost, manifold._parts_of()
        self.cones = [part for part in self.parts if part.is_cone]
        #: For each cone that has been moved to a `FactorFrame`, its base.
        self.bases: list[Array | None] = [None] * len(self.cones)

    @property
    def is_factored(self) -> bool:
        return any(base is not None for base in self.bases)

    def evaluate(self, frame: Frame) -> "FunctionIterate":
        self.nfev += 1
        result = self.cost.fun(copy_point(frame.x))
        if self.cost.jac is not None or self.cost.differenced:
            return FunctionIterate(self, frame, _as_cost(result), None)
        self.njev += 1
        if not isinstance(result, tuple | list) or len(result) != 2:
            if np.ndim(result) == 0 and not np.isfinite(result):
                return FunctionIterate(self, frame, np.nan, None)
            raise ValueError("With jac=True, fun must return (value, gradient).")
        value = _as_cost(result[0])
        G = self.manifold._check_vector(result[1], "The gradient") if np.isfinite(value) else None
        return FunctionIterate(self, frame, value, G)

    def _differenced(self, fun: Function, x: Point, *batch: Array) -> Point:
        def value(y: Point) -> float:
            self.nfev += 1
            return _as_cost(fun(copy_point(y), *batch))

        self.njev += 1
        return differenced(value, x, self.parts, iter(self.bases))

    def euclidean_gradient(self, frame: Frame) -> Point:
        if self.cost.differenced:
            return self._differenced(self.cost.fun, frame.x)
        if self.cost.jac is None:
            self.check_limits()
            return self.evaluate(frame).G
        self.njev += 1
        return self.manifold._check_vector(self.cost.jac(copy_point(frame.x)), "The gradient")

    def batch_gradient(self, frame: Frame, batch: Array) -> Array:
        assert self.cost.batch_jac is not None
        if self.cost.differenced:
            return frame.gradient(self._differenced(self.cost.batch_jac, frame.x, batch))
        self.njev += 1
        G = self.cost.batch_jac(copy_point(frame.x), batch)
        return frame.gradient(self.manifold._check_vector(G, "The gradient"))

    def is_out_of_digits(self, current: "FunctionIterate", start: "FunctionIterate") -> bool:
        spectra = (
            [correlation_spectra(cone.get(each.frame.x)).min() for each in (current, start)]
            for cone, base in zip(self.cones, self.bases, strict=True)
            if base is None
        )
        return any(now < min(SINGULAR, 1e-4 * first) for now, first in spectra)

    def frame_at(self, x: Point) -> Frame:
        return self.manifold._factored(x, iter(self.bases))

    def bare(self, x: Point) -> "FunctionIterate | None":
        """The cost at a point that needs no frame. None where it is undefined."""
        return self.attempt(_Bare(x))

    def beside(self, current: "FunctionIterate", x: Point) -> "FunctionIterate | None":
        """The cost at another point, in the same units. None where it is undefined."""
        try:
            new = self.attempt(current.frame.like(self.frame_at(x)))
        except np.linalg.LinAlgError:
            return None
        return None if new is None or math.isnan(new.grad_norm) else new

    def is_clearly_lower(self, new: "FunctionIterate", old: "FunctionIterate") -> bool:
        lower = new.value < old.value - CLEARLY * self.rounding_error(old)
        return lower and math.isfinite(new.grad_norm)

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

    @lazy
    def residual(self) -> float:
        if not self.objective.is_factored:
            return self.frame.residual(self.gradient)
        manifold = self.objective.manifold
        frame = manifold._frame(manifold._presentable(self.frame.x))
        return frame.norm(frame.gradient(self.euclidean_gradient()))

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
        length = (
            (EPS**0.25 if self.objective.cost.differenced else EPS**0.5)
            * frame.scale
            / (frame.norm(vector) or 1.0)
        )
        for sign in (1, -1):  # backwards if the cost is undefined ahead
            step = frame.clip(sign * vector, 100 * length) / 100
            try:
                ahead = self.objective.euclidean_gradient(frame.move(sign * vector, step)[0])
            except np.linalg.LinAlgError:
                continue
            if ahead is not None:
                return map_parts(lambda new, old, h=sign * step: (new - old) / h, ahead, G)
        return map_parts(lambda part: part * np.nan, G)
