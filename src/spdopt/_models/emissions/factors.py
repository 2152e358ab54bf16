"""Covariances W W^T + D: a few factors for each component, beside noise with the ellipsoid D.

Whitened by D, factor j has the strength s_j, and stands for s_j / (1 + s_j) of a factor. Each whole
one has a penalty, a multiple of the d that it gains by chance (Akaike). That takes this multiple of
2 d / n off a variance that n rows overstate, and leaves out the factors that are mere noise.

EM crawls along strong factors, so the step here is another one that cannot lose. The pass gives
S U, for a component's scatter S and axes U. The Nystrom approximation from that lies below S and
agrees with it on U. Its eigenvectors are the new axes, and D gets the rest of S.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ..._lazy import lazy
from ..._linalg import transpose
from ..._rows import RowSource, Source
from ..._typing import Array
from ..block import DORMANT, Metric, Terms
from ..covariance import STRUCTURES, Structure
from ..ellipsoids.geometry import PenalisedMoments
from ..ellipsoids.m_step import Moments, m_step, unpack
from ..ellipsoids.parameters import Ellipsoids
from ..errors import DegenerateError
from ..latent.base import Latent
from ..passes.low_rank import LowRankScorer, low_rank_cost
from .base import Emissions, Family, PenalisedScorer
from .elliptical import Elliptical, MomentSums
from .gaussian import Gaussian

_LEFT_OUT = 1e-8  # the strength of a factor that only keeps its direction
_FIRST_ROWS = 2048  # for each component, from which the first axes are found


def _times(rows: Array, matrices: Array, transposed: bool = False) -> Array:
    """Each component's rows, of shape (K, f, d), mapped by its matrix of the noise's form."""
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
class FactorFamily(Family):
    n_factors: int
    #: The multiple of Akaike's penalty.
    shrinkage: float
    #: The total weight of the data, among whose rows the penalty is spread.
    total: float = np.inf

    def for_data(self, source: Source) -> Self:
        return replace(self, total=source.weight)

    def n_parameters(self, structure: Structure, K: int, d: int) -> int:
        f = min(self.n_factors, d)
        return structure.n_parameters(K, d) + K * (d * f - f * (f - 1) // 2)

    def pass_entries(self, structure: Structure, K: int, d: int) -> int:
        return 2 * self.n_parameters(structure, K, d)

    def threshold(self, noise: Ellipsoids) -> float:
        """For each row: the whitened scatter that a factor must exceed, which is twice its penalty.

        Full noise is fitted to the same n rows, so whitening turns c into c / (1 + c / n).
        """
        c = 2 * self.shrinkage * noise.means.shape[1]
        return c / (self.total + c if noise.structure.is_square else self.total)

    def project(self, start: Emissions, latent: Latent, source: Source) -> Emissions:
        noise, f = start.ellipsoids, min(self.n_factors, source.n_features)
        if start.family is self:
            return start
        if isinstance(start, Factors) and start.loadings.shape[1] == f and start.loadings.any():
            return Factors(noise, start.loadings, self)
        found = self._principal_axes(noise, latent, source, f)
        return Factors(noise, _times(found, noise.factors), self)

    def _principal_axes(self, noise: Ellipsoids, latent: Latent, source: Source, f: int) -> Array:
        """Whitened loadings, from some of each component's rows."""
        from sklearn.utils.extmath import randomized_svd

        (K, d), threshold = noise.means.shape, self.threshold(noise) * self.total
        rows = source.draw(min(_FIRST_ROWS * K, source.max_sample()), 0)
        offset = noise.scorer().offset
        if noise.structure.is_square:  # whiten once, for all components
            centre, ones = noise.means[latent.weights.argmax()], np.ones((1, d))
            rows = (rows - centre) @ noise.whiten[0].T
            means = noise.to_whitened(noise.means - centre)
            noise = Ellipsoids(STRUCTURES["tied-diag"], means, ones, ones)
        density = latent.density(replace(noise.scorer(), offset=offset))
        labels = density.predict(RowSource(rows, None, source.n_threads), "labels")
        found = np.random.default_rng(0).standard_normal((K, f, d)) * (_LEFT_OUT / d) ** 0.5
        for k in np.unique(labels[labels >= 0]):
            gaps = rows[labels == k] - noise.means[k]
            gaps *= noise.whiten[k % len(noise.whiten)]
            _, roots, axes = randomized_svd(
                gaps, min(f, len(gaps)), n_iter=4, transpose=False, random_state=0
            )
            strengths = (roots**2 - threshold) / len(gaps) - 1
            found[k, : len(axes)] = np.sqrt(np.maximum(strengths, _LEFT_OUT))[:, None] * axes
        return found


class Spectrum(NamedTuple):
    """The whitened loadings are ``turns @ (sqrt(strengths) * axes)``."""

    turns: Array  # (K, f, f)
    axes: Array  # (K, f, d), orthonormal
    strengths: Array  # (K, f)

    @property
    def explained(self) -> Array:
        return self.strengths / (1 + self.strengths)


