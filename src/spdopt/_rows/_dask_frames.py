"""Dask's frames as arrays. After a merge or `set_index`, each computation orders a partition's
rows differently, so whatever belongs to the same rows must come from the same computation."""

from collections.abc import Callable
from typing import Any

import dask.array as da
import numpy as np
from dask.utils import key_split

from .._typing import Array
from .._warnings import warn


def is_frame(value: object) -> bool:
    return hasattr(value, "to_dask_array")


def as_dask_array(name: str, value: Any, ndim: int) -> da.Array:
    if is_frame(value):  # mixed or nullable columns would be objects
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


def shuffles(array: object) -> set[str]:
    """Those that the array comes from, and whose order is a matter of timing. Each has a barrier
    task. So may a rechunking, which keeps the order."""
    layers = array.dask.layers if isinstance(array, da.Array) else {}
    return {
        str(key)
        for name, layer in layers.items()
        if layer.is_materialized() and not str(name).startswith("rechunk")
        for key in layer
        if key_split(key).endswith("barrier")
    }


def warn_of_shuffle(name: str) -> None:
    warn(
        f"X or {name} comes from a Dask shuffle, such as a merge, whose order changes with each "
        "computation. Its entries may meet other rows. Persist the frame first, or pass both as "
        "columns of that frame."
    )


def warn_if_unordered(X: Any) -> None:
    """A frame with known divisions is sorted by its index, however it was made."""
    if is_frame(X) and not X.known_divisions and shuffles(X.to_dask_array()):
        warn(
            "X comes from a Dask shuffle, such as a merge, which does not keep the order of its "
            "rows. A sequence needs that order: set the time as its index, or compute and sort it."
        )


def computed(name: str, column: Any) -> Any:
    """A side column, for rows that are not in Dask."""
    if getattr(column, "ndim", 0) == 1 and shuffles(as_dask_array(name, column, 1)):
        warn_of_shuffle(name)
    return column.compute()


def _floats(part: Any) -> Array:
    return np.asarray(part.to_numpy(np.float64, na_value=np.nan))


def _beside(rows: Any, *columns: Any, names: list[str]) -> Any:
    for name, column in zip(names, columns, strict=True):
        if len(rows) != len(column):
            raise ValueError(
                f"{name} must have one entry for each row; a partition has {len(column)} for "
                f"{len(rows)} rows. Make it a column of the same frame."
            )
    return type(rows)(np.column_stack(list(map(_floats, (rows, *columns)))), index=rows.index)


def with_sides(frame: Any, sides: dict[str, Any]) -> tuple[da.Array, dict[str, da.Array]]:
    """As parts of one array."""
    names, d = list(sides), len(frame.columns)
    meta = _beside(frame._meta, *(side._meta for side in sides.values()), names=names)
    options = {"names": names, "meta": meta, "align_dataframes": False}
    table = frame.map_partitions(_beside, *sides.values(), **options).to_dask_array()
    return table[:, :d], {name: table[:, d + j] for j, name in enumerate(names)}


def _labelled(
    part: Any, function: Callable[..., Array], partition_info: dict[str, int] | None = None
) -> Any:
    import pandas as pd

    output = function(_floats(part), index=partition_info["number"] if partition_info else 0)
    return (pd.Series if output.ndim == 1 else pd.DataFrame)(output, index=part.index)


def map_rows(frame: Any, function: Callable[..., Array], empty: Array) -> Any:
    """A Series or frame with the same index. Unlike an array, Dask computes it together with the
    frame that it came from. The function gets a partition's rows, and its `index`."""
    meta = _labelled(frame._meta, lambda *_, **__: empty)
    return frame.map_partitions(_labelled, function, meta=meta)
