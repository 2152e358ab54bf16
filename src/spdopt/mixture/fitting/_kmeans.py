"""k-means on the mixture kernel: EM with components so narrow that each row picks one.

Unlike scikit-learn's, it subtracts before it squares, needs no OpenMP, and gives the same
bits on any number of threads.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ... import _core
from ..._rows import LARGEST_VALUE, RowSource, Source
from ..._typing import Array
from ..model import Density, Mixture, MixtureObjective, Moments, Structure, Update, maximise

_MAX_STEPS = 100
_FEW_ROWS = 8
_NARROW = 16  # up to this width, the pass finds full moments faster than a loop over the cells
_LEAST_ROWS = 4096
_SEEDING_ROWS = 16  # for each centre: seeding compares every row with K log K others
_ALIKE = 3  # the widest column over the typical one, below which standardising changes little


def enough_rows(K: int) -> int:
    """For a sample to show where K centres belong."""
    return max(_LEAST_ROWS, 64 * K)


def part(sample: MixtureObjective, size: int, rng: np.random.Generator) -> MixtureObjective:
    """At most this many of the rows. Weighted ones are kept whole, for their rare rows' sake."""
    if sample.source.n_rows <= size or sample.weights is not None:
        return sample
    return sample.on(RowSource.sample_of(sample.source, size, rng))


def _squared_distances(source: Source, centres: Array) -> Array:
    """Of shape (centres, rows)."""
    spheres = Density(centres, np.full((1, centres.shape[1]), 2**0.5), np.zeros(len(centres)))
    return np.negative(spheres.predict(source, "scores").T, order="C")


def seed(sample: MixtureObjective, K: int, rng: np.random.Generator) -> Array:
    """Greedy k-means++: of a few rows drawn by squared distance, keep the best."""
    sample = part(sample, max(_LEAST_ROWS, _SEEDING_ROWS * K), rng)
    X, weights = np.asarray(sample.rows, dtype=np.float64), sample.weights

    def costs(chosen: Array | list[int]) -> Array:
        if X.size < 2**16:
            squares = cdist(X[chosen], X, "sqeuclidean")
        else:
            squares = _squared_distances(sample.source, X[chosen])
        return squares if weights is None else weights * squares

    chosen = [int(rng.integers(len(X)))]
    nearest = costs(chosen)[0]
    for _ in range(K - 1):
        ends = nearest.cumsum()
        drawn = ends.searchsorted(rng.random(2 + int(math.log(K))) * ends[-1], side="right")
        drawn = np.minimum(drawn, len(X) - 1)
        options = np.minimum(costs(drawn), nearest)
        best = options.sum(axis=1).argmin()
        chosen.append(int(drawn[best]))
        nearest = options[best]
    return X[chosen]


def _nearest(rows: Array, centres: Array, n_threads: int) -> Array:
    spheres = Density(centres, np.ones((1, centres.shape[1])), np.zeros(len(centres)))
    return spheres.predict(RowSource(rows, n_threads=n_threads), "labels")


def with_missed_rows(full: MixtureObjective, sample: Array, centres: Array) -> RowSource | None:
    """The sample and the rare, distant rows that k-means missed, each with its due weight.

    None if there are none that k-means on all the data would care about. Takes a pass.
    """
    source = full.source
    if source.mass.rows <= min(len(sample), enough_rows(len(centres))):
        return None
    full.meter.add(source.n_rows, 0)
    # A centre with very few rows may have caught part of a rare cluster: look for all of it.
    cells = _nearest(sample, centres, source.n_threads)
    solid = np.bincount(cells, minlength=len(centres)) >= _FEW_ROWS
    centres = centres[solid]
    gaps = centres[cells if solid.all() else _nearest(sample, centres, source.n_threads)]
    gaps -= sample
    squares = np.einsum("ij,ij->i", gaps, gaps)
    del gaps
    # Not the largest: the centres may come from a part of the sample that lacks its outliers.
    unit = max(np.partition(squares[solid[cells]], -_FEW_ROWS)[-_FEW_ROWS] ** 0.5 / 8, 1e-40)
    near = squares <= (16 * unit) ** 2  # within twice the reach of the solid cells
    density = Density(
        centres, np.full((1, len(centres.T)), 1 / unit), np.zeros(len(centres)), depth=0.0
    )
    far = density.unlikely_rows(source, -(16**2) / 2)
    if source.holes:
        far = far._replace(rows=np.where(np.isnan(far.rows), np.median(sample, axis=0), far.rows))
    if not np.abs(far.rows).max(initial=0) <= np.float64(LARGEST_VALUE):
        source.raise_for_bad_entry()
    weights = far.weights * (len(sample) / source.weight)
    if -2 * unit**2 * (weights @ far.log_density) <= 0.01 * squares[near].sum():
        return None
    rows = np.concatenate([sample[near], far.rows])
    return RowSource(rows, np.append(np.ones(near.sum()), weights), source.n_threads)


