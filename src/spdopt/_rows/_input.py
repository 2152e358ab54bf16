"""From whatever the user brings to a source of rows, without copying what is large."""

from typing import Any, TypeGuard

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import issparse

from .._typing import Rows, Sliceable
from .._warnings import warn
from ._frames import REAL_KINDS, as_floats
from ._reader import plain, reading
from ._sequences import RowSequences, Sequences
from ._sliced import RowSource
from ._source import COPY_BYTES, Source


def is_dask(value: object) -> TypeGuard[Any]:
    return hasattr(value, "__dask_graph__") and value.__dask_graph__() is not None


def _is_sliceable(X: object, ndim: int) -> bool:
    """Whether X is a real array, or looks like one without being a data frame."""
    dtype, shape = getattr(X, "dtype", None), getattr(X, "shape", ())
    is_real = isinstance(dtype, np.dtype) and dtype.kind in REAL_KINDS
    sliceable = hasattr(X, "__getitem__") and not hasattr(X, "iloc")
    return is_real and sliceable and len(shape) == ndim and 0 not in shape


def _rows(X: Any, allow_nan: bool) -> Sliceable:
    if type(X) is np.ndarray and X.dtype == np.float64 and X.ndim == 2 and X.size:
        return X
    if issparse(X):
        raise TypeError(
            "X is sparse, and a Gaussian mixture needs dense data. Use X.toarray(), or reduce "
            "the dimension first, for instance with sklearn.decomposition.TruncatedSVD."
        )
    with reading(X):
        if not _is_sliceable(X, 2):
            if isinstance(X, np.ndarray | list | tuple):
                array = plain("X", X, 0, allow_nan)
                X = array if array.dtype.kind == "f" else X
            return as_floats(X)
        if 8 * int(X.shape[0]) * int(X.shape[1]) <= COPY_BYTES:  # small enough to convert once
            return RowSource(X, allow_nan=allow_nan).arrays()[0]
    return np.asarray(X) if isinstance(X, np.ndarray) and not np.ma.is_masked(X) else X


def _side(name: str, value: Rows | None, n_rows: int | None) -> Sliceable | None:
    """Without `n_rows`, the shape is for the caller to check."""
    if value is None:
        return None
    with reading(value):
        column: Any = value
        if not _is_sliceable(column, 1):
            column = plain(name, column)
            try:
                column = (
                    column.astype(np.float64) if column.dtype.kind in REAL_KINDS + "O" else None
                )
            except (TypeError, ValueError):
                column = None
            if column is None:
                kind = np.asarray(value).dtype
                raise ValueError(f"{name} must hold real numbers; got dtype {kind}.")
            if column.ndim == 0 and n_rows is not None:
                column = np.broadcast_to(column, (n_rows,))
        shape = tuple(map(int, column.shape))
    if n_rows is not None and shape != (n_rows,):
        raise ValueError(
            f"{name} must have one entry for each row, shape ({n_rows},); got {shape}."
        )
    return column


def _beside(name: str, value: Any, X: Any, n_rows: int) -> Sliceable | None:
    """A side column for rows that are not in Dask."""
    if value is None:
        return None
    if is_dask(value):
        from ._dask_frames import computed

        value = computed(name, value)
    column = _side(name, value, n_rows)
    differs = hasattr(X, "iloc") and hasattr(value, "iloc") and not X.index.equals(value.index)
    if differs and value.index.isin(X.index).all() and X.index.isin(value.index).all():
        warn(
            f"{name} has X's index in another order, but its entries go by position. To match "
            f"them by label, pass {name}.reindex(X.index)."
        )
    return column


def as_source(
    X: Rows,
    sample_weight: Rows | None,
    n_threads: int,
    allow_nan: bool = False,
    labels: Rows | None = None,
    n_labels: int = 0,
    labels_name: str = "labels",
) -> Source:
    source: Source
    if type(X) is not np.ndarray and is_dask(X):
        from ._dask import DaskSource

        given = {"sample_weight": sample_weight, labels_name: labels}
        sides = {n: v if is_dask(v) else _side(n, v, None) for n, v in given.items()}
        source = DaskSource(X, sides, n_threads, allow_nan)
    else:
        source = RowSource(_rows(X, allow_nan), None, n_threads, allow_nan=allow_nan)
        source.weights = _beside("sample_weight", sample_weight, X, source.n_rows)
        source.labels = _beside(labels_name, labels, X, source.n_rows)
    source.n_labels = 0 if labels is None else n_labels
    return source


def in_order(X: Rows, lengths: ArrayLike | None) -> Rows:
    """Rows whose order matters. Those in Dask are collected, unless blocks can share them out."""
    if not is_dask(X):
        return X
    from ._dask_frames import as_dask_array, shuffles, warn_if_unordered

    warn_if_unordered(X)
    is_shared = lengths is not None and np.size(lengths) > 1 and X.npartitions > 1
    return X if is_shared and not shuffles(as_dask_array("X", X, 2)) else X.compute()


def as_sequences(rows: Source, lengths: ArrayLike | None) -> Sequences:
    """Of rows that are `in_order`."""
    rows.look_for_missing()
    if isinstance(rows, RowSource):
        return RowSequences(rows, lengths)
    from ._dask import DaskSource
    from ._dask_sequences import DaskSequences

    assert isinstance(rows, DaskSource) and lengths is not None
    return DaskSequences(rows, lengths)
