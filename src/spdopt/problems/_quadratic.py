"""Quadratic costs. Their Hessians are best conditioned under the Bures-Wasserstein metric."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_continuous_lyapunov

from .._typing import Array
from .._validation import as_finite, as_matrix, as_positive_definite, as_symmetric, check_square
from .._warnings import warn
from ._base import SPDProblem, mean_outer, quadratic_forms


class WeightedLeastSquares(SPDProblem):
    """``|A * X - B|^2 / 2`` with an entrywise product. A 0/1 mask makes it matrix completion.

    Parameters
    ----------
    A, B : array-like of shape (n, n)
        Symmetric weights, and the weighted target. `B` may be NaN where `A` is zero.

    Examples
    --------
    >>> import numpy as np
    >>> from spdopt import minimize, problems
    >>> minimize(problems.WeightedLeastSquares(np.ones((2, 2)), [[2, 1], [1, 3]])).x.round(4)
    array([[2., 1.],
           [1., 3.]])
    """

    def __init__(self, A: ArrayLike, B: ArrayLike) -> None:
        self._A = as_symmetric("A", check_square("A", A))
        if np.shape(B) == self._A.shape:
            B = np.where((self._A == 0) & np.isnan(B), 0, B)
        self._B = as_symmetric("B", B, self._A.shape)
        super().__init__(len(self._A), "bures-wasserstein")

    def cost(self, x: Array) -> float:
        return float(np.sum((self._A * x - self._B) ** 2) / 2)

    def gradient(self, x: Array) -> Array:
        return (self._A * x - self._B) * self._A

    def hessp(self, x: Array, u: Array) -> Array:
        return self._A * u * self._A


class Lyapunov(SPDProblem):
    """``tr(X A X) - tr(X C)``, whose stationary point solves ``A X + X A = C``.

    Parameters
    ----------
    A, C : array-like of shape (n, n)
        Positive definite, and symmetric. It warns if the equation's solution is indefinite.

    Examples
    --------
    >>> import numpy as np
    >>> from spdopt import minimize, problems
    >>> minimize(problems.Lyapunov(np.diag([1, 2]), [[4, 3], [3, 8]])).x.round(6)
    array([[2., 1.],
           [1., 2.]])
    """

    def __init__(self, A: ArrayLike, C: ArrayLike) -> None:
        self._A = as_positive_definite("A", check_square("A", A))
        self._C = as_symmetric("C", C, self._A.shape)
        super().__init__(len(self._A), "bures-wasserstein")
        values = np.linalg.eigvalsh(solve_continuous_lyapunov(self._A, self._C))
        if values[0] < -1e-8 * np.abs(values).max():
            warn(
                "A X + X A = C has no positive definite solution: the only one has the eigenvalue "
                f"{values[0]:.3g}. The minimum is then a singular matrix that does not solve the "
                "equation. scipy.linalg.solve_continuous_lyapunov does."
            )

    def cost(self, x: Array) -> float:
        return float(np.vdot(x, self._A @ x - self._C))

    def gradient(self, x: Array) -> Array:
        return self.hessp(x, x) - self._C

    def hessp(self, x: Array, u: Array) -> Array:
        product = self._A @ u
        return product + product.T


class TraceRegression(SPDProblem):
    """The mean of ``(a_i^T X a_i - y_i)^2 / 2``: a finite sum.

    Parameters
    ----------
    a : array-like of shape (m, n)
    y : array-like of shape (m,)

    Examples
    --------
    >>> from spdopt import minimize, problems
    >>> minimize(problems.TraceRegression([[1, 0], [0, 1], [1, 1]], [2, 3, 7])).x.round(4)
    array([[2., 1.],
           [1., 3.]])
    """

    def __init__(self, a: ArrayLike, y: ArrayLike) -> None:
        self._a = as_matrix("a", a)
        self._y = as_finite("y", y, self._a.shape[:1])
        self.n_terms = len(self._y)
        super().__init__(self._a.shape[1], "bures-wasserstein")

    def cost(self, x: Array) -> float:
        return float(np.mean((quadratic_forms(self._a, x) - self._y) ** 2) / 2)

    def gradient(self, x: Array) -> Array:
        return self.batch_gradient(x, slice(None))

    def batch_gradient(self, x: Array, batch: Array | slice) -> Array:
        a = self._a[batch]
        return mean_outer(a, quadratic_forms(a, x) - self._y[batch])

    def hessp(self, x: Array, u: Array) -> Array:
        return mean_outer(self._a, quadratic_forms(self._a, u))
