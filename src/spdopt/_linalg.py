"""Small matrix helpers. All act on the last two axes; on complex input, with conjugates."""

from collections.abc import Callable

import numpy as np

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


def compose(Q: Array, values: Array) -> Array:
    """Q Diag(values) Q^T, exactly symmetric."""
    return sym((Q * values[..., None, :]) @ transpose(Q))


def matrix_function(function: Callable[[Array], Array], A: Array) -> Array:
    values, Q = np.linalg.eigh(A)
    return compose(Q, function(values))


def factor_spectrum(F: Array) -> tuple[Array, Array]:
    """Eigenvalues and eigenvectors of F F^T, without squaring F's condition number."""
    Q, singular, _ = np.linalg.svd(F)
    return singular**2, Q


def positive_eigh(X: Array) -> tuple[Array, Array]:
    """Eigenvalues and eigenvectors. Raises LinAlgError unless X is positive definite."""
    values, Q = np.linalg.eigh(X)
    if (values[..., 0] > 1e-6 * values[..., -1]).all():
        return values, Q
    # Small eigenvalues lose their digits, even their sign, in eigh; the factor keeps them.
    return factor_spectrum(np.linalg.cholesky(X))
