"""Objects that are not arrays but can be sliced, such as the data sets of a file."""

import os
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from numbers import Integral
from typing import Any, Generic, TypeVar

import numpy as np
from scipy.sparse import issparse

from .._typing import Array, Sliceable

T = TypeVar("T")

MISSING_ADVICE = (
    "If it is a missing value, use an estimator with missing='marginalize'; or drop or impute it."
)
_THREAD_SAFE = ("zarr", "spdopt")
# Where h5py and Zarr, PyTables and netCDF4 keep the shape of their storage chunks.
_CHUNK_SHAPES = ("chunks", "chunkshape", "chunking")

# One lock for all objects: netCDF4 and PyTables crash even on different files, and may share HDF5.
_turn = threading.RLock()


def _after_fork() -> None:
    global _turn
    _turn = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def reading(data: object) -> AbstractContextManager[object]:
    """The right to touch this object."""
    safe = isinstance(data, np.ndarray) or type(data).__module__.split(".")[0] in _THREAD_SAFE
    return nullcontext() if safe else _turn


def plain(name: str, piece: object, first_row: int = 0, allow_nan: bool = False) -> Array:
    """Some rows as an ordinary array. All data passes here, so that no mask is ever dropped.

    If `allow_nan`, masked entries become NaN.
    """
    if type(piece) is np.ndarray:
        return piece
    if issparse(piece):
        raise ValueError(f"{name} has sparse blocks. Make them dense.")
    array = np.asanyarray(piece)
    if isinstance(piece, list | tuple) and any(map(np.ma.isMaskedArray, piece)):
        array = np.ma.array(piece)
    if np.ma.is_masked(array):
        if allow_nan and array.dtype.kind in "fiub":
            return np.ma.filled(array if array.dtype.kind == "f" else array.astype(float), np.nan)
        row, *column = np.unravel_index(np.ma.getmaskarray(array).argmax(), array.shape or (1,))
        place = f"row {first_row + row}" + "".join(f", column {j}" for j in column)
        advice = MISSING_ADVICE if name == "X" else "Fill the masked entries."
        raise ValueError(f"{name} has a masked entry at {place}. {advice}")
    return np.asarray(array)


def read(
    name: str, data: Sliceable, part: slice, first_row: int = 0, allow_nan: bool = False
) -> Array:
    if type(data) is np.ndarray:
        return data[part]
    with reading(data):  # a lazy slice is read when it is converted
        return plain(name, data[part], first_row + (part.start or 0), allow_nan)


def _first_of(name: str, data: object) -> object:
    shape: Any = getattr(data, name)
    return shape()[0] if callable(shape) else shape[0]


def _preferred_height(data: Any) -> object:
    """xarray's, whatever the format and the order of the dimensions."""
    return data.encoding["preferred_chunks"][data.dims[0]]


def storage_height(data: Sliceable) -> int:
    """The rows that the file decodes together, or 1 if it does not say."""
    with reading(data):
        for name in (None, *_CHUNK_SHAPES):
            with suppress(Exception):  # Zarr raises for irregular chunks
                height = _preferred_height(data) if name is None else _first_of(name, data)
                if isinstance(height, Integral) and int(height) > 0:
                    return int(height)
    return 1


class SharedReads(Generic[T]):
    """For one pass: each block is loaded once, serves several tasks, and is then dropped."""

    def __init__(self, load: Callable[[int], T], count: int, tasks_each: int) -> None:
        self.load, self.count, self.tasks_each = load, count, tasks_each
        self.loaded: dict[int, T] = {}
        self.served: dict[int, int] = {}
        self.locks: dict[int, threading.Lock] = {}

    def _get(self, block: int, uses: int) -> T | None:
        with self.locks.setdefault(block, threading.Lock()):
            if block not in self.served:
                self.loaded[block], self.served[block] = self.load(block), 0
            self.served[block] += uses
            last = self.served[block] == self.tasks_each
            return self.loaded.pop(block, None) if last else self.loaded[block]

    def for_task(self, task: int) -> T:
        """A block's first task also loads the next, while other threads compute on this one."""
        block, piece = divmod(task, self.tasks_each)
        found = self._get(block, 1)
        if piece == 0 and self.tasks_each > 1 and block + 1 < self.count:
            self._get(block + 1, 0)
        assert found is not None
        return found
