"""Costs for learning a Mahalanobis matrix."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from .._typing import Array
from .._validation import as_finite, as_matrix, as_symmetric, check_real, check_square
from ._base import Inverses, SPDProblem, mean_outer, quadratic_forms


class GeometricMetricLearning(SPDProblem):
    """``tr(X S) + tr(X^-1 D) + regularization |X|^2 / 2`` (Godaz et al.).

    Parameters
    ----------
    S, D : array-like of shape (n, n)
        The scatter of the differences within similar and within dissimilar pairs.
    regularization : float
        With zero, the minimiser solves ``X S X = D``.

    Examples
    --------
    >>> import numpy as np
    >>> from spdopt import minimize, problems
    >>> problem = problems.GeometricMetricLearning(np.eye(2), np.diag([4, 9]), 0)
    >>> minimize(problem).x.diagonal().round(6)
    array([2., 3.])
    """

    def __init__(self, S: ArrayLike, D: ArrayLike, regularization: float = 0.0) -> None:
        self._S = as_symmetric("S", check_square("S", S))
        self._D = as_symmetric("D", D, self._S.shape)
        self._lambda = check_real("regularization", regularization)
        self._inverses = Inverses()
        super().__init__(len(self._S), "affine-invariant")

    def cost(self, x: Array) -> float:
        sums = np.vdot(x, self._S + self._lambda / 2 * x)
        return float(sums + np.vdot(self._inverses.at(x)[0], self._D))

    def gradient(self, x: Array) -> Array:
        inverse = self._inverses.at(x)[0]
        return self._S - inverse @ self._D @ inverse + self._lambda * x

    def hessp(self, x: Array, u: Array) -> Array:
        inverse = self._inverses.at(x)[0]
        half = inverse @ u @ inverse @ self._D @ inverse
        return half + half.T + self._lambda * u


class LogisticMetricLearning(SPDProblem):
    """The mean logistic loss of calling a pair similar when ``d^T X d < threshold``.

    This is Han et al.'s cost, a finite sum. They have no threshold and no regulariser.

    Parameters
    ----------
    differences : array-like of shape (m, n)
        The difference d of each pair.
    similar : array-like of shape (m,)
        True or 1 for a similar pair; False or 0 otherwise.
    threshold : float
        The squared distance at which a pair is as likely similar as not.
    regularization : float
        The weight of ``tr X - log det X - n``, which keeps X away from singular matrices.

    Examples
    --------
    >>> from spdopt import minimize, problems
    >>> differences, similar = [[1, 0], [0, 1]], [True, False]
    >>> X = minimize(problems.LogisticMetricLearning(differences, similar, regularization=0.1)).x
    >>> bool(X[0, 0] < X[1, 1])
    True
    """

    def __init__(
        self,
        differences: ArrayLike,
        similar: ArrayLike,
        threshold: float = 0.0,
        regularization: float = 0.0,
    ) -> None:
        self._d = as_matrix("differences", differences)
        similar = as_finite("similar", similar, self._d.shape[:1])
        if not np.isin(similar, (0, 1)).all():
            raise ValueError(f"similar must hold 0 and 1 alone; got {np.unique(similar)[:5]}.")
        self._sign = 2 * similar - 1
        self._threshold = check_real("threshold", threshold)
        self._lambda = check_real("regularization", regularization)
        self._inverses = Inverses()
        self.n_terms = len(similar)
        super().__init__(self._d.shape[1], "bures-wasserstein")

    def _errors(self, x: Array, batch: Array | slice = slice(None)) -> Array:
        """How far each pair is on the wrong side of the threshold."""
        return self._sign[batch] * (quadratic_forms(self._d[batch], x) - self._threshold)

    def cost(self, x: Array) -> float:
        loss = float(np.logaddexp(0, self._errors(x)).mean())
        if self._lambda:
            loss += self._lambda * (float(np.trace(x)) - self._inverses.at(x)[1] - len(x))
        return loss

    def gradient(self, x: Array) -> Array:
        return self.batch_gradient(x, slice(None))

    def batch_gradient(self, x: Array, batch: Array | slice) -> Array:
        G = mean_outer(self._d[batch], self._sign[batch] * expit(self._errors(x, batch)))
        return G + self._lambda * (np.eye(len(x)) - self._inverses.at(x)[0]) if self._lambda else G

    def hessp(self, x: Array, u: Array) -> Array:
        errors = self._errors(x)
        H = mean_outer(self._d, expit(errors) * expit(-errors) * quadratic_forms(self._d, u))
        if not self._lambda:
            return H
        inverse = self._inverses.at(x)[0]
        return H + self._lambda * inverse @ u @ inverse
