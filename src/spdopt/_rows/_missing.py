"""Tasks that find out which entries are missing."""

from typing import NamedTuple

import numpy as np

from .._typing import Array
from ._side import OnChunk


class MissingCount(NamedTuple):
    """Whether a chunk has a NaN; and the weight of its rows that have nothing else."""

    row_cost: int

    def bind(self) -> OnChunk[Array]:
        def count(rows: Array, weights: Array | None, _: object) -> Array:
            if not np.isnan(rows.max(initial=0)):
                return np.zeros(2)
            empty = np.flatnonzero(np.isnan(rows[:, 0]))
            empty = empty[np.isnan(rows[empty]).all(axis=1)]
            return np.array([1.0, len(empty) if weights is None else weights[empty].sum()])

        return count


class PairCount(NamedTuple):
    """For each two columns, a number that is positive if a row of positive weight has both.

    Without `pairs`, it is only that for each column with itself.
    """

    row_cost: int
    pairs: bool

    def bind(self) -> OnChunk[Array]:
        def count(rows: Array, weights: Array | None, _: object) -> Array:
            seen = (~np.isnan(rows if weights is None else rows[weights > 0])).astype(np.float32)
            return seen.T @ seen if self.pairs else seen.sum(axis=0)

        return count
