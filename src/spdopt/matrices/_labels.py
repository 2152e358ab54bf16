"""Square data frames, whose rows and columns stand for the same variables."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from .._typing import Array


def _labels(table: Any) -> tuple[list[Hashable], list[Hashable]] | None:
    """Of the rows and the columns. A frame without an index has its rows in the columns' order."""
    if hasattr(table, "iloc") and hasattr(table, "columns"):
        return list(table.index), list(table.columns)
    return (list(table.schema.names()),) * 2 if hasattr(table, "to_arrow") else None


def _order(labels: Sequence[Hashable], wanted: Sequence[Hashable]) -> list[int] | None:
    """Where the wanted labels are, if these are the same ones."""
    if list(labels) == list(wanted):
        return list(range(len(wanted)))
    places = {label: i for i, label in enumerate(labels)}
    unique = len(places) == len(labels) == len(wanted)
    return [places[label] for label in wanted] if unique and set(wanted) == set(places) else None


def _numbers(name: str, table: Any) -> Array:
    """With NaN for whatever marks an entry as missing."""
    try:
        if hasattr(table, "iloc"):
            return table.astype("Float64").to_numpy(float, na_value=np.nan)
        array = np.asanyarray(table)
        return np.ma.filled(array.astype(complex if np.iscomplexobj(array) else float), np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a dense array of numbers: {error}") from None


class Labelled:
    """A matrix, which may be a frame of pandas or polars. `values` has its columns in the order of
    its rows."""

    def __init__(self, table: Any) -> None:
        self.table, self.labels = table, _labels(table)
        self.order = self.labels and _order(self.labels[1], self.labels[0])
        self.values = self._in_order(_numbers("A", table))

    def _in_order(self, array: Array) -> Array:
        return (
            array[:, self.order] if self.order and array.shape[1:] == (len(self.order),) else array
        )

    def aligned(self, name: str, other: object) -> Array:
        """Another matrix in the order of `values`: by label if both have labels."""
        array, theirs = _numbers(name, other), _labels(other)
        if self.labels is None or theirs is None or array.shape != self.values.shape:
            return self._in_order(array)
        rows, columns = (
            _order(given, wanted) or (given if given == list(range(len(given))) else None)
            for given, wanted in zip(theirs, self.labels, strict=True)
        )
        if rows is None or columns is None:
            raise ValueError(
                f"The labels of {name} differ from those of A. Give it the same ones, or pass "
                f"{name}.to_numpy() to match entries by position."
            )
        return self._in_order(array[np.ix_(np.array(rows), np.array(columns))])

    def like(self, values: Array) -> Any:
        """A result, in the container and the order of the input."""
        if self.labels is None:
            return values
        values = values[:, np.argsort(self.order)] if self.order else values
        if hasattr(self.table, "iloc"):
            return type(self.table)(values, index=self.table.index, columns=self.table.columns)
        return type(self.table)(dict(zip(self.labels[1], values.T, strict=True)))
