"""The manifold of centres and covariances, in flat coordinates.

In each component's whitened frame, a moves the mean and A the covariance. Free full covariances
join a and A into one matrix of size d + 1, as Hosseini & Sra do.

EM is a gradient step of size 1 / weight on a, and 2 / weight on A. The units are the roots of those
sizes. The identity is then EM's diagonal as an inverse Hessian.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ... import _core
from ..._linalg import diagonal, sym
from ..._typing import Array
from ..block import DORMANT, Metric
from ..fixed import Fixed
from ..penalty import Penalty
from .parameters import Ellipsoids

_DIFFERENCE = 1e-5  # the relative step over which a constraint's tangent is found


class PenalisedMoments(NamedTuple):
    """Moments with the penalty's added, and the counts behind means and covariances."""

    mean_counts: Array
    covariance_counts: Array
    first: Array
    second: Array

    @classmethod
    def of(
        cls, at: Ellipsoids, moments: tuple[Array, Array, Array], penalty: Penalty, with_prior: bool
    ) -> "PenalisedMoments":
        counts, completed = moments[0], _core.Penalised(at, penalty).complete(*moments, with_prior)
        if not with_prior or penalty.scale is None:
            return cls(counts, counts, *completed)
        return cls(counts + penalty.kappa, counts + penalty.rho, *completed)


class Geometry(ABC):
    def __init__(self, at: Ellipsoids, metric: Metric) -> None:
        self.at, self.metric, self.structure = at, metric, at.structure

    @property
    @abstractmethod
    def size(self) -> int: ...

    @abstractmethod
    def split(self, change: Array) -> tuple[Array, ...]: ...

    @abstractmethod
    def units(self) -> Array: ...

    @abstractmethod
    def gradient(self, sums: PenalisedMoments) -> Array: ...

    @abstractmethod
    def moved(self, change: Array, step: float) -> tuple[Ellipsoids, Array]: ...

    @abstractmethod
    def tangent(self, change: Array) -> Array: ...

    @abstractmethod
    def density_slope(self, change: Array) -> tuple[Array, Array, Array]:
        """The derivative of each log density along the change, as a quadratic in z."""

    @abstractmethod
    def curvature(self, change: Array, sums: PenalisedMoments) -> Array:
        """The Hessian product at fixed responsibilities."""

    def reach(self, change: Array) -> float:
        largest = 0.0
        for part in self.split(change):
            if part.ndim == 3:  # eigenvalues, by the Schatten 4-norm
                squared = (part @ part).reshape(len(part), -1)
                largest = max(largest, np.einsum("ij,ij->i", squared, squared).max() ** 0.25)
            else:
                largest = max(largest, np.abs(part).max())
        return float(largest)


class Augmented(Geometry):
    """Each component is S = L L^T, with L = [[root, 0], [root mean, chol Sigma]].

    S itself is never formed: Sigma + mean mean^T loses Sigma when the mean is large.
    """

    def __init__(self, at: Ellipsoids, metric: Metric) -> None:
        super().__init__(at, metric)
        K, d = at.means.shape
        self.shape, self.root = (K, d + 1, d + 1), np.ones(K) if at.root is None else at.root

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1] ** 2

    def split(self, change: Array) -> tuple[Array]:
        return (change[: self.size].reshape(self.shape),)

    def units(self) -> Array:
        if not self.metric.is_scaled:
            return np.ones(self.size)
        return ((self.metric.rows / 2) ** -0.5).repeat(self.shape[1] ** 2)

    def moved(self, change: Array, step: float) -> tuple[Ellipsoids, Array]:
        L = np.zeros(self.shape)  # about the old mean, which keeps the digits of the shift
        L[:, 0, 0], L[:, 1:, 1:] = self.root, self.at.factors
        L, velocity = _core.retract(L, self.split(change)[0], step)
        means, factors = self.at.means + L[:, 1:, 0] / L[:, :1, 0], L[:, 1:, 1:].copy()
        return Ellipsoids(self.structure, means, factors, root=L[:, 0, 0].copy()), velocity.ravel()

    def tangent(self, change: Array) -> Array:
        A = sym(self.split(change)[0])
        A[:, 0, 0] = 0
        return A.ravel()

    def _scatter(self, sums: PenalisedMoments) -> Array:
        """The sum of r L^-1 y y^T L^-T, for y = (1, x)."""
        M = np.empty(self.shape)
        M[:, 0, 0] = sums.mean_counts / self.root**2
        M[:, 0, 1:] = M[:, 1:, 0] = sums.first / self.root[:, None]
        M[:, 1:, 1:] = sums.second
        return M

    def gradient(self, sums: PenalisedMoments) -> Array:
        g = self._scatter(sums)
        entries = diagonal(g)
        entries[:, 0] -= sums.mean_counts
        entries[:, 1:] -= sums.covariance_counts[:, None]
        return -0.5 * g.ravel()

    def density_slope(self, change: Array) -> tuple[Array, Array, Array]:
        (A,) = self.split(change)
        constant = (A[:, 0, 0] / self.root**2 - diagonal(A).sum(axis=1)) / 2
        return constant, A[:, 1:, 0] / self.root[:, None], A[:, 1:, 1:] / 2

    def curvature(self, change: Array, sums: PenalisedMoments) -> Array:
        (A,) = self.split(change)
        H = sym(A @ self._scatter(sums)) / 2
        # log det Sigma = log det S - log s, and only the first is linear along geodesics.
        excess = (sums.covariance_counts - sums.mean_counts)[:, None] / 4
        H[:, 0, 1:] -= excess * A[:, 0, 1:]
        H[:, 1:, 0] -= excess * A[:, 1:, 0]
        return H.ravel()


