"""A mixture's parameters, held as factors, and their scikit-learn form."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..._lazy import lazy
from ..._typing import Array
from ._pass import Density, kernel_for, row_cost

if TYPE_CHECKING:
    from ._structure import Structure

_TINY = np.finfo(float).tiny


class Mixture:
    """Immutable parameters. Covariances are never formed while fitting.

    `factors` is a stack of the structure's matrices, and `whiten` holds their inverses.
    Either is computed when it is first needed.
    """

    def __init__(
        self,
        structure: "Structure",
        log_weights: Array,
        means: Array,
        factors: Array | None,
        whiten: Array | None = None,
    ) -> None:
        self.structure, self.log_weights = structure, log_weights
        self.means, self._factors, self._whiten = means, factors, whiten

    @classmethod
    def viewing(
        cls, structure: "Structure", weights: ArrayLike, means: ArrayLike, upper: ArrayLike
    ) -> "Mixture":
        """A view of a fitted model's attributes, which serves only to make a `density`."""
        means = np.ascontiguousarray(means, dtype=np.float64)
        upper = np.ascontiguousarray(structure.expand(upper, *means.shape), dtype=np.float64)
        log_weights = np.log(np.maximum(weights, _TINY, dtype=np.float64))
        return cls(structure, log_weights, means, None, structure.whitening(upper))

    def copy(self) -> "Mixture":
        return Mixture(
            self.structure, self.log_weights, self.means.copy(), None, self.whiten.copy()
        )

    @classmethod
    def isotropic(cls, structure: "Structure", means: Array, deviation: float = 1.0) -> "Mixture":
        """Equal weights, and one standard deviation in every direction."""
        K, d = means.shape
        identities = structure.identity(d)[None].repeat(structure.n_matrices(K), axis=0)
        log_weights, means = np.full(K, -math.log(K)), np.ascontiguousarray(means)
        if deviation == 1:
            return cls(structure, log_weights, means, identities, identities)
        return cls(structure, log_weights, means, identities * deviation)

    @classmethod
    def joined(cls, parts: Sequence["Mixture"], shares: ArrayLike) -> "Mixture":
        """The components of all the parts. If they are tied, the first part's covariance serves."""
        structure, log_shares = parts[0].structure, np.log(np.maximum(shares, _TINY))
        logits = np.concatenate([p.log_weights + s for p, s in zip(parts, log_shares, strict=True)])
        owners = parts[: structure.n_matrices(len(parts))]
        return cls(
            structure,
            logits - np.logaddexp.reduce(logits),
            np.concatenate([part.means for part in parts]),
            np.concatenate([part.factors for part in owners]),
        )

    def replacing(self, gone: list[int], other: "Mixture", new: list[int]) -> "Mixture":
        """The components `new` of the other, and then all of these but `gone`, in their order.

        The weights are scaled to sum to one. A tied covariance stays this mixture's.
        """
        K = len(self.means)
        order = np.array([K + k for k in new] + sorted(set(range(K)).difference(gone)))

        def picked(own: Array, others: Array) -> Array:
            return np.concatenate([own, others]).take(order, 0)

        logits = picked(self.log_weights, other.log_weights)
        logits -= np.logaddexp.reduce(logits)
        factors = self.factors if self.structure.tied else picked(self.factors, other.factors)
        return Mixture(self.structure, logits, picked(self.means, other.means), factors)

    def view(self, part: slice) -> "Mixture":
        """Of some untied components, or of all. The weights stay as they are."""
        if part == slice(None):
            return self
        arrays = self.log_weights, self.means, self.factors, self.whiten
        return Mixture(self.structure, *(array[part] for array in arrays))

    def take(self, components: Array | list[int]) -> "Mixture":
        """These components alone, with weights that sum to one again."""
        logits, own = self.log_weights[components], [0] if self.structure.tied else components
        logits -= np.logaddexp.reduce(logits)
        return Mixture(self.structure, logits, self.means[components], self.factors[own])

    def permuted(self, order: Array) -> "Mixture":
        """Unlike `take`, it changes no bit of the weights."""
        factors = self.factors if self.structure.tied else self.factors[order]
        return Mixture(self.structure, self.log_weights[order], self.means[order], factors)

    @property
    def factors(self) -> Array:
        if self._factors is None:
            self._factors = self.structure.invert(self.whiten)
        return self._factors

    @property
    def whiten(self) -> Array:
        if self._whiten is None:
            self._whiten = self.structure.invert(self.factors)
        return self._whiten

    @lazy
    def weights(self) -> Array:
        return np.exp(self.log_weights)

    @property
    def kernel(self) -> str:
        return kernel_for(self.factors.shape[1:])

    @lazy
    def row_cost(self) -> int:
        return row_cost(len(self.means), self.structure.matrix_shape(self.means.shape[1]))

    @property
    def n_parameters(self) -> int:
        return self.structure.n_parameters(*self.means.shape)

    def to_whitened(self, vectors: Array) -> Array:
        """W_k v_k for vectors of shape (K, d)."""
        return self.structure.apply(self.whiten, vectors)

    def from_whitened(self, vectors: Array) -> Array:
        return self.structure.apply(self.factors, vectors)

    @property
    def log_det_whiten(self) -> Array:
        return np.log(self.structure.diagonal(self.whiten)).sum(axis=1)

    def density(self, discount: Array | float = 0.0) -> Density:
        """With each component's density multiplied by exp(-discount)."""
        constant = self.means.shape[1] / 2 * math.log(2 * math.pi)
        offset = self.log_weights + self.log_det_whiten - (constant + discount)
        return Density(self.means, self.whiten, offset)

    def attributes(self) -> dict[str, Array]:
        """Fresh arrays under scikit-learn's names."""
        structure = self.structure
        upper = structure.transpose(self.whiten)
        return {
            "weights_": self.weights / self.weights.sum(),
            "means_": self.means.copy(),
            "covariances_": structure.compact(structure.square_factors(self.factors)),
            "precisions_": structure.compact(structure.precisions(self.whiten)),
            "precisions_cholesky_": structure.compact(upper.copy()),
        }
