"""Side columns: a number for each row that is not one of its features, as a weight or a label."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from .._typing import Array, Sliceable
from ._reader import read

#: Side columns are checked this many rows at a time.
SCAN_ROWS = 2**16

T = TypeVar("T")
#: A function of the fields of a `Batch`.
OnChunk = Callable[[Array, Array | None, Array | None], T]


class Batch(NamedTuple):
    """Some rows as floats, with their side columns."""

    rows: Array
    weights: Array | None = None
    #: Whole numbers, as floats. A row without a label has -1.
    labels: Array | None = None

    def only(self, kept: Array | slice) -> "Batch":
        weights, labels = (None if side is None else side[kept] for side in self[1:])
        return Batch(self.rows[kept], weights, labels)

    @classmethod
    def join(cls, parts: Sequence["Batch"]) -> "Batch":
        rows, *sides = zip(*parts, strict=True)
        joined = (None if side[0] is None else np.concatenate(side) for side in sides)
        return cls(np.concatenate(rows), *joined)


def slices(n_rows: int, size: int) -> list[slice]:
    """Of so many rows at most, which cover them all."""
    return [slice(start, min(start + size, n_rows)) for start in range(0, n_rows, size)]


def read_side(name: str, column: Sliceable, part: slice, first_row: int = 0) -> Array:
    return np.require(read(name, column, part, first_row), np.float64, ["C", "A", "E"])


def check_labels(labels: Sliceable, n_rows: int, n_labels: int, first_row: int = 0) -> None:
    for start in range(0, n_rows, SCAN_ROWS):
        piece = read_side("labels", labels, slice(start, start + SCAN_ROWS), first_row)
        valid = (piece >= -1) & (piece < n_labels) & (piece == np.floor(piece))
        if not valid.all():
            at = int(valid.argmin())
            raise ValueError(
                f"labels[{first_row + start + at}] is {piece[at]:g}; a label must be a whole "
                f"number from 0 to n_components - 1 = {n_labels - 1}, or -1 if it is unknown."
            )
