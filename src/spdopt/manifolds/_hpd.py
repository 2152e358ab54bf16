"""Complex Hermitian positive definite matrices, in the Cholesky frame."""

import numpy as np

from .._lazy import lazy
from .._linalg import (
    as_flat,
    compose,
    factor_spectrum,
    from_flat,
    invert_lower,
    matrix_function,
    square,
    sym,
    transpose,
)
from .._typing import Array, Point
from .._validation import as_positive_definite, check_integer
from ._base import Blocks, Frame
from ._spd import Cone


class _ComplexFrame(Frame):
    """As `CholeskyFrame`. A flat vector has the real and imaginary parts side by side."""

    def __init__(self, L: Array) -> None:
        self.L, self.size = L, 2 * L.size

    @lazy
    def x(self) -> Array:
        return square(self.L)

    @lazy
    def _whiten(self) -> Array:
        return invert_lower(self.L)

    @property
    def extent(self) -> Array:
        return self.L.diagonal(0, -2, -1).real.ravel() ** 2

    def blocks(self, size: int) -> Blocks:
        return Blocks.alike(size, np.ones(self.L.shape[:-2]))

    def project(self, vector: Array) -> Array:
        return as_flat(sym(from_flat(vector, self.L)))

    def coordinates(self, U: Array) -> Array:
        return as_flat(sym(self._whiten @ U @ transpose(self._whiten)))

    def vector(self, a: Array) -> Array:
        return sym(self.L @ from_flat(a, self.L) @ transpose(self.L))

    def gradient(self, G: Array) -> Array:
        return as_flat(sym(transpose(self.L) @ G @ self.L))

    def hessian(self, G: Array, H: Array, a: Array) -> Array:
        curvature = from_flat(a, self.L) @ from_flat(self.gradient(G), self.L)
        return self.gradient(H) + as_flat(sym(curvature))

    def move(self, direction: Array, step: float) -> tuple["_ComplexFrame", Array]:
        A = from_flat(direction, self.L)
        bend = step * A @ A
        C = np.linalg.cholesky(np.eye(A.shape[-1]) + step * (A + bend / 2))
        return _ComplexFrame(self.L @ C), _ComplexFrame(C).coordinates(A + bend)

    def max_step(self, direction: Array) -> float:
        smallest = np.linalg.eigvalsh(from_flat(direction, self.L)).min()
        return -1 / smallest if smallest < 0 else np.inf

    def clip(self, direction: Array, step: float) -> float:
        return step if step * self.norm(direction) < 1 else super().clip(direction, step)

    def exp(self, a: Array) -> Array:
        values, Q = np.linalg.eigh(from_flat(a, self.L))
        return compose(self.L @ Q, np.exp(values))

    def log(self, y: Array) -> Array:
        values, Q = factor_spectrum(self._whiten @ np.linalg.cholesky(y))
        return as_flat(compose(Q, np.log(values)))


class HPD(Cone):
    """Complex Hermitian positive definite matrices, under the affine-invariant metric.

    The cost is real. Its gradient is the G for which a small change U changes it by
    ``np.vdot(G, U).real``: the derivative in the real parts, plus i times that in the imaginary
    parts. So the usual real formulas hold with conjugate transposes: the gradient of
    ``trace(C @ X)`` is C, and that of ``log det X`` is the inverse of X.

    Parameters
    ----------
    n : int
        The size of a matrix.
    stack : int, optional
        Points are this many matrices, in an array of shape ``(stack, n, n)``.

    Examples
    --------
    >>> import numpy as np
    >>> from spdopt import minimize
    >>> from spdopt.manifolds import HPD
    >>> C = np.array([[2, 1j], [-1j, 1]])
    >>> def cost(X):
    ...     return np.trace(C @ X).real - np.linalg.slogdet(X)[1], C - np.linalg.inv(X)
    >>> np.allclose(minimize(cost, np.eye(2), jac=True, manifold=HPD(2)).x, np.linalg.inv(C))
    True
    """

    _dtype = np.complex128

    def __init__(self, n: int, *, stack: int | None = None) -> None:
        n = check_integer("n", n, 1)
        self.shape = (n, n) if stack is None else (check_integer("stack", stack, 1), n, n)
        self.dim = (stack or 1) * n * n

    def __repr__(self) -> str:
        return f"HPD({self.shape[-1]}{f', stack={self.shape[0]}' * (len(self.shape) > 2)})"

    def _check_point(self, x: Point, name: str) -> Array:
        return as_positive_definite(name, x, self.shape, allow_complex=True).astype(complex)

    def _frame(self, x: Array) -> Frame:
        return _ComplexFrame(np.linalg.cholesky(x))

    def _random_point(self, rng: np.random.Generator) -> Array:
        real, imaginary = rng.standard_normal((2, *self.shape))
        return matrix_function(np.exp, sym(real + 1j * imaginary) / self.shape[-1] ** 0.5)
