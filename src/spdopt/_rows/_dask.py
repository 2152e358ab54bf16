"""Dask arrays as a source. Only tasks, their results and bounded samples travel."""

import uuid
from collections.abc import Callable, Sequence
from copy import copy
from functools import partial
from itertools import chain
from typing import Any, Generic, Self, cast

import dask
import dask.array as da
import numpy as np

from .._blas import serial_blas
from .._typing import Array
from ._dask_frames import as_dask_array, is_frame, map_rows, shuffles, warn_of_shuffle, with_sides
from ._mass import Mass
from ._side import Batch, OnChunk, read_side
from ._sliced import RowSource
from ._source import RowTask, Source, T, Task

_FAN_IN = 8
#: On a block's rows, and its index.
_Work = Callable[[RowSource, int], T]


def _unique(label: str) -> str:
    """A name for a layer of the graph, which spares Dask the hashing of a model."""
    return f"spdopt-{label}-{uuid.uuid4().hex}"


def _boxed(value: object) -> Array:
    box = np.empty((1, 1), object)
    box[0, 0] = value
    return box


class _Job(Generic[T]):
    """All that the blocks of one pass share. It is one node of the graph, so it is sent once."""

    def __init__(self, work: _Work[T], source: "DaskSource") -> None:
        self.work, self.starts = work, np.cumsum([0, *source.X.chunks[0][:-1]])
        self.allow_nan, self.has_missing = source.allow_nan, source.has_missing
        self.n_labels, self.skips_weightless = source.n_labels, source._skips_weightless

    def shared(self) -> object:
        return dask.delayed(self, name=_unique("job"), traverse=False)

    def __call__(
        self, X: Array, weights: Array | None = None, labels: Array | None = None, *, index: int
    ) -> T:
        start = self.starts[index]
        try:
            with serial_blas(1):  # how many tasks run at once is the scheduler's business
                block = RowSource(X, weights, 1, int(np.nan_to_num(start)), self.allow_nan)
                block.has_missing, block.block = self.has_missing, index
                block.labels, block.n_labels = labels, self.n_labels
                block._skips_weightless = self.skips_weightless
                return self.work(block, index)
        except ValueError as error:
            if np.isnan(start):
                raise ValueError(f"In block {index}: {error}") from None
            raise


def _term(X: Array, job: _Job[T], *sides: Array | None, block_id: tuple[int, int]) -> Array:
    columns = (None if side is None else side[:, 0] for side in sides)
    return _boxed(job(X, *columns, index=block_id[0]))


def _output(X: Array, job: _Job[Array], *sides: Array | None, block_id: tuple[int, int]) -> Array:
    output = _term(X, job, *sides, block_id=block_id)[0, 0]
    return output[:, None] if output.ndim == 1 else output


def _joined(join: Callable[[Sequence[T]], T], boxes: list[Array] | Array, **_: object) -> Array:
    return _boxed(join([box[0, 0] for box in boxes])) if isinstance(boxes, list) else boxes


def _run_total(task: Task[Array], block: RowSource, index: int) -> Array:
    return block.total(task)


def _run_gather(task: Task[T], join: Callable[[Sequence[T]], T], block: RowSource, _: int) -> T:
    return block.gather(task, join)


def _run_predict(task: RowTask, block: RowSource, index: int) -> Array:
    return block.predict(task)


def _run_function(function: OnChunk[Array], block: RowSource, index: int) -> Array:
    return function(*block.arrays())


def _run_take(positions: dict[int, Array], block: RowSource, index: int) -> Batch:
    return block.take(positions[index])


def _complaint(block: RowSource, index: int) -> list[ValueError]:
    try:
        block.raise_for_bad_entry()
    except ValueError as error:
        return [error.with_traceback(None)]
    return []


def _weigh_block(block: RowSource, index: int) -> list[Mass]:
    return [block._weigh()]


def _add(terms: Sequence[Array]) -> Array:
    return sum(terms[1:], terms[0])


