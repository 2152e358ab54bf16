"""Choosing the number of components and the covariance type."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from .._rows import Source
from .._threads import ordered_map
from .._typing import Array, Rows
from .._validation import as_generator, check_integer, check_option
from ._gaussian import GaussianMixture
from ._progress import Counter
from .fitting import Gauge, Sweep, climb
from .model import STRUCTURES, CollapseError, Mixture, MixtureObjective, Update, criteria

# A fit that is not in the lead ends when its steps gain less log-likelihood than this, in all.
_RESOLUTION = 0.05
#: The options under which a fit may begin from its neighbour, with the values that allow it.
_ALLOW_REUSE = {
    "init_params": "auto",
    "solver": "lbfgs",
    "n_init": 1,
    **dict.fromkeys(["n_candidates", "callback", "weights_init", "means_init", "precisions_init"]),
}

_Row = dict[str, float | str]


class Selection(NamedTuple):
    """The result of `select_n_components`."""

    #: The fitted model with the lowest criterion.
    model: GaussianMixture
    #: The columns "n_components", "covariance_type", "bic", "aic", "icl", "score" and
    #: "converged", with a row for each model tried. ``pandas.DataFrame(table)`` shows it.
    table: dict[str, Array]


def _row(model: GaussianMixture, mixture: Mixture, source: Source, converged: bool) -> _Row:
    names: _Row = {"n_components": model.n_components, "covariance_type": model.covariance_type}
    return names | criteria(mixture, source, with_icl=True) | {"converged": converged}


def _may_reuse(model: GaussianMixture) -> bool:
    def allows(name: str, plain: object) -> bool:
        value = getattr(model, name)
        return type(value) is type(plain) and value == plain

    prior_follows_k = isinstance(model.prior, str) and model.prior == "pooled"
    return (
        model.max_iter > 0
        and not prior_follows_k
        and all(map(allows, *zip(*_ALLOW_REUSE.items(), strict=True)))
    )


def _sweep(
    models: list[GaussianMixture], source: Source, rng: np.random.Generator
) -> Iterator[tuple[_Row, Mixture] | None]:
    """Rough fits of models of one type, in their order. It yields None while it prepares."""
    last = models[-1]
    fitter = last._fitter_under(last.prior, source, rng)
    full = MixtureObjective(source, fitter.penalty, fitter.meter)
    sweep = Sweep(full, last._structure, [model.n_components for model in models], rng)
    yield from sweep.steps()
    tol = max(last.tol, _RESOLUTION / source.mass.rows)
    for model in models:
        end = climb(full, sweep.best[model.n_components].mixture, last.max_iter, tol)
        if end.value == -np.inf:
            raise CollapseError
        yield _row(model, end.mixture, source, end.converged), end.mixture


def _rough_fits(
    groups: list[list[GaussianMixture]], source: Source, counter: Counter
) -> list[tuple[_Row, Mixture]]:
    """The types advance together, on a thread each where one pass is too small to share."""
    seeds = as_generator(groups[0][0].random_state).integers(2**63, size=len(groups))
    rngs = map(np.random.default_rng, seeds)
    sweeps = [_sweep(models, source, rng) for models, rng in zip(groups, rngs, strict=True)]
    small = source.mass.rows <= source.max_sample() and source.in_memory
    results = []
    for _ in range(3 * len(groups[0])):
        results.append(
            ordered_map(lambda i: next(sweeps[i]), len(sweeps), source.n_threads if small else 1)
        )
        counter.advance()
    return [fit for group in zip(*results, strict=True) for fit in group if fit is not None]


def _finish(
    model: GaussianMixture, start: Mixture | None, X: Rows, weights: Rows | None, source: Source
) -> GaussianMixture:
    """Fit from the sweep's result, unless that has collapsed further than a separate fit."""
    if start is None:
        return model.fit(X, sample_weight=weights)
    swept = copy(model)._fit(X, weights, Update(start, False))
    rows = source.draw(min(2048, source.max_sample()), np.random.default_rng(0))
    gauge = Gauge(rows, source.mass.rows, model.reg_covar)
    collapse = gauge(swept._mixture())
    if any(collapse) and collapse.exceeds(gauge(model.fit(X, sample_weight=weights)._mixture())):
        return model
    return swept


def _check_types(covariance_type: str | Iterable[str]) -> list[str]:
    if isinstance(covariance_type, str) or not isinstance(covariance_type, Iterable):
        check_option("covariance_type", covariance_type, [*STRUCTURES, "all"])
        return list(STRUCTURES) if covariance_type == "all" else [covariance_type]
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
    **options: Any,
) -> Selection:
    """Fit a `GaussianMixture` for each number of components and type, and keep the best.

    Each fit begins from its neighbours, by a split or a merge, and goes on until a step changes
    its criterion by less than 0.1. The winner is then fitted to `tol`, with the search. Options
    that choose the start, the solver, a callback or ``prior="pooled"`` make every fit a separate
    and complete one.

    Parameters
    ----------
    X, sample_weight
        As for `GaussianMixture.fit`.
    n_components : int or iterable of int
        The numbers to try; one number means from 1 to that.
    covariance_type : str or iterable of str
        One type, several, or "all".
    criterion : {"bic", "aic", "icl"}
        ICL is BIC minus twice the log probability of each row's most probable component. It
        prefers components that do not overlap, so choose it to count clusters.
    **options
        Other parameters of `GaussianMixture`. ``verbose=1`` shows the progress.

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
    check_option("criterion", criterion, ("bic", "aic", "icl"))
    if not isinstance(n_components, Iterable):
        n_components = range(1, check_integer("n_components", n_components, 0) + 1)
    counts = sorted({check_integer("Each of n_components", count, 1) for count in n_components})
    if not counts:
        raise ValueError(f"n_components={n_components!r} leaves no number to try.")
    groups = [
        [GaussianMixture(count, covariance_type=kind, **options) for count in counts]
        for kind in _check_types(covariance_type)
    ]
    models, first = [model for group in groups for model in group], groups[0][0]
    with first._threads(), copy(first)._drafting(X, sample_weight, reset=True) as (draft, source):
        for group in groups:  # so that a size error comes at once
            group[-1]._starter(source)
        if source.holes:
            draft._check_holes(source)
        starts: list[Mixture | None] = [None] * len(models)
        rows: list[_Row] = [{criterion: -np.inf}] * len(models)
        if _may_reuse(first):
            with (
                Counter(first.verbose, "Sweep", 3 * len(counts)) as counter,
                suppress(CollapseError),
            ):
                rows, starts = map(list, zip(*_rough_fits(groups, source, counter), strict=True))
        fitted: set[int] = set()
        while (best := min(range(len(rows)), key=lambda i: rows[i][criterion])) not in fitted:
            model, start = models[best], starts[best]
            if model.verbose:
                print(f"Fitting {model.n_components} components of type {model.covariance_type!r}")
            model = models[best] = _finish(model, start, X, sample_weight, source)
            rows[best] = _row(model, model._mixture(), source, model.converged_)
            fitted.add(best)
    return Selection(
        models[best], {name: np.array([row[name] for row in rows]) for name in rows[0]}
    )
