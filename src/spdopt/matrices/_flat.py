"""Metrics that are Euclidean after a change of variables."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._linalg import logarithm, matrix_function, square, sym
from .._typing import Array
from ..manifolds._toolkit import to_factor, to_flat


class Embedding(NamedTuple):
    to_flat: Callable[[Array], Array]
    from_flat: Callable[[Array], Array]


FLAT = {
    "euclidean": Embedding(np.asarray, sym),
    "log-euclidean": Embedding(logarithm, lambda S: matrix_function(np.exp, S)),
    "log-cholesky": Embedding(to_flat, lambda Z: square(to_factor(Z))),
}
