"""The manifold of mixtures, in flat coordinates.

A tangent vector has three parts: b moves the logits of the weights, and in each
component's whitened frame a moves the mean and A the covariance. Full covariances join
a and A into one matrix of size d + 1, as Hosseini & Sra do.

EM is a gradient step of size 1 / weight on b and a, and 2 / weight on A. A preconditioned
chart scales its coordinates by the roots of those sizes. The identity is then EM's
diagonal as an inverse Hessian, so every solver is preconditioned without knowing it.

The coordinates of the mixture's `Part` come last. It limits its own steps.
"""

from abc import abstractmethod
from math import prod
from typing import NamedTuple

import numpy as np

from ... import _core
from ..._linalg import diagonal, sym
from ..._typing import Array
from ...manifolds._toolkit import Chart
from ._parameters import Mixture
from ._pass import Moments
from ._penalty import Penalty

# A component with less weight than this is left where it is until an EM step moves it.
DORMANT = 1e-14
_DIFFERENCE = 1e-5  # the relative step over which a constraint's tangent is found

Parts = tuple[Array, ...]
Direction = tuple[Array, Array, Array]


class PenalisedMoments(NamedTuple):
    """Completed moments, and the counts behind weights, means and covariances."""

    weight_counts: Array
    mean_counts: Array
    covariance_counts: Array
    first: Array
    second: Array

    @classmethod
    def of(cls, moments: Moments, penalty: Penalty | None) -> "PenalisedMoments":
        """With the prior's counts, unless `penalty` is None."""
        counts, first, second = moments
        if penalty is None or penalty.scale is None:
            return cls(counts, counts, counts, first, second)
        return cls(
            counts + penalty.zeta, counts + penalty.kappa, counts + penalty.rho, first, second
        )


class MixtureChart(Chart):
    """`prior_share` is the prior's count over the data's weight; None for no scaling."""

    #: What the chart takes off each component's log density.
    discount: Array | float = 0.0

    def __init__(self, mixture: Mixture, prior_share: float | None) -> None:
        self.mixture, self.prior_share = mixture, prior_share
        weights, part = mixture.shares, mixture.part
        self.own_units = None if part is None else part.units(mixture)
        self._largest_unit = (2 / max(weights.min(), DORMANT)) ** 0.5
        if prior_share is None:
            self.units: tuple[Array | float, ...] = (1.0,) * len(self._shapes())
        else:  # a dormant component's coordinates stand for next to nothing
            self.units = self._units(np.where(weights > DORMANT, weights + prior_share, 1e100))

    @abstractmethod
    def _shapes(self) -> tuple[tuple[int, ...], ...]: ...

    @abstractmethod
    def _units(self, weights: Array) -> Parts:
        """What one unit of each flat coordinate stands for."""

    @abstractmethod
    def _step(self, parts: Parts, step: float, log_weights: Array) -> tuple["MixtureChart", Parts]:
        """The new chart, and the velocity of every part but the first."""

    @abstractmethod
    def _like(self, mixture: Mixture) -> "MixtureChart": ...

    @abstractmethod
    def _gradient(self, sums: PenalisedMoments) -> Parts:
        """Of the total cost, in every part but the first."""

    @abstractmethod
    def _density_slope(self, parts: Parts) -> Direction:
        """The derivative of each log density along the parts, as a quadratic in z."""

    @abstractmethod
    def _curvature(self, parts: Parts, sums: PenalisedMoments) -> Parts:
        """The Hessian at fixed responsibilities, in every part but the first."""

    def _split(self, vector: Array) -> Parts:
        parts, start = [], 0
        for shape, unit in zip(self._shapes(), self.units, strict=True):
            stop = start + prod(shape)
            parts.append(vector[start:stop].reshape(shape) * unit)
            start = stop
        return tuple(parts)

    def _covector(self, parts: Parts, total: float) -> Array:
        scaled = [(part * unit).ravel() for part, unit in zip(parts, self.units, strict=True)]
        return np.concatenate(scaled) / total

    def _logit_gradient(self, sums: PenalisedMoments) -> Array:
        return sums.weight_counts.sum() * self.mixture.weights - sums.weight_counts

    def _logit_curvature(self, b: Array, sums: PenalisedMoments) -> Array:
        weights = self.mixture.weights
        return sums.weight_counts.sum() * weights * (b - weights @ b)

    def _log_weights(self, logits: Array) -> Array:
        return logits - np.logaddexp.reduce(logits)

    def gradient(self, sums: PenalisedMoments, total: float, own: Array | None = None) -> Array:
        """`own` is that of the total cost in the part's coordinates."""
        flat = self._covector((self._logit_gradient(sums), *self._gradient(sums)), total)
        return flat if own is None else np.append(flat, own * self.own_units / total)

    def density_slope(self, vector: Array) -> Direction:
        return self._density_slope(self._split(vector))

    def hessian(
        self, vector: Array, sums: PenalisedMoments, change: PenalisedMoments, total: float
    ) -> Array:
        """`change` is the derivative of `sums` through the responsibilities alone."""
        parts = self._split(vector)
        logits = self._logit_curvature(parts[0], sums) + self._logit_gradient(change)
        rest = map(np.add, self._curvature(parts, sums), self._gradient(change))
        return self._covector((logits, *rest), total)

    def move(self, direction: Array, step: float) -> tuple["MixtureChart", Array]:
        parts = self._split(direction)
        logits = self.mixture.log_weights + step * parts[0]
        chart, velocity = self._step(parts, step, self._log_weights(logits))
        flat = [
            (part / unit).ravel()
            for part, unit in zip((parts[0], *velocity), chart.units, strict=True)
        ]
        if self.mixture.part and self.own_units is not None:
            own = direction[len(direction) - len(self.own_units) :] * self.own_units
            chart = chart._like(self.mixture.part.moved(chart.mixture, step * own))
            flat.append(own * self.mixture.part.pace(step * own) / chart.own_units)
        return chart, np.concatenate(flat)

    def reach(self, direction: Array) -> float:
        """A bound on the largest relative change of any parameter in a unit step.

        It is tight unless it is below a quarter.
        """
        rough = float(direction @ direction) ** 0.5 * self._largest_unit
        if rough < 0.25:
            return rough
        largest = 0.0
        for part in self._split(direction):
            if part.ndim == 3:  # eigenvalues, by the Schatten 4-norm
                squared = (part @ part).reshape(len(part), -1)
                largest = max(largest, np.einsum("ij,ij->i", squared, squared).max() ** 0.25)
            else:
                largest = max(largest, np.abs(part).max())
        return float(largest)

    def reaches_beyond(self, direction: Array, limit: float) -> bool:
        """``reach(direction) > limit``, without its matrix products where one entry settles it."""
        if float(direction @ direction) ** 0.5 * self._largest_unit < limit:
            return False
        entries = max(np.abs(part).max() for part in self._split(direction))
        return not (entries <= limit and self.reach(direction) <= limit)

    def max_step(self, direction: Array) -> float:
        return np.inf if self.prior_share is None else 1 / max(self.reach(direction), 1e-300)


