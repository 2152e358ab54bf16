"""A manifold that the user describes by a projection and a retraction."""

from collections.abc import Callable
from math import prod

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Array, Point
from .._validation import as_finite, check_shape
from ._base import ArrayManifold
from ._embedded import EmbeddedFrame

_STEP = 1e-5  # of central differences, as a share of the point's size
_OFF = 1e-5  # how far from the manifold a point may be given, in the same unit


class _UserFrame(EmbeddedFrame):
    def __init__(self, x: Array, manifold: "Submanifold") -> None:
        super().__init__(x)
        self.manifold = manifold

    @property
    def scale(self) -> float:
        return float(np.linalg.norm(self.x)) or 1.0

    def _call(self, name: str, U: Array) -> Array:
        result = getattr(self.manifold, f"_{name}")(self.x.copy(), U.copy())
        return self.manifold._check_vector(result, f"The result of {name}")

    def tangent(self, Z: Array) -> Array:
        each = [self._call("project", U) for U in Z.reshape(-1, *self.x.shape)]
        return np.reshape(each, Z.shape)

    def _at(self, direction: Array, step: float) -> "_UserFrame":
        x = self._call("retract", step * self.vector(direction))
        if not np.isfinite(x).all():
            raise np.linalg.LinAlgError("the retraction is not finite")
        return _UserFrame(x, self.manifold)

    def _around(self, a: Array, step: float) -> tuple["_UserFrame", "_UserFrame", float]:
        """The frames a little beyond and before this step, and the steps between them."""
        h = _STEP * self.scale / (self.norm(a) or 1.0)
        return self._at(a, step + h), self._at(a, step - h), 2 * h

    def move(self, direction: Array, step: float) -> tuple["_UserFrame", Array]:
        ahead, behind, width = self._around(direction, step)
        return self._at(direction, step), (ahead.x - behind.x).ravel() / width

    def retract(self, a: Array) -> Array:
        return self._at(a, 1.0).x

    def hessian(self, G: Array, H: Array, a: Array) -> Array:
        ahead, behind, width = self._around(a, 0.0)
        return self.coordinates(H + (ahead.tangent(G) - behind.tangent(G)) / width)

    def log(self, y: Array) -> Array:
        return self.shoot(y)


class Submanifold(ArrayManifold):
    """Your own smooth set of real arrays, under the Euclidean metric.

    `exp` is your retraction, and `log`, `distance` and `geodesic` follow from that. They are exact
    only if it is the true exponential map. Solvers do not need it to be.

    Parameters
    ----------
    shape : int or tuple of int
        Of a point.
    project : callable
        ``project(x, u)`` is the orthogonal projection of any array `u` on the tangent space at `x`.
    retract : callable
        ``retract(x, u)`` is a point of the manifold near ``x + u``, for a tangent `u`. If
        ``retract(x, 0)`` also brings any array `x` to the manifold, `random_point` and `dim` work.

    Examples
    --------
    Vectors that sum to one:

    >>> import numpy as np
    >>> from spdopt import minimize
    >>> from spdopt.manifolds import Submanifold
    >>> def retract(x, u):
    ...     return x + u + (1 - (x + u).sum()) / 3
    >>> plane = Submanifold(3, lambda x, u: u - u.mean(), retract)
    >>> minimize(lambda x: x @ x, [1, 0, 0], jac=lambda x: 2 * x, manifold=plane).x.round(3)
    array([0.333, 0.333, 0.333])
    """

    def __init__(
        self,
        shape: int | tuple[int, ...],
        project: Callable[[Array, Array], ArrayLike],
        retract: Callable[[Array, Array], ArrayLike],
    ) -> None:
        for name, function in (("project", project), ("retract", retract)):
            if not callable(function):
                raise ValueError(f"{name} must be a callable of (x, u); got {function!r}.")
        self.shape, self._project, self._retract = check_shape((shape,), 1), project, retract

    @property
    def dim(self) -> int:  # type: ignore[override]
        """The dimension of the tangent space."""
        frame, size = self._frame(self.random_point(0)), prod(self.shape)
        return round(sum(frame.project(np.eye(1, size, i)[0])[i] for i in range(size)))

    def __repr__(self) -> str:
        return f"Submanifold({self.shape})"

    def _check_point(self, x: Point, name: str) -> Array:
        frame = self._frame(as_finite(name, x, self.shape))
        with np.errstate(all="ignore"):
            near = frame._call("retract", np.zeros(self.shape))
        if not (distance := np.linalg.norm(near - frame.x)) <= _OFF * frame.scale:
            raise ValueError(
                f"{name} is not on the manifold: retract({name}, 0) moves it by {distance:.3g}."
            )
        return near

    def _frame(self, x: Array) -> _UserFrame:
        return _UserFrame(x, self)

    def _random_point(self, rng: np.random.Generator) -> Array:
        frame = self._frame(rng.standard_normal(self.shape))
        x = frame._call("retract", np.zeros(self.shape))
        if np.array_equal(x, frame.x) and not np.allclose(frame.tangent(x), x):
            raise ValueError(
                "random_point and dim need a retraction for which retract(x, 0) brings any array x "
                "to the manifold."
            )
        return x
