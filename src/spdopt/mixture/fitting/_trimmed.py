"""Samples without their most isolated rows, on which k-means gives no centre to outliers."""

import numpy as np
from scipy.spatial.distance import cdist

from ..._rows import RowSource
from ..._typing import Array
from ..model import MixtureObjective
from ._tuning import Tuning


def isolation(sample: MixtureObjective, K: int, tuning: Tuning, rng: np.random.Generator) -> Array:
    """Each row's distance from its nearest few among some of the others (Byers & Raftery 1998).

    The columns are in units of their median deviations.
    """
    others = sample.source.draw(tuning.neighbour_rows * K, rng).astype(np.float64)
    gaps = np.abs(others - np.median(others, axis=0))
    units = np.where((units := np.median(gaps, axis=0)) > 0, units, gaps.mean(axis=0))
    units[units == 0] = np.inf
    rank = min(tuning.neighbours, len(others) // (2 * K))
    pieces = np.array_split(sample.rows / units, 1 + len(sample.rows) * len(others) // 2**18)
    sample.count(others.size)
    distances = (cdist(piece, others / units, "sqeuclidean") for piece in pieces)
    return np.concatenate([np.partition(each, rank, axis=1)[:, rank] for each in distances])


def trimmed(sample: MixtureObjective, distances: Array, share: float, K: int) -> MixtureObjective:
    """Without this share of its rows; but with enough for K components."""
    kept = np.argsort(distances, kind="stable")[: max(round(len(distances) * (1 - share)), 2 * K)]
    return sample.on(RowSource.like(sample.source, *sample.batch.only(np.sort(kept))))