class AugmentedChart(MixtureChart):
    """Each component is S = L L^T, with L = [[root, 0], [root mean, chol Sigma]].

    S itself is never formed: Sigma + mean mean^T loses Sigma when the mean is large.
    """

    def __init__(self, mixture: Mixture, prior_share: float | None, root: Array | None = None):
        super().__init__(mixture, prior_share)
        self.root = np.ones(len(mixture.means)) if root is None else root
        self.discount = np.log(self.root) + (self.root**-2 - 1) / 2

    def _shapes(self) -> tuple[tuple[int, ...], ...]:
        K, d = self.mixture.means.shape
        return (K,), (K, d + 1, d + 1)

    def _units(self, weights: Array) -> Parts:
        return weights**-0.5, ((weights / 2) ** -0.5)[:, None, None]

    def _step(self, parts: Parts, step: float, log_weights: Array) -> tuple[MixtureChart, Parts]:
        old = self.mixture
        L = np.zeros(parts[1].shape)  # about the old mean, which keeps the digits of the shift
        L[:, 0, 0], L[:, 1:, 1:] = self.root, old.factors
        L, velocity = _core.retract(L, parts[1], step)
        means = old.means + L[:, 1:, 0] / L[:, :1, 0]
        mixture = Mixture(old.structure, log_weights, means, np.ascontiguousarray(L[:, 1:, 1:]))
        return AugmentedChart(mixture, self.prior_share, L[:, 0, 0].copy()), (velocity,)

    def _like(self, mixture: Mixture) -> MixtureChart:
        return AugmentedChart(mixture, self.prior_share, self.root)

    def _scatter(self, sums: PenalisedMoments) -> Array:
        """The sum of r L^-1 y y^T L^-T, for y = (1, x)."""
        M = np.empty(self._shapes()[1])
        M[:, 0, 0] = sums.mean_counts / self.root**2
        M[:, 0, 1:] = M[:, 1:, 0] = sums.first / self.root[:, None]
        M[:, 1:, 1:] = sums.second
        return M

    def _gradient(self, sums: PenalisedMoments) -> Parts:
        g = self._scatter(sums)
        entries = diagonal(g)
        entries[:, 0] -= sums.mean_counts
        entries[:, 1:] -= sums.covariance_counts[:, None]
        return (-0.5 * g,)

    def _density_slope(self, parts: Parts) -> Direction:
        b, A = parts
        constant = b + (A[:, 0, 0] / self.root**2 - diagonal(A).sum(axis=1)) / 2
        return constant, A[:, 1:, 0] / self.root[:, None], A[:, 1:, 1:] / 2

    def _curvature(self, parts: Parts, sums: PenalisedMoments) -> Parts:
        A = parts[1]
        H = sym(A @ self._scatter(sums)) / 2
        # log det Sigma = log det S - log s, and only the first is linear along geodesics.
        excess = (sums.covariance_counts - sums.mean_counts)[:, None] / 4
        H[:, 0, 1:] -= excess * A[:, 0, 1:]
        H[:, 1:, 0] -= excess * A[:, 1:, 0]
        return (H,)


