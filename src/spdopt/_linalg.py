"""Small matrix helpers. All act on the last two axes; on complex input, with conjugates."""

from collections.abc import Callable

import numpy as np

from ._core import factors
from ._typing import Array


def transpose(A: Array) -> Array:
    return A.swapaxes(-1, -2).conj()


def sym(A: Array) -> Array:
    return (A + transpose(A)) / 2


def diagonal(A: Array) -> Array:
    """A writeable view of the diagonals."""
    return np.einsum("...ii->...i", A)


def square(F: Array) -> Array:
    """F F^T, exactly symmetric."""
    return sym(F @ transpose(F))


def invert_lower(L: Array) -> Array:
    if not np.iscomplexobj(L):
        return factors.inverse(L)
    return np.tril(transpose(np.linalg.inv(transpose(L))))  # an upper triangle needs no pivoting


def compose(Q: Array, values: Array) -> Array:
    """Q Diag(values) Q^T, exactly symmetric."""
    return sym((Q * values[..., None, :]) @ transpose(Q))


def matrix_function(function: Callable[[Array], Array], A: Array) -> Array:
    values, Q = np.linalg.eigh(A)
    return compose(Q, function(values))


def factor_spectrum(F: Array) -> tuple[Array, Array]:
    """Eigenvalues and eigenvectors of F F^T, in no particular order.

    Where the small ones lose their digits in that product, F's singular values give them.
    """
    values, Q = np.linalg.eigh(F @ transpose(F))
    lossy = ~(values[..., 0] > 1e-5 * values[..., -1])
    if lossy.any():
        Q[lossy], singular, _ = np.linalg.svd(F[lossy])
        values[lossy] = singular**2
    return values, Q


def logarithm(X: Array) -> Array:
    """Of positive definite matrices."""
    values, Q = factor_spectrum(np.linalg.cholesky(X))
    return compose(Q, np.log(values))
