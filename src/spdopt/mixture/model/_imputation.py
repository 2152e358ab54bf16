"""Missing entries, which are NaN: what a mixture expects of them, given the rest of their row."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr

from ..._core import draw_missing
from ..._rows import RowSource
from ..._typing import Array
from ._background import Background
from ._parameters import Mixture
from ._student import Student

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


class _Component:
    """In units in which its precision has a unit diagonal."""

    def __init__(self, mixture: Mixture, k: int) -> None:
        whiten = mixture.whiten[k % len(mixture.whiten)]
        self.mean, self.units = mixture.means[k], 1 / np.linalg.norm(np.atleast_2d(whiten), axis=0)
        whiten = whiten * self.units
        self.precision = None if whiten.ndim == 1 else whiten.T @ whiten
        self.df = mixture.part.df[k] if isinstance(mixture.part, Student) else None

    def given(self, rows: Array, patterns: Array, which: Array) -> tuple[Array, Array]:
        """The missing entries' conditional means and variances."""
        missing = patterns[which]
        mean, units = self.mean[missing], self.units[missing]
        gaps = (rows - self.mean) / self.units
        np.put_along_axis(gaps, missing, 0, axis=1)
        if self.precision is None:
            return mean, units**2 * self._inflation(gaps, gaps, missing.shape[1])
        covariances = np.linalg.inv(self.precision[patterns[:, :, None], patterns[:, None, :]])[
            which
        ]
        pulls = np.take_along_axis(forces := gaps @ self.precision, missing, axis=1)
        shifts = np.einsum("nij,nj->ni", covariances, pulls)
        np.put_along_axis(gaps, missing, -shifts, axis=1)
        inflation = self._inflation(gaps, forces, missing.shape[1])
        return mean - units * shifts, units**2 * covariances.diagonal(0, 1, 2) * inflation

    def _inflation(self, gaps: Array, forces: Array, n_missing: int) -> Array | float:
        """Of the variances by heavy tails. The dot products are the observed squared distances."""
        if self.df is None:
            return 1.0
        spare = self.df + gaps.shape[1] - n_missing - 2
        distances = np.einsum("ij,ij->i", gaps, forces).clip(0)[:, None]
        return (self.df + distances) / spare if spare > 0 else np.inf


class _Uniform(NamedTuple):
    background: Background

    def given(self, rows: Array, patterns: Array, which: Array) -> tuple[Array, Array]:
        missing = patterns[which]
        return self.background.box.mean(axis=0)[missing], self.background.widths[missing] ** 2 / 12


def expectations(mixture: Mixture, rows: Array, probabilities: Array) -> tuple[Array, Array]:
    """The rows with conditional means filled in; and the standard deviations, 0 where observed."""
    filled, deviations = rows.astype(np.float64), np.zeros(rows.shape)
    components: list[_Component | _Uniform] = [
        _Component(mixture, k) for k in range(len(mixture.means))
    ]
    if isinstance(mixture.part, Background):
        components.append(_Uniform(mixture.part))
    for at, patterns, which in _batches(np.isnan(rows)):
        total, mean, squares = np.zeros((3, len(at), patterns.shape[1]))
        for component, shares in zip(components, probabilities[at].T, strict=True):  # as Welford
            used = np.flatnonzero(shares > _NEGLIGIBLE)
            centres, variances = component.given(rows[at[used]], patterns, which[used])
            share, gap, before = shares[used, None], centres - mean[used], total[used]
            total[used] = after = before + share
            squares[used] += share * (variances + gap**2 * before / after)
            mean[used] += gap * (share / after)
        place = at[:, None], patterns[which]
        filled[place], deviations[place] = mean, np.sqrt(squares / total)
    return filled, deviations


def completed(mixture: Mixture, rows: Array, rng: np.random.Generator) -> Array:
    """With a plausible value for each missing entry, for methods that need complete rows.

    The means alone would line up, and pass for narrow clusters.
    """
    source, mixture = RowSource(rows, allow_nan=True), mixture.having(None)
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

    def for_missing(self) -> Self:
        return self

    def empty(self, n_rows: int, block: int = 0) -> Array:
        return np.empty((n_rows, self.mixture.means.shape[1] * (1 + self.with_deviations)))

    def bind(self) -> Callable[[Array, Array], float]:
        density, d = self.mixture.density(), self.mixture.means.shape[1]

        def fill(rows: Array, out: Array) -> float:
            if np.isinf(rows).any():
                return np.inf
            out[:, :d], out[:, d:], at = rows, 0, np.isnan(rows).any(axis=1)
            if at.any():
                probabilities = density.predict(
                    RowSource(rows[at], allow_nan=True), "probabilities"
                )
                out[at] = np.hstack(expectations(self.mixture, rows[at], probabilities))[
                    :, : out.shape[1]
                ]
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

    def for_missing(self) -> Self:
        return self

    def empty(self, n_rows: int, block: int = 0) -> Array:
        width = self.n_draws * (self.mixture.means.shape[1] + 1)
        return np.random.default_rng([self.seed, block]).standard_normal((n_rows, width))

    def bind(self) -> Callable[[Array, Array], float]:
        density = self.mixture.density()
        means, whiten = map(np.ascontiguousarray, (self.mixture.means, self.mixture.whiten))
        background = self.mixture.part if isinstance(self.mixture.part, Background) else None

        def fill(rows: Array, out: Array) -> float:
            if np.isinf(rows).any():
                return np.inf
            if len(rows):
                rows = np.ascontiguousarray(rows, np.float64)
                shares = density.predict(RowSource(rows, allow_nan=True), "probabilities")
                draws = out.reshape(len(rows), self.n_draws, -1)
                noise = draws.copy() if background else draws
                draw_missing(
                    rows, np.ascontiguousarray(shares[:, : len(means)]), means, whiten, draws
                )
                if background:  # it has the draws whose last entry is beyond all the components
                    chosen = ndtr(noise[..., -1:]) < shares[:, None, -1:]
                    uniform = background.box[0] + background.widths * ndtr(noise[..., :-1])
                    np.copyto(draws[..., :-1], uniform, where=chosen & np.isnan(rows)[:, None])
            return 0.0

        return fill