def _sharpness(centres: Array) -> float:
    """One over a length that is tiny beside the distances between centres."""
    extent = float(np.ptp(centres, axis=0).max())
    return 2.0**80 / extent if extent > 1e-100 else 1.0


class Cells(NamedTuple):
    centres: Array
    #: Of each cell's rows from its centre.
    squares: Array


def lloyd(objective: MixtureObjective, centres: Array, tol: float) -> Cells:
    """Move the centres until a step gains less than `tol` of the sum of squares."""
    sharpness, zeros = _sharpness(centres), np.zeros(len(centres))
    whiten = np.full(centres.shape, sharpness)
    for _ in range(_MAX_STEPS):
        likelihood, moments = objective.statistics(Density(centres, whiten, zeros))
        shift = moments.first / np.maximum(moments.counts, 1e-100)[:, None]
        centres = centres + shift / sharpness
        if np.vdot(shift, moments.first) <= -2 * tol * likelihood:
            break
    return Cells(centres, (moments.second - shift * moments.first).sum(axis=1) / sharpness**2)


def cell_moments(
    sample: MixtureObjective, structure: Structure, centres: Array
) -> tuple[Mixture, Moments]:
    """The moments of the rows nearest to each centre, and the mixture that whitened them."""
    unit, (K, d) = Mixture.isotropic(structure, centres, 1.0), centres.shape
    if unit.factors.ndim == 2 or d <= _NARROW:
        sharpness = _sharpness(centres)
        density = Density(unit.means, unit.whiten * sharpness, np.zeros(K), depth=0.0)
        counts, first, second = sample.statistics(density)[1]
        return unit, Moments(counts, first / sharpness, second / sharpness / sharpness)
    rows, weights = sample.rows, sample.weights
    labels = _nearest(rows, centres, sample.source.n_threads)
    weights = np.ones(len(rows)) if weights is None else weights
    moments = Moments(
        np.bincount(labels, weights, K), np.empty((K, d)), np.zeros(unit.factors.shape)
    )
    for k, members in enumerate(
        np.split(np.argsort(labels, kind="stable"), np.bincount(labels, minlength=K).cumsum()[:-1])
    ):
        gaps = rows[members] - centres[k]
        moments.first[k] = weights[members] @ gaps
        _core.add_scatter(gaps, weights[members], moments.second[k % len(moments.second)])
    sample.meter.add(len(rows), len(rows) * d * (K + d))
    return unit, moments


def around(sample: MixtureObjective, structure: Structure, centres: Array) -> Update:
    """A component for the cell of each centre."""
    return maximise(*cell_moments(sample, structure, centres), sample.penalty, sample.total)


def find_centres(sample: MixtureObjective, K: int, rng: np.random.Generator) -> Array:
    rows = part(sample, enough_rows(K), rng)
    return lloyd(rows, seed(rows, K, rng), tol=1e-4).centres


def standardised_start(
    sample: MixtureObjective, structure: Structure, K: int, rng: np.random.Generator
) -> Update | None:
    """A start from k-means on columns of unit variance. None if they are much alike as they are."""
    rows = sample.rows
    deviations = rows[:: max(min(rows.size // 2**16, len(rows) // 64), 1)].std(
        axis=0, dtype=np.float64
    )
    varies = deviations > 1e-12 * np.abs(rows[0])
    if not varies.any() or deviations.max() < _ALIKE * np.median(deviations[varies]):
        return None
    units = np.where(varies, deviations, np.inf)
    scaled = sample.on(RowSource((rows - rows[0]) / units, n_threads=sample.source.n_threads))
    unit, (counts, first, second) = cell_moments(scaled, structure, find_centres(scaled, K, rng))
    units = np.where(varies, deviations, 0)[None]
    unit = Mixture.isotropic(structure, rows[0] + unit.means * units, 1.0)
    moments = Moments(counts, first * units, second * structure.outer(units, units))
    return maximise(unit, moments, sample.penalty, sample.total)
