"""Components with the heavy tails of Student's t. The ellipsoids are their scales.

EM crawls in the degrees of freedom, and in the overall size of a scale. So both are further
coordinates, in units of their information. That of the tails is log(1 + 1 / df), and a change in it
takes the size along. The size is a second way to move the scale, which adds what EM's step lacks
(Kent, Tyler & Vardi 1994).

The ridge stands for noise on the rows, so it lengthens their distances. As a penalty on the scale
alone, a fit would evade it with a larger scale and too few degrees of freedom.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import gammaincinv

from ..._lazy import lazy
from ..._rows import RowSource, Source
from ..._typing import Array
from ..block import DORMANT, Metric, Terms
from ..covariance import Structure
from ..ellipsoids.m_step import Moments, m_step, unpack
from ..ellipsoids.parameters import Ellipsoids
from ..fixed import Fixed
from ..latent.base import Latent
from ..passes.density import Density
from ..passes.fused import GaussianScorer, StudentScorer
from ..passes.tails import information, terms_by_dimension
from .base import Emissions, Family, PenalisedScorer
from .elliptical import Conditionable, MomentSums

#: With fewer degrees of freedom, a component gains by collapsing onto any one of its rows.
LEAST_DF = 0.5
#: With more, the gradient is lost to rounding.
MOST_DF = 1e5
_FIRST_DF = 5.0
_LONGEST_STEP = 0.25  # in the tails; and four times that in the log of a scale


@dataclass(frozen=True)
class StudentFamily(Family):
    #: None fits one for each component, "tied" fits one for all, and a number is held.
    df: float | str | None = None
    #: Those to begin from, if the user gave any.
    given: Array | None = None
    #: Whether those are held.
    holds_given: bool = False

    @property
    def held(self) -> float | None:
        return None if isinstance(self.df, str | None) else float(self.df)

    def n_free(self, K: int) -> int:
        """Of the degrees of freedom."""
        if self.held or self.holds_given:
            return 0
        return K if self.df is None else 1

    def n_parameters(self, structure: Structure, K: int, d: int) -> int:
        return structure.n_parameters(K, d) + self.n_free(K)

    def project(self, start: Emissions, latent: Latent, source: Source) -> Emissions:
        if start.family is self:
            return start
        df = np.full(len(latent.weights), self.held or _FIRST_DF)
        earlier = start.df if isinstance(start, Student) else self.given
        if earlier is not None and len(earlier) == len(df) and not self.held:
            df = earlier.clip(LEAST_DF, MOST_DF)
            if self.df == "tied":
                df[:] = 1 / np.average(1 / df, weights=latent.weights)
        return Student(start.ellipsoids, df, self)


class _Information(NamedTuple):
    """For each component. The last two are zero where its size is not free."""

    #: A row's, in the tails.
    tails: Array
    #: The variance that EM's step leaves to the size.
    size_variance: Array
    #: The change of size that goes with one of the tails.
    coupling: Array


class StudentSums(MomentSums):
    """`values` has the sums of r (u + log(1 + q / df)), as in pass.h."""

    em_weights: Array


class Student(Conditionable[StudentSums]):
    family: StudentFamily

    def __init__(self, ellipsoids: Ellipsoids, df: Array, family: StudentFamily) -> None:
        if family.holds_given and family.given is not None and len(family.given) == len(df):
            df = family.given
        self.ellipsoids, self.df, self.family = ellipsoids, df, family
        self.n_free = family.n_free(len(df))

    def with_ellipsoids(self, ellipsoids: Ellipsoids, parents: Array | None = None) -> Self:
        return type(self)(ellipsoids, self.df if parents is None else self.df[parents], self.family)

    def ready_for_outliers(self) -> Self:
        df = np.minimum(self.df, _FIRST_DF) if self.n_free else self.df
        return type(self)(self.ellipsoids, df, self.family)

    # The pass.

    @lazy
    def _terms(self) -> Array:
        """Those of `terms_by_dimension`, for a complete row."""
        return terms_by_dimension(self.df, self.ellipsoids.means.shape[1])[..., -1].T

    def _scorer(self, offset: Array, ridge_terms: Array) -> StudentScorer:
        means, whiten = self.ellipsoids.means, self.ellipsoids.whiten
        return StudentScorer(offset + self._terms[0], means, whiten, self.df, ridge_terms)

    def scorer(self) -> StudentScorer:
        return self._scorer(self.ellipsoids.scorer().offset, np.zeros(len(self.df)))

    def penalised(self, terms: Terms) -> PenalisedScorer:
        """The log density is convex in the distance, so the ridge terms give a bound."""
        offset, ridge_terms, log_prior = self.gaussian_terms(terms)
        root_terms, root_prior = self.root_terms(terms)
        scorer = self._scorer(offset - root_terms, ridge_terms)
        return PenalisedScorer(scorer, ridge_terms, log_prior - root_prior, is_exact=False)

    def sums(self, flat: Array, terms: Terms) -> StudentSums:
        (em_weights, first, second), further = unpack(self.ellipsoids, flat)
        counts, tails = further.reshape(2, -1)
        # The M-step adds the ridge by count, and here it belongs to the weighted rows.
        ridge = self.ellipsoids.whitened_ridge(terms.penalty.reg_covar)
        lacking = (em_weights - counts).reshape(len(ridge), -1).sum(axis=1)
        moments = Moments(counts, first, second + (ridge.T * lacking).T)
        sums = StudentSums(self.ellipsoids, moments, tails, terms)
        sums.em_weights = em_weights
        return sums

    def maximise(self, sums: StudentSums) -> Self:
        """With the degrees of freedom as they are."""
        new = m_step(self.ellipsoids, sums.moments, sums.terms, sums.em_weights)
        return self.with_ellipsoids(new)

    def accelerated(self, updated: Self, sums: StudentSums, shares: Array) -> Self:
        """By a step of Fisher scoring."""
        fixed = sums.terms.fixed
        change = -self._own_gradient(sums, fixed) * self._own_variances(shares, fixed)
        return updated._own_step(change / sums.terms.total, self._information(fixed))[0]

    # The coordinates of the tails, and then those of the sizes.

    @lazy
    def _row_information(self) -> tuple[Array, Array, Array]:
        return information(self.df, self.ellipsoids.means.shape[1])

    def _information(self, fixed: Fixed | None) -> _Information:
        (tails, size, across), d = self._row_information, self.ellipsoids.means.shape[1]
        if not self.ellipsoids.structure.has_free_volumes:
            return _Information(tails, 0 * size, 0 * size)
        variance, coupling = 1 / size - 2 / d, -across / size
        if fixed:
            variance[fixed.covariances] = coupling[fixed.covariances] = 0
        return _Information(tails + across * coupling, variance, coupling)

    def _pooled(self, values: Array) -> Array:
        """From one for each component, to one for each free number of degrees of freedom."""
        return values.sum(keepdims=True) if self.n_free == 1 else values[: self.n_free]

    def _own_variances(self, shares: Array, fixed: Fixed | None) -> Array:
        (tails, size_variance, _), rows = self._information(fixed), shares + DORMANT
        return np.concatenate([1 / self._pooled(rows * tails), (size_variance + 1e-30) / rows])

    def _own_gradient(self, sums: StudentSums, fixed: Fixed | None) -> Array:
        df, structure, d = self.df, self.ellipsoids.structure, self.ellipsoids.means.shape[1]
        _, size_variance, coupling = self._information(fixed)
        tails = (sums.counts * (self._terms[1] + 1) - sums.values) / 2 * df * (df + 1)
        sizes = np.zeros(len(df))
        if size_variance.any():
            moments = sums.penalised
            excess = moments.covariance_counts * d - structure.diagonal(moments.second).sum(axis=1)
            sizes = np.where(size_variance > 0, excess / 2, 0)
        tails, df = self._pooled(tails + coupling * sizes), df[: self.n_free]
        tails[np.where(tails > 0, df >= MOST_DF, df <= LEAST_DF)] = 0
        return np.concatenate([tails, sizes])

    def _own_step(self, change: Array, known: _Information) -> tuple[Self, Array]:
        """The new emissions, and a mask of the coordinates that went all the way."""
        tails, sizes = change[: self.n_free], change[self.n_free :]
        df, ellipsoids = self.df, self.ellipsoids
        if self.n_free:
            before = np.log1p(1 / df)
            after = before + tails.clip(-_LONGEST_STEP, _LONGEST_STEP)
            df = 1 / np.expm1(after).clip(1 / MOST_DF, 1 / LEAST_DF)
            df[df > 0.9 * MOST_DF] = MOST_DF  # or the solver's memory would nudge it off
            sizes = sizes + known.coupling * (np.log1p(1 / df) - before)
        if known.size_variance.any():
            logs = sizes.clip(-4 * _LONGEST_STEP, 4 * _LONGEST_STEP) * (known.size_variance > 0)
            ellipsoids = ellipsoids.with_factors((ellipsoids.factors.T * np.exp(logs / 2)).T)
        went = np.concatenate([np.abs(tails), np.abs(sizes) / 4]) <= _LONGEST_STEP
        return type(self)(ellipsoids, df, self.family), went

    def gradient(self, sums: StudentSums, metric: Metric) -> Array:
        own = self._own_gradient(sums, metric.fixed)
        return np.concatenate([super().gradient(sums, metric), own])

    def units(self, metric: Metric) -> Array:
        own = np.sqrt(self._own_variances(metric.shares, metric.fixed))
        return np.concatenate([super().units(metric), own])

    def moved(self, change: Array, step: float, metric: Metric) -> tuple[Self, Array]:
        new, velocity = super().moved(change, step, metric)
        own = change[len(velocity) :]
        new, went = new._own_step(step * own, self._information(metric.fixed))
        return new, np.concatenate([velocity, own * went])

    @property
    def undetermined(self) -> Array:
        """A mask of the free degrees of freedom that are at a bound."""
        df = self.df[: self.n_free]
        return np.asarray((df >= MOST_DF) | (df <= LEAST_DF))

    @property
    def n_undetermined(self) -> int:  # type: ignore[override]
        return int(self.undetermined.sum())

    def tangent(self, change: Array, metric: Metric) -> Array:
        change, K = super().tangent(change, metric), len(self.df)
        change[-K - self.n_free : -K] *= ~self.undetermined
        change[-K:] = 0
        return change

    # Inference.

    def draw(self, counts: Array, rng: np.random.Generator) -> Array:
        rows, df = self.ellipsoids.noise(counts, rng), self.df.repeat(counts)
        rows /= np.sqrt(rng.chisquare(df) / df)[:, None]
        return rows + self.ellipsoids.means.repeat(counts, axis=0)

    def attributes(self) -> dict[str, Array]:
        means, scales = self.ellipsoids.means.copy(), self.ellipsoids.covariances()
        return {"means_": means, "scales_": scales, "df_": self.df.copy()}

    def conditioned(self, rest: Ellipsoids, distances: Array, m: int) -> tuple[Self, Array]:
        """Each scale grows with its distance, so they are tied no longer."""
        df = self.df
        rest = rest.as_type(rest.structure.untied) if rest.structure.tied else rest
        rest = rest.with_factors((rest.factors.T * np.sqrt((df + distances) / (df + m))).T)
        logs = terms_by_dimension(df, m)[:, 0, m] - (df + m) / 2 * np.log1p(distances / df)
        return type(self)(rest, df + m, StudentFamily()), logs

    def _distances(self, rows: Array) -> tuple[Array, Array]:
        """The squared distances of what is observed, and how many entries that is.

        They follow from the scores of two Gaussians, of which one is half as wide.
        """
        source, means = RowSource(rows, allow_nan=True), self.ellipsoids.means
        wide, narrow = (
            Density(GaussianScorer(0 * self.df, means, whiten)).predict(source, "scores")
            for whiten in (self.ellipsoids.whiten, 2 * self.ellipsoids.whiten)
        )
        missing = np.isnan(rows).sum(axis=1, keepdims=True)
        return ((wide - narrow - missing * math.log(2)) / 1.5).clip(0), rows.shape[1] - missing

    def variance_ratios(self, rows: Array) -> Array:
        distances, observed = self._distances(rows)
        with np.errstate(divide="ignore"):
            return np.asarray((self.df + distances) / np.maximum(self.df + observed - 2, 0))

    def noise_scales(self, rows: Array, shares: Array, uniforms: Array) -> Array:
        """Where a number fell within its component's share is a uniform number again."""
        (distances, observed), ends = self._distances(rows), shares.cumsum(axis=1)
        chosen = np.zeros(uniforms.shape, np.int64)
        for end in ends.T[:-1]:
            chosen += uniforms > end[:, None]
        end, share, distance = (np.take_along_axis(a, chosen, 1) for a in (ends, shares, distances))
        within = ((end - uniforms) / np.maximum(share, 1e-300)).clip(1e-16, 1 - 1e-16)
        df = self.df[chosen]
        return np.sqrt((df + distance) / (2 * gammaincinv((df + observed) / 2, within)))
