"""The fibres {D C D} of the correlation quotient, and the closest points of two of them.

Real or complex. With C = L L^H, scaling by D = Diag(e^u) moves the mapped point along
J_k = B_k + B_k^H, where B_k = L^-1 e_k e_k^T L (David & Gu).
"""

import warnings
from typing import NamedTuple

import numpy as np

from .._lazy import lazy
from .._linalg import diagonal, factor_spectrum, invert_lower, square, sym, transpose
from .._typing import Array

_MAX_STEPS = 200


def unit_rows(L: Array) -> Array:
    """From a factor of a covariance to a factor of its correlation matrix."""
    return L / np.linalg.norm(L, axis=-1, keepdims=True)


def correlation_from(L: Array) -> Array:
    """With an exactly unit diagonal."""
    C = square(unit_rows(L))
    diagonal(C)[...] = 1
    return C


class Aligned(NamedTuple):
    """Another matrix seen from L: L^-1 D C D L^-H = Q Diag(exp(logs)) Q^H."""

    u: Array
    logs: Array
    Q: Array

    @property
    def cost(self) -> float:
        return float(self.logs @ self.logs) / 2


def x_coth_x(logs: Array) -> Array:
    """For x = (logs[a] - logs[b]) / 2: the Hessian of half a squared distance, entry by entry."""
    half = logs / 2
    x = np.maximum(np.abs(half[..., :, None] - half[..., None, :]), 1e-100)
    return np.divide(x, np.tanh(x), out=x)


def log_differences(logs: Array) -> Array:
    """The divided differences of log between the eigenvalues, times the column's one."""
    return x_coth_x(logs) - (logs[..., :, None] - logs[..., None, :]) / 2


class Fibre:
    """Through L L^H, for lower triangular L."""

    def __init__(self, L: Array) -> None:
        self.L, self.W = L, invert_lower(L)

    @lazy
    def _gram_inverse(self) -> Array:
        inverse = transpose(self.W) @ self.W
        return np.linalg.inv(np.eye(len(self.L)) + (square(self.L) * inverse.conj()).real)

    def horizontal(self, A: Array) -> Array:
        """Remove from a mapped vector what runs along the fibre."""
        m = self._gram_inverse @ np.einsum("ij,ji->i", self.L @ A, self.W).real
        return sym(A - 2 * (self.W * m) @ self.L)

    def _view(self, F: Array, u: Array) -> Aligned:
        values, Q = factor_spectrum((self.W * np.exp(u)) @ F)
        return Aligned(u, np.log(values), Q)

    def hessian(self, at: Aligned) -> Array:
        """Of `Aligned.cost` in u."""
        left, right, n = self.W.T @ at.Q.conj(), self.L @ at.Q, len(at.u)
        weights, R = log_differences(at.logs), np.zeros((n, n))
        # B_k is the outer product of left[k] and right[k]. Rows of it in blocks, for large n.
        for rows in np.array_split(np.arange(n), min(n**3 // 2**20 + 1, n)):
            B = left[:, rows, None] * right[:, None, :]
            J = B.conj() + right[:, rows, None] * left[:, None, :]  # conjugated
            R += 2 * (J.reshape(n, -1) @ (B * weights[rows]).reshape(n, -1).T).real
        return sym(R)

    def align(self, F: Array, u: Array | None = None) -> Aligned:
        """The scaling of F F^H that is closest to L L^H, by damped Newton steps from `u`."""
        if u is None:
            u = np.full(len(F), np.mean(np.log(diagonal(self.L).real / diagonal(F).real)))
        here, last_decrement = self._view(F, u), np.inf
        for _ in range(_MAX_STEPS):
            g = 2 * ((self.L @ here.Q * (self.W.T @ here.Q.conj())).real @ here.logs)
            rough = float(g @ self._gram_inverse @ g) / 2  # the squared gradient norm, mapped
            if rough < 1e-24 or last_decrement / 4 < rough < 1e-10:  # or rounding has set in
                return here
            values, V = np.linalg.eigh(self.hessian(here))
            step = -V @ (V.T @ g / np.maximum(np.abs(values), 1e-3))  # downhill if indefinite
            step /= max(1.0, np.abs(step).max())
            following, last_decrement = self._backtrack(F, here, step, float(g @ step)), rough
            if following is None:
                return here
            here = following
        warnings.warn("The alignment of two correlation matrices did not converge.", stacklevel=2)
        return here

    def _backtrack(self, F: Array, here: Aligned, step: Array, slope: float) -> Aligned | None:
        for t in 0.5 ** np.arange(30):
            trial = self._view(F, here.u + t * step)
            # So short a Newton step is safe, and its gain too small to check.
            if -slope < 1e-8 or trial.cost <= here.cost + 1e-4 * t * slope:
                return trial
        return None
