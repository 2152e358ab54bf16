"""Choosing the number of components and the covariance type."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._rows import Source
from .._threads import ordered_map
from .._typing import Array, Rows
from .._validation import as_generator, check_integer, check_option
from . import _health
from ._gaussian import GaussianMixture
from ._progress import StepCounter
from .fitting import (
    Candidate,
    FitConfig,
    FitResult,
    MixtureProblem,
    Origin,
    fit_mixture,
    model_path,
    short_em,
)
from .model import STRUCTURES, DegenerateError, Mixture, criteria, overfit

# A fit that is not in the lead ends when its steps gain less log-likelihood than this, in all.
_PRECISION = 0.05


class Selection(NamedTuple):
    """The result of `select_n_components`."""

    #: The fitted model with the lowest criterion.
    model: GaussianMixture
    #: The columns "n_components", "covariance_type", "bic", "aic", "icl", "score" and
    #: "converged", with a row for each model tried. ``pandas.DataFrame(table)`` shows it.
    table: dict[str, Array]


class _Entry(NamedTuple):
    """A row of the table, and the mixture that it describes."""

    row: dict[str, float | bool]
    mixture: Mixture | None


_UNTRIED = _Entry(dict.fromkeys(["bic", "aic", "icl"], -np.inf), None)
_FAILED = _Entry(
    {**dict.fromkeys(["bic", "aic", "icl"], np.inf), "score": np.nan, "converged": False}, None
)


def _entry(problem: MixtureProblem, mixture: Mixture, converged: bool) -> _Entry:
    """Its criteria leave out what its likelihood owes to collapse."""
    source, fixed = problem.source, problem.config.fixed
    prior_rows = problem.penalty.rho * source.mass.rows / source.weight
    charge = float(overfit(mixture, source.mass.rows, problem.steps, prior_rows).sum())
    free = mixture.n_parameters - (fixed.n_parameters(mixture) if fixed else 0)
    found = criteria(mixture.density(), free, source, with_icl=True, charge=charge)
    return _Entry(found | {"converged": converged}, mixture)


def _may_begin_from_neighbours(config: FitConfig) -> bool:
    """Unless the options choose the start or the solver, or the prior depends on the size."""
    usual = config.init_params == "auto" and config.solver == "lbfgs" and config.n_init == 1
    chosen = config.given.any or config.n_candidates or config.prior in ("pooled", "shrink")
    return usual and not chosen and config.max_iter > 0


def _sweep(problem: MixtureProblem, counts: list[int]) -> Iterator[_Entry | None]:
    """Rough fits of one type, in their order. It yields None while it prepares."""
    config, path = problem.config, dict[int, Candidate]()
    yield from model_path(problem, counts, path)
    full, tol = problem.objective(), max(config.tol, _PRECISION / problem.source.mass.rows)
    for K in counts:
        entry = _UNTRIED
        with suppress(DegenerateError):
            if K in path:
                end = short_em(full, path[K].mixture, config.tuning, config.max_iter, tol)
                entry = _entry(problem, end.mixture, end.converged)
        yield entry


def _rough_fits(
    source: Source, largest: list[FitConfig], counts: list[int], verbose: int
) -> list[_Entry]:
    """The types advance together, on a thread each where one pass is too small to share."""
    seeds = as_generator(largest[0].random_state).integers(2**63, size=len(largest))
    sweeps = [
        _sweep(MixtureProblem(source, config, np.random.default_rng(seed)), counts)
        for config, seed in zip(largest, seeds, strict=True)
    ]
    small = source.mass.rows <= source.max_sample() and source.in_memory
    results = []
    with StepCounter(verbose, "Sweep", 3 * len(counts)) as counter:
        for _ in range(3 * len(counts)):
            results.append(
                ordered_map(
                    lambda i: next(sweeps[i]), len(sweeps), source.n_threads if small else 1
                )
            )
            counter.advance()
    return [entry for group in zip(*results, strict=True) for entry in group if entry is not None]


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
    that choose the start, the solver, a callback, or the priors "pooled" and "shrink" make every
    fit a separate and complete one.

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
    with first._threads() as n_threads, np.errstate(all="ignore"):
        source, _, columns = first._prepare(X, sample_weight, n_threads, reset=True)
        names = columns["feature_names_in_"]
        configs = [model._aligned(names)._config(source.n_features) for model in models]
        largest = configs[len(counts) - 1 :: len(counts)]
        for config in largest:  # so that an error comes at once
            _health.check_size(config, source)
        _health.check_rows(source, replace(largest[0], prior=None), names)
        _health.check_weights_are_counts(source, "an information criterion")
        entries = [_UNTRIED] * len(models)
        if first.callback is None and _may_begin_from_neighbours(configs[0]):
            entries = _rough_fits(source, largest, counts, first.verbose)
        results: dict[int, FitResult | DegenerateError] = {}
        while (
            best := min(range(len(models)), key=lambda i: entries[i].row[criterion])
        ) not in results:
            model, start = models[best], entries[best].mixture
            if model.verbose:
                print(f"Fitting {model.n_components} components of type {model.covariance_type!r}")
            origin = None if start is None else Origin(start, warm=False)
            watch = partial(model._progress, columns=columns)
            try:
                problem, run = results[best] = fit_mixture(source, configs[best], origin, watch)
                entries[best] = _entry(problem, run.end.mixture, run.converged)
            except DegenerateError as error:
                results[best], entries[best] = error, _FAILED
        if isinstance(result := results[best], DegenerateError):
            raise result
        _health.warn_about(result, names)
        models[best]._adopt(columns | models[best]._attributes(result, result.run.end.score()))
    table = {
        name: np.array([getattr(model, name) for model in models])
        for name in ("n_components", "covariance_type")
    }
    table |= {name: np.array([entry.row[name] for entry in entries]) for name in _FAILED.row}
    return Selection(models[best], table)
