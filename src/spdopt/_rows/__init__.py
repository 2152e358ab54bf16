"""Rows in arrays, files and Dask: map a task over chunks, add in order, and draw samples."""

from ._frames import with_visible_names
from ._input import as_sequences, as_source, in_order, is_dask
from ._mass import Mass
from ._missing import count_observed
from ._sequences import RowSequences, Sequences
from ._side import Batch, OnChunk, slices
from ._sliced import RowSource
from ._source import LARGEST_VALUE, LEAST_WORK, ChunkTask, RowTask, Source, Task

__all__ = [
    "LARGEST_VALUE",
    "LEAST_WORK",
    "Batch",
    "ChunkTask",
    "Mass",
    "OnChunk",
    "RowSequences",
    "RowSource",
    "RowTask",
    "Sequences",
    "Source",
    "Task",
    "as_sequences",
    "as_source",
    "count_observed",
    "in_order",
    "is_dask",
    "slices",
    "with_visible_names",
]
