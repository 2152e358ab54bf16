"""A mixture's parameters, held as factors, and their scikit-learn form."""

from typing import Any, NamedTuple

import numpy as np

from .._config import choose_kernel
from .._core import factors as core
from .._core.mixture import Pass
from .._linalg import diagonal, square, transpose
from .._typing import Array
from ..manifolds._affine_invariant import triangular_factor

COVARIANCE_TYPES = ("full", "tied", "diag", "spherical")
DIAGONAL_TYPES = ("diag", "spherical")


def covariance_shape(kind: str, K: int, d: int) -> tuple[int, ...]:
    return {"full": (K, d, d), "tied": (d, d), "diag": (K, d), "spherical": (K,)}[kind]


def count_parameters(kind: str, K: int, d: int) -> int:
    triangle = d * (d + 1) // 2
    covariances = {"full": K * triangle, "tied": triangle, "diag": K * d, "spherical": K}[kind]
    return covariances + K * d + K - 1


def row_cost(K: int, d: int, is_diagonal: bool) -> int:
    """Roughly the multiply-adds that a row takes in a pass."""
    return K * ((8 * d if is_diagonal else (d + 1) * (d + 4)) + 32)


class Moments(NamedTuple):
    """Sums over rows of r, r z and r z z^T (or its diagonal), z being the whitened row."""

    counts: Array  # (K,)
    first: Array  # (K, d)
    second: Array  # (K, d, d) or (K, d)


class Density(NamedTuple):
    """The arguments of one pass. Small and picklable: this is what travels to workers."""

    means: Array
    whiten: Array
    offset: Array
    direction: tuple[Array, Array, Array] | None = None

    @property
    def is_diagonal(self) -> bool:
        return self.whiten.ndim == 2

    @property
    def row_cost(self) -> int:
        return row_cost(len(self.means), self.means.shape[1], self.is_diagonal)

    @property
    def kernel(self) -> str:
        return choose_kernel(self.means.shape[1], self.is_diagonal)

    def bind(self) -> Pass:
        return Pass(self.kernel, *self)

    def unpack(self, flat: Array) -> tuple[float, Moments]:
        """The log-likelihood and moments in the result of `Pass.statistics`."""
        K, d = self.means.shape
        edge = 1 + K + K * d
        second = flat[edge:].reshape((K, *self.whiten.shape[1:]))
        return float(flat[0]), Moments(flat[1 : 1 + K], flat[1 + K : edge].reshape(K, d), second)


class Mixture:
    """Immutable parameters. Covariances are never formed while fitting.

    `factors` are the covariances' lower Cholesky factors, of shape (K, d, d) or if tied
    (1, d, d); or standard deviations, of shape (K, d) even if spherical. `whiten` holds
    their inverses.
    """

    def __init__(
        self, kind: str, log_weights: Array, means: Array, factors: Array, whiten: Any = None
    ) -> None:
        self.kind, self.log_weights, self.means, self.factors = kind, log_weights, means, factors
        self.is_diagonal = kind in DIAGONAL_TYPES
        self.whiten: Array = _invert(factors) if whiten is None else whiten
        self.weights = np.exp(log_weights)

    @classmethod
    def from_precisions_cholesky(
        cls, kind: str, weights: Array, means: Array, upper: Array
    ) -> "Mixture":
        means = np.array(means, dtype=np.float64, order="C")
        K, d = means.shape
        if kind in DIAGONAL_TYPES:
            whiten = np.broadcast_to(np.reshape(upper, (K, -1)), (K, d))
        else:
            whiten = transpose(np.reshape(upper, (-1, d, d)))
            if np.triu(whiten, 1).any() or (diagonal(whiten) < 0).any():
                # Another factor of the same precision, as users of scikit-learn may assign.
                whiten = transpose(triangular_factor(transpose(whiten)[:, ::-1]))[:, ::-1, ::-1]
        whiten = np.array(whiten, dtype=np.float64, order="C")
        log_weights = np.log(np.maximum(weights, np.finfo(float).tiny, dtype=np.float64))
        return cls(kind, log_weights, means, _invert(whiten), whiten)

    @classmethod
    def isotropic(cls, kind: str, means: Array, deviation: float) -> "Mixture":
        """Equal weights, and one standard deviation in every direction."""
        K, d = means.shape
        if kind in DIAGONAL_TYPES:
            factors = np.full((K, d), deviation)
        else:
            factors = np.tile(deviation * np.eye(d), (1 if kind == "tied" else K, 1, 1))
        return cls(kind, np.full(K, -np.log(K)), np.ascontiguousarray(means), factors)

    def to_whitened(self, vectors: Array) -> Array:
        """W_k v_k for vectors of shape (K, d)."""
        return _apply(self.whiten, vectors)

    def from_whitened(self, vectors: Array) -> Array:
        return _apply(self.factors, vectors)

    @property
    def log_det_whiten(self) -> Array:
        return np.log(self.whiten if self.is_diagonal else diagonal(self.whiten)).sum(axis=1)

    def density(self, discount: Array | float = 0.0) -> Density:
        """With each component's density multiplied by exp(-discount)."""
        constant = self.means.shape[1] / 2 * np.log(2 * np.pi)
        offset = self.log_weights + self.log_det_whiten - (constant + discount)
        return Density(self.means, self.whiten, offset)

    def attributes(self) -> dict[str, Array]:
        """Fresh arrays under scikit-learn's names."""
        if self.is_diagonal:
            upper, covariances, precisions = self.whiten, self.factors**2, self.whiten**2
        else:
            upper = transpose(self.whiten)
            covariances, precisions = square(self.factors), square(upper)
        part: Any = {"tied": 0, "spherical": (slice(None), 0)}.get(self.kind, ...)
        return {
            "weights_": self.weights / self.weights.sum(),
            "means_": self.means.copy(),
            "covariances_": covariances[part].copy(),
            "precisions_": precisions[part].copy(),
            "precisions_cholesky_": upper[part].copy(),
        }


def _invert(factors: Array) -> Array:
    return 1 / factors if factors.ndim == 2 else core.inverse(factors)


def _apply(factors: Array, vectors: Array) -> Array:
    return factors * vectors if factors.ndim == 2 else (factors @ vectors[:, :, None])[:, :, 0]


def pool(kind: str, values: Array) -> Array:
    """Sum a quantity with one entry for each covariance entry over those that are shared."""
    if kind == "tied":
        return values.sum(axis=0, keepdims=True)
    return values.sum(axis=1, keepdims=True) if kind == "spherical" else values


def pooled_counts(kind: str, counts: Array, d: int) -> Array:
    """How many rows inform each free covariance, in a shape that divides `pool`'s result."""
    if kind in DIAGONAL_TYPES:
        return counts[:, None] * (d if kind == "spherical" else 1)
    return pool(kind, counts[:, None, None])
