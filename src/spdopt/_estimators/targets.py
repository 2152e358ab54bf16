"""A classifier's targets as labels, in a container that keeps them on their rows."""

from functools import partial
from typing import Any

import numpy as np
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from .._rows import is_dask
from .._typing import Array


def as_column(y: Any) -> Any:
    """An array, unless it is a Series or in Dask."""
    if not is_dask(y):
        return y if hasattr(y, "iloc") and y.ndim == 1 else column_or_1d(y, warn=True)
    if y.ndim == 2 and y.shape[1] == 1:
        return y[y.columns[0]] if hasattr(y, "columns") else y[:, 0]
    if y.ndim != 1:
        raise ValueError(f"y should be a 1d array; got one with {y.ndim} dimensions.")
    return y


def _as_array(column: Any) -> Array:
    return column if type(column) is np.ndarray else column_or_1d(column)


def _is_missing(target: object) -> bool:
    """None, NaN, or pandas' NA, which is not even unequal to itself."""
    return target is None or str(target == target) != "True"


def classes_of(column: Any) -> Array:
    if is_dask(column):  # twice over, as scikit-learn doubts targets that are mostly distinct
        is_series = hasattr(column, "map_partitions")
        distinct: Any = column.drop_duplicates() if is_series else np.unique(column)
        column = np.tile(column_or_1d(distinct.compute()), 2)
    targets = _as_array(column)
    if targets.dtype == object and any(map(_is_missing, targets)):
        raise ValueError("y has missing labels. Drop those rows.")
    with np.errstate(invalid="ignore"):
        check_classification_targets(targets)
    return np.unique(targets)


def _positions(classes: Array, column: Any) -> Any:
    """Of the targets among the sorted classes, or -1. A Series keeps its index."""
    targets = _as_array(column) if len(column) else np.empty(0, classes.dtype)
    at = classes.searchsorted(targets).clip(max=len(classes) - 1)
    at = np.where(classes[at] == targets, at, -1)
    return type(column)(at, index=column.index) if hasattr(column, "iloc") else at


def as_labels(column: Any, classes: Array) -> Any:
    """They are lazy if the targets are."""
    function = partial(_positions, classes)
    if not is_dask(column):
        return function(column)
    if hasattr(column, "map_partitions"):
        return column.map_partitions(function, meta=(None, np.int64))
    return column.map_blocks(function, meta=np.empty(0, np.int64))
