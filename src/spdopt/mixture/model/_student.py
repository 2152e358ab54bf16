"""Components with the heavy tails of Student's t. A mixture's covariances are then their scales.

EM crawls in the degrees of freedom, and in the overall size of a scale. Both are therefore
coordinates in units of their information, and a change of the tails takes the size along. The size
is a second way to move the scale, which adds what EM's step lacks (Kent, Tyler & Vardi 1994).

The ridge stands for noise on the rows, so it lengthens their distances. As a charge on the scale
alone, a fit would evade it with a larger scale and too few degrees of freedom.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._lazy import lazy
from ..._typing import Array
from ._charts import MixtureChart
from ._em import Update, maximise
from ._objective import MixtureIterate, MixtureObjective
from ._parameters import Mixture
from ._part import Part
from ._pass import Density, Moments
from ._tails import information, terms_by_dimension

#: With fewer degrees of freedom, a component gains by collapsing onto any one of its rows.
LEAST_DF = 0.5
#: With more, the gradient is lost to rounding.
MOST_DF = 1e5
_FIRST_DF = 5.0
_LONGEST_STEP = 0.25  # in the tails' weight; and four times that in the log of a scale


@dataclass(frozen=True)
class Student(Part):
    #: One for each component.
    df: Array
    n_features: int
    tied: bool = False
    held: bool = False

    trimming, hides_outliers = (0.15, 0.0), True

    @classmethod
    def asked(cls, df: float | str | None, d: int) -> "Student":
        """From the estimator's parameter."""
        if df is None or isinstance(df, str):
            return cls(np.array([_FIRST_DF]), d, tied=df is not None)
        return cls(np.array([float(df)]), d, held=True)

    def begin(self, mixture: Mixture, objective: MixtureObjective) -> Mixture:
        """Tails that it already has stay, if they are heavier than the first."""
        df = np.full(len(mixture.means), self.df[0])
        if isinstance(mixture.part, Student):
            df = np.minimum(df, mixture.part.df)
        return mixture.having(replace(self, df=df))

    def resumed(self, earlier: Mixture) -> Mixture:
        assert isinstance(earlier.part, Student)
        df = earlier.part.df.clip(LEAST_DF, MOST_DF)
        if self.held or self.tied:
            df[:] = self.df[0] if self.held else 1 / (earlier.weights @ (1 / df))
        return earlier.having(replace(self, df=df))

    def n_parameters(self, K: int, d: int) -> int:
        return 0 if self.held else 1 if self.tied else K

    def inherited(self, parents: Array, log_weights: Array) -> Self:
        return replace(self, df=self.df[parents])

    @lazy
    def terms(self) -> Array:
        """Those of `terms_by_dimension`, for a complete row."""
        return terms_by_dimension(self.df, self.n_features)[..., -1].T

    @lazy
    def _information(self) -> tuple[Array, Array, Array]:
        return information(self.df, self.n_features)

    def density(self, gaussian: Density) -> Density:
        return gaussian._replace(offset=gaussian.offset + self.terms[0], df=self.df)

    def iterate(self, objective: MixtureObjective, frame: MixtureChart) -> MixtureIterate:
        return _StudentIterate(objective, frame)

    def pooled(self, values: Array) -> Array:
        """From one for each component, to one for each free number of degrees of freedom."""
        return values[:0] if self.held else values.sum(keepdims=True) if self.tied else values

    def geometry(self, mixture: Mixture) -> tuple[Array, Array, Array]:
        """The information in the tails, the variance that EM's step leaves to the size, and the
        change of size that goes with one of the tails. The last two need sizes that are free."""
        (tails, size, across), d = self._information, self.n_features
        if not mixture.structure.code.startswith("V"):
            return tails, 0 * size, 0 * size
        return tails - across**2 / size, 1 / size - 2 / d, -across / size

    def units(self, mixture: Mixture) -> Array:
        (tails, left, _), weights = self.geometry(mixture), mixture.weights + 1e-14
        return np.sqrt(np.append(1 / self.pooled(weights * tails), (left + 1e-30) / weights))

    def moved(self, mixture: Mixture, change: Array) -> Mixture:
        df, sizes = self.df, change[-len(self.df) :]
        if not self.held:
            before = np.log1p(1 / df)
            after = before + change[: -len(df)].clip(-_LONGEST_STEP, _LONGEST_STEP)
            df = 1 / np.expm1(after).clip(1 / MOST_DF, 1 / LEAST_DF)
            df[df > 0.9 * MOST_DF] = MOST_DF  # or the solver's memory would nudge it off
            sizes = sizes + self.geometry(mixture)[2] * (np.log1p(1 / df) - before)
        factors, structure = mixture.factors, mixture.structure
        if structure.code.startswith("V"):
            roots = np.exp(sizes.clip(-4 * _LONGEST_STEP, 4 * _LONGEST_STEP) / 2)
            factors = factors * roots.reshape(-1, *[1] * (factors.ndim - 1))
        part = replace(self, df=df)
        return Mixture(structure, mixture.log_weights, mixture.means, factors, None, part)

    def attributes(self, mixture: Mixture) -> dict[str, Array | float]:
        return {"df_": self.df.copy()}

    def pulls(self, density: Density, scores: Array, components: Array) -> Array:
        """The rows' weights in EM, under which a component's rows are all but Gaussian."""
        fall = scores[np.arange(len(scores)), components] - density.offset[components]
        return np.exp(2 * fall.clip(max=0) / (self.df[components] + density.means.shape[1]))

    def sample(
        self, mixture: Mixture, n_rows: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        centred = Mixture(
            mixture.structure, mixture.log_weights, 0 * mixture.means, mixture.factors
        )
        rows, labels = centred.sample(n_rows, rng)
        df = self.df[labels]
        return mixture.means[labels] + rows / np.sqrt(rng.chisquare(df) / df)[:, None], labels


class _StudentIterate(MixtureIterate):
    @property
    def _part(self) -> Student:
        assert isinstance(self.mixture.part, Student)
        return self.mixture.part

    def _offsets(self) -> tuple[Array, Array, float]:
        offset, ridge, log_prior = super()._offsets()
        self._blur = np.broadcast_to(ridge * self.objective.discounted, offset.shape)
        return offset, np.zeros(len(offset)), log_prior

    def _density(self, offset: Array) -> Density:
        return super()._density(offset)._replace(blur=self._blur)

    def _statistics(self) -> tuple[float, Moments]:
        likelihood, (self._pulls, first, second), sums = self.objective.sums(self.density)
        counts, self._tail_sums = sums.reshape(2, -1)
        ridge = self.objective.penalty.ridge_moments(self.mixture)  # which `complete` adds by count
        more = (self._pulls - counts).reshape(len(ridge), -1, *[1] * (ridge.ndim - 1)).sum(axis=1)
        return likelihood, Moments(counts, first, second + more * ridge)

    def lower_bound(self) -> float:
        """The log density is convex in the distance."""
        return super().lower_bound() + float(self._pulls @ self._blur) / self.objective.total

    @lazy
    def _slopes(self) -> Array:
        part, mixture, d = self._part, self.mixture, self.mixture.means.shape[1]
        df, (_, left, coupling) = part.df, part.geometry(mixture)
        expected = self.moments.counts * (part.terms[1] + 1)
        tails, sizes = (expected - self._tail_sums) / 2 * df * (df + 1), np.zeros(len(df))
        if left.any():
            sums = self._penalised_moments
            sizes = (
                sums.covariance_counts * d - mixture.structure.diagonal(sums.second).sum(1)
            ) / 2
        tails = part.pooled(tails + coupling * sizes)
        df = df[: len(tails)]
        tails[np.where(tails > 0, df >= MOST_DF, df <= LEAST_DF)] = 0
        return np.append(tails, sizes)

    def _own_gradient(self) -> Array:
        return self._slopes

    def _held_update(self) -> Update:
        """EM's own step, with the degrees of freedom as they are."""
        terms = self.objective.penalty, self.objective.total, None, self._pulls
        mixture, jittered = maximise(self.mixture, self.moments, *terms)
        return Update(mixture.having(self._part), jittered)

    def em_update(self) -> Update:
        mixture, jittered = self._held_update()
        change = -self._slopes * np.square(self._part.units(self.mixture)) / self.objective.total
        return Update(self._part.moved(mixture, change), jittered)

    def em_step(self) -> MixtureIterate:
        following = super().em_step()
        return following if following.value <= self.value else self._after(self._held_update())
