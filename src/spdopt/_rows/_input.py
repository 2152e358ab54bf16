"""From whatever the user brings to a source of rows, without copying what is large."""

from typing import Any

import numpy as np
from scipy.sparse import issparse

from .._typing import Rows, Sliceable
from ._sliced import RowSource
from ._source import COPY_BYTES, Source

_REAL_KINDS = "fiub"


def is_dask(value: object) -> bool:
    return hasattr(value, "__dask_graph__") and value.__dask_graph__() is not None


def _is_sliceable(X: object, ndim: int) -> bool:
    """Whether X is a real array, or looks like one without being a data frame."""
    dtype, shape = getattr(X, "dtype", None), getattr(X, "shape", ())
    is_real = isinstance(dtype, np.dtype) and dtype.kind in _REAL_KINDS
    sliceable = hasattr(X, "__getitem__") and not hasattr(X, "iloc")
    return is_real and sliceable and len(shape) == ndim and 0 not in shape


def _unmasked(name: str, array: Rows) -> Any:
    if not isinstance(array, np.ma.MaskedArray):
        return array
    if np.ma.is_masked(array):
        index = np.unravel_index(np.ma.getmaskarray(array).argmax(), array.shape)
        place = ", ".join(f"{axis} {i}" for axis, i in zip(("row", "column"), index, strict=False))
        raise ValueError(f"{name} has a masked entry at {place}. Drop or fill masked entries.")
    return array.data


def _refuse_text(X: Any) -> None:
    """scikit-learn would parse digits in strings, and name no column where it cannot."""
    if hasattr(X, "iloc") and hasattr(X, "columns"):
        columns = [item for item in X.items() if item[1].dtype.kind not in _REAL_KINDS + "c"]
    else:
        array = np.asarray(X)
        suspect = array.ndim == 2 and array.dtype.kind in "OSUMm"
        columns = list(enumerate(np.array(X, dtype=object).T)) if suspect else []
        if suspect and array.dtype.kind in "Mm":
            columns = list(enumerate(array.T))
    for name, column in columns:
        if column.dtype.kind in "Mm" or any(isinstance(entry, str | bytes) for entry in column):
            raise ValueError(
                f"Column {name!r} of X holds text or dates. Drop it, or encode it as numbers."
            )


def _rows(X: Any) -> Sliceable:
    if type(X) is np.ndarray and X.dtype == np.float64 and X.ndim == 2 and X.size:
        return X
    if issparse(X):
        raise TypeError(
            "X is sparse, and a Gaussian mixture needs dense data. Use X.toarray(), or reduce "
            "the dimension first, for instance with sklearn.decomposition.TruncatedSVD."
        )
    X = _unmasked("X", X)
    if not _is_sliceable(X, 2):
        from sklearn.utils.validation import check_array  # which takes a second

        _refuse_text(X)
        return check_array(
            X, dtype=[np.float64, np.float32], ensure_all_finite=False, input_name="X"
        )
    if 8 * X.shape[0] * X.shape[1] <= COPY_BYTES:  # small enough to convert just once
        return np.asarray(X[:], dtype=np.float32 if X.dtype == np.float32 else np.float64)
    return np.asarray(X) if isinstance(X, np.ndarray) else X


def _weights(sample_weight: Rows | None, n_rows: int | None) -> Sliceable | None:
    """Without `n_rows`, the shape is for the caller to check."""
    if sample_weight is None:
        return None
    weights = _unmasked("sample_weight", sample_weight)
    if not _is_sliceable(weights, 1):
        weights = np.asarray(weights)
        if weights.dtype.kind not in _REAL_KINDS + "O":
            raise ValueError(f"sample_weight must hold real numbers; got dtype {weights.dtype}.")
        weights = weights.astype(np.float64)
        if weights.ndim == 0 and n_rows is not None:
            weights = np.broadcast_to(weights, (n_rows,))
    if n_rows is not None and tuple(weights.shape) != (n_rows,):
        raise ValueError(
            f"sample_weight must have one entry for each row, shape ({n_rows},); got "
            f"{weights.shape}."
        )
    return weights


def as_source(X: Rows, sample_weight: Rows | None, n_threads: int) -> Source:
    if type(X) is not np.ndarray and is_dask(X):
        from ._dask import DaskSource

        weights = sample_weight if is_dask(sample_weight) else _weights(sample_weight, None)
        return DaskSource(X, weights, n_threads)
    rows = _rows(X)
    weights = np.asarray(sample_weight) if is_dask(sample_weight) else sample_weight
    return RowSource(rows, _weights(weights, rows.shape[0]), n_threads)
