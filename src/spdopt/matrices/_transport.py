"""Parallel transport along geodesics."""

import numpy as np
from numpy.typing import ArrayLike

from .._blas import serial_blas
from .._linalg import cholesky, compose, factor_spectrum, invert_lower, sym, transpose
from .._typing import Array
from .._validation import as_symmetric, check_option
from ..manifolds._toolkit import FRAMES, procrustes
from ._stacks import METRICS, broadcast_shape, check_matrices, check_pair

_METRICS = [name for name in METRICS if name != "correlation-quotient"]


def _lyapunov(F: Array, right: Array) -> Array:
    """M, for which P M + M P is `right`, where P = F F^H."""
    values, Q = factor_spectrum(F)
    return Q @ (transpose(Q) @ right @ Q / (values[:, None] + values)) @ transpose(Q)


def _bures_wasserstein(V: Array, A: Array, B: Array) -> Array:
    """There is no closed form. The change of the factor only rotates, so as to stay horizontal."""
    from scipy.integrate import solve_ivp  # which is slow to import

    F = cholesky(A)
    rate, lift = procrustes(F, cholesky(B)) - F, _lyapunov(F, V) @ F

    def slope(t: float, flat: Array) -> Array:
        product, factor = transpose(flat.reshape(F.shape)) @ rate, F + t * rate
        return (factor @ _lyapunov(transpose(factor), product - transpose(product))).ravel()

    options = {"method": "DOP853", "rtol": 1e-11, "atol": 1e-12 * np.abs(lift).max() + 1e-300}
    end = solve_ivp(slope, (0, 1), lift.ravel(), **options).y[:, -1].reshape(F.shape)
    return 2 * sym(end @ transpose(F + rate))


def parallel_transport(
    V: ArrayLike, A: ArrayLike, B: ArrayLike, metric: str = "affine-invariant"
) -> Array:
    """Carry a tangent vector along the geodesic from `A` to `B`, keeping lengths and angles.

    Parameters
    ----------
    V : array-like of shape (..., n, n)
        Symmetric or Hermitian matrices: tangent vectors at `A`.
    A, B : array-like of shape (..., n, n)
        Positive definite. All three broadcast together.
    metric : str
        As for `distance`, but not "correlation-quotient". "bures-wasserstein" solves a
        differential equation for each vector, and is far slower than the others.

    Returns
    -------
    ndarray of shape (..., n, n)
        Tangent vectors at `B`.

    Examples
    --------
    >>> import numpy as np
    >>> from spdopt import parallel_transport
    >>> parallel_transport([[0, 1], [1, 0]], np.eye(2), np.diag([4, 9])).round(6)
    array([[0., 6.],
           [6., 0.]])
    """
    check_option("metric", metric, _METRICS)
    kind = metric if metric == "euclidean" else "affine-invariant"
    A, B = check_pair(check_matrices("A", A, kind), check_matrices("B", B, kind))
    V, A = check_pair(as_symmetric("V", V, allow_complex=True), A)
    shape = (*broadcast_shape(V.shape[:-2], A.shape[:-2], B.shape[:-2]), *A.shape[-2:])
    V, B = np.broadcast_to(V, shape).copy(), B.astype(A.dtype, copy=False)
    if metric == "euclidean" or not V.size:
        return V
    with serial_blas():
        if metric == "affine-invariant":
            W = invert_lower(L := cholesky(A))
            values, Q = factor_spectrum(W @ cholesky(B))
            E = L @ compose(Q, np.sqrt(values)) @ W
            return sym(E @ V @ transpose(E))
        A, B = (np.broadcast_to(each, shape).copy() for each in (A, B))
        if metric != "bures-wasserstein":  # flat, so that the coordinates stay as they are
            return FRAMES[metric](B).vector(FRAMES[metric](A).coordinates(V))
        for index in np.ndindex(shape[:-2]):
            V[index] = _bures_wasserstein(V[index], A[index], B[index])
    return V
