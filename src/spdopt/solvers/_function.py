"""The user's callables as an objective."""

import numpy as np

from .._typing import Array, Point
from ..manifolds import Manifold
from ..manifolds._toolkit import Frame
from ._cost import Cost
from ._objective import EPS, Iterate, Objective
from ._points import copy_point, map_parts


def _as_cost(value: object) -> float:
    if isinstance(value, tuple):
        raise ValueError("fun returned a tuple. If that is (value, gradient), pass jac=True.")
    array = np.asarray(value)
    if array.size != 1 or array.dtype.kind not in "fiu":
        found = repr(value) if array.size == 1 else f"an array of shape {array.shape}"
        raise ValueError(f"fun must return one real number; got {found}.")
    return float(array.item())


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

    def at_edge(self, current: "FunctionIterate") -> bool:
        return self.manifold._inward(current.frame.x, current.G, 1.0) is not None

    def escape(self, current: "FunctionIterate") -> "FunctionIterate | None":
        for share in (1e-2, 1e-4, 1e-6):
            x = self.manifold._inward(current.frame.x, current.G, share)
            if x is None:
                break
            try:
                inside = self.attempt(self.manifold._frame(x))
            except np.linalg.LinAlgError:
                continue
            goal = current.value - 1e3 * self.noise(current)
            if inside is not None and inside.value < goal and np.isfinite(inside.grad_norm):
                return inside
        return None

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
        if objective.cost.hessp is None:
            H = self._difference(G, vector)
        else:
            product = objective.cost.hessp(copy_point(frame.x), copy_point(frame.vector(vector)))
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
