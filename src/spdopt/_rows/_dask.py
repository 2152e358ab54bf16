"""Dask arrays as a source. Only tasks, their results and bounded samples travel."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from operator import methodcaller
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.delayed import Delayed

from .._threads import serial_blas
from .._typing import Array
from ._mass import Mass
from ._sliced import RowSource
from ._source import RowTask, Source, T, Task

_FAN_IN = 8


def _on_block(work: Callable[[RowSource], T], X: Array, weights: Array | None, first_row: int) -> T:
    # One thread a task: how many tasks run at once is the scheduler's business.
    with serial_blas():
        return work(RowSource(X, weights, first_row=first_row))


def _complaint(block: RowSource) -> str | None:
    try:
        block.raise_for_bad_entry()
    except ValueError as error:
        return str(error)
    return None


def _block_predict(task: RowTask, starts: Array, X: Array, block_id: tuple[int, ...]) -> Array:
    start = starts[block_id[0]]
    try:
        return _on_block(methodcaller("predict", task), X, None, int(np.nan_to_num(start)))
    except ValueError as error:
        if np.isnan(start):
            raise ValueError(f"In block {block_id[0]}: {error}") from None
        raise


def _add(*terms: Array) -> Array:
    return sum(terms[1:], terms[0])


def _with_known_sizes(array: da.Array) -> da.Array:
    """On a copy, as Dask would change the user's array in place."""
    return array.copy().compute_chunk_sizes() if np.isnan(array.shape).any() else array


def as_dask_array(name: str, value: Any, ndim: int) -> da.Array:
    if hasattr(value, "to_dask_array"):  # a frame: mixed or nullable columns would be objects
        types = list(value.dtypes) if ndim == 2 else [value.dtype]
        mixed = len(set(types)) > 1 or not isinstance(types[0], np.dtype)
        numeric = all(each.kind in "fiub" for each in types)
        value = (value.astype(float) if mixed and numeric else value).to_dask_array()
    array = da.asarray(value)
    if array.ndim != ndim or array.dtype.kind not in "fiub":
        raise ValueError(
            f"{name} must be a {ndim}-D array of real numbers; got {array.ndim}-D, of dtype "
            f"{array.dtype}. Select numeric columns, and convert them with astype(float)."
        )
    return array


class DaskSource(Source):
    """Nothing is computed until something other than a prediction is asked for."""

    def __init__(self, X: Any, weights: Any, n_threads: int) -> None:
        X = as_dask_array("X", X, 2)
        if np.isnan(X.shape[1]):
            X = _with_known_sizes(X)
        if 0 in X.shape:
            raise ValueError(f"X is empty: its shape is {X.shape}.")
        self.X = X if X.numblocks[1] == 1 else X.rechunk({1: -1})
        self.weights, self.n_threads, self.n_features = weights, n_threads, int(X.shape[1])
        self.itemsize = 4 if X.dtype == np.float32 else 8
        self.blocks: list[tuple[Delayed, Delayed | None, int]] = []

    def _weigh(self) -> Mass:
        X = _with_known_sizes(self.X)
        self.n_rows, sizes = int(X.shape[0]), [int(size) for size in X.chunks[0]]
        if not self.n_rows:
            raise ValueError(f"X is empty: its shape is {X.shape}.")
        starts = np.cumsum([0, *sizes[:-1]]).tolist()
        weights: Sequence[Delayed | None]
        if self.weights is None:
            weights, self.masses = [None] * len(sizes), [Mass.unweighted(n) for n in sizes]
        else:
            weights = self._weight_blocks(X)
            self.masses = list(
                dask.compute(*map(dask.delayed(Mass.of), weights, starts), traverse=False)
            )
        self.blocks = list(zip(X.to_delayed().ravel(), weights, starts, strict=True))
        return Mass.join(self.masses)

    def _weight_blocks(self, X: da.Array) -> list[Delayed]:
        if self.weights.ndim == 0:
            self.weights = da.broadcast_to(self.weights, X.shape[:1], chunks=X.chunks[:1])
        weights = _with_known_sizes(as_dask_array("sample_weight", self.weights, 1))
        if weights.shape != (self.n_rows,):
            raise ValueError(
                f"sample_weight must have one entry for each row, shape ({self.n_rows},); got "
                f"{weights.shape}."
            )
        return list(weights.rechunk((X.chunks[0],)).to_delayed())

    def _over_blocks(self, work: Callable[[RowSource], object]) -> list[Delayed]:
        self.mass  # noqa: B018 - finds the blocks
        task = dask.delayed(partial(_on_block, work), name=None, pure=False, traverse=False)
        return [task(*block) for block in self.blocks]

    def total(self, task: Task[Array]) -> Array:
        terms = self._over_blocks(methodcaller("total", task))
        while len(terms) > 1:  # a tree of fixed shape, so that timing changes no bit
            groups = (terms[i : i + _FAN_IN] for i in range(0, len(terms), _FAN_IN))
            terms = [dask.delayed(_add)(*group) for group in groups]
        return terms[0].compute()

    def gather(self, task: Task[T], join: Callable[[Sequence[T]], T]) -> T:
        return join(dask.compute(*self._over_blocks(methodcaller("gather", task, join))))

    def take(self, positions: Array) -> Array:
        self.mass  # noqa: B018
        used = [i for i, mass in enumerate(self.masses) if mass.total > 0]
        before = np.cumsum([0.0, *(self.masses[i].total for i in used[:-1])])
        cuts = pairwise([*np.searchsorted(positions, before), len(positions)])
        parts = [
            dask.delayed(_on_block)(methodcaller("take", positions[a:b] - offset), *self.blocks[i])
            for i, offset, (a, b) in zip(used, before, cuts, strict=True)
            if b > a
        ]
        return np.concatenate(dask.compute(*parts))

    def raise_for_bad_entry(self) -> None:
        for complaint in dask.compute(*self._over_blocks(_complaint)):
            if complaint is not None:
                raise ValueError(complaint)

    def predict(self, task: RowTask) -> Array:
        rows, across = self.X.chunks[0], task.empty(0).shape[1:]
        return self.X.map_blocks(
            partial(_block_predict, task, np.cumsum([0, *rows[:-1]])),
            chunks=(rows, *((size,) for size in across)),
            drop_axis=None if across else 1,
            meta=task.empty(0),
        )
