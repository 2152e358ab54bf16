"""The two losses, solved on the subspace in which the rows vary."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space, solve_triangular

from .._linalg import square, triangular_factor
from .._typing import Array
from ..problems import LogisticMetricLearning
from ..solvers._toolkit import minimize

# A pair at distance zero is similar with log odds of this, and the start puts the mean
# squared distance at even odds. Han et al. have zero, so that no pair can seem similar.
_THRESHOLD = 5.0


class Learnt(NamedTuple):
    #: The Mahalanobis matrix is factor @ factor.T.
    factor: Array
    n_iter: int
    converged: bool


def _root(scatter: Array) -> Array:
    """A factor of full column rank, with the rank judged in each column's own units."""
    deviations = np.sqrt(np.diag(scatter))
    units = np.where(deviations > 0, deviations, 1)
    values, Q = np.linalg.eigh(scatter / np.outer(units, units))
    kept = values > 1e-12 * values[-1]
    return deviations[:, None] * Q[:, kept] * np.sqrt(values[kept])


def _span(scatter: Array) -> Array:
    """An orthonormal basis of the range: of columns of the identity, where those will do."""
    root, varies = _root(scatter), np.diag(scatter) > 0
    if not varies.any():
        raise ValueError("The rows of every pair are equal, so there is nothing to learn from.")
    if root.shape[1] == varies.sum():
        return np.eye(len(scatter))[:, varies]
    return np.linalg.qr(root)[0]


def _completed(factor: Array, basis: Array) -> Array:
    """Directions in which nothing varied get the least weight that any other has."""
    singular = np.linalg.svd(factor, compute_uv=False)
    least = max(singular[-1], 1e-6 * singular[0])
    return np.hstack([factor, least * null_space(basis.T)])


def geometric(S: Array, D: Array, regularization: float, tol: float, max_iter: int) -> Learnt:
    """Solve X (S + regularization X) X = D, where the gradient vanishes.

    Taking the closed form for S + regularization X again and again at least halves the
    error each time, however differently the columns are scaled. A gradient method would
    feel the square of that ratio.
    """
    basis = _span(S + D)
    similar, dissimilar = _root(basis.T @ S @ basis), _root(basis.T @ D @ basis)
    size = basis.shape[1]
    if not dissimilar.size:
        raise ValueError("The rows of every dissimilar pair are equal.")
    if regularization == 0 and similar.shape[1] < size:
        raise ValueError(
            "Some direction varies between classes but not within them, so the loss has no "
            "minimum. Use a positive regularization."
        )
    factor, converged = np.eye(size), False
    for n_iter in range(1, max_iter + 1):  # noqa: B007
        L = triangular_factor(np.hstack([similar, regularization**0.5 * factor]))
        left, singular, _ = np.linalg.svd(L.T @ dissimilar, full_matrices=False)
        old, factor = square(factor), solve_triangular(L.T, left * np.sqrt(singular))
        new = square(factor)
        scale = np.sqrt(np.diag(new)) + 1e-8 * np.diag(new).max() ** 0.5
        converged = not regularization or np.abs((new - old) / np.outer(scale, scale)).max() <= tol
        if converged:
            break
    return Learnt(_completed(basis @ factor, basis), n_iter, bool(converged))


def logistic(
    differences: Array, similar: Array, regularization: float, tol: float, max_iter: int
) -> Learnt:
    """In whitened coordinates, so that the result does not depend on the columns' units."""
    scatter = differences.T @ differences / len(differences)
    basis = _span(scatter)
    L = triangular_factor(basis.T @ _root(scatter))
    whiten = basis @ np.linalg.inv(L).T * (_THRESHOLD / len(L)) ** 0.5
    strength = regularization / len(differences)
    problem = LogisticMetricLearning(differences @ whiten, similar, _THRESHOLD, strength)
    result = minimize(problem, gtol=tol, max_iter=max_iter)
    values, Q = np.linalg.eigh(result.x)
    factor = whiten @ Q * np.sqrt(np.maximum(values, 0))
    return Learnt(_completed(factor, basis), result.nit, result.success)
