"""A model: emissions, which say what a component's rows are like, and a latent part, which says
how rows come by their components."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._lazy import lazy
from .._rows import Source
from .._typing import Array
from .block import Sums, Terms
from .covariance import Structure
from .ellipsoids.m_step import Moments, m_step
from .ellipsoids.parameters import Ellipsoids
from .emissions.base import Emissions, Family
from .emissions.gaussian import Gaussian
from .fixed import Fixed
from .latent.base import NOTHING, Latent, LatentFamily
from .latent.weights import Weights, normalised
from .passes.density import Density

_TINY = np.finfo(float).tiny


def log_of(weights: ArrayLike) -> Array:
    """Finite, even for a weight of zero."""
    return np.log(np.maximum(weights, _TINY, dtype=np.float64))


class Mixture:
    """Immutable. Starts and moves change its ellipsoids and weights, and the rest follows."""

    def __init__(self, emissions: Emissions, latent: Latent) -> None:
        self.emissions, self.latent, self.log_weights = emissions, latent, latent.log_weights
        self.ellipsoids = ellipsoids = emissions.ellipsoids
        self.structure, self.means = ellipsoids.structure, ellipsoids.means

    @classmethod
    def gaussian(cls, ellipsoids: Ellipsoids, log_weights: Array | None = None) -> "Mixture":
        """By default the weights are equal."""
        if log_weights is None:
            log_weights = np.full(len(ellipsoids.means), -math.log(len(ellipsoids.means)))
        return cls(Gaussian(ellipsoids), Weights(log_weights))

    @classmethod
    def from_moments(cls, unit: Ellipsoids, moments: Moments, terms: Terms) -> "Mixture":
        """The Gaussian one that best fits moments which `unit` whitened."""
        weights = Weights(0 * moments.counts).maximise(Sums(moments.counts, NOTHING, terms))
        return cls(Gaussian(m_step(unit, moments, terms)), weights)

    @classmethod
    def joined(cls, parts: Sequence["Mixture"], shares: ArrayLike) -> "Mixture":
        """A Gaussian one with the components of all. A tied matrix is the first's."""
        structure = parts[0].structure
        logits = [p.log_weights + share for p, share in zip(parts, log_of(shares), strict=True)]
        means = np.concatenate([part.means for part in parts])
        factors = np.concatenate(
            [part.factors for part in parts[: structure.n_matrices(len(parts))]]
        )
        return cls.gaussian(
            Ellipsoids(structure, means, factors), normalised(np.concatenate(logits))
        )

    @property
    def factors(self) -> Array:
        return self.ellipsoids.factors

    @property
    def whiten(self) -> Array:
        return self.ellipsoids.whiten

    @property
    def weights(self) -> Array:
        return self.latent.weights

    @lazy
    def shares(self) -> Array:
        """Of all the rows, some of which a background may have."""
        return self.latent.weights * self.latent.share

    @lazy
    def row_cost(self) -> int:
        return self.latent.row_cost(self.emissions.row_cost())

    @property
    def is_compiled(self) -> bool:
        """Whether compiled EM serves it."""
        return self.emissions.is_gaussian and self.latent.is_compiled

    @property
    def n_parameters(self) -> int:
        families = Families(self.emissions.family, self.latent.family)
        return families.n_parameters(self.structure, *self.means.shape)

    def n_free_parameters(self, fixed: Fixed | None) -> int:
        held = fixed.n_parameters(self.structure, self.means.shape[1]) if fixed else 0
        return self.n_parameters - held

    def as_gaussian(self) -> "Mixture":
        return Mixture.gaussian(self.ellipsoids, self.log_weights)

    def with_ellipsoids(self, ellipsoids: Ellipsoids) -> "Mixture":
        return Mixture(self.emissions.with_ellipsoids(ellipsoids), self.latent)

    def with_weights(self, log_weights: Array) -> "Mixture":
        return Mixture(self.emissions, self.latent.with_weights(log_weights))

    def descended(
        self, ellipsoids: Ellipsoids, log_weights: Array, parents: Array | None = None
    ) -> "Mixture":
        """One of this kind, in which each component takes after its parent among these."""
        emissions = self.emissions.with_ellipsoids(ellipsoids, parents)
        return Mixture(emissions, self.latent.with_weights(log_weights, parents))

    def permuted(self, order: Array) -> "Mixture":
        """Unlike `take`, it changes no bit of the weights."""
        return self.descended(self.ellipsoids.take(order), self.log_weights[order], order)

    def take(self, components: Array | list[int]) -> "Mixture":
        """These components alone, with weights that sum to one again."""
        log_weights = normalised(self.log_weights[components])
        return self.descended(self.ellipsoids.take(components), log_weights, np.asarray(components))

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

        factors = self.factors if self.structure.tied else picked(self.factors, other.factors)
        ellipsoids = Ellipsoids(self.structure, picked(self.means, other.means), factors)
        log_weights = normalised(picked(self.log_weights, other.log_weights))
        return self.descended(ellipsoids, log_weights, np.array(parents + kept))

    def constrained(self) -> "Mixture":
        """The nearest one that obeys its structure's constraint."""
        if not self.structure.is_constrained:
            return self
        return self.with_ellipsoids(self.ellipsoids.constrained(self.weights + _TINY**0.5))

    def variances(self) -> Array:
        """Of each column, over all of its ellipsoids."""
        gaps = self.means - self.weights @ self.means
        return np.asarray(self.weights @ (gaps**2 + self.structure.variances(self.factors)))

    def marginal(self, columns: Array) -> "Mixture":
        return Mixture(self.emissions.marginal(columns), self.latent.marginal(columns))

    def density(self) -> Density:
        """Of a row by itself, without any penalty."""
        return self.latent.density(self.emissions.scorer())

    def attributes(self) -> dict[str, Array | float]:
        return {**self.latent.attributes(), **self.emissions.attributes()}


class Families(NamedTuple):
    """The kind of model that a fit is asked for."""

    emissions: Family = Gaussian.family
    latent: LatentFamily = Weights.family

    def for_data(self, source: Source, ridge: Array) -> "Families":
        return Families(self.emissions.for_data(source), self.latent.for_data(source, ridge))

    def project(self, start: Mixture, source: Source) -> Mixture:
        """The nearest model of this kind."""
        if start.emissions.family is self.emissions and start.latent.family is self.latent:
            return start
        latent = self.latent.project(start.latent)
        return Mixture(self.emissions.project(start.emissions, latent, source), latent)

    def n_parameters(self, structure: Structure, K: int, d: int) -> int:
        return self.emissions.n_parameters(structure, K, d) + self.latent.n_parameters(K)


GAUSSIAN_MIXTURE = Families()
