"""Data frames, and other tables whose columns may hold what is no number."""

from datetime import date, time, timedelta
from importlib import import_module
from typing import Any

import numpy as np

from .._typing import Array

REAL_KINDS = "fiub"
_NO_NUMBERS = (str, bytes, date, time, timedelta, np.datetime64, np.timedelta64)


def _refusal(column: object) -> ValueError:
    return ValueError(
        f"Column {column!r} of X holds text or dates, or something else that is no number. Drop "
        "it, or encode it as numbers."
    )


def _refuse_text(X: Any) -> None:
    """scikit-learn would parse digits in strings, and name no column where it cannot."""
    if hasattr(X, "iloc") and hasattr(X, "columns"):
        columns = [item for item in X.items() if item[1].dtype.kind not in REAL_KINDS + "c"]
    else:
        array = np.asarray(X)
        suspect = array.ndim == 2 and array.dtype.kind in "OSUMm"
        columns = list(enumerate(np.array(X, dtype=object).T)) if suspect else []
        if suspect and array.dtype.kind in "Mm":
            columns = list(enumerate(array.T))
    for name, column in columns:
        if column.dtype.kind in "Mm" or any(isinstance(entry, _NO_NUMBERS) for entry in column):
            raise _refusal(name)


def _from_arrow(column: Any) -> Array | None:
    import pyarrow as pa

    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_floating(column.type):  # some versions cannot cast float16
        return np.asarray(column)
    tests = pa.types.is_integer, pa.types.is_decimal, pa.types.is_boolean
    is_number = any(test(column.type) for test in tests)
    return np.asarray(column.cast(pa.float64(), safe=False)) if is_number else None


def _from_narwhals(column: Any) -> Array | None:
    import narwhals.stable.v2 as nw

    if column.dtype == nw.Float32:
        return np.asarray(column.to_numpy())
    # An older narwhals does not know all of polars' types.
    kind = column.to_native().dtype if column.implementation.is_polars() else column.dtype
    is_number = kind.is_numeric() or column.dtype == nw.Boolean
    return np.asarray(column.cast(nw.Float64).to_numpy()) if is_number else None


def _typed_columns(X: Any) -> Array | None:
    """The numbers of a frame of polars, PyArrow or the like, with NaN for nulls; else None."""
    if hasattr(X, "iloc") or not hasattr(type(X), "schema"):
        return None
    import narwhals.stable.v2 as nw

    if hasattr(X, "column_names"):
        convert = _from_arrow
        columns = [
            (n, each, each.null_count) for n, each in zip(X.column_names, X.columns, strict=True)
        ]
    elif isinstance(frame := nw.from_native(X, pass_through=True), nw.DataFrame):
        convert = _from_narwhals
        columns = [(each.name, each, each.null_count()) for each in frame.iter_columns()]
    elif isinstance(frame, nw.LazyFrame):
        raise ValueError("X is a lazy frame. Collect it first, or pass a Dask array.")
    else:
        return None
    array, single = np.full((len(X), len(columns)), np.nan, order="F"), True
    for j, (name, column, nulls) in enumerate(columns):
        if nulls < len(X):  # nothing but nulls is missing, whatever its type
            if (values := convert(column)) is None:
                raise _refusal(name)
            array[:, j], single = values, single and values.dtype == np.float32
    return array.astype(np.float32) if single else array


def as_floats(X: Any) -> Array:
    """A 2-D float array, from anything that scikit-learn would take for one."""
    from sklearn.utils.validation import check_array  # which takes a second

    array = _typed_columns(X)
    if array is None:
        _refuse_text(X)
        if hasattr(X, "iloc") and any(
            t.kind not in "fiubc" for t in (X.dtypes if X.ndim > 1 else ())
        ):
            X = X.astype(object).where(X.notna(), np.nan)  # in place of pandas' NA
    return check_array(
        X if array is None else array,
        dtype=[np.float64, np.float32],
        ensure_all_finite=False,
        input_name="X",
    )


class _Interchange:
    """A frame's names and shape, by the interchange protocol."""

    def __init__(self, X: Any) -> None:
        import narwhals.stable.v2 as nw

        self.shape, self.names = X.shape, list(nw.from_native(X, pass_through=True).columns)

    def __len__(self) -> int:
        return int(self.shape[0])

    def __dataframe__(self) -> "_Interchange":
        return self

    def column_names(self) -> list[str]:
        return self.names


def with_visible_names(X: object) -> object:
    """Before 1.9, scikit-learn finds a frame's names by a protocol that polars has dropped."""
    import sklearn

    if type(X).__name__ == "RecordBatch":  # in which it finds no names
        X = import_module("pyarrow").table(X)
    old = tuple(map(int, sklearn.__version__.split(".")[:2])) < (1, 9)
    hidden = hasattr(type(X), "schema") and not hasattr(X, "__dataframe__")
    return _Interchange(X) if old and hidden else X
