"""Moves of a positive definite matrix X that need no metric, given the Euclidean gradient G.

Each metric is blind to something: a step that it calls tiny can change the cost a great deal.
"""

from collections.abc import Iterator

import numpy as np

from .._linalg import matrix_function, sym, transpose
from .._typing import Array
from .._validation import surely_definite

#: A correlation matrix with a smaller eigenvalue has an inverse with few digits.
SINGULAR = 1e-7
_NEAR_EDGE = 1e-4  # of the largest eigenvalue


def is_near_edge(X: Array) -> bool:
    values = np.linalg.eigvalsh(X)
    return not (values[..., 0] > _NEAR_EDGE * values[..., -1]).all()


def singularity(X: Array) -> float:
    """The smallest eigenvalue of the correlation matrix: zero at the edge, in any units."""
    deviations = np.sqrt(X.diagonal(0, -2, -1)) + 1e-160
    return float(np.linalg.eigvalsh(X / deviations[..., None] / deviations[..., None, :]).min())


def relative_gradient(X: Array, G: Array) -> tuple[Array, Array]:
    """A factor of X, and the gradient in the affine-invariant frame of that factor."""
    L = np.linalg.cholesky(surely_definite(X))
    return L, sym(transpose(L) @ G @ L)


def detours(X: Array, G: Array, shares: list[float]) -> Iterator[Array]:
    """Points downhill, these shares of X's size away: in every direction, and in the largest."""
    L, g = relative_gradient(X, G)
    size = np.linalg.norm(g, axis=(-2, -1), keepdims=True)
    step = sym(L @ (g / np.where(size > 0, size, 1)) @ transpose(L))
    yield from (X - share * step for share in shares)
    if is_near_edge(X):
        pull = matrix_function(lambda slopes: np.maximum(-slopes, 0), sym(G))
        largest = pull.max(axis=(-2, -1), keepdims=True)
        pull = pull / np.where(largest > 0, largest, 1) + 1e-6 * np.eye(X.shape[-1])
        pull *= X.max(axis=(-2, -1), keepdims=True)
        yield from (X + share * pull for share in (1e-2, 1e-4, 1e-6))


def stretched(X: Array, logs: Array) -> Array:
    """With each variance multiplied by exp(logs), and the same correlations."""
    factors = np.exp(logs / 2)
    return X * (factors[..., :, None] * factors[..., None, :])


def stretch_slopes(X: Array, G: Array) -> Array:
    """The cost's derivatives in those logs."""
    terms = G * X
    return (terms.sum(axis=-1) + terms.sum(axis=-2)) / 2