class Separate(Geometry):
    """Means beside covariances that are shared, diagonal, constrained or fixed.

    Constrained covariances form a submanifold. The constraint's M-step maps onto it, and its
    derivative there is the orthogonal projection onto the tangent space. No gradient or Hessian
    product has a part along what is fixed, so no solver moves there.
    """

    def __init__(self, at: Ellipsoids, metric: Metric) -> None:
        super().__init__(at, metric)
        #: Of a change of the covariances.
        self.shape = (len(at.factors), 1) if at.structure.spherical else at.factors.shape
        self.matrix_size = 1 if at.structure.spherical else at.factors[0].size

    @property
    def size(self) -> int:
        return self.at.means.size + self.shape[0] * self.matrix_size

    def split(self, change: Array) -> tuple[Array, Array]:
        means = self.at.means
        a, A = change[: means.size], change[means.size : self.size]
        return a.reshape(means.shape), A.reshape(self.shape)

    def _joined(self, a: Array, A: Array) -> Array:
        """Flat, and without what is fixed."""
        if fixed := self.metric.fixed:
            a, A = (a.T * ~fixed.means).T, (A.T * ~fixed.covariances).T
        return np.concatenate([a.ravel(), A.ravel()])

    def units(self) -> Array:
        metric, structure, d = self.metric, self.structure, self.at.means.shape[1]
        if not metric.is_scaled:
            return np.ones(self.size)
        rows = structure.pooled_counts(metric.shares if structure.tied else metric.rows, d)
        parts = (metric.rows**-0.5).repeat(d), ((rows / 2) ** -0.5).repeat(self.matrix_size)
        return np.concatenate(parts)

    @property
    def _counts(self) -> Array:
        """The weight of each covariance under a constraint."""
        shares, prior_share = self.metric.shares, self.metric.prior_share
        return np.ones(len(shares)) if prior_share is None else shares + prior_share + DORMANT

    def moved(self, change: Array, step: float) -> tuple[Ellipsoids, Array]:
        old, (a, A) = self.at, self.split(change)
        factors, velocity = self.structure.retract(old.factors, A, step)
        shift = old.from_whitened(a)
        new = Ellipsoids(self.structure, old.means + step * shift, factors)
        if self.structure.is_constrained and A.any():
            new = new.constrained(self._counts, old.factors)
        return new, np.concatenate([new.to_whitened(shift).ravel(), velocity.ravel()])

    def _allowed(self, A: Array) -> Array:
        """The part of a change of the covariances that keeps their constraint."""
        old, structure, size = self.at, self.structure, np.abs(A).max()
        if not (structure.is_constrained and 0 < size < np.inf):
            return A
        ends = []
        for step in (_DIFFERENCE / size, -_DIFFERENCE / size):
            factors = structure.retract(old.factors, A, step)[0]
            structure.constrain(factors, self._counts, old.factors)
            ends.append(structure.square(structure.product(old.whiten, factors)))
        return (ends[0] - ends[1]) * (size / (2 * _DIFFERENCE))

    def tangent(self, change: Array) -> Array:
        a, A = self.split(change)
        return self._joined(a, self._allowed(self.structure.sym(A)))

    def gradient(self, sums: PenalisedMoments) -> Array:
        structure, d = self.structure, sums.first.shape[1]
        rows = structure.pooled_counts(sums.covariance_counts, d)
        expected = rows if structure.spherical else rows * structure.identity(d)
        G = (expected - structure.pool(sums.second)) / 2
        if structure.is_constrained:
            counts = structure.pooled_counts(self._counts, d)
            G = self._allowed(G / counts) * counts
        return self._joined(-sums.first, G)

    def density_slope(self, change: Array) -> tuple[Array, Array, Array]:
        a, A = self.split(change)
        A = np.broadcast_to(A, (len(a), *self.at.whiten.shape[1:]))
        return -self.structure.diagonal(A).sum(axis=1) / 2, a, A / 2

    def curvature(self, change: Array, sums: PenalisedMoments) -> Array:
        form, (a, A) = self.structure, self.split(change)
        mean = sums.mean_counts[:, None] * a + form.apply(A, sums.first)
        spread, shift = form.product(A, sums.second), form.outer(a, sums.first)
        return self._joined(mean, form.sym(form.pool(spread) / 2 + form.pool(shift)))


def geometry_of(at: Ellipsoids, metric: Metric) -> Geometry:
    is_free = at.structure.name == "full" and metric.fixed is None
    return Augmented(at, metric) if is_free else Separate(at, metric)


def root_terms(at: Ellipsoids, fixed: Fixed | None) -> Array | None:
    """What the augmented form takes off each log density. None stands for zeros."""
    if at.root is None or fixed is not None:
        return None
    return np.log(at.root) + (at.root**-2 - 1) / 2
