"""Covariances with correlations. A factor is a lower Cholesky factor."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ... import _core
from ..._linalg import diagonal, transpose, triangular_factor
from ..._threads import over_matrices
from ..._typing import Array
from ..._validation import as_finite, as_positive_definite
from .structure import Structure


def _on_each(function: Callable[[Array, Array], object], stack: Array) -> Array:
    result = np.empty(stack.shape)
    over_matrices(lambda part: function(stack[part], result[part]), stack)
    return result


class Triangular(Structure):
    is_square = True

    @property
    def untied(self) -> Structure:
        return FULL

    def matrix_shape(self, d: int) -> tuple[int, ...]:
        return (d, d)

    def free_entries(self, d: int) -> int:
        return d * (d + 1) // 2

    def identity(self, d: int) -> Array:
        return np.eye(d)

    def diagonal(self, A: Array) -> Array:
        return A.diagonal(0, -2, -1)

    def transpose(self, A: Array) -> Array:
        return A.swapaxes(-1, -2)

    def product(self, A: Array, B: Array) -> Array:
        return A @ B

    def apply(self, A: Array, vectors: Array) -> Array:
        return (A @ vectors[:, :, None])[:, :, 0]

    def outer(self, a: Array, b: Array) -> Array:
        return a[:, :, None] * b[:, None, :]

    def invert(self, factors: Array) -> Array:
        return _on_each(_core.inverse, factors)

    def factor(self, covariances: Array) -> Array:
        return _core.cholesky(covariances)

    def dense(self, A: Array) -> Array:
        return A

    def restrict(self, matrix: Array) -> Array:
        return np.diag(matrix) if matrix.ndim == 1 else matrix

    def scatter(self, rows: Array, weights: Array) -> Array:
        return (rows * weights[:, None]).T @ rows

    def as_kernel_form(self, A: Array) -> Array:
        triangle = 2 * np.tril(A)
        diagonal(triangle)[...] /= 2
        return triangle

    def square_factors(self, lower: Array) -> Array:
        return _on_each(_core.squares, lower)

    def precisions(self, whiten: Array) -> Array:
        return _on_each(partial(_core.squares, transpose=True), whiten)

    def whitening(self, upper: Array) -> Array:
        if _core.is_upper_factor(upper):
            return self.transpose(upper)
        # Another factor of the same precision, as users of scikit-learn may assign.
        lower = triangular_factor(as_finite("precisions_cholesky_", upper)[:, ::-1])
        if not diagonal(lower).all():
            raise ValueError("precisions_cholesky_ is singular; it must be a precision's factor.")
        return transpose(lower)[:, ::-1, ::-1].copy()

    def marginal(self, factors: Array, columns: Array) -> Array:
        return triangular_factor(factors[:, columns])

    def mapped(self, factors: Array, columns: Array, slopes: Array, variances: Array) -> Array:
        errors = np.diag(np.sqrt(variances))[None].repeat(len(factors), axis=0)
        return triangular_factor(np.concatenate([factors[:, columns] * slopes[:, None], errors], 2))

    def combined(self, factors: Array, weights: Array) -> Array:
        return triangular_factor(np.hstack([*factors * np.sqrt(weights)[:, None, None]])[None])

    def check_definite(self, name: str, value: ArrayLike, shape: tuple[int, ...]) -> Array:
        return as_positive_definite(name, value, shape)

    def check_precisions(self, value: ArrayLike, K: int, d: int) -> Array:
        # The upper factor U with U U^T = P is the lower factor of P reversed, reversed.
        reverse = as_positive_definite("precisions_init", value, self.shape(K, d))[..., ::-1, ::-1]
        return _core.cholesky(reverse)[..., ::-1, ::-1]

    def retract(self, factors: Array, A: Array, step: float) -> tuple[Array, Array]:
        return _core.retract(factors, A, step)


class Full(Triangular):
    name, code = "full", "VVV"


class Tied(Triangular):
    name, code = "tied", "EEE"
    tied = True


FULL = Full()
