"""The Bures-Wasserstein metric tr(L_X[U] V) / 2, where L X + X L = U, in a smooth frame.

The frame is K, the square root of the operator M -> 2 (X M + M X). It acts entrywise in
X's eigenbasis, but coordinates are rotated back out of that basis: left there, they would
jump with the sign and order of the eigenvectors.
"""

import numpy as np

from .._linalg import any_factor, factor_spectrum, square, sym, transpose
from .._typing import Array
from ._base import Blocks
from ._symmetric import SymmetricFrame

# Steps stop this share of the way to the edge of the exponential map's domain.
_SAFETY = 0.9
_VANISHED = 1e-4  # of the largest eigenvalue


def procrustes(F: Array, G: Array) -> Array:
    """G P for the orthogonal P that brings it closest to F."""
    left, _, right = np.linalg.svd(transpose(G) @ F)
    return G @ (left @ right)


class BuresWassersteinFrame(SymmetricFrame):
    """At X = F F^T, for any square F."""

    def __init__(self, F: Array) -> None:
        super().__init__(F.shape)
        self.x = square(F)
        values, self.Q = factor_spectrum(F)
        if not (values > 0).all():
            raise np.linalg.LinAlgError("the matrix is not positive definite")
        self.values = values
        self.F = self.Q * np.sqrt(values)[..., None, :]
        self.K = np.sqrt(2 * (values[..., :, None] + values[..., None, :]))

    @property
    def scale(self) -> float:
        return float(self.values.sum()) ** 0.5 / 2

    def blocks(self, size: int) -> Blocks:
        return Blocks.alike(size, self.values.sum(axis=-1) ** 0.5 / 2)

    def _rotated(self, M: Array) -> Array:
        return transpose(self.Q) @ M @ self.Q

    def _times(self, M: Array, entries: Array) -> Array:
        return sym(self.Q @ (self._rotated(M) * entries) @ transpose(self.Q))

    def lyapunov(self, a: Array) -> Array:
        return self._times(self.matrices(a), 2 / self.K)

    def coordinates(self, U: Array) -> Array:
        return self._times(U, 1 / self.K).ravel()

    def vector(self, a: Array) -> Array:
        return self._times(self.matrices(a), self.K)

    def gradient(self, G: Array) -> Array:
        return self._times(G, self.K).ravel()

    def hessian(self, G: Array, H: Array, a: Array) -> Array:
        return self.gradient(H) + self.coordinates(4 * sym(G) @ self.lyapunov(a) @ self.x)

    def move(self, direction: Array, step: float) -> tuple["BuresWassersteinFrame", Array]:
        rate = self.lyapunov(direction) @ self.F
        F = self.F + step * rate
        frame = BuresWassersteinFrame(F)
        return frame, frame.coordinates(2 * rate @ transpose(F))

    def max_step(self, direction: Array) -> float:
        """Short of where I + step L turns singular, which ends the geodesic.

        Past that edge X is positive definite again, so no factorisation would notice.
        Eigenvalues of X that have all but vanished are exempt, and may bounce off zero:
        near a low-rank minimiser they would otherwise cut every step to nothing.
        """
        lifted = np.maximum(self.values, _VANISHED * self.values.max(axis=-1, keepdims=True))
        L = self._rotated(self.matrices(direction)) * self.K
        L /= lifted[..., :, None] + lifted[..., None, :]
        bound = float(np.linalg.norm(L))
        if bound > _SAFETY / 2:  # only then is the exact edge worth its cost
            bound = -float(np.linalg.eigvalsh(L).min())
        return _SAFETY / bound if bound > 0 else np.inf

    def retract(self, a: Array) -> Array:
        L = self.lyapunov(a)
        smallest = np.linalg.eigvalsh(L).min()
        if smallest <= -1:
            raise ValueError(
                "The Bures-Wasserstein geodesic reaches a singular matrix after "
                f"{-1 / smallest:.3g} of this step, and ends there."
            )
        return square(self.F + L @ self.F)

    def log(self, y: Array) -> Array:
        rate = procrustes(self.F, any_factor(y)) - self.F
        return self.coordinates(2 * rate @ transpose(self.F))
