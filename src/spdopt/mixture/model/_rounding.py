"""The steps that a table's columns were rounded to."""

import numpy as np

from ..._rows import Source
from ..._typing import Array
from ..._validation import as_finite, indexed

_ROWS, _LEAST_ROWS, _ENTRIES = 4096, 256, 2**17  # of the sample that is examined
_GAPS = 256  # of each column, between its distinct values, that a step is tested on
_TOLERANCE = 0.01  # in steps: how far a gap may be from a multiple, as after printing or float32
_SHARE = 0.85  # of the gaps, which must be multiples: real tables have some values off the grid
_REPEATS = 3  # gaps that must agree with a step that was itself read from a gap
_DECIMALS = 10.0 ** -np.arange(4)  # the decimal steps that are tried, from a typical gap down


def examined_rows(source: Source) -> Array:
    """The same for every seed."""
    size = min(_ROWS, max(_ENTRIES // source.n_features, _LEAST_ROWS))
    return source.draw(size, np.random.default_rng(0))


def _gaps(rows: Array) -> tuple[Array, Array, Array]:
    """Gaps between the columns' distinct values, in order: their columns, sizes and weights.

    A gap weighs as much as the rarer of its two values, so that neither stray values nor a
    column's many zeros decide its step.
    """
    columns = np.array(rows.T, np.float64, order="C")
    columns.sort()
    begins = np.ones(columns.shape, bool)  # missing entries are sorted last, and are all distinct
    begins[:, 1:] = ~(np.diff(columns) <= 1e-14 * np.abs(columns[:, 1:]))
    at = np.flatnonzero(begins)
    counts, sizes = np.diff(at, append=columns.size), np.diff(columns.take(at))
    owners = at // len(rows)
    real = (owners[1:] == owners[:-1]) & (sizes > 0)
    return owners[1:][real], sizes[real], np.minimum(counts[1:], counts[:-1])[real]


def find_steps(rows: Array) -> Array:
    """For each column, the largest step that its gaps are multiples of; or zero if there is none.

    The candidates are its smallest gap, a typical gap, and powers of ten.
    """
    steps, (owners, sizes, weights) = np.zeros(rows.shape[1]), _gaps(rows)
    varying, first = np.unique(owners, return_index=True)
    if len(sizes) <= (rows.shape[1] == 1):
        return steps  # any two values lie on a grid, and alone they are two clusters
    # A table of gaps, picked evenly by weight, with a row for each column that varies.
    ends, totals = weights.cumsum(), np.add.reduceat(weights, first)
    picks = min(_GAPS, totals.max())
    places = (ends[first] - weights[first])[:, None] + np.outer(
        totals, np.arange(0.5, picks) / picks
    )
    gaps = np.sort(sizes[ends.searchsorted(places, side="right")])
    typical = gaps[:, (picks - 1) // 2, None]
    decimals = 10 ** np.floor(np.log10(typical * (1 + _TOLERANCE))) * _DECIMALS
    own = np.column_stack([np.minimum.reduceat(sizes, first), typical])
    seen = (totals >= _REPEATS)[:, None] & (own > typical * _DECIMALS[-1])
    # A decimal step is exact, so it stands in for a gap that only differs from it by rounding.
    seen &= (np.abs(own[:, :, None] / decimals[:, None] - 1) > _TOLERANCE).all(axis=2)
    candidates = np.column_stack([np.where(seen, own, decimals[:, :1]), decimals])
    multiples = gaps[:, None] / candidates[:, :, None]
    fits = (np.abs(multiples - np.rint(multiples)) < _TOLERANCE).mean(axis=2) >= _SHARE
    found = (candidates * fits).max(axis=1)
    # The spacing of float32 is a grid too, but not one that the values were rounded to.
    spacing = 2.0**-22 * np.fmax.reduce(np.abs(rows))[varying]
    single = ((rows.astype(np.float32) == rows) | np.isnan(rows)).all(axis=0)[varying]
    steps[varying] = np.where(single & (found < np.minimum(spacing, 1)), 0, found)
    return steps


def check_steps(resolution: object, d: int) -> Array:
    """From an estimator's `resolution`, if that is numbers."""
    steps = as_finite("resolution", resolution)  # type: ignore[arg-type]
    if steps.shape not in ((), (d,)):
        raise ValueError(
            f"resolution must be one step, or one for each of the {d} columns; got shape "
            f"{steps.shape}."
        )
    if steps.min() < 0:
        place = indexed("resolution", np.unravel_index(steps.argmin(), steps.shape))
        raise ValueError(f"{place} is {steps.min()}; a step must be positive, or 0 for none.")
    return np.full(d, steps)


def rounding_variances(steps: Array) -> Array:
    """Of the uniform error that rounding hides."""
    return steps**2 / 12
