"""Half the mean squared Bures-Wasserstein distance."""

import numpy as np

from .._linalg import (
    any_factor,
    as_flat,
    eigh,
    from_flat,
    spectrum,
    transpose,
    weighted_composition,
)
from .._typing import Array
from ..manifolds._toolkit import BuresWassersteinFrame, procrustes
from ..solvers._toolkit import EPS, Iterate, Objective
from ._stacks import in_chunks

_LOSSY = 1e-9  # the ratio of the eigenvalues of F^T X F below which their roots lack digits


class _Frame(BuresWassersteinFrame):
    """For real or complex matrices. Flat vectors are real, as the solvers need."""

    def __init__(self, F: Array) -> None:
        super().__init__(F)
        self.size = as_flat(F).size

    def matrices(self, vectors: Array) -> Array:
        return from_flat(vectors, self.F)

    def project(self, vector: Array) -> Array:
        return as_flat(super().project(vector))

    def coordinates(self, U: Array) -> Array:
        return as_flat(super().coordinates(U))

    def move(self, direction: Array, step: float) -> tuple["_Frame", Array]:
        rate = self.lyapunov(direction) @ self.F
        frame = _Frame(F := self.F + step * rate)
        return frame, frame.coordinates(2 * rate @ transpose(F))


class BarycentreObjective(Objective[Iterate]):
    """The matrices may be singular, but must have no null vector in common."""

    well_scaled = True  # a unit gradient step is the classical fixed-point iteration

    def __init__(self, matrices: Array, weights: Array, n_threads: int) -> None:
        super().__init__()
        self.matrices, self.weights, self.n_threads = matrices, weights, n_threads
        self.n = matrices.shape[-1]
        self.trace = float(weights @ np.trace(matrices, axis1=1, axis2=2).real)

    def start(self) -> Iterate:
        """The squared mean of the square roots: the answer if the matrices commute."""

        def roots(part: slice) -> Array:
            values, Q = spectrum(self.matrices[part])
            return weighted_composition(Q, np.sqrt(values), self.weights[part])

        parts = in_chunks(roots, len(self.weights), self.n, self.n_threads)
        return self.evaluate(_Frame(np.sum(parts, axis=0)))

    def evaluate(self, frame: BuresWassersteinFrame) -> Iterate:
        self.nfev += 1
        self.njev += 1
        F = frame.F

        def aligned(part: slice) -> Array:
            """The weighted sum of the factors that are closest to F: F^-T (F^T X F)^(1/2)."""
            X, weights = self.matrices[part], self.weights[part]
            values, Q = eigh(transpose(F) @ X @ F)
            lossy = ~(values.min(axis=1) > _LOSSY * values.max(axis=1))
            roots = weighted_composition(Q, np.sqrt(np.abs(values)), weights * ~lossy)
            total = F / frame.values @ roots
            if lossy.any():
                total += np.tensordot(weights[lossy], procrustes(F, any_factor(X[lossy])), 1)
            return total

        mean = np.sum(in_chunks(aligned, len(self.weights), self.n, self.n_threads), axis=0)
        value = max(float(self.trace + np.vdot(F, F - 2 * mean).real) / 2, 0.0)
        return _BarycentreIterate(frame, value, F - mean)

    def rounding_error(self, iterate: Iterate) -> float:
        return max(super().rounding_error(iterate), 1e3 * EPS * self.trace)


class _BarycentreIterate(Iterate):
    frame: BuresWassersteinFrame

    def __init__(self, frame: BuresWassersteinFrame, value: float, mean_gap: Array) -> None:
        self.frame, self.value, self.mean_gap = frame, value, mean_gap

    def _gradient(self) -> Array:
        return self.frame.coordinates(2 * self.mean_gap @ transpose(self.frame.F))
