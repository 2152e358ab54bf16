"""The Gaussian likelihood of a precision matrix."""

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Array
from .._validation import as_positive_definite, check_square
from ._base import Inverses, SPDProblem


class LogDet(SPDProblem):
    """``tr(X C) - log det X``, least at the inverse of the positive definite `C`.

    Parameters
    ----------
    C : array-like of shape (n, n)

    Examples
    --------
    >>> from spdopt import minimize, problems
    >>> minimize(problems.LogDet([[2, 1], [1, 1]])).x.round(6)
    array([[ 1., -1.],
           [-1.,  2.]])
    """

    def __init__(self, C: ArrayLike) -> None:
        self._C = as_positive_definite("C", check_square("C", C))
        self._inverses = Inverses()
        super().__init__(len(self._C), "affine-invariant")

    def cost(self, x: Array) -> float:
        return float(np.vdot(x, self._C)) - self._inverses.at(x)[1]

    def gradient(self, x: Array) -> Array:
        return self._C - self._inverses.at(x)[0]

    def hessp(self, x: Array, u: Array) -> Array:
        inverse = self._inverses.at(x)[0]
        return inverse @ u @ inverse
