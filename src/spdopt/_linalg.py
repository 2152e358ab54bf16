"""Small matrix helpers. All act on the last two axes; on complex input, with conjugates."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from . import _core
from ._config import choose_eigensolver
from ._typing import Array


def transpose(A: Array) -> Array:
    return A.swapaxes(-1, -2).conj() if A.dtype.kind == "c" else A.swapaxes(-1, -2)


def sym(A: Array) -> Array:
    return (A + transpose(A)) / 2


def diagonal(A: Array) -> Array:
    """A writeable view of the diagonals."""
    return np.einsum("...ii->...i", A)


def as_flat(A: Array) -> Array:
    """Real and imaginary parts side by side, so that the dot product is Re tr(A^H B)."""
    return np.ascontiguousarray(A).view(np.float64).ravel()


def from_flat(vector: Array, like: Array) -> Array:
    return np.ascontiguousarray(vector).view(like.dtype).reshape(like.shape)


def square(F: Array) -> Array:
    """F F^T, exactly symmetric."""
    return sym(F @ transpose(F))


def invert_lower(L: Array) -> Array:
    if L.dtype.kind != "c":
        return _core.inverse(L)
    return np.tril(transpose(np.linalg.inv(transpose(L))))  # an upper triangle needs no pivoting


def triangular_factor(F: Array) -> Array:
    """The Cholesky factor of F F^T, without forming it."""
    R = np.asarray(np.linalg.qr(transpose(F), mode="r"))
    L = transpose(R)
    L = np.ascontiguousarray(L * np.sign(diagonal(L).real)[..., None, :])
    if not (np.isfinite(L).all() and (diagonal(L).real > 0).all()):
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return L


def compose(Q: Array, values: Array) -> Array:
    """Q Diag(values) Q^T, exactly symmetric."""
    return sym((Q * values[..., None, :]) @ transpose(Q))


def cholesky(X: Array) -> Array:
    n = X.shape[-1]
    if X.dtype.kind == "c" or not X.size:
        return np.linalg.cholesky(X)
    kernel = choose_eigensolver(X.size // (n * n), n)
    if kernel == "blas":
        return _core.cholesky(X)
    L = np.empty(X.shape)
    if not _core.factor_stack(kernel, np.ascontiguousarray(X).reshape(-1, n, n), 0, np.inf, L):
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return L


def any_factor(X: Array) -> Array:
    """An F with F F^T = X, for positive semidefinite matrices."""
    try:
        return cholesky(X)
    except np.linalg.LinAlgError:
        values, Q = np.linalg.eigh(X)
        noise = X.shape[-1] * np.finfo(float).eps * values[..., -1:]
        return Q * np.sqrt(np.where(values > noise, values, 0))[..., None, :]


def eigh(A: Array, with_vectors: bool = True) -> tuple[Array, Any]:
    """With the eigenvalues in no particular order."""
    n = A.shape[-1]
    kernel = choose_eigensolver(A.size // (n * n), n)
    if kernel != "blas" and not np.iscomplexobj(A) and A.size:
        # The kernel may run out of sweeps where eigenvalues are repeated.
        with suppress(np.linalg.LinAlgError):
            values, Q = _core.eigh(kernel, np.ascontiguousarray(A).reshape(-1, n, n), with_vectors)
            return values.reshape(A.shape[:-1]), None if Q is None else Q.reshape(A.shape)
    return np.linalg.eigh(A) if with_vectors else (np.linalg.eigvalsh(A), None)


def _lossy(values: Array) -> Array:
    """Whether the small eigenvalues of F F^T have lost too many digits in that product."""
    return ~(values.min(axis=-1) > 1e-6 * values.max(axis=-1))


def factor_values(F: Array) -> Array:
    """The eigenvalues of `factor_spectrum` alone."""
    values = eigh(F @ transpose(F), with_vectors=False)[0]
    lossy = _lossy(values)
    if lossy.any():
        values[lossy] = np.linalg.svd(F[lossy], compute_uv=False) ** 2
    return values


def matrix_function(function: Callable[[Array], Array], A: Array) -> Array:
    values, Q = eigh(A)
    return compose(Q, function(values))


def factor_spectrum(F: Array) -> tuple[Array, Array]:
    """Eigenvalues and eigenvectors of F F^T, in no particular order.

    Where the small ones lose their digits in that product, F's singular values give them.
    """
    values, Q = eigh(F @ transpose(F))
    lossy = _lossy(values)
    if lossy.any():
        Q[lossy], singular, _ = np.linalg.svd(F[lossy])
        values[lossy] = singular**2
    return values, Q


def spectrum(X: Array, T: Array | None = None) -> tuple[Array, Array]:
    """Eigenvalues and eigenvectors of T X T^T, for positive semidefinite X, in no order.

    The small ones are as accurate as those of `factor_spectrum`.
    """
    values, Q = eigh(X if T is None else T @ X @ transpose(T))
    lossy = _lossy(values)
    if lossy.any():
        F = any_factor(X[lossy])
        Q[lossy], singular, _ = np.linalg.svd(F if T is None else T @ F)
        values[lossy] = singular**2
    return values, Q


def weighted_composition(Q: Array, values: Array, weights: Array) -> Array:
    """The weighted sum of ``compose(Q, values)`` over a stack."""
    return np.add.reduce((Q * (weights[:, None] * values)[:, None, :]) @ transpose(Q))


def logarithm(X: Array) -> Array:
    """Of positive definite matrices."""
    values, Q = spectrum(X)
    return compose(Q, np.log(values))
