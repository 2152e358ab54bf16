"""Sequences in a Dask array, whose blocks are moved so that each holds whole ones."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Array
from ._dask import DaskSource
from ._sequences import RowSequences, Sequences, edges_of
from ._sliced import RowSource
from ._source import T


def _on_block(
    work: Callable[[RowSequences], T], lengths: list[Array], block: RowSource, index: int
) -> T:
    return work(RowSequences(block, lengths[index]))


class DaskSequences(Sequences, DaskSource):
    def __init__(self, rows: DaskSource, lengths: ArrayLike) -> None:
        self.edges, self.unordered = edges_of(lengths, rows.mass.rows), rows
        cuts = np.cumsum([0, *rows.X.chunks[0]])
        after = self.edges.searchsorted(cuts).clip(1)
        is_nearer = self.edges[after] - cuts < cuts - self.edges[after - 1]
        firsts = np.unique(np.where(is_nearer, after, after - 1))  # each block's first sequence
        self._lengths = np.split(np.diff(self.edges), firsts[1:-1])
        X = rows.X.rechunk({0: tuple(np.diff(self.edges[firsts]).tolist())})
        sides = {name: side if side is None else side[:, 0] for name, side in rows.sides.items()}
        DaskSource.__init__(self, X, sides, rows.n_threads, rows.allow_nan)
        self.n_rows = rows.n_rows
        self._take_after(rows)

    def over_blocks(self, work: Callable[[RowSequences], T], join: Callable[[Sequence[T]], T]) -> T:
        self.mass  # noqa: B018 - aligns the labels
        return self._reduce(partial(_on_block, work, self._lengths), join)

    def _all(self) -> RowSequences:
        return self._cut(self.edges[:-1], np.diff(self.edges), self._cuts())
