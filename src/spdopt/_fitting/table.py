"""The table of a selection: a rough fit of every model, and a full fit of those that lead."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._models.covariance import is_nested
from .._models.errors import DegenerateError
from .._models.inference.criteria import criteria
from .._models.mixture import Mixture
from .._models.objective.overfit import overfit
from .._rows import Source
from .._threads import ordered_map
from .._typing import Array
from .._validation import as_generator
from .fit import FitResult
from .path import model_path
from .problems.likelihood import MixtureProblem, Origin, Plan
from .search.score import Candidate
from .steps.short_em import short_em

# A fit that is not in the lead ends when its steps gain less log-likelihood than this, in all.
_PRECISION = 0.05
_ROUNDING = 1e-12


class _Entry(NamedTuple):
    """A row of the table, and the mixture that it describes."""

    row: dict[str, float | bool]
    mixture: Mixture | None
    #: The mean log-likelihood that its criteria count.
    fair: float = -np.inf


_UNTRIED = _Entry(dict.fromkeys(["bic", "aic", "icl"], -np.inf), None)
_FAILED = _Entry(
    {**dict.fromkeys(["bic", "aic", "icl"], np.inf), "score": np.nan, "converged": False}, None
)


def _entry(problem: MixtureProblem, mixture: Mixture, converged: bool) -> _Entry:
    """Its criteria leave out what its likelihood owes to collapse."""
    source, fixed = problem.source, problem.config.fixed
    steps, prior_rows = problem.setting.steps, problem.prior_rows()
    excess = float(overfit(mixture, source.mass.rows, steps, prior_rows).sum())
    free = mixture.n_free_parameters(fixed)
    found = criteria(mixture, free, source, with_icl=True, overfit=excess)
    return _Entry(found | {"converged": converged}, mixture, found["score"] - excess)


def may_begin_from_neighbours(plan: Plan) -> bool:
    """Unless the options choose the start or the solver, or the prior depends on the size."""
    config = plan.config
    usual = config.init_params == "auto" and config.solver == "lbfgs" and config.n_init == 1
    chosen = config.given.any or config.n_candidates or config.prior in ("pooled", "shrink")
    return plan.suits_fewer and usual and not chosen and config.max_iter > 0


def _fair(entry: _Entry) -> float:
    return entry.fair


def _score(entry: _Entry) -> float:
    return entry.row["score"]


def _polished(problem: MixtureProblem, start: Mixture) -> _Entry:
    config = problem.config
    tol = max(config.tol, _PRECISION / problem.source.mass.rows)
    with suppress(DegenerateError):
        end = short_em(problem.objective(), start, config.tuning, config.max_iter, tol)
        return _entry(problem, end.mixture, end.converged)
    return _UNTRIED


def _sweep(problem: MixtureProblem, counts: list[int]) -> Iterator[_Entry | None]:
    """Rough fits of one type, in their order. It yields None while it prepares."""
    path = dict[int, Candidate]()
    yield from model_path(problem, counts, path)
    for K in counts:
        yield _polished(problem, problem.unhidden(path[K].mixture)) if K in path else _UNTRIED


class Table:
    """`plans` has all counts of the first type, then all of the next, and so on."""

    def __init__(self, source: Source, plans: list[Plan], n_counts: int) -> None:
        self.source, self.plans, self.n_counts = source, plans, n_counts
        self.entries = [_UNTRIED] * len(plans)
        self.results: dict[int, FitResult | DegenerateError] = {}
        #: One for each type, if there are rough fits.
        self.problems: list[MixtureProblem] = []

    @property
    def n_sweep_steps(self) -> int:
        return 3 * self.n_counts

    def fit_roughly(self, advance: Callable[[], object]) -> None:
        """The types advance together, on a thread each where one pass is too small to share."""
        source, step = self.source, self.n_counts
        largest = self.plans[step - 1 :: step]
        counts = [plan.config.n_components for plan in self.plans[:step]]
        seeds = as_generator(largest[0].config.random_state).integers(2**63, size=len(largest))
        self.problems = [*map(Plan.problem, largest, [source] * len(largest), seeds.tolist())]
        sweeps = [_sweep(problem, counts) for problem in self.problems]
        small = source.mass.rows <= source.max_sample() and source.in_memory
        results, n_threads = [], source.n_threads if small else 1
        for _ in range(self.n_sweep_steps):
            results.append(ordered_map(lambda i: next(sweeps[i]), len(sweeps), n_threads))
            advance()
        self.entries = [e for group in zip(*results, strict=True) for e in group if e is not None]
        ordered_map(self._order_by_nesting, step, n_threads)

    def _order_by_nesting(self, count: int) -> None:
        """Of the fits with this count's index, begin each again from a nested one that beats it."""
        entries, places = self.entries, range(count, len(self.entries), self.n_counts)
        types = {i: self.plans[i].config.structure for i in places}
        inner = {i: [j for j in places if j != i and is_nested(types[j], types[i])] for i in places}
        for i in sorted(places, key=lambda i: len(inner[i])):
            nested = [entries[j] for j in inner[i] if entries[j].mixture]
            # Beside a collapsed fit the two orders may conflict. The score's then comes last.
            for measure in (_fair, _score) if nested and entries[i].mixture else ():
                best, problem = max(nested, key=measure), self.problems[i // self.n_counts]
                least = measure(best) - _ROUNDING * max(abs(measure(best)), 1)
                if best.mixture and measure(entries[i]) < least:
                    start = best.mixture.with_ellipsoids(best.mixture.ellipsoids.as_type(types[i]))
                    entries[i] = _polished(problem, start)
                    if not entries[i].mixture or measure(entries[i]) < least:  # by collapsing
                        entries[i] = _entry(problem, start, bool(best.row["converged"]))
                    self.results.pop(i, None)

    def winner(
        self, criterion: str, fit: Callable[[int, Plan, Origin | None], FitResult]
    ) -> tuple[int, FitResult]:
        """Fit the model in the lead in full, until one that has been stays there."""
        entries, searched = self.entries, set[int]()
        while (best := int(np.argmin([e.row[criterion] for e in entries]))) not in self.results:
            plan, start = self.plans[best], entries[best].mixture
            if best in searched:
                plan = plan._replace(config=replace(plan.config, search=None))
            searched.add(best)
            try:
                origin = None if start is None else Origin(start, warm=False)
                result = self.results[best] = fit(best, plan, origin)
                entries[best] = _entry(result.problem, result.run.end.result, result.run.converged)
            except DegenerateError as error:
                self.results[best], entries[best] = error, _FAILED
            if self.problems and plan is self.plans[best]:
                self._order_by_nesting(best % self.n_counts)
        if isinstance(outcome := self.results[best], DegenerateError):
            raise outcome
        return best, outcome

    def columns(self) -> dict[str, Array]:
        return {name: np.array([entry.row[name] for entry in self.entries]) for name in _FAILED.row}
