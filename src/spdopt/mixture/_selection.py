"""Choosing the number of components."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array, Rows
from .._validation import check_integer, check_option
from ._gaussian import GaussianMixture


class Selection(NamedTuple):
    """The result of `select_n_components`."""

    #: The fitted model with the lowest criterion.
    model: GaussianMixture
    #: The columns "n_components", "bic", "aic", "score" and "converged", with a row for each
    #: number tried. ``pandas.DataFrame(table)`` shows it.
    table: dict[str, Array]


def select_n_components(
    X: Rows,
    n_components: int | Iterable[int] = 10,
    *,
    criterion: str = "bic",
    sample_weight: Rows | None = None,
    **options: Any,
) -> Selection:
    """Fit a `GaussianMixture` for each number of components, and keep the best.

    Parameters
    ----------
    X, sample_weight
        As for `GaussianMixture.fit`.
    n_components : int or iterable of int
        The numbers to try; one number means from 1 to that.
    criterion : {"bic", "aic"}
    **options
        Other parameters of `GaussianMixture`.
    """
    check_option("criterion", criterion, ("bic", "aic"))
    numbers = n_components if isinstance(n_components, Iterable) else range(1, n_components + 1)
    counts = sorted({check_integer("Each of n_components", count, 1) for count in numbers})
    if not counts:
        raise ValueError(f"n_components={n_components!r} leaves no number to try.")
    rows: list[dict[str, float]] = []
    for count in reversed(counts):  # the largest first, so that a size error comes at once
        model = GaussianMixture(count, **options).fit(X, sample_weight=sample_weight)
        row = model._criteria(X, sample_weight)
        if all(row[criterion] <= earlier[criterion] for earlier in rows):
            best = model
        rows.insert(0, {"n_components": count, **row, "converged": model.converged_})
    return Selection(best, {name: np.array([row[name] for row in rows]) for name in rows[0]})