class FactorSums(MomentSums):
    """`values` is S U, with the ridge."""

    spectrum: Spectrum
    #: `FactorFamily.threshold` for all these rows.
    threshold: float

    @lazy
    def inner(self) -> Array:
        """U S U^T."""
        return self.values @ transpose(self.spectrum.axes)

    @lazy
    def penalised(self) -> PenalisedMoments:
        """Those of the noise in the rows, from which the usual gradient follows."""
        (counts, first, second), (_, axes, strengths) = self.moments, self.spectrum
        shares = self.spectrum.explained[..., None]
        own = shares * (counts[:, None, None] + self.threshold / (1 + strengths[..., None]))
        change = shares * ((self.inner * transpose(shares)) @ axes - 2 * self.values)
        second = second + _outer(axes, change + own * axes, second)
        first = first - (transpose(shares * (axes @ first[..., None])) @ axes)[:, 0]
        return PenalisedMoments.of(self.at, (counts, first, second), self.terms.penalty, True)

    @lazy
    def principal(self) -> tuple[Array, Array, Array]:
        """The Nystrom approximation's axes and eigenvalues, and the best strengths along those."""
        (counts, first, _), axes = self.moments, self.spectrum.axes
        counts = counts[:, None] + 1e-15 * self.terms.total
        products = self.values - (axes @ first[..., None]) * (first / counts)[:, None]
        values, Q = np.linalg.eigh(products @ transpose(axes))
        known = values > 1e-14 * np.maximum(values[:, -1:], counts)
        halves = transpose(Q * (known / np.sqrt(np.where(known, values, 1)))[:, None]) @ products
        axes, roots, _ = np.linalg.svd(transpose(halves), full_matrices=False)
        strengths = np.maximum((roots**2 - self.threshold) / counts - 1, _LEFT_OUT)
        return transpose(axes), roots**2, strengths


