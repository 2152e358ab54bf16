"""The steps that a table's columns were rounded to."""

from typing import NamedTuple

import numpy as np

from .._core import StepFinder
from .._rows import Source
from .._typing import Array
from .._validation import as_finite, indexed

_ROWS, _LEAST_ROWS, _ENTRIES = 2048, 256, 2**17  # of the sample that is examined


class StepRule(NamedTuple):
    #: Gaps between a column's distinct values, that a step is tested on.
    gaps: int = 64
    #: In steps: how far a gap may be from a multiple, as after printing or in float32.
    tolerance: float = 0.01
    #: Of the gaps, which must be multiples: real tables have some values off the grid.
    share: float = 0.85
    #: Gaps that must agree with a step that was itself read from a gap.
    repeats: int = 3
    #: Of the rows, which must repeat another's value for those values alone to be examined.
    repeated_share: float = 0.1
    #: The powers of ten that are tried, from a typical gap down.
    decimals: int = 4


def examined_rows(source: Source) -> Array:
    """The same for every seed."""
    size = min(_ROWS, max(_ENTRIES // source.n_features, _LEAST_ROWS))
    return source.draw(size, 0)


def find_steps(rows: Array) -> Array:
    """For each column, the largest step that its gaps are multiples of; or zero if there is none.

    The candidates are its smallest gap, a typical gap, and powers of ten. A gap weighs as much as
    the rarer of its two values, so that neither stray values nor a column's many zeros decide.
    Rounded rows may also hide among continuous ones, and then show as the values that repeat.
    """
    columns = np.array(rows.T, np.float64, order="C")
    columns.sort()
    steps = StepFinder(rule := StepRule()).run(columns)
    if not steps.all() and (ties := columns[:, 1:] == columns[:, :-1])[steps == 0].any():
        repeats = np.sort(np.where(ties, columns[:, 1:], np.nan))
        hidden = (steps == 0) & (ties.mean(axis=1) > rule.repeated_share)
        hidden &= (np.diff(repeats) > 0).sum(axis=1) >= rule.repeats
        steps[hidden] = StepFinder(rule).run(repeats[hidden]) if hidden.any() else 0
    if not steps.any() or (len(steps) == 1 and len(np.unique(columns[columns == columns])) < 3):
        return 0 * steps  # any two values lie on a grid, and alone they are two clusters
    # The spacing of float32 is a grid too, but not one that the values were rounded to.
    spacing = 2.0**-22 * np.fmax.reduce(np.abs(columns), axis=1)
    single = ((columns.astype(np.float32) == columns) | np.isnan(columns)).all(axis=1)
    return np.where(single & (steps < np.minimum(spacing, 1)), 0, steps)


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