def _chained(lists: Sequence[list[T]]) -> list[T]:
    return list(chain.from_iterable(lists))


def _with_known_sizes(array: da.Array) -> da.Array:
    """On a copy, as Dask would change the user's array in place."""
    return array.copy().compute_chunk_sizes() if np.isnan(array.shape).any() else array


def _shuffled_alike(
    given: object, X: da.Array, sides: dict[str, Any]
) -> tuple[da.Array, dict[str, Any]]:
    """Rows and side columns from one computation, where that can be had; and else a warning."""
    own = shuffles(X)
    series = {name: side for name, side in sides.items() if is_frame(side)}
    sides = sides | {name: as_dask_array(name, side, 1) for name, side in series.items()}
    series = {n: side for n, side in series.items() if sides[n].numblocks[0] == X.numblocks[0]}
    joined: dict[str, da.Array] = {}
    if own and series and is_frame(given):
        rows, columns = with_sides(given, series)
        if len(shuffles(rows)) == len(own):
            X, joined = rows.astype(X.dtype), columns
    for name, side in sides.items():
        if side is not None and side.ndim and name not in joined and shuffles(side) != own:
            warn_of_shuffle(name)
    return X, sides | joined


class DaskSource(Source):
    """Nothing is computed until something other than a prediction is asked for.

    `sides` has the weights and then the labels, by their arguments' names. Each may be None.
    """

    def __init__(self, X: Any, sides: dict[str, Any], n_threads: int, allow_nan: bool) -> None:
        self.allow_nan = allow_nan
        given, X = X, as_dask_array("X", X, 2)
        #: A frame whose rows come in no fixed order.
        self.shuffled = given if is_frame(given) and shuffles(X) else None
        if any(side is not None for side in sides.values()):
            X, sides = _shuffled_alike(given, X, sides)
        if np.isnan(X.shape[1]):
            X = _with_known_sizes(X)
        if 0 in X.shape:
            raise ValueError(f"X is empty: its shape is {X.shape}.")
        self.X = X if X.numblocks[1] == 1 else X.rechunk({1: -1})
        self.sides, self.n_threads, self.n_features = sides, n_threads, int(X.shape[1])
        self.itemsize = 4 if X.dtype == np.float32 else 8

    def _weigh(self) -> Mass:
        self.X = X = _with_known_sizes(self.X)
        self.n_rows = int(X.shape[0])
        if not self.n_rows:
            raise ValueError(f"X is empty: its shape is {X.shape}.")
        if all(side is None for side in self.sides.values()):
            self.masses = [Mass.unweighted(int(size)) for size in X.chunks[0]]
        else:
            self.sides = {name: self._aligned(name, side) for name, side in self.sides.items()}
            no_rows = da.empty((self.n_rows, 0), chunks=(X.chunks[0], (0,)))  # X need not be read
            self.masses = self._reduce(_weigh_block, _chained, rows=no_rows)
        return Mass.join(self.masses)

    def _aligned(self, name: str, side: Any) -> da.Array | None:
        """As a column in X's blocks. One that is here goes to the workers just once."""
        if side is None or self._skips_weightless:  # a derived one is aligned already
            return side
        chunks, is_here = (self.X.chunks[0], (1,)), not dask.is_dask_collection(side)
        if side.ndim == 0:
            return da.full((self.n_rows, 1), float(side), chunks=chunks)
        if is_here:
            side = read_side(name, side, slice(None))
        else:
            side = _with_known_sizes(as_dask_array(name, side, 1))
        if side.shape != (self.n_rows,):
            raise ValueError(
                f"{name} must have one entry for each row, shape ({self.n_rows},); got "
                f"{side.shape}."
            )
        if is_here:
            return da.from_array(side[:, None], chunks, name=_unique(name)).persist()
        return side[:, None].rechunk(chunks)

    def _reduce(
        self,
        work: _Work[T],
        join: Callable[[Sequence[T]], T],
        blocks: list[int] | None = None,
        rows: da.Array | None = None,
    ) -> T:
        """Join the blocks' results by a tree of fixed shape, so that timing changes no bit."""
        X, meta = self.X if rows is None else rows, np.empty((0, 0), object)
        job, name = _Job(work, self).shared(), _unique("pass")
        terms = X.map_blocks(_term, job, *self.sides.values(), name=name, chunks=(1, 1), meta=meta)
        if blocks is not None and len(blocks) < len(terms):
            terms = terms.blocks[blocks]
        step = partial(_joined, join)
        options = {
            "split_every": {0: _FAN_IN},
            "concatenate": False,
            "keepdims": True,
            "meta": meta,
        }
        return da.reduction(terms, step, step, axis=0, dtype=object, **options).compute()[0, 0]

    def total(self, task: Task[Array]) -> Array:
        self.mass  # noqa: B018 - aligns the weights
        return self._reduce(partial(_run_total, task), _add)

    def gather(self, task: Task[T], join: Callable[[Sequence[T]], T]) -> T:
        self.mass  # noqa: B018
        return self._reduce(partial(_run_gather, task, join), join)

    def holding(self, batch: Batch) -> RowSource:
        return RowSource.like(self, *batch)

    def derived(self, weights_of: OnChunk[Array], rows_of: OnChunk[Array] | None = None) -> Source:
        self.mass  # noqa: B018
        twin, heights, meta = copy(self), self.X.chunks[0], np.empty((0, 0))

        def mapped(function: OnChunk[Array], width: int) -> da.Array:
            job = _Job(partial(_run_function, function), self).shared()
            options = {"name": _unique("derived"), "chunks": (heights, (width,)), "meta": meta}
            return self.X.map_blocks(_output, job, *self.sides.values(), **options)

        twin.sides = {"sample_weight": mapped(weights_of, 1), "labels": None}
        twin.X = self.X if rows_of is None else mapped(rows_of, self.n_features)
        twin._mass = twin._empty_weight = twin._kept_rows = None
        twin.n_labels, twin._skips_weightless = 0, True
        return twin

    def take(self, positions: Array) -> Batch:
        self.mass  # noqa: B018
        used = [i for i, mass in enumerate(self.masses) if mass.total > 0]
        before = np.cumsum([0.0, *(self.masses[i].total for i in used[:-1])])
        parts = np.split(positions, np.searchsorted(positions, before[1:]))
        own = {i: p - offset for i, offset, p in zip(used, before, parts, strict=True) if len(p)}
        return self._reduce(partial(_run_take, own), Batch.join, list(own))

    def only(self, columns: Array) -> Self:
        twin = copy(self)
        twin.X, twin.n_features = self.X[:, columns].rechunk({1: -1}), len(columns)
        twin._empty_weight = twin._kept_rows = None
        return twin

    def raise_for_bad_entry(self) -> None:
        self.mass  # noqa: B018
        if complaints := self._reduce(_complaint, _chained):
            raise complaints[0]

    def relabelled(self, task: RowTask) -> Array:
        if self.shuffled is not None:
            raise ValueError(
                "X comes from a Dask shuffle, whose rows cannot be lined up with an array of "
                "labels. The model is fitted: call predict, or persist the frame first."
            )
        self.mass  # noqa: B018
        own = self.sides["labels"][:, 0]
        return da.where(own < 0, self.predict(task), own.astype(np.int64))

    def predict(self, task: RowTask) -> Array:
        if self.shuffled is not None:
            function = _Job(partial(_run_predict, task), self)
            return cast(Array, map_rows(self.shuffled, function, task.empty(0)))
        rows, across = self.X.chunks[0], task.empty(0).shape[1:]
        job, meta = _Job(partial(_run_predict, task), self).shared(), task.empty(0).reshape(0, 0)
        options = {"name": _unique("predict"), "chunks": (rows, across or (1,)), "meta": meta}
        table = self.X.map_blocks(_output, job, **options)
        return table if across else table[:, 0]
