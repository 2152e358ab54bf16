"""Choosing the number of components and the covariance type."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array, Rows
from .._validation import check_integer, check_option
from . import _health
from ._gaussian import GaussianMixture
from ._student import StudentMixture
from ._table import Table, may_begin_from_neighbours
from .fitting import FitConfig, FitResult, Origin, fit_mixture
from .model import MCLUST, STRUCTURES

_FAMILIES: dict[str, type[GaussianMixture | StudentMixture]] = {
    "gaussian": GaussianMixture,
    "student": StudentMixture,
}
_GROUPS = {
    "mclust": MCLUST,
    "all": ("full", "tied", "diag", "spherical", "tied-diag", "tied-spherical"),
}


class Selection(NamedTuple):
    """The result of `select_n_components`."""

    #: The fitted model with the lowest criterion.
    model: GaussianMixture | StudentMixture
    #: The columns "n_components", "covariance_type", "bic", "aic", "icl", "score" and
    #: "converged", with a row for each model tried. ``pandas.DataFrame(table)`` shows it.
    table: dict[str, Array]


def check_types(covariance_type: str | Iterable[str]) -> list[str]:
    if isinstance(covariance_type, str) or not isinstance(covariance_type, Iterable):
        check_option("covariance_type", covariance_type, [*STRUCTURES, *_GROUPS])
        return list(_GROUPS.get(covariance_type, [covariance_type]))
    types = list(covariance_type)
    for each in types:
        check_option("Each of covariance_type", each, STRUCTURES)
    if not types:
        raise ValueError("covariance_type is empty, which leaves no type to try.")
    return list(dict.fromkeys(types))


def select_n_components(
    X: Rows,
    n_components: int | Iterable[int] = 10,
    *,
    covariance_type: str | Iterable[str] = "full",
    criterion: str = "bic",
    sample_weight: Rows | None = None,
    family: str = "gaussian",
    **options: Any,
) -> Selection:
    """Fit a mixture for each number of components and type, and keep the best.

    Each fit begins from its neighbours, by a split or a merge, and goes on until a step changes
    its criterion by less than 0.1. The winner is then fitted to `tol`, with the search. Options
    that choose the start, the solver, a callback, or the priors "pooled" and "shrink" make every
    fit a separate and complete one. Otherwise, a type that scores below one that is nested in it
    begins again from that one, so the table has no such pair.

    If a component is narrower than the rounding of a column, or its covariance has too few
    rows, the likelihood that it gains so is left out of that model's criteria. For any other
    model they are those of its `bic` and `aic`. A fit that fails has infinite criteria.

    Parameters
    ----------
    X, sample_weight
        As for `GaussianMixture.fit`.
    n_components : int or iterable of int
        The numbers to try; one number means from 1 to that.
    covariance_type : str or iterable of str
        One type, or several. "all" is the six that have names, and "mclust" is all fourteen.
    criterion : {"bic", "aic", "icl"}
        ICL is BIC minus twice the log probability of each row's most probable component. It
        prefers components that do not overlap, so choose it to count clusters.
    family : {"gaussian", "student"}
        Whether the models are `GaussianMixture` or `StudentMixture`.
    **options
        Other parameters of that estimator. ``verbose=1`` shows the progress.

    Returns
    -------
    Selection
        The best model, and a table of all.

    Examples
    --------
    >>> from spdopt import datasets, select_n_components
    >>> X, _ = datasets.make_mixture(2000, 2, 4, separation=2, random_state=0)
    >>> select_n_components(X, 8, random_state=0).model.n_components
    4
    """
    if "labels" in options:
        raise TypeError(
            "select_n_components takes no labels. Fit each model with them, and compare."
        )
    check_option("family", family, _FAMILIES)
    check_option("criterion", criterion, ("bic", "aic", "icl"))
    if not isinstance(n_components, Iterable):
        n_components = range(1, check_integer("n_components", n_components, 0) + 1)
    counts = sorted({check_integer("Each of n_components", count, 1) for count in n_components})
    if not counts:
        raise ValueError(f"n_components={n_components!r} leaves no number to try.")
    groups = [
        [_FAMILIES[family](count, covariance_type=kind, **options) for count in counts]
        for kind in check_types(covariance_type)
    ]
    models, first = [model for group in groups for model in group], groups[0][0]
    with first._threads() as n_threads, np.errstate(all="ignore"):
        source, _, columns = first._prepare(X, sample_weight, n_threads, reset=True)
        names = columns["feature_names_in_"]
        configs = [model._aligned(names)._config(source.n_features) for model in models]
        largest = configs[len(counts) - 1 :: len(counts)]
        for group, config in zip(groups, largest, strict=True):  # so that an error comes at once
            group[-1]._check_options()
            _health.check_size(config, source)
        _health.check_rows(source, replace(largest[0], prior=None), names)
        _health.check_weights_are_counts(source, "an information criterion")
        fits = Table(source, configs, len(counts))
        if first.callback is None and may_begin_from_neighbours(configs[0]):
            fits.fit_roughly(first.verbose)

        def fit(index: int, config: FitConfig, origin: Origin | None) -> FitResult:
            model = models[index]
            if model.verbose:
                print(f"Fitting {model.n_components} components of type {model.covariance_type!r}")
            return fit_mixture(source, config, origin, partial(model._progress, columns=columns))

        best, result = fits.winner(criterion, fit)
        _health.warn_about(result, names)
        models[best]._adopt(columns | models[best]._attributes(result, result.run.end.score()))
    table = {
        name: np.array([getattr(model, name) for model in models])
        for name in ("n_components", "covariance_type")
    }
    return Selection(models[best], table | fits.columns())