class SeparateChart(MixtureChart):
    """Means beside covariances that are shared or diagonal, which cannot be augmented.

    Constrained covariances form a submanifold. The constraint's M-step maps onto it, and its
    derivative there is the orthogonal projection onto the tangent space.
    """

    def _shapes(self) -> tuple[tuple[int, ...], ...]:
        (K, d), shape = self.mixture.means.shape, self.mixture.factors.shape
        return (K,), (K, d), (shape[0], 1) if self.mixture.structure.spherical else shape

    def _units(self, weights: Array) -> Parts:
        structure, d = self.mixture.structure, self.mixture.means.shape[1]
        rows = structure.pooled_counts(self.mixture.shares if structure.tied else weights, d)
        return weights**-0.5, weights[:, None] ** -0.5, (rows / 2) ** -0.5

    def _step(self, parts: Parts, step: float, log_weights: Array) -> tuple[MixtureChart, Parts]:
        old, (_, a, A) = self.mixture, parts
        factors, velocity = old.structure.retract(old.factors, A, step)
        shift = old.from_whitened(a)
        new = Mixture(old.structure, log_weights, old.means + step * shift, factors)
        if old.structure.is_constrained and A.any():
            new = new.constrained(self._metric, old.factors)
        return self._like(new), (new.to_whitened(shift), velocity)

    @property
    def _metric(self) -> Array:
        """The weight of each covariance's coordinates."""
        shares = self.mixture.shares
        return (
            np.ones(len(shares))
            if self.prior_share is None
            else shares + self.prior_share + DORMANT
        )

    def _tangent(self, A: Array) -> Array:
        """The part of a whitened change of the covariances that keeps their constraint."""
        old, structure, metric, size = (
            self.mixture,
            self.mixture.structure,
            self._metric,
            np.abs(A).max(),
        )
        if not 0 < size < np.inf:
            return A
        ends = []
        for step in (_DIFFERENCE / size, -_DIFFERENCE / size):
            factors = structure.retract(old.factors, A, step)[0]
            structure.constrain(factors, metric, old.factors)
            ends.append(structure.square(structure.product(old.whiten, factors)))
        return (ends[0] - ends[1]) * (size / (2 * _DIFFERENCE))

    def _covector(self, parts: Parts, total: float) -> Array:
        if self.mixture.structure.is_constrained:
            (b, a, A), metric = parts, self._metric
            parts = b, a, (self._tangent((A.T / metric).T.copy()).T * metric).T
        return super()._covector(parts, total)

    def project(self, vector: Array) -> Array:
        """It also takes out the common change of the logits, which changes nothing."""
        (b, a, A), structure = self._split(vector), self.mixture.structure
        parts = self._tangent_logits(b), a, structure.sym(A)
        flat = self._covector(tuple(p / u**2 for p, u in zip(parts, self.units, strict=True)), 1)
        return np.append(flat, vector[len(flat) :])

    def _tangent_logits(self, b: Array) -> Array:
        return np.asarray(b - self.mixture.weights @ b)

    def _like(self, mixture: Mixture) -> MixtureChart:
        return SeparateChart(mixture, self.prior_share)

    def _gradient(self, sums: PenalisedMoments) -> Parts:
        structure = self.mixture.structure
        d = sums.first.shape[1]
        rows = structure.pooled_counts(sums.covariance_counts, d)
        expected = rows if structure.spherical else rows * structure.identity(d)
        return -sums.first, (expected - structure.pool(sums.second)) / 2

    def _density_slope(self, parts: Parts) -> Direction:
        b, a, A = parts
        A = np.broadcast_to(A, (len(a), *self.mixture.whiten.shape[1:]))
        return b - self.mixture.structure.diagonal(A).sum(axis=1) / 2, a, A / 2

    def _curvature(self, parts: Parts, sums: PenalisedMoments) -> Parts:
        structure, (_, a, A) = self.mixture.structure, parts
        mean = sums.mean_counts[:, None] * a + structure.apply(A, sums.first)
        spread, shift = structure.product(A, sums.second), structure.outer(a, sums.first)
        return mean, structure.sym(structure.pool(spread) / 2 + structure.pool(shift))
