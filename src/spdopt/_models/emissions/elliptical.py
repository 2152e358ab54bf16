"""What emissions share whose means and covariances are parameters of their own."""

from abc import abstractmethod
from typing import Self, TypeVar

import numpy as np

from ..._core import Penalised
from ..._lazy import lazy
from ..._typing import Array
from ..block import Metric, Sums, Terms
from ..ellipsoids.geometry import PenalisedMoments, geometry_of, root_terms
from ..ellipsoids.m_step import Moments
from ..ellipsoids.parameters import Ellipsoids
from .base import Emissions


class MomentSums(Sums):
    """The moments of the rows, which these ellipsoids whitened. `values` has any further sums."""

    def __init__(self, at: Ellipsoids, moments: Moments, values: Array, terms: Terms) -> None:
        super().__init__(moments.counts, values, terms)
        self.at, self.moments = at, moments

    @lazy
    def penalised(self) -> PenalisedMoments:
        return PenalisedMoments.of(self.at, self.moments, self.terms.penalty, with_prior=True)


M = TypeVar("M", bound=MomentSums)


class Elliptical(Emissions[M]):
    """Their coordinates begin with the ellipsoids'. Any others limit their own steps."""

    def gaussian_terms(self, terms: Terms) -> tuple[Array, Array, float]:
        """A Gaussian's offsets, its ridge terms, and the log prior."""
        offset, ridge_terms, log_prior = Penalised(self.ellipsoids, terms.penalty).offsets()
        return offset, ridge_terms if terms.with_ridge_terms else 0 * ridge_terms, log_prior

    def root_terms(self, terms: Terms) -> tuple[Array | float, float]:
        """What the augmented form takes off each log density, and off the prior for its rows."""
        found = root_terms(self.ellipsoids, terms.fixed)
        return (0.0, 0.0) if found is None else (found, terms.penalty.kappa * float(found.sum()))

    def gradient(self, sums: M, metric: Metric) -> Array:
        return geometry_of(self.ellipsoids, metric).gradient(sums.penalised)

    def units(self, metric: Metric) -> Array:
        return geometry_of(self.ellipsoids, metric).units()

    def moved(self, change: Array, step: float, metric: Metric) -> tuple[Self, Array]:
        ellipsoids, velocity = geometry_of(self.ellipsoids, metric).moved(change, step)
        return self.with_ellipsoids(ellipsoids), velocity

    def reach(self, change: Array, metric: Metric) -> float:
        return geometry_of(self.ellipsoids, metric).reach(change)

    def least_reach(self, change: Array, metric: Metric) -> float:
        return float(np.abs(change[: geometry_of(self.ellipsoids, metric).size]).max())

    def tangent(self, change: Array, metric: Metric) -> Array:
        own = geometry_of(self.ellipsoids, metric).tangent(change)
        return np.append(own, change[len(own) :])


class Conditionable(Elliptical[M]):
    """Given some columns, the others have the ellipsoids that a Gaussian's would, up to a scale."""

    @abstractmethod
    def conditioned(self, rest: Ellipsoids, distances: Array, m: int) -> tuple[Self, Array]:
        """Those of the other columns, given m at these squared distances; and the log densities of
        those, less a Gaussian's at its centre."""

    def variance_ratios(self, rows: Array) -> Array:
        """Of shape (n, K): the variance of a row's missing entries over a Gaussian's."""
        return np.ones((len(rows), len(self.ellipsoids.means)))

    def noise_scales(self, rows: Array, shares: Array, uniforms: Array) -> Array | float:
        """By which Gaussian draws of the missing entries become theirs. Each of the uniform
        numbers, of shape (n, n_draws), has picked a component by the rows' `shares`."""
        return 1.0
