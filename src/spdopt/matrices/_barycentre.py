"""Half the mean squared Bures-Wasserstein distance."""

import numpy as np

from .._linalg import compose, factor_spectrum
from .._typing import Array
from ..manifolds._toolkit import BuresWassersteinFrame, procrustes
from ..solvers._toolkit import Iterate, Objective
from ._stacks import map_stack


class BarycentreObjective(Objective[Iterate]):
    well_scaled = True  # a unit gradient step is the classical fixed-point iteration

    def __init__(self, matrices: Array, weights: Array, n_threads: int) -> None:
        super().__init__()
        self.factors, self.weights, self.n_threads = (
            np.linalg.cholesky(matrices),
            weights,
            n_threads,
        )

    def start(self) -> Iterate:
        """The squared mean of the square roots: the answer if the matrices commute."""
        values, Q = map_stack(factor_spectrum, self.factors, self.n_threads)
        root = np.tensordot(self.weights, compose(Q, np.sqrt(values)), 1)
        return self.evaluate(BuresWassersteinFrame(root))

    def evaluate(self, frame: BuresWassersteinFrame) -> Iterate:
        self.nfev += 1
        self.njev += 1
        gaps = map_stack(lambda G: frame.F - procrustes(frame.F, G), self.factors, self.n_threads)
        value = float(self.weights @ (gaps**2).sum(axis=(1, 2))) / 2
        return _BarycentreIterate(frame, value, np.tensordot(self.weights, gaps, 1))


class _BarycentreIterate(Iterate):
    frame: BuresWassersteinFrame

    def __init__(self, frame: BuresWassersteinFrame, value: float, mean_gap: Array) -> None:
        self.frame, self.value, self.mean_gap = frame, value, mean_gap

    def _gradient(self) -> Array:
        return self.frame.coordinates(2 * self.mean_gap @ self.frame.F.T)
