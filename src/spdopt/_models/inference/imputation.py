"""Missing entries, which are NaN: what a mixture expects of them, given the rest of their row."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..._core import draw_missing
from ..._rows import RowSource
from ..._typing import Array
from ..ellipsoids.parameters import Ellipsoids
from ..emissions.elliptical import Conditionable
from ..latent.weights import Weights
from ..mixture import Mixture

_ENTRIES = 2**18  # in the largest array of one batch of rows
_NEGLIGIBLE = 1e-30  # a component's probability, below which its expectation is not computed


class _Batch(NamedTuple):
    """Rows with equally many missing entries."""

    rows: Array
    #: The columns that are missing, for each distinct pattern.
    patterns: Array
    #: Each row's pattern.
    which: Array


def _batches(absent: Array) -> Iterator[_Batch]:
    counts, d = absent.sum(axis=1), absent.shape[1]
    for count in np.unique(counts[counts > 0]):
        rows = np.flatnonzero(counts == count)
        for part in np.array_split(rows, -(-len(rows) * (count * count + d) // _ENTRIES)):
            keys = np.packbits(absent[part], axis=1)
            keys = np.ascontiguousarray(keys).view(f"V{keys.shape[1]}").ravel()
            _, first, which = np.unique(keys, return_index=True, return_inverse=True)
            yield _Batch(part, np.nonzero(absent[part[first]])[1].reshape(-1, count), which)


class _Gaussian:
    """One component, in units in which its precision has a unit diagonal."""

    def __init__(self, ellipsoids: Ellipsoids, k: int) -> None:
        whiten, self.mean = ellipsoids.whiten[k % len(ellipsoids.whiten)], ellipsoids.means[k]
        self.units = 1 / (np.abs(whiten) if whiten.ndim == 1 else np.linalg.norm(whiten, axis=0))
        whiten = whiten * self.units
        self.precision = None if whiten.ndim == 1 else whiten.T @ whiten

    def given(self, rows: Array, patterns: Array, which: Array) -> tuple[Array, Array]:
        """The missing entries' conditional means and variances."""
        missing = patterns[which]
        mean, units = self.mean[missing], self.units[missing]
        if self.precision is None:
            return mean, units**2
        gaps = (rows - self.mean) / self.units
        np.put_along_axis(gaps, missing, 0, axis=1)
        blocks = self.precision[patterns[:, :, None], patterns[:, None, :]]
        covariances = np.linalg.inv(blocks)[which]
        forces = np.take_along_axis(gaps @ self.precision, missing, axis=1)
        shifts = np.einsum("nij,nj->ni", covariances, forces)
        return mean - units * shifts, units**2 * covariances.diagonal(0, 1, 2)


class _Uniform(NamedTuple):
    box: Array

    def given(self, rows: Array, patterns: Array, which: Array) -> tuple[Array, Array]:
        low, high = self.box[:, patterns[which]]
        return (low + high) / 2, (high - low) ** 2 / 12


def _blocks(mixture: Mixture) -> tuple[Conditionable, Weights]:
    assert isinstance(mixture.emissions, Conditionable) and isinstance(mixture.latent, Weights)
    return mixture.emissions, mixture.latent


def expectations(mixture: Mixture, rows: Array, probabilities: Array) -> tuple[Array, Array]:
    """The rows with conditional means filled in; and the standard deviations, 0 where observed."""
    (emissions, latent), K = _blocks(mixture), len(mixture.means)
    filled, deviations = rows.astype(np.float64), np.zeros(rows.shape)
    components: list[_Gaussian | _Uniform] = [_Gaussian(mixture.ellipsoids, k) for k in range(K)]
    components += map(_Uniform, latent.boxes())
    ratios = np.ones(probabilities.shape)
    ratios[:, :K] = emissions.variance_ratios(rows)
    for at, patterns, which in _batches(np.isnan(rows)):
        total, mean, squares = np.zeros((3, len(at), patterns.shape[1]))
        for k, component in enumerate(components):  # as Welford
            used = np.flatnonzero(probabilities[at, k] > _NEGLIGIBLE)
            centres, variances = component.given(rows[at[used]], patterns, which[used])
            share, gap, before = probabilities[at[used], k, None], centres - mean[used], total[used]
            total[used] = after = before + share
            variances = variances * ratios[at[used], k, None]
            squares[used] += share * (variances + gap**2 * before / after)
            mean[used] += gap * (share / after)
        place = at[:, None], patterns[which]
        filled[place], deviations[place] = mean, np.sqrt(squares / total)
    return filled, deviations


