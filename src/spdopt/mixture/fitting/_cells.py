"""The cells of k-means: the rows that are nearest to each centre.

They are found by the mixture's pass, with components so narrow that each row picks one. Unlike
scikit-learn's k-means, that subtracts before it squares, and threads change no bit of it.
"""

import numpy as np

from ... import _core
from ..._rows import Source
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


def cell_moments(
    sample: MixtureObjective, structure: Structure, centres: Array
) -> tuple[Mixture, Moments]:
    """The moments of each cell about its centre, and the mixture that whitened them."""
    unit, (K, d) = Mixture.isotropic(structure, centres), centres.shape
    if unit.factors.ndim == 2 or d <= _NARROW:
        length = vanishing_length(centres)
        density = Density(unit.means, unit.whiten / length, np.zeros(K), depth=0.0)
        counts, first, second = sample.statistics(density)[1]
        return unit, Moments(counts, first * length, second * length * length)
    rows, weights, labels = sample.rows, sample.weights, nearest(sample.source, centres)
    weights = np.ones(len(rows)) if weights is None else weights
    first, second = np.empty((K, d)), np.zeros(unit.factors.shape)
    edges = np.bincount(labels, minlength=K).cumsum()[:-1]
    for k, members in enumerate(np.split(np.argsort(labels, kind="stable"), edges)):
        gaps = rows[members] - centres[k]
        first[k] = weights[members] @ gaps
        _core.add_scatter(gaps, weights[members], second[k % len(second)])
    sample.counter.add(len(rows), len(rows) * d * (K + d))
    return unit, Moments(np.bincount(labels, weights, K), first, second)
