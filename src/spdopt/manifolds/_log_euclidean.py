"""The log-Euclidean metric: X = exp S, flat in S."""

import numpy as np
from scipy.special import exprel

from .._lazy import lazy
from .._linalg import compose, logarithm, sym, transpose
from .._typing import Array
from ._symmetric import LONGEST_LOG_STEP, SymmetricFrame

# Eigenvalues of S closer than this count as equal in second divided differences.
_CLOSE = 1e-5


class LogEuclideanFrame(SymmetricFrame):
    def __init__(self, S: Array) -> None:
        super().__init__(S.shape)
        self.S = S
        self.s, self.Q = np.linalg.eigh(S)
        if not (np.abs(self.s) < 700).all():
            raise np.linalg.LinAlgError("the matrix overflows")
        self.x = compose(self.Q, np.exp(self.s))
        self.gaps = self.s[..., :, None] - self.s[..., None, :]
        # exp's divided differences, from the larger eigenvalue so that nothing overflows
        larger = np.maximum(self.s[..., :, None], self.s[..., None, :])
        self.first = np.exp(larger) * exprel(-np.abs(self.gaps))

    def _rotated(self, M: Array) -> Array:
        return sym(transpose(self.Q) @ M @ self.Q)

    def _back(self, M: Array) -> Array:
        return sym(self.Q @ M @ transpose(self.Q))

    def coordinates(self, U: Array) -> Array:
        return self._back(self._rotated(U) / self.first).ravel()

    def vector(self, a: Array) -> Array:
        return self._back(self._rotated(self.matrices(a)) * self.first)

    def gradient(self, G: Array) -> Array:
        return self.vector(G.ravel()).ravel()

    @lazy
    def _repeated(self) -> Array:
        """The divided differences exp[s_i, s_i, s_k]."""
        h, own = -self.gaps, np.exp(self.s)[..., :, None]
        near = np.abs(h) < 1e-3
        series = own * (1 / 2 + h * (1 / 6 + h * (1 / 24 + h / 120)))
        return np.where(near, series, (self.first - own) / np.where(near, 1, h))

    def hessian(self, G: Array, H: Array, a: Array) -> Array:
        # M_ij = sum_k exp[s_i, s_k, s_j] V_ik G_kj. The recurrence of divided differences
        # turns that into matrix products, with no array of size n^3.
        V, G = self._rotated(self.matrices(a)), self._rotated(G)
        close = np.abs(self.gaps) < _CLOSE
        apart = ((self.first * V) @ G - V @ (self.first * G)) / np.where(close, 1, self.gaps)
        together = ((self._repeated * V) @ G + V @ (transpose(self._repeated) * G)) / 2
        M = np.where(close, together, apart)
        return self._back(self._rotated(H) * self.first + 2 * M).ravel()

    def move(self, direction: Array, step: float) -> tuple["LogEuclideanFrame", Array]:
        return LogEuclideanFrame(self.S + step * self.matrices(direction)), direction

    def max_step(self, direction: Array) -> float:
        smallest = np.linalg.eigvalsh(self.matrices(direction)).min()
        return -LONGEST_LOG_STEP / smallest if smallest < 0 else np.inf

    def clip(self, direction: Array, step: float) -> float:
        short = step * self.norm(direction) < LONGEST_LOG_STEP
        return step if short else super().clip(direction, step)

    def log(self, y: Array) -> Array:
        return (logarithm(y) - self.S).ravel()
