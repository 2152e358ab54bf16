"""The cells of k-means: the rows that are nearest to each centre.

They are found by the mixture's pass, with components so narrow that each row picks one. Unlike
scikit-learn's k-means, that subtracts before it squares, and threads change no bit of it.
"""

from typing import NamedTuple

import numpy as np

from ... import _core
from ..._rows import OnChunk, RowSource, Source
from ..._typing import Array
from ..model import Density, Mixture, MixtureObjective, Moments, Structure

_NARROW = 16  # up to this width, the pass finds full moments faster than a loop over the cells


def spheres(centres: Array, deviation: float) -> Density:
    """Its log density for a row is minus half the squared distance to the nearest centre."""
    whiten = np.full((1, centres.shape[1]), 1 / deviation)
    return Density(centres, whiten, np.zeros(len(centres)), depth=0.0)


def vanishing_length(centres: Array) -> float:
    """One that is tiny beside the distances between the centres."""
    extent = float(np.ptp(centres, axis=0).max())
    return extent / 2.0**80 if extent > 1e-100 else 1.0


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
) -> tuple[Mixture, Moments]:
    """The moments of each cell about its centre, and the mixture that whitened them."""
    unit, (K, d) = Mixture.isotropic(structure, centres), centres.shape
    if unit.factors.ndim == 2 or d <= _NARROW:
        length = vanishing_length(centres)
        density = Density(unit.means, unit.whiten / length, np.zeros(K), depth=0.0)
        counts, first, second = objective.statistics(density)[1]
        return unit, Moments(counts, first * length, second * length * length)
    objective.count((task := _CellMoments(unit.means, len(unit.factors))).row_cost)
    return unit, Moments(*_core.unflatten(objective.source.total(task), K, (d, d)))
