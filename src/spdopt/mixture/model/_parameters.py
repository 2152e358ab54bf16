"""A mixture's parameters, held as factors, and their scikit-learn form."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..._lazy import lazy
from ..._typing import Array
from ._part import Part
from ._pass import Density, kernel_for, row_cost

if TYPE_CHECKING:
    from ._structure import Structure

_TINY = np.finfo(float).tiny


class Mixture:
    """Immutable parameters. Covariances are never formed while fitting.

    `factors` is a stack of the structure's matrices, and `whiten` holds their inverses.
    Either is computed when it is first needed. With a `part`, the model is more than Gaussian.
    """

    def __init__(
        self,
        structure: "Structure",
        log_weights: Array,
        means: Array,
        factors: Array | None,
        whiten: Array | None = None,
        part: Part | None = None,
    ) -> None:
        self.structure, self.log_weights, self.part = structure, log_weights, part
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
            self.structure, self.log_weights, self.means.copy(), None, self.whiten.copy(), self.part
        )

    def having(self, part: Part | None) -> "Mixture":
        arrays = self.log_weights, self.means, self._factors, self._whiten
        return self if part is self.part else Mixture(self.structure, *arrays, part)

    def _descended(
        self, parents: Array | list[int], log_weights: Array, means: Array, factors: Array
    ) -> "Mixture":
        part = self.part and self.part.inherited(np.asarray(parents), log_weights)
        return Mixture(self.structure, log_weights, means, factors, None, part)

    def constrained(self, counts: Array | None = None, previous: Array | None = None) -> "Mixture":
        """The nearest one that obeys its structure's constraint. See `Structure.constrain`."""
        if not self.structure.is_constrained:
            return self
        factors = np.array(self.factors, order="C")
        counts = self.weights + _TINY**0.5 if counts is None else counts
        previous = np.ascontiguousarray(self.factors if previous is None else previous)
        self.structure.constrain(factors, counts, previous)
        return Mixture(self.structure, self.log_weights, self.means, factors, None, self.part)

    def as_type(self, structure: "Structure") -> "Mixture":
        """The same distribution, under a structure in which its own is nested."""
        factors = self.structure.dense(self.factors) if structure.is_square else self.factors
        shape = structure.n_matrices(len(self.means)), *factors.shape[1:]
        factors = np.array(np.broadcast_to(factors, shape), order="C")
        return Mixture(structure, self.log_weights, self.means, factors, None, self.part)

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
        """The components of all the parts. If they are tied, the first part's covariance serves.

        The result is Gaussian.
        """
        structure, log_shares = parts[0].structure, np.log(np.maximum(shares, _TINY))
        logits = np.concatenate([p.log_weights + s for p, s in zip(parts, log_shares, strict=True)])
        owners = parts[: structure.n_matrices(len(parts))]
        return cls(
            structure,
            logits - np.logaddexp.reduce(logits),
            np.concatenate([part.means for part in parts]),
            np.concatenate([part.factors for part in owners]),
        )

    def replacing(
        self, gone: list[int], other: "Mixture", new: list[int], parents: list[int]
    ) -> "Mixture":
        """The components `new` of the other, and then all of these but `gone`, in their order.

        The weights are scaled to sum to one. A tied covariance stays this mixture's. Each new
        component takes after one of these, its parent.
        """
        K = len(self.means)
        kept = sorted(set(range(K)).difference(gone))
        order = np.array([K + k for k in new] + kept)

        def picked(own: Array, others: Array) -> Array:
            return np.concatenate([own, others]).take(order, 0)

        logits = picked(self.log_weights, other.log_weights)
        logits -= np.logaddexp.reduce(logits)
        factors = self.factors if self.structure.tied else picked(self.factors, other.factors)
        return self._descended(parents + kept, logits, picked(self.means, other.means), factors)

    def view(self, part: slice) -> "Mixture":
        """Of some untied components, or of all. The weights stay as they are."""
        if part == slice(None):
            return self
        arrays = self.log_weights[part], self.means[part], self.factors[part], self.whiten[part]
        return Mixture(self.structure, *arrays)

    def take(self, components: Array | list[int]) -> "Mixture":
        """These components alone, with weights that sum to one again."""
        logits, own = self.log_weights[components], [0] if self.structure.tied else components
        logits -= np.logaddexp.reduce(logits)
        return self._descended(components, logits, self.means[components], self.factors[own])

    def permuted(self, order: Array) -> "Mixture":
        """Unlike `take`, it changes no bit of the weights."""
        factors = self.factors if self.structure.tied else self.factors[order]
        return self._descended(order, self.log_weights[order], self.means[order], factors)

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

    @lazy
    def shares(self) -> Array:
        """Of all the rows, some of which a background may have."""
        return self.weights if self.part is None else self.weights * self.part.share

    @property
    def kernel(self) -> str:
        return kernel_for(self.factors.shape[1:])

    @lazy
    def row_cost(self) -> int:
        if self.part:
            return self.part.row_cost(self)
        return row_cost(len(self.means), self.structure.matrix_shape(self.means.shape[1]))

    @property
    def n_parameters(self) -> int:
        own = self.part.n_parameters(*self.means.shape) if self.part else 0
        return self.structure.n_parameters(*self.means.shape) + own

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
        density = Density(self.means, self.whiten, offset)
        return self.part.density(density) if self.part else density

    def sample(self, n_rows: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Rows, sorted by component; and their components."""
        if self.part:
            return self.part.sample(self, n_rows, rng)
        counts = rng.multinomial(n_rows, self.weights / self.weights.sum())
        return self.rows(counts, rng), np.repeat(np.arange(len(counts)), counts)

    def rows(self, counts: Array, rng: np.random.Generator) -> Array:
        """So many from each Gaussian component, in turn."""
        X = rng.standard_normal((counts.sum(), self.means.shape[1]))
        uppers = self.structure.transpose(self.factors)
        for k, rows in enumerate(np.split(X, np.cumsum(counts)[:-1])):
            rows[:] = self.means[k] + self.structure.product(rows, uppers[k % len(uppers)])
        return X

    def attributes(self) -> dict[str, Array]:
        """Fresh arrays under scikit-learn's names, for the Gaussian parameters."""
        structure = self.structure
        upper = structure.transpose(self.whiten)
        return {
            "weights_": self.weights / self.weights.sum(),
            "means_": self.means.copy(),
            "covariances_": structure.compact(structure.square_factors(self.factors)),
            "precisions_": structure.compact(structure.precisions(self.whiten)),
            "precisions_cholesky_": structure.compact(upper.copy()),
        }
