"""From whatever the user brings to a source of rows, without copying what is large."""

from typing import Any, Protocol, TypeGuard

import numpy as np
from scipy.sparse import issparse

from .._typing import Rows, Sliceable
from .._warnings import warn
from ._frames import REAL_KINDS, as_floats
from ._reader import plain, reading
from ._sliced import RowSource
from ._source import COPY_BYTES, Source


class _Lazy(Protocol):
    def compute(self) -> Rows: ...


def is_dask(value: object) -> TypeGuard[_Lazy]:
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


def _weights(sample_weight: Rows | None, n_rows: int | None) -> Sliceable | None:
    """Without `n_rows`, the shape is for the caller to check."""
    if sample_weight is None:
        return None
    with reading(sample_weight):
        weights: Any = sample_weight
        if not _is_sliceable(weights, 1):
            weights = plain("sample_weight", weights)
            if weights.dtype.kind not in REAL_KINDS + "O":
                raise ValueError(
                    f"sample_weight must hold real numbers; got dtype {weights.dtype}."
                )
            weights = weights.astype(np.float64)
            if weights.ndim == 0 and n_rows is not None:
                weights = np.broadcast_to(weights, (n_rows,))
        shape = tuple(map(int, weights.shape))
    if n_rows is not None and shape != (n_rows,):
        raise ValueError(
            f"sample_weight must have one entry for each row, shape ({n_rows},); got {shape}."
        )
    return weights


def _warn_if_reordered(X: Any, weights: Any) -> None:
    if not (hasattr(X, "iloc") and hasattr(weights, "iloc")) or X.index.equals(weights.index):
        return
    if weights.index.isin(X.index).all() and X.index.isin(weights.index).all():
        warn(
            "sample_weight has X's index in another order, but weights go by position. To match "
            "them by label, pass sample_weight.reindex(X.index)."
        )


def as_source(
    X: Rows, sample_weight: Rows | None, n_threads: int, allow_nan: bool = False
) -> Source:
    if type(X) is not np.ndarray and is_dask(X):
        from ._dask import DaskSource

        weights = sample_weight if is_dask(sample_weight) else _weights(sample_weight, None)
        return DaskSource(X, weights, n_threads, allow_nan)
    source = RowSource(_rows(X, allow_nan), None, n_threads, allow_nan=allow_nan)
    if sample_weight is not None:
        here = sample_weight
        if is_dask(sample_weight):
            from ._dask_frames import as_dask_array, shuffles, warn_of_shuffle

            if getattr(here, "ndim", 0) == 1 and shuffles(as_dask_array("sample_weight", here, 1)):
                warn_of_shuffle()
            here = sample_weight.compute()
        source.weights = _weights(here, source.n_rows)
        _warn_if_reordered(X, here)
    return source