class Factors(Elliptical[FactorSums]):
    """`loadings` has shape (K, f, d): a factor in each row."""

    family: FactorFamily

    def __init__(self, noise: Ellipsoids, loadings: Array, family: FactorFamily) -> None:
        self.ellipsoids, self.loadings, self.family = noise, loadings, family

    def with_ellipsoids(self, ellipsoids: Ellipsoids, parents: Array | None = None) -> Self:
        loadings = self.loadings if parents is None else self.loadings[parents]
        return type(self)(ellipsoids, loadings, self.family)

    @lazy
    def spectrum(self) -> Spectrum:
        if not np.isfinite(whitened := _times(self.loadings, self.ellipsoids.whiten)).all():
            raise DegenerateError
        axes, roots, turns = np.linalg.svd(transpose(whitened), full_matrices=False)
        return Spectrum(transpose(turns), np.ascontiguousarray(transpose(axes)), roots**2)

    def row_cost(self) -> int:
        K, f, d = self.loadings.shape
        return low_rank_cost(K, f, d, self.ellipsoids.structure.is_square)

    # The pass.

    def _scorer(self, offset: Array) -> LowRankScorer:
        noise, (_, axes, strengths) = self.ellipsoids, self.spectrum
        offset = offset - np.log1p(strengths).sum(axis=1) / 2
        return LowRankScorer(offset, noise.means, noise.whiten, axes, strengths)

    def scorer(self) -> LowRankScorer:
        return self._scorer(self.ellipsoids.scorer().offset)

    def penalised(self, terms: Terms) -> PenalisedScorer:
        offset, ridge_terms, log_prior = self.gaussian_terms(terms)
        explained = self.spectrum.explained
        if terms.with_ridge_terms:
            along = (self._raw_axes**2 * terms.penalty.reg_covar).sum(axis=2)
            ridge_terms -= (explained * along).sum(axis=1) / 2
        log_prior -= self.family.threshold(self.ellipsoids) * terms.total / 2 * explained.sum()
        return PenalisedScorer(self._scorer(offset - ridge_terms), ridge_terms, log_prior)

    @lazy
    def _raw_axes(self) -> Array:
        """The forms that take a gap from the mean to its whitened parts along the axes."""
        return _times(self.spectrum.axes, self.ellipsoids.whiten, transposed=True)

    def sums(self, flat: Array, terms: Terms) -> FactorSums:
        noise, (moments, products) = self.ellipsoids, unpack(self.ellipsoids, flat)
        products = products.reshape(self.spectrum.axes.shape)
        ridge = _times(self._raw_axes * terms.penalty.reg_covar, noise.whiten)
        products += moments.counts[:, None, None] * ridge
        sums = FactorSums(noise, moments, products, terms)
        sums.spectrum, sums.threshold = self.spectrum, self.family.threshold(noise) * terms.total
        return sums

    def needs_em(self, sums: FactorSums) -> bool:
        """No gradient can bring back a factor that is left out."""
        now, then = self.spectrum.strengths, sums.principal[2]
        return bool(((then > 100 * now) & (now < 100 * _LEFT_OUT)).any())

    def maximise(self, sums: FactorSums) -> Self:
        (counts, first, second), (axes, values, strengths) = sums.moments, sums.principal
        left = 1 / (1 + strengths)
        kept = (values + sums.threshold * strengths) * left**2 + counts[:, None] * strengths * left
        second = second + _outer(axes, (kept - values)[..., None] * axes, second)
        noise = m_step(self.ellipsoids, Moments(counts, first, second), sums.terms)
        # Of all rotations the nearest, so that the solver's memory stays true.
        new, old = np.sqrt(strengths)[..., None] * axes, self.spectrum
        whitened = old.turns @ (np.sqrt(old.strengths)[..., None] * old.axes)
        before, _, after = np.linalg.svd(whitened @ transpose(new))
        return type(self)(noise, _times(before @ after @ new, self.ellipsoids.factors), self.family)

    # For each factor, the coordinates are its whitened change; how much of each factor is added to
    # it; and how much of it is added to the mean. The last two add what the noise lacks.

    def gradient(self, sums: FactorSums, metric: Metric) -> Array:
        (counts, first, _), (turns, axes, strengths) = sums.moments, self.spectrum
        roots, left = np.sqrt(strengths)[..., None], 1 / (1 + strengths[..., None])
        slopes = (counts[:, None, None] + sums.threshold * left) * axes - sums.values
        slopes += (sums.inner * self.spectrum.explained[:, None]) @ axes
        slopes = turns @ (roots * left * slopes)
        mixings = slopes @ transpose(turns @ (roots * axes))
        shifts = -turns @ (roots * left * (axes @ first[..., None]))
        own = np.concatenate([slopes, mixings, shifts], axis=2)
        return np.append(super().gradient(sums, metric), own)

    def units(self, metric: Metric) -> Array:
        _, f, d = self.loadings.shape
        each = np.concatenate([np.ones(d), np.full(f, 0.5**0.5), [1]])
        strengths = np.square(_times(self.loadings, self.ellipsoids.whiten)).sum(axis=2)
        # Beside few rows, the penalty is most of a weak factor's curvature.
        penalty = self.family.threshold(self.ellipsoids) / (1 + strengths) ** 2
        rows = metric.shares[:, None] + DORMANT + penalty
        return np.append(super().units(metric), np.outer(rows**-0.5, each))

    def moved(self, change: Array, step: float, metric: Metric) -> tuple[Self, Array]:
        new, velocity = super().moved(change, step, metric)
        (K, f, d), W, noise = self.loadings.shape, self.loadings, new.ellipsoids
        own = step * change[len(velocity) :].reshape(K, f, -1)
        loadings = W + _times(own[..., :d], noise.factors) + own[..., d:-1] @ W
        noise = noise.centred_at(noise.means + (own[:, None, :, -1] @ W)[:, 0])
        velocity = np.append(velocity, change[len(velocity) :])
        return type(self)(noise, loadings, self.family), velocity

    # Inference.

    def are_alike(self, i: int, j: int) -> bool:
        """Whether each one's factors explain all but a hundredth of the other's."""
        _, axes, strengths = self.spectrum
        a, b = (np.sqrt(strengths[k])[:, None] * axes[k] for k in (i, j))
        own = np.square(a @ a.T).sum() + np.square(b @ b.T).sum()
        return bool(own - 2 * np.square(a @ b.T).sum() < 0.01 * (1 + own))

    def spread(self, k: int, columns: list[int]) -> Array:
        return np.hstack([super().spread(k, columns), self.loadings[k].T[columns]])

    def variances(self) -> Array:
        return super().variances() + np.square(self.loadings).sum(axis=1)

    def draw(self, counts: Array, rng: np.random.Generator) -> Array:
        rows = Gaussian(self.ellipsoids).draw(counts, rng)
        for own, loadings in zip(np.split(rows, counts.cumsum()[:-1]), self.loadings, strict=True):
            own += rng.standard_normal((len(own), len(loadings))) @ loadings
        return rows

    def attributes(self) -> dict[str, Array]:
        """The strongest factor is first, and each has its largest entry positive."""
        noise, (_, axes, strengths) = self.ellipsoids, self.spectrum
        roots = np.sqrt(strengths * (strengths > 100 * _LEFT_OUT))
        rows = _times(roots[..., None] * axes, noise.factors)
        rows *= np.sign(np.take_along_axis(rows, np.abs(rows).argmax(axis=2)[..., None], 2))
        spare = self.family.n_factors - rows.shape[1]  # there are no more factors than columns
        return {
            "means_": noise.means.copy(),
            "loadings_": np.pad(transpose(rows), [(0, 0), (0, 0), (0, spare)]),
            "noise_covariances_": noise.covariances(),
        }

    def marginal(self, columns: Array) -> Self:
        return type(self)(
            self.ellipsoids.marginal(columns), self.loadings[..., columns], self.family
        )

    def score_maps(self, loadings: Array) -> Array:
        """For each component, from a gap from its mean to the expected scores of these loadings."""
        _, axes, strengths = self.spectrum
        along = axes @ transpose(_times(loadings, self.ellipsoids.whiten))
        return transpose(self._raw_axes) @ (along / (1 + strengths[..., None]))
