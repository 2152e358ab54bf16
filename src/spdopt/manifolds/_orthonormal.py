"""Matrices with orthonormal columns (Stiefel), and the subspaces that they span (Grassmann)."""

from abc import abstractmethod

import numpy as np
from scipy.linalg import expm

from .._linalg import sym
from .._typing import Array, Point
from .._validation import as_finite, check_integer
from ._base import ArrayManifold, Frame
from ._embedded import EmbeddedFrame


def _polar(Z: Array) -> Array:
    left, _, right = np.linalg.svd(Z, full_matrices=False)
    return left @ right


class _OrthonormalFrame(EmbeddedFrame):
    def hessian(self, G: Array, H: Array, a: Array) -> Array:
        return self.coordinates(H - self.vector(a) @ sym(self.x.T @ G))

    def move(self, direction: Array, step: float) -> tuple["_OrthonormalFrame", Array]:
        """The polar retraction Z = Q P, and the derivative of its Q."""
        V = self.vector(direction)
        left, singular, right = np.linalg.svd(self.x + step * V, full_matrices=False)
        frame = type(self)(left @ right)
        V = V @ right.T
        stretch = 2 * sym(singular[:, None] * (left.T @ V)) / (singular[:, None] + singular)
        return frame, frame.coordinates((V - left @ stretch) / singular @ right)


class _StiefelFrame(_OrthonormalFrame):
    def tangent(self, Z: Array) -> Array:
        return Z - self.x @ sym(self.x.T @ Z)

    def exp(self, a: Array) -> Array:
        V, p = self.vector(a), self.x.shape[1]
        A = self.x.T @ V
        flow = expm(np.block([[A, -V.T @ V], [np.eye(p), A]]))[:, :p]
        return np.hstack([self.x, V]) @ flow @ expm(-A)

    def log(self, y: Array) -> Array:
        return self.shoot(y)


class _GrassmannFrame(_OrthonormalFrame):
    def tangent(self, Z: Array) -> Array:
        return Z - self.x @ (self.x.T @ Z)

    def exp(self, a: Array) -> Array:
        left, angles, right = np.linalg.svd(self.vector(a), full_matrices=False)
        return (self.x @ right.T * np.cos(angles) + left * np.sin(angles)) @ right

    def log(self, y: Array) -> Array:
        left, cosines, right = np.linalg.svd(self.x.T @ y)
        away = self.tangent(y @ right.T)  # orthogonal columns, as long as the sines
        angles = np.arctan2(np.linalg.norm(away, axis=0), cosines)
        return (away / np.sinc(angles / np.pi) @ left.T).ravel()


class _Orthonormal(ArrayManifold):
    def __init__(self, n: int, p: int) -> None:
        p = check_integer("p", p, 1)
        self.shape = check_integer("n", n, p), p
        self.dim = self._dimension(*self.shape)

    @abstractmethod
    def _dimension(self, n: int, p: int) -> int: ...

    def __repr__(self) -> str:
        return f"{type(self).__name__}{self.shape}"

    def _check_point(self, x: Point, name: str) -> Array:
        Y = as_finite(name, x, self.shape)
        error = np.abs(Y.T @ Y - np.eye(self.shape[1])).max()
        if error > 1e-5:
            raise ValueError(
                f"{name} must have orthonormal columns, but its Gram matrix is {error:.3g} from "
                "the identity. Pass np.linalg.qr(Y)[0]."
            )
        return _polar(Y)

    def _random_point(self, rng: np.random.Generator) -> Array:
        return _polar(rng.standard_normal(self.shape))


class Stiefel(_Orthonormal):
    """n x p matrices with orthonormal columns, under the Euclidean metric.

    Parameters
    ----------
    n, p : int

    Examples
    --------
    >>> import numpy as np
    >>> from spdopt.manifolds import Stiefel
    >>> Q = Stiefel(5, 2).random_point(0)
    >>> np.allclose(Q.T @ Q, np.eye(2))
    True
    """

    def _dimension(self, n: int, p: int) -> int:
        return n * p - p * (p + 1) // 2

    def _frame(self, x: Array) -> Frame:
        return _StiefelFrame(x)


class Grassmann(_Orthonormal):
    """Subspaces of dimension p in R^n, each given by an n x p orthonormal basis.

    The cost must not depend on the choice of that basis.

    Parameters
    ----------
    n, p : int

    Examples
    --------
    >>> import numpy as np
    >>> from spdopt import minimize
    >>> from spdopt.manifolds import Grassmann
    >>> A, planes = np.diag([1.0, 2.0, 9.0]), Grassmann(3, 2)
    >>> options = {"jac": lambda Q: 2 * A @ Q, "manifold": planes}
    >>> result = minimize(lambda Q: np.trace(Q.T @ A @ Q), planes.random_point(0), **options)
    >>> round(result.fun, 6)
    3.0
    """

    def _dimension(self, n: int, p: int) -> int:
        return p * (n - p)

    def _frame(self, x: Array) -> Frame:
        return _GrassmannFrame(x)
