"""Rows that can be sliced, worked through by a pool of threads."""

from collections.abc import Callable, Sequence
from copy import copy
from typing import Self

import numpy as np

from .._blas import renew_hold
from .._threads import ordered_map, ordered_sum
from .._typing import Array, Sliceable
from . import _source
from ._mass import Mass
from ._reader import MISSING_ADVICE, SharedReads, read, reading, storage_height
from ._side import SCAN_ROWS, Batch, OnChunk, check_labels, read_side
from ._source import LARGEST_VALUE, LEAST_WORK, MissingEntryError, RowTask, Source, T, Task

_FLOATS = (np.dtype(np.float64), np.dtype(np.float32))
#: Its place, and its rows.
_Chunk = tuple[slice, Batch]


def _chunk_rows(n_rows: int, n_features: int, cost: int) -> int:
    """From the shape alone, so that the order of sums never depends on the threads.

    A chunk takes from a few hundred microseconds, to be worth handing to a thread, to
    about ten milliseconds, to keep threads level. A large model's chunks take up to a
    fifth of a second, as each must first pack the model, which costs as much as 100 rows.
    """
    work = min(max(n_rows * cost // 32, LEAST_WORK), 150_000_000)
    rows = max(work // cost, min(8192, 4_000_000_000 // cost), 256)
    rows = min(rows, max(_source.COPY_BYTES // (32 * n_features), 256))
    count = -(-n_rows // rows)
    count += count % 2 if count > 1 else 0
    return max(-(-n_rows // (256 * max(count, 1))), 1) * 256


class RowSource(Source):
    """Anything whose rows can be sliced: arrays, memory maps, HDF5 and Zarr data sets.

    Aligned float32 and float64 arrays are read in place; others a chunk at a time.
    """

    #: Its number, if it is one of several blocks of rows.
    block = 0
    _columns: Array | None = None
    labels: Sliceable | None = None
    _arrays: Batch | None = None

    def __init__(
        self,
        X: Sliceable,
        weights: Sliceable | None = None,
        n_threads: int = 1,
        first_row: int = 0,
        allow_nan: bool = False,
    ) -> None:
        self.X, self.weights, self.n_threads, self.first_row = X, weights, n_threads, first_row
        with reading(X):
            self.n_rows, self.n_features = map(int, X.shape)
            self.itemsize = 4 if X.dtype.kind == "f" and X.dtype.itemsize == 4 else 8
        self.size_hint = self.n_rows
        self.in_memory = isinstance(X, np.ndarray) and not np.ma.isMaskedArray(X)
        self.allow_nan = allow_nan
        if allow_nan and self.in_memory and self.n_rows:  # a glance may save a pass
            self.has_missing = bool(
                np.isnan(self._rows(slice(0, None, self.n_rows // 256 + 1))).any()
            )

    @classmethod
    def like(
        cls, source: Source, rows: Array, weights: Array | None = None, labels: Array | None = None
    ) -> "RowSource":
        """Some rows that came from a source, and that have something observed."""
        some = cls(rows, weights, source.n_threads)
        some.labels, some.n_labels = labels, 0 if labels is None else source.n_labels
        some.allow_nan = some.has_missing = source.has_missing and bool(np.isnan(rows).any())
        some._empty_weight = 0.0
        return some

    def holding(self, batch: Batch) -> "RowSource":
        return RowSource.like(self, *batch)

    def without(self, dropped: Array) -> "RowSource":
        """Of a sample: all but the rows of this mask."""
        return self.holding(self.arrays().only(~dropped))

    def derived(self, weights_of: OnChunk[Array], rows_of: OnChunk[Array] | None = None) -> Source:
        X = self.X if rows_of is None else _Derived(self, rows_of, (self.n_rows, self.n_features))
        new = RowSource(X, _Derived(self, weights_of, (self.n_rows,)), self.n_threads)
        new.allow_nan, new.has_missing = self.allow_nan, self.has_missing
        new = new if rows_of or self._columns is None else new.only(self._columns)
        new.in_memory, new._skips_weightless = False, True
        return new

    def exchanged(self, kept: Array, others: Batch, share: float) -> "RowSource":
        """Of a sample: the kept rows and some others, which get this share of the weight."""
        assert others.weights is not None
        own = self.arrays().only(kept)
        weights = np.ones(len(own.rows)) if own.weights is None else own.weights
        scale = weights.sum() * share / (1 - share) / others.weights.sum()
        parts = own._replace(weights=weights), others._replace(weights=scale * others.weights)
        return RowSource.like(self, *Batch.join(parts))

    def _weigh(self) -> Mass:
        if self.labels is not None:
            check_labels(self.labels, self.n_rows, self.n_labels, self.first_row)
        if self.weights is None:
            return Mass.unweighted(self.n_rows)
        return Mass.of(self.weights, self.n_rows, self.first_row)

    def only(self, columns: Array) -> Self:
        twin = copy(self)
        twin._columns, twin.n_features, twin._empty_weight = columns, len(columns), None
        twin._arrays = twin._kept_rows = None
        return twin

    def _floats(self, rows: Array) -> Array:
        rows = rows if self._columns is None else rows[:, self._columns]
        if rows.dtype in _FLOATS and rows.flags.aligned:
            return rows
        return rows.astype(np.float32 if self.itemsize == 4 else np.float64)

    def _rows(self, part: slice) -> Array:
        return self._floats(read("X", self.X, part, self.first_row, self.allow_nan))

    def _side(self, name: str, column: Sliceable | None, part: slice) -> Array | None:
        return None if column is None else read_side(name, column, part, self.first_row)

    def _read(self, part: slice) -> Batch:
        """With the rows as they are stored."""
        return Batch(
            read("X", self.X, part, self.first_row, self.allow_nan),
            self._side("sample_weight", self.weights, part),
            self._side("labels", self.labels, part),
        )

    def batch(self, part: slice) -> Batch:
        rows, weights, labels = self._read(part)
        return Batch(self._floats(rows), weights, labels)

    def arrays(self) -> Batch:
        """All the rows: for a source that is known to be small."""
        if self._arrays is None:
            self._arrays = self.batch(slice(None))
        return self._arrays

    def _read_rows(self) -> int:
        """Rows to read at once: whole storage chunks, so that none is decoded twice."""
        rows, height = max(self.max_sample() // 4, 1), storage_height(self.X)
        return max(rows // height, 1) * height if height <= 16 * rows else 16 * rows

    def _chunks(self, task: Task[object] | RowTask) -> tuple[int, Callable[[int], _Chunk]]:
        """Their number, and a function to call once for each.

        A chunk is sized by its work, so that Ctrl-C never waits long. One read may serve several.
        """
        n, size = self.n_rows, _chunk_rows(self.n_rows, self.n_features, task.row_cost)
        height = size if self.in_memory else min(self._read_rows(), max(n, 1))
        each = -(-height // size)
        size, count = -(-height // each), max(-(-n // height), 1)

        def load(block: int) -> Batch:
            return self._read(slice(block * height, (block + 1) * height))

        fetch = load if each == 1 else SharedReads(load, count, each).for_task

        def chunk(i: int) -> _Chunk:
            start = i % each * size
            rows, weights, labels = fetch(i).only(slice(start, start + size))
            first = i // each * height + start
            return slice(first, first + len(rows)), Batch(self._floats(rows), weights, labels)

        return (count - 1) * each + max(-(-(n - (count - 1) * height) // size), 1), chunk

    def _over_chunks(self, task: Task[T]) -> tuple[Callable[[int], T], int, int]:
        function, (count, chunk) = task.bind(self.has_missing), self._chunks(task)

        def on_chunk(i: int) -> T:
            batch = chunk(i)[1]
            if self._skips_weightless and batch.weights is not None:
                batch = batch.only(batch.weights > 0)
            return function(*batch)

        return on_chunk, count, self.n_threads

    def _is_one_chunk(self, task: Task[object] | RowTask) -> bool:
        """Surely so. Tiny fits make many passes, and feel the time that planning takes."""
        return self.in_memory and self.n_rows * task.row_cost <= LEAST_WORK // 8

    def total(self, task: Task[Array]) -> Array:
        if self._is_one_chunk(task) and not self._skips_weightless:
            renew_hold()
            return task.bind(self.has_missing)(*self.arrays())
        return ordered_sum(*self._over_chunks(task))

    def gather(self, task: Task[T], join: Callable[[Sequence[T]], T]) -> T:
        return join(ordered_map(*self._over_chunks(task)))

    def predict(self, task: RowTask) -> Array:
        return self.retry_with_missing(lambda: self._predict(task))

    def relabelled(self, task: RowTask) -> Array:
        own = self._side("labels", self.labels, slice(None))
        assert own is not None
        return np.where(own < 0, self.predict(task), own.astype(np.int64))

    def _predict(self, task: RowTask) -> Array:
        function, result = task.bind(self.has_missing), task.empty(self.n_rows, self.block)
        if self._is_one_chunk(task):
            self.vet(function(self._rows(slice(None)), result))
            return result
        count, chunk = self._chunks(task)

        def fill(i: int) -> float:
            part, batch = chunk(i)
            return abs(function(batch.rows, result[part]))

        self.vet(sum(ordered_map(fill, count, self.n_threads)))
        return result

    def _indices(self, positions: Array) -> Array:
        if self.weights is None:
            return np.minimum(positions.astype(np.int64), self.n_rows - 1)
        indices = np.empty(len(positions), np.int64)
        done, before = 0, 0.0
        for start in range(0, self.n_rows, SCAN_ROWS):
            part = slice(start, start + SCAN_ROWS)
            ends = before + np.cumsum(read_side("sample_weight", self.weights, part))
            stop = max(int(np.searchsorted(positions, ends[-1])), done)
            indices[done:stop] = start + np.searchsorted(ends, positions[done:stop], side="right")
            if ends[-1] > before:  # positions that rounding put past the end go to this row
                last = start + int(np.searchsorted(ends, ends[-1]))
            done, before = stop, ends[-1]
        indices[done:] = last
        return indices

    def take(self, positions: Array) -> Batch:
        indices = self._indices(positions)
        if self.in_memory and len(indices) == self.n_rows and (np.diff(indices) == 1).all():
            rows, _, labels = self.arrays()
            return Batch(np.ascontiguousarray(rows), None, labels)  # which may be X itself
        labels = None
        if (column := self.labels) is not None:
            labels = _picked(lambda part: read_side("labels", column, part), indices, SCAN_ROWS)
        if not self.in_memory:
            return Batch(_picked(self._rows, indices, self._read_rows()), None, labels)
        X = np.asarray(self.X)
        # `take` is the faster, but copies all of an array that is not plainly C-ordered.
        rows = X.take(indices, 0) if X.flags.c_contiguous and X.flags.aligned else X[indices]
        return Batch(np.ascontiguousarray(self._floats(rows)), None, labels)

    def raise_for_bad_entry(self) -> None:
        size = self._read_rows()
        for start in range(0, self.n_rows, size):
            rows, weights, _ = self.batch(slice(start, start + size))
            valid = np.abs(rows) <= np.float64(LARGEST_VALUE)
            if weights is not None:
                valid |= np.isfinite(rows) & (weights == 0)[:, None]
            if self.has_missing:
                valid |= np.isnan(rows)
            if not valid.all():
                i, j = divmod(int(valid.argmin()), self.n_features)
                raise _bad_entry(rows[i, j], self.first_row + start + i, j)


class _Derived:
    """A function of a source's chunks, as an array that is computed when it is sliced."""

    dtype = np.dtype(np.float64)

    def __init__(self, source: RowSource, function: OnChunk[Array], shape: tuple[int, ...]) -> None:
        self.source, self.function, self.shape = source, function, shape

    def __getitem__(self, part: slice) -> Array:
        (start, stop, _), size = part.indices(self.shape[0]), self.source._read_rows()
        pieces = (slice(i, min(i + size, stop)) for i in range(start, max(stop, start + 1), size))
        return np.concatenate([self.function(*self.source.batch(piece)) for piece in pieces])


def _picked(read_part: Callable[[slice], Array], indices: Array, size: int) -> Array:
    """The rows at sorted indices, by reads of at most this size."""
    groups = np.split(indices, np.flatnonzero(np.diff(indices // size)) + 1)
    return np.concatenate([read_part(slice(int(g[0]), int(g[-1]) + 1))[g - g[0]] for g in groups])


def _bad_entry(value: float, row: int, column: int) -> ValueError:
    place = f"at row {row}, column {column}"
    if np.isnan(value):
        return MissingEntryError(f"X contains NaN {place}. {MISSING_ADVICE}")
    if np.isinf(value):
        return ValueError(f"X contains infinity {place}. Drop or replace such entries.")
    return ValueError(f"X contains {value:g} {place}, too large to square. Rescale the data.")
