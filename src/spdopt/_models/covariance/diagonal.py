"""Covariances without correlations. A factor is a row of standard deviations."""

import numpy as np
from numpy.typing import ArrayLike

from ..._typing import Array
from ..._validation import as_finite, indexed
from .structure import Structure


class Diagonal(Structure):
    is_square = False

    @property
    def untied(self) -> Structure:
        return DIAG

    def matrix_shape(self, d: int) -> tuple[int, ...]:
        return (d,)

    def free_entries(self, d: int) -> int:
        return d

    def identity(self, d: int) -> Array:
        return np.ones(d)

    def diagonal(self, A: Array) -> Array:
        return A

    transpose = as_kernel_form = sym = diagonal

    def whitening(self, upper: Array) -> Array:
        if not 0 < upper.min() <= upper.max() < np.inf:
            self.check_definite("precisions_cholesky_", upper, upper.shape)
        return upper

    def product(self, A: Array, B: Array) -> Array:
        return A * B

    apply = outer = product

    def invert(self, factors: Array) -> Array:
        return 1 / factors

    def factor(self, covariances: Array) -> Array:
        return np.sqrt(covariances)

    def dense(self, A: Array) -> Array:
        return A[..., None] * np.eye(A.shape[-1])

    def restrict(self, matrix: Array) -> Array:
        return matrix if matrix.ndim == 1 else np.diag(matrix).copy()

    def scatter(self, rows: Array, weights: Array) -> Array:
        return weights @ rows**2

    def marginal(self, factors: Array, columns: Array) -> Array:
        return np.ascontiguousarray(factors[:, columns])

    def mapped(self, factors: Array, columns: Array, slopes: Array, variances: Array) -> Array:
        squares = (factors[:, columns] * slopes) ** 2 + variances
        if self.spherical:
            squares[:] = squares.mean(axis=1, keepdims=True)
        return np.sqrt(squares, order="C")

    def combined(self, factors: Array, weights: Array) -> Array:
        return np.sqrt(weights @ factors**2)[None]

    def check_definite(self, name: str, value: ArrayLike, shape: tuple[int, ...]) -> Array:
        array = as_finite(name, value, shape)
        if array.min() <= 0:
            index = np.unravel_index(array.argmin(), array.shape)
            raise ValueError(f"{indexed(name, index)} is {array.min()}; it must be positive.")
        return array

    def check_precisions(self, value: ArrayLike, K: int, d: int) -> Array:
        return np.sqrt(self.check_definite("precisions_init", value, self.shape(K, d)))

    def retract(self, factors: Array, A: Array, step: float) -> tuple[Array, Array]:
        return factors * np.exp(step / 2 * A), A


class Diag(Diagonal):
    name, code = "diag", "VVI"


class Spherical(Diagonal):
    name, code = "spherical", "VII"
    spherical = True


class TiedDiag(Diagonal):
    name, code = "tied-diag", "EEI"
    tied = True


class TiedSpherical(Diagonal):
    name, code = "tied-spherical", "EII"
    tied = spherical = True


DIAG = Diag()
