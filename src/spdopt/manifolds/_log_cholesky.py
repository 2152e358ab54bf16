"""The log-Cholesky metric: flat in the Cholesky factor with its diagonal's logarithm."""

import numpy as np

from .._linalg import cholesky, diagonal, invert_lower, square, sym, transpose
from .._typing import Array
from ._symmetric import LONGEST_LOG_STEP, SymmetricFrame


def to_flat(X: Array) -> Array:
    Z = cholesky(X)
    diagonal(Z)[...] = np.log(diagonal(Z))
    return Z


def to_factor(Z: Array) -> Array:
    L = Z.copy()
    diagonal(L)[...] = np.exp(diagonal(Z))
    return L


class LogCholeskyFrame(SymmetricFrame):
    """Flat vectors are lower triangular matrices."""

    def __init__(self, Z: Array) -> None:
        super().__init__(Z.shape)
        if not (np.abs(diagonal(Z)) < 350).all():
            raise np.linalg.LinAlgError("the matrix overflows")
        self.Z, self.L = Z, to_factor(Z)
        self.x = square(self.L)

    def project(self, vector: Array) -> Array:
        return np.tril(self.matrices(vector)).ravel()

    def natural_units(self) -> Array:
        units = np.sqrt(diagonal(self.x))[..., None].repeat(self.shape[-1], axis=-1)
        diagonal(units)[...] = 1
        return units.ravel()

    def _chain(self, M: Array, power: int = 1) -> Array:
        """The derivative of L in Z, or its inverse, on the lower triangle of M."""
        M = np.tril(M)
        diagonal(M)[...] *= diagonal(self.L) ** power
        return M

    def coordinates(self, U: Array) -> Array:
        W = invert_lower(self.L)
        half = np.tril(W @ sym(U) @ transpose(W))
        diagonal(half)[...] /= 2
        return self._chain(self.L @ half, -1).ravel()

    def vector(self, a: Array) -> Array:
        return 2 * sym(self._chain(self.matrices(a)) @ transpose(self.L))

    def gradient(self, G: Array) -> Array:
        return self._chain(2 * sym(G) @ self.L).ravel()

    def hessian(self, G: Array, H: Array, a: Array) -> Array:
        V = self.matrices(a)
        result = self._chain(2 * sym(H) @ self.L + 2 * sym(G) @ self._chain(V))
        diagonal(result)[...] += diagonal(self.matrices(self.gradient(G))) * diagonal(V)
        return result.ravel()

    def move(self, direction: Array, step: float) -> tuple["LogCholeskyFrame", Array]:
        return LogCholeskyFrame(self.Z + step * self.matrices(direction)), direction

    def max_step(self, direction: Array) -> float:
        smallest = 2 * diagonal(self.matrices(direction)).min()
        return -LONGEST_LOG_STEP / smallest if smallest < 0 else np.inf

    def log(self, y: Array) -> Array:
        return (to_flat(y) - self.Z).ravel()
