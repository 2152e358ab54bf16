"""The cells of k-means: the rows that are nearest to each centre.

They are found by the mixture's pass, with components so narrow that each row picks one. Unlike
scikit-learn's k-means, that subtracts before it squares, and threads change no bit of it.
"""

from typing import NamedTuple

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
from .._rows import OnChunk, RowSource, Source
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


class _CellMoments(NamedTuple):
    """A task with one scatter for each row, where a pass would whiten it for every centre."""

    centres: Array
    n_matrices: int

    @property
    def row_cost(self) -> int:
        return self.centres.size + self.centres.shape[1] ** 2

    def bind(self) -> OnChunk[Array]:
        K, d = self.centres.shape

        def add_up(rows: Array, weights: Array | None, _: object) -> Array:
            flat = np.zeros(K + K * d + self.n_matrices * d * d)
            counts, first, second = _core.unflatten(flat, K, (d, d))
            labels = nearest(RowSource(rows), self.centres)
            for k in np.unique(labels):
                members = np.flatnonzero(labels == k)
                gaps = rows[members] - self.centres[k]
                own = np.ones(len(gaps)) if weights is None else weights[members]
                counts[k], first[k] = own.sum(), own @ gaps
                _core.add_scatter(gaps, own, second[k % len(second)])
            return flat

        return add_up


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
    objective.count((task := _CellMoments(unit.means, len(unit.factors))).row_cost)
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
