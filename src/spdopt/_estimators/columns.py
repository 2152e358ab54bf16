"""Columns by position or name, and results that keep a data frame's labels."""

from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from .._rows import is_dask, with_visible_names
from .._typing import Array

Columns = int | str | Iterable[int | str]


def _header(X: Any, d: int) -> object:
    """What scikit-learn needs to see of X: a data frame's names, or else the number of columns."""
    if not hasattr(X, "columns"):
        return np.empty((0, d))
    return getattr(X, "_meta", X) if is_dask(X) else with_visible_names(X)


def has_mixed_names(X: object) -> bool:
    """Whether some of its columns' names are strings, and some are not."""
    names = X.columns if hasattr(X, "iloc") and hasattr(X, "columns") else ()
    return len({type(name) is str for name in names}) > 1


def column_attributes(X: object, d: int) -> dict[str, Any]:
    """The fitted attributes that describe X's columns. The names are None if it has none."""
    names = None
    if hasattr(X, "columns"):
        validate_data(blank := BaseEstimator(), _header(X, d), skip_check_array=True)
        names = getattr(blank, "feature_names_in_", None)
    return {"n_features_in_": d, "feature_names_in_": names}


def check_columns(model: BaseEstimator, X: object, d: int) -> None:
    """As scikit-learn does, but without the time that it takes to find no names."""
    named = hasattr(X, "columns") or hasattr(model, "feature_names_in_")
    if named or d != getattr(model, "n_features_in_", d):
        validate_data(model, _header(X, d), skip_check_array=True, reset=False)


def named(names: Array | None, column: int) -> str:
    """For a message."""
    return repr(int(column) if names is None else str(names[column]))


def positions(columns: Columns, names: Sequence[str] | None, d: int) -> Array:
    found = []
    for column in (
        [columns] if isinstance(columns, str) or not isinstance(columns, Iterable) else columns
    ):
        if isinstance(column, str) and names is not None and column in names:
            found.append(list(names).index(column))
        elif (
            isinstance(column, Integral) and not isinstance(column, bool) and -d <= int(column) < d
        ):
            found.append(int(column) % d)
        else:
            known = "positions" if names is None else "positions and names"
            raise ValueError(f"There is no column {column!r} among the model's {d} {known}.")
    if not found or len(set(found)) < len(found):
        raise ValueError(f"columns must name one or more columns, each once; got {columns!r}.")
    return np.array(found)


def _has_no_nan(kind: Any) -> bool:
    return bool(kind.is_integer() or kind.is_decimal() or str(kind) == "Boolean")


def labelled_like(X: Any, values: Any, keep: bool = False) -> Any:
    """As a frame with X's labels, if X is one in memory, or the values are a Dask frame.

    With `keep`, X's own columns stay if they are complete, whatever their type.
    """
    if hasattr(values, "columns"):
        return values.rename(columns=dict(zip(values.columns, X.columns, strict=True)))
    if is_dask(X) or not hasattr(X, "columns"):
        return values
    import narwhals.stable.v2 as nw

    frame = nw.from_native(X, eager_only=True, pass_through=True)
    if not isinstance(frame, nw.DataFrame):
        return values
    if hasattr(X, "iloc"):
        result = type(X)(values, index=X.index, columns=X.columns)
        for j in np.flatnonzero(X.notna().all()) if keep else ():
            result.isetitem(j, X.iloc[:, j].array)
        return result
    series = (
        nw.new_series(column.name, np.ascontiguousarray(new), backend=frame.implementation)
        for column, new in zip(frame.iter_columns(), values.T, strict=True)
        if not keep or column.null_count() or not _has_no_nan(column.dtype)
    )
    return frame.with_columns(*series).to_native()
