"""Which entries of a chunk are missing."""

import numpy as np

from .._typing import Array


def count_missing(rows: Array, weights: Array | None, labels: object) -> Array:
    """Whether it has a NaN; and the weight of its rows that have nothing else."""
    if not np.isnan(rows.max(initial=0)):
        return np.zeros(2)
    empty = np.flatnonzero(np.isnan(rows[:, 0]))
    empty = empty[np.isnan(rows[empty]).all(axis=1)]
    return np.array([1.0, len(empty) if weights is None else weights[empty].sum()])


def count_observed(in_pairs: bool, rows: Array, weights: Array | None, labels: object) -> Array:
    """For each column, or each two, about how many rows of positive weight have it."""
    seen = (~np.isnan(rows if weights is None else rows[weights > 0])).astype(np.float32)
    return seen.T @ seen if in_pairs else seen.sum(axis=0)
