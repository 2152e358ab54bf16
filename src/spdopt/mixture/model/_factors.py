"""Covariances W W^T + D: a few factors for each component, beside the structure's matrix D.

Whitened by D, factor j has the strength s_j, and stands for s_j / (1 + s_j) of a factor. Each whole
one is charged a multiple of the d that it gains by chance (Akaike). That takes the same multiple of
2 d / n off a variance that n rows overstate, and leaves out the factors that are mere noise.

EM crawls along strong factors, so the step here is another one that cannot lose. The pass gives
S U, for a component's scatter S and axes U. The Nystrom approximation from that lies below S and
agrees with it on U. Its eigenvectors are the new axes, and D gets the rest of S.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ..._lazy import lazy
from ..._linalg import transpose
from ..._rows import RowSource
from ..._typing import Array
from ._charts import MixtureChart, PenalisedMoments
from ._em import Update, maximise
from ._errors import DegenerateError
from ._low_rank import LowRank, LowRankPass
from ._objective import MixtureIterate, MixtureObjective
from ._parameters import Mixture
from ._part import Part
from ._pass import Density, Moments
from ._structure import STRUCTURES

_DORMANT = 1e-8  # the strength of a factor that is left out, and only keeps its direction
_FINEST = 1e-5  # of a column's median deviation
_FIRST_ROWS = 2048  # for each component, from which the first axes are found


def least_remainder(rows: Array) -> Array:
    """For each column. A distance is a difference, in which a smaller remainder would be lost."""
    return np.asarray((_FINEST * np.median(np.abs(rows - np.median(rows, axis=0)), axis=0)) ** 2)


def _times(rows: Array, matrices: Array, transposed: bool = False) -> Array:
    """Each component's rows, of shape (K, f, d), mapped by its matrix of the remainder's form."""
    if matrices.ndim == 2:
        return rows * matrices[:, None]
    matrix = matrices[0] if transposed else matrices[0].T
    return (rows.reshape(-1, rows.shape[2]) @ matrix).reshape(rows.shape)


def _outer(a: Array, b: Array, like: Array) -> Array:
    """The sums of the symmetrised outer products of such rows, in the shape of a second moment."""
    if like.ndim == 2:
        sums = np.einsum("kfd,kfd->kd", a, b)
        return sums if len(like) == len(a) else sums.sum(axis=0, keepdims=True)
    total = a.reshape(-1, a.shape[2]).T @ b.reshape(-1, a.shape[2])
    return (total + total.T)[None] / 2


@dataclass(frozen=True)
class Factors(Part):
    #: Of shape (K, f, d): a factor in each row.
    loadings: Array
    #: The multiple of Akaike's charge.
    shrinkage: float
    #: The total weight of the data, among whose rows the charge is spread.
    total: float = np.inf

    def settled(self, objective: MixtureObjective) -> Self:
        return replace(self, total=objective.total)

    def charge(self, mixture: Mixture) -> float:
        """Twice that of a whole factor, for each row: the whitened scatter that it must exceed.

        A full remainder is fitted to the same n rows, so whitening turns c into c / (1 + c / n).
        """
        charge = 2 * self.shrinkage * mixture.means.shape[1]
        return charge / (self.total + mixture.structure.is_square * charge)

    def begin(self, mixture: Mixture, objective: MixtureObjective) -> Mixture:
        """With the principal axes of some of each component's rows."""
        from sklearn.utils.extmath import randomized_svd

        source, (K, d), f = objective.source, mixture.means.shape, self.loadings.shape[1]
        rows = source.draw(min(_FIRST_ROWS * K, source.max_sample()), 0)
        unit = mixture if mixture.whiten.ndim == 2 else self._unit_spheres(mixture)
        seen = rows if unit is mixture else (rows - mixture.means[0]) @ mixture.whiten[0].T
        labels = unit.density().predict(RowSource(seen, None, source.n_threads), "labels")
        found = np.random.default_rng(0).standard_normal((K, f, d)) * (_DORMANT / d) ** 0.5
        charge = self.charge(mixture) * self.total
        for k in np.unique(labels):
            gaps = seen[labels == k] - unit.means[k]
            gaps *= unit.whiten[k % len(unit.whiten)]
            _, roots, axes = randomized_svd(
                gaps, min(f, len(gaps)), n_iter=4, transpose=False, random_state=0
            )
            strengths = (roots**2 - charge) / len(gaps) - 1
            found[k, : len(axes)] = np.sqrt(np.maximum(strengths, _DORMANT))[:, None] * axes
        return mixture.having(replace(self, loadings=_times(found, mixture.factors)))

    @staticmethod
    def _unit_spheres(mixture: Mixture) -> Mixture:
        """A tied mixture, for rows that are whitened about its first mean."""
        means = mixture.to_whitened(mixture.means - mixture.means[0])
        ones = np.ones((1, means.shape[1]))
        return Mixture(STRUCTURES["tied-diag"], mixture.log_weights, means, ones, ones)

    def resumed(self, earlier: Mixture) -> Mixture:
        assert isinstance(earlier.part, Factors)
        loadings = earlier.part.loadings
        suits = loadings.shape[1] == self.loadings.shape[1] and loadings.any()
        return earlier.having(replace(self, loadings=loadings) if suits else None)

    def n_parameters(self, K: int, d: int) -> int:
        f = self.loadings.shape[1]
        return K * (d * f - f * (f - 1) // 2)

    def inherited(self, parents: Array, log_weights: Array) -> Self:
        return replace(self, loadings=self.loadings[parents])

    def spectrum(self, whiten: Array) -> tuple[Array, LowRank]:
        """The whitened loadings are ``turns @ (sqrt(strengths) * axes)``. Returns those turns."""
        if not np.isfinite(whitened := _times(self.loadings, whiten)).all():
            raise DegenerateError
        axes, roots, turns = np.linalg.svd(transpose(whitened), full_matrices=False)
        return transpose(turns), LowRank(np.ascontiguousarray(transpose(axes)), roots**2)

    def density(self, gaussian: Density) -> Density:
        return self.with_spectrum(gaussian, self.spectrum(gaussian.whiten)[1])

    @staticmethod
    def with_spectrum(gaussian: Density, low_rank: LowRank) -> Density:
        offset = gaussian.offset - np.log1p(low_rank.strengths).sum(axis=1) / 2
        return gaussian._replace(offset=offset, low_rank=low_rank)

    def row_cost(self, mixture: Mixture) -> int:
        return LowRank(self.loadings, self.loadings).row_cost(mixture.structure.is_square)

    def iterate(self, objective: MixtureObjective, frame: MixtureChart) -> MixtureIterate:
        return _FactorIterate(objective, frame)

    def units(self, mixture: Mixture) -> Array:
        """For each factor: its whitened change; how much of each factor is added to it; and how
        much of it is added to the mean. The last two add what the remainder lacks of the whole."""
        _, f, d = self.loadings.shape
        each = np.r_[np.ones(d), np.full(f, 0.5**0.5), 1]
        strengths = np.square(_times(self.loadings, mixture.whiten)).sum(axis=2)
        # Beside few rows, the charge is most of a weak factor's curvature.
        rows = mixture.weights[:, None] + 1e-14 + self.charge(mixture) / (1 + strengths) ** 2
        return np.outer(rows**-0.5, each).ravel()

    def moved(self, mixture: Mixture, change: Array) -> Mixture:
        (K, f, d), W = self.loadings.shape, self.loadings
        change = change.reshape(K, f, -1)
        loadings = W + _times(change[..., :d], mixture.factors) + change[..., d:-1] @ W
        means = mixture.means + (change[:, None, :, -1] @ W)[:, 0]
        arrays = mixture.log_weights, means, mixture.factors, mixture.whiten
        return Mixture(mixture.structure, *arrays, replace(self, loadings=loadings))

    def attributes(self, mixture: Mixture) -> dict[str, Array | float]:
        """Strongest first, each with its largest entry positive."""
        axes, strengths = self.spectrum(mixture.whiten)[1]
        roots = np.sqrt(strengths * (strengths > 100 * _DORMANT))
        rows = _times(roots[..., None] * axes, mixture.factors)
        rows *= np.sign(np.take_along_axis(rows, np.abs(rows).argmax(axis=2)[..., None], 2))
        return {"loadings_": np.ascontiguousarray(transpose(rows))}

    def sample(
        self, mixture: Mixture, n_rows: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        rows, labels = mixture.having(None).sample(n_rows, rng)
        counts = np.bincount(labels, minlength=len(self.loadings))
        for own, loadings in zip(np.split(rows, counts.cumsum()[:-1]), self.loadings, strict=True):
            own += rng.standard_normal((len(own), len(loadings))) @ loadings
        return rows, labels


class FactorScores(NamedTuple):
    """A task whose output is each row's expected factors, under its most probable component."""

    density: Density
    #: For each component, from a whitened gap along its axes to the factors.
    maps: Array

    @classmethod
    def of(cls, density: Density, loadings: Array) -> Self:
        assert density.low_rank is not None
        axes, strengths = density.low_rank
        return cls(
            density, axes @ transpose(_times(loadings, density.whiten)) / (1 + strengths[..., None])
        )

    @property
    def row_cost(self) -> int:
        return self.density.row_cost

    def for_missing(self) -> Self:
        return self

    def empty(self, n_rows: int, block: int = 0) -> Array:
        return np.empty((n_rows, self.maps.shape[2]))

    def bind(self) -> Callable[[Array, Array], float]:
        kernel = self.density.kernel(has_missing=False)
        assert isinstance(kernel, LowRankPass)

        def fill(rows: Array, out: Array) -> float:
            labels, along = np.empty(len(rows), np.int64), np.empty((len(rows), self.maps.shape[1]))
            likelihood = kernel.predict(rows, labels=labels, along=along)
            for k in np.unique(labels) if np.isfinite(likelihood) else ():
                out[labels == k] = along[labels == k] @ self.maps[k]
            return likelihood

        return fill


class _FactorIterate(MixtureIterate):
    @property
    def _part(self) -> Factors:
        assert isinstance(self.mixture.part, Factors)
        return self.mixture.part

    @property
    def _charge(self) -> float:
        return self._part.charge(self.mixture) * self.objective.total

    def _offsets(self) -> tuple[Array, Array, float]:
        (offset, ridge, log_prior), whiten = super()._offsets(), self.mixture.whiten
        self._turns, self._low_rank = self._part.spectrum(whiten)
        axes, strengths = self._low_rank
        self._explained = strengths / (1 + strengths)
        self._ridged = _times(_times(axes, whiten, True) * self.objective.penalty.reg_covar, whiten)
        ridge = ridge - (self._explained * (axes * self._ridged).sum(axis=2)).sum(axis=1) / 2
        return offset, ridge, log_prior - self._charge / 2 * self._explained.sum()

    def _density(self, offset: Array) -> Density:
        gaussian = Density(self.mixture.means, self.mixture.whiten, offset)
        return Factors.with_spectrum(gaussian, self._low_rank)

    def _statistics(self) -> tuple[float, Moments]:
        likelihood, moments, products = self.objective.sums(self.density)
        self._products = products.reshape(self._ridged.shape)
        self._products += moments.counts[:, None, None] * self._ridged
        del self._ridged
        return likelihood, moments

    @lazy
    def _inner(self) -> Array:
        """U S U^T."""
        return self._products @ transpose(self._low_rank.axes)

    @lazy
    def _penalised_moments(self) -> PenalisedMoments:
        """Those of the remainder's part of the rows, from which the usual gradient follows."""
        (counts, first, second), (axes, strengths) = self.moments, self._low_rank
        shares = self._explained[..., None]
        own = shares * (counts[:, None, None] + self._charge / (1 + strengths[..., None]))
        change = shares * ((self._inner * transpose(shares)) @ axes - 2 * self._products)
        second = second + _outer(axes, change + own * axes, second)
        first = first - (transpose(shares * (axes @ first[..., None])) @ axes)[:, 0]
        completed = self._penalised.complete(counts, first, second, True)
        return PenalisedMoments.of(Moments(counts, *completed), self.objective.penalty)

    def _own_gradient(self) -> Array:
        (counts, first, _), (axes, strengths) = self.moments, self._low_rank
        roots, left = np.sqrt(strengths)[..., None], 1 / (1 + strengths[..., None])
        slopes = (counts[:, None, None] + self._charge * left) * axes - self._products
        slopes += (self._inner * self._explained[:, None]) @ axes
        slopes = self._turns @ (roots * left * slopes)
        loadings = self._turns @ (roots * axes)
        shifts = -self._turns @ (roots * left * (axes @ first[..., None]))
        return np.concatenate([slopes, slopes @ transpose(loadings), shifts], axis=2).ravel()

    @lazy
    def _principal(self) -> tuple[Array, Array, Array]:
        """The Nystrom approximation's axes and eigenvalues, and the best strengths along those."""
        (counts, first, _), axes = self.moments, self._low_rank.axes
        counts = counts[:, None] + 1e-15 * self.objective.total
        products = self._products - (axes @ first[..., None]) * (first / counts)[:, None]
        values, Q = np.linalg.eigh(products @ transpose(axes))
        known = values > 1e-14 * np.maximum(values[:, -1:], counts)
        halves = transpose(Q * (known / np.sqrt(np.where(known, values, 1)))[:, None]) @ products
        axes, roots, _ = np.linalg.svd(transpose(halves), full_matrices=False)
        return (
            transpose(axes),
            roots**2,
            np.maximum((roots**2 - self._charge) / counts - 1, _DORMANT),
        )

    def needs_em(self) -> bool:
        """No gradient can wake a dormant factor."""
        now, then = self._low_rank.strengths, self._principal[2]
        return bool(((then > 100 * now) & (now < 100 * _DORMANT)).any())

    def em_update(self) -> Update:
        (counts, first, second), (axes, values, strengths) = self.moments, self._principal
        left, objective = 1 / (1 + strengths), self.objective
        kept = (values + self._charge * strengths) * left**2 + counts[:, None] * strengths * left
        second = second + _outer(axes, (kept - values)[..., None] * axes, second)
        moments = Moments(counts, first, second)
        mixture, jittered = maximise(self.mixture, moments, objective.penalty, objective.total)
        # Of all rotations the nearest, so that the solver's memory stays true.
        new, (old_axes, old) = np.sqrt(strengths)[..., None] * axes, self._low_rank
        before, _, after = np.linalg.svd(
            self._turns @ (np.sqrt(old)[..., None] * old_axes) @ transpose(new)
        )
        loadings = _times(before @ after @ new, self.mixture.factors)
        return Update(mixture.having(replace(self._part, loadings=loadings)), jittered)