def completed(mixture: Mixture, rows: Array, rng: np.random.Generator) -> Array:
    """With a plausible value for each missing entry, for methods that need complete rows.

    The means alone would line up, and pass for narrow clusters.
    """
    source, mixture = RowSource(rows, allow_nan=True), mixture.as_gaussian()
    scores = mixture.density().predict(source, "scores")
    odds = scores + rng.gumbel(size=scores.shape)
    filled, deviations = expectations(mixture, rows, odds == odds.max(axis=1, keepdims=True))
    return filled + deviations * rng.standard_normal(rows.shape)


@dataclass(frozen=True)
class Imputation:
    """A task whose output is each row filled in, and then its standard deviations if asked for."""

    mixture: Mixture
    with_deviations: bool

    @property
    def row_cost(self) -> int:
        return 10 * self.mixture.row_cost

    def empty(self, n_rows: int, block: int = 0) -> Array:
        return np.empty((n_rows, self.mixture.means.shape[1] * (1 + self.with_deviations)))

    def bind(self, has_missing: bool) -> Callable[[Array, Array], float]:
        density, d = self.mixture.density(), self.mixture.means.shape[1]

        def fill(rows: Array, out: Array) -> float:
            if np.isinf(rows).any():
                return np.inf
            out[:, :d], out[:, d:], at = rows, 0, np.isnan(rows).any(axis=1)
            if at.any():
                shares = density.predict(RowSource(rows[at], allow_nan=True), "probabilities")
                both = np.hstack(expectations(self.mixture, rows[at], shares))
                out[at] = both[:, : out.shape[1]]
            return 0.0

        return fill


@dataclass(frozen=True)
class Draws:
    """A task whose output is several completions of each row, each with a spare last entry."""

    mixture: Mixture
    n_draws: int
    seed: int

    @property
    def row_cost(self) -> int:
        return (3 + self.n_draws) * self.mixture.row_cost

    def empty(self, n_rows: int, block: int = 0) -> Array:
        width = self.n_draws * (self.mixture.means.shape[1] + 1)
        return np.random.default_rng([self.seed, block]).standard_normal((n_rows, width))

    def bind(self, has_missing: bool) -> Callable[[Array, Array], float]:
        density = self.mixture.density()
        means, whiten = map(np.ascontiguousarray, (self.mixture.means, self.mixture.whiten))
        emissions, latent = _blocks(self.mixture)

        def fill(rows: Array, out: Array) -> float:
            if np.isinf(rows).any():
                return np.inf
            if not len(rows):
                return 0.0
            rows = np.ascontiguousarray(rows, np.float64)
            shares = density.predict(RowSource(rows, allow_nan=True), "probabilities")
            draws = out.reshape(len(rows), self.n_draws, -1)
            entries, uniforms = draws[..., :-1], ndtr(-draws[..., -1])  # which pick a component
            outside = [low + (high - low) * ndtr(entries) for low, high in latent.boxes()]
            own = np.ascontiguousarray(shares[:, : len(means)])
            entries *= np.expand_dims(emissions.noise_scales(rows, own, uniforms), -1)
            draw_missing(rows, own, means, whiten, draws)
            for values in outside:  # it has the draws that are beyond all the components
                chosen = (1 - uniforms < shares[:, -1:])[..., None]
                np.copyto(entries, values, where=chosen & np.isnan(rows)[:, None])
            return 0.0

        return fill
