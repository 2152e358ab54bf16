"""The cells of k-means: the rows that are nearest to each centre.

They are found by the mixture's pass, with components so narrow that each row picks one. Unlike
scikit-learn's k-means, that subtracts before it squares, and threads change no bit of it.
"""

from functools import partial

import numpy as np

from .. import _core
from .._models.block import Terms
from .._models.covariance import Structure
from .._models.ellipsoids.m_step import Moments, m_step
from .._models.ellipsoids.parameters import Ellipsoids
from .._models.objective.objective import MixtureObjective
from .._models.passes.density import Density
from .._models.passes.fused import GaussianScorer
from .._models.penalty import Penalty
from .._rows import ChunkTask, RowSource, Source
from .._typing import Array

_NARROW = 16  # up to this width, the pass finds full moments faster than a loop over the cells


def spheres(centres: Array, deviation: float) -> Density:
    """Its log density for a row is minus half the squared distance to the nearest centre."""
    whiten = np.full((1, centres.shape[1]), 1 / deviation)
    return Density(GaussianScorer(np.zeros(len(centres)), centres, whiten), depth=0.0)


def vanishing_length(centres: Array) -> float:
    """One that is tiny beside the distances between the centres, even if one of them is far off."""
    steps = np.abs(centres - centres[np.arange(len(centres)) - 1]).max(axis=1)
    least = float(steps.min(initial=np.inf, where=steps > 1e-100))
    return max(least, 1e-60 * steps.max()) / 2.0**80 if least < np.inf else 1.0


def nearest(source: Source, centres: Array) -> Array:
    return spheres(centres, 1.0).predict(source, "labels")


def _cell_sums(unit: Ellipsoids, rows: Array, weights: Array | None, labels: object) -> Array:
    """With one scatter for each row, where a pass would whiten it for every centre."""
    K, d = unit.means.shape
    flat, cells = np.zeros(K + K * d + unit.factors.size), nearest(RowSource(rows), unit.means)
    counts, first, second = _core.unflatten(flat, K, (d, d))
    for k in np.unique(cells):
        members = np.flatnonzero(cells == k)
        gaps = rows[members] - unit.means[k]
        own = np.ones(len(gaps)) if weights is None else weights[members]
        counts[k], first[k] = own.sum(), own @ gaps
        _core.add_scatter(gaps, own, second[k % len(second)])
    return flat


def cell_moments(
    objective: MixtureObjective, structure: Structure, centres: Array
) -> tuple[Ellipsoids, Moments]:
    """The moments of each cell about its centre, and the ellipsoids that whitened them."""
    unit, (K, d) = Ellipsoids.isotropic(structure, centres), centres.shape
    if unit.factors.ndim == 2 or d <= _NARROW:
        length = vanishing_length(centres)
        density = Density(GaussianScorer(np.zeros(K), unit.means, unit.whiten / length), depth=0.0)
        counts, first, second = objective.moments(unit, density)
        return unit, Moments(counts, first * length, second * length * length)
    task = ChunkTask(partial(_cell_sums, unit), (K + d) * d)
    objective.count(task.row_cost)
    return unit, Moments(*_core.unflatten(objective.source.total(task), K, (d, d)))


def around_given_means(
    sample: MixtureObjective, structure: Structure, means: Array
) -> tuple[Ellipsoids, Moments]:
    """As `cell_moments`, mended where a component would die or never part from its twin."""
    unit, moments = cell_moments(sample, structure, means)
    (K, d), (counts, first, second), rows = means.shape, moments, sample.rows
    cells = m_step(unit, moments, Terms(Penalty(sample.penalty.reg_covar + 1e-200), sample.total))
    weights = np.ones(len(rows)) if sample.weights is None else sample.weights
    # A mean without rows, or three deviations of the chi-square outside them, would lose them all.
    # It starts as wide as the data.
    distances = (cells.to_whitened(cells.means - means) ** 2).sum(axis=1)
    lost = (counts < weights.min() / (K + 1)) | (distances > d + 3 * (2 * d) ** 0.5)
    for k in np.flatnonzero(lost):
        counts[k], first[k] = max(counts[k], sample.total / K), 0
        if not structure.tied:
            second[k] = structure.scatter(rows - means[k], weights * (counts[k] / sample.total))
    # Equal means share their rows, so only their widths can tell them apart.
    twin = np.unique(means, axis=0, return_inverse=True)[1].ravel()
    earlier = np.array([np.count_nonzero(twin[:k] == twin[k]) for k in range(K)])
    if not structure.tied:
        second = (second.T * (1 + earlier) ** 2).T
    return unit, Moments(counts, first, second)
