"""What a likelihood fit maximises, and how it starts, searches and converges on that."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._lazy import lazy
from ..._rows import Source
from ..._typing import Array
from ...solvers import SGD
from ..model import (
    STRUCTURES,
    DegenerateError,
    Factors,
    Fixed,
    Mixture,
    MixtureObjective,
    MixturePrior,
    Part,
    Penalty,
    Structure,
    WorkCounter,
    as_penalty,
    criteria,
    examined_rows,
    find_steps,
    least_remainder,
    maximise,
    rounding_variances,
)
from ._config import FitConfig
from ._converge import Observer, Run, converge, sampling_error
from ._given import Given
from ._priors import completed_prior, least_ridge, pooled_prior, remainder_penalty, shrinking_prior
from ._sampler import Sampler
from ._score import Candidate, LikelihoodScore
from ._search import Schedule, Search
from ._short_em import short_em
from ._start import Start, Starter, splits_pay

#: Told the best score after each move.
Report = Callable[[float], object]


class MixtureProblem:
    """The penalised likelihood of these rows, under these options."""

    def __init__(self, source: Source, config: FitConfig, rng: np.random.Generator) -> None:
        self.source, self.config, self.tuning, self.rng = source, config, config.tuning, rng
        #: The seed of a stream that goes on from this fit.
        self.seed = int(rng.integers(2**63))
        self.counter = WorkCounter(cheap=self.tuning.cheap_work if config.auto_tol else np.inf)
        self._first_start: Start | None = None

    @lazy
    def steps(self) -> Array:
        """What the columns were rounded to."""
        given = self.config.resolution
        return given if isinstance(given, np.ndarray) else find_steps(examined_rows(self.source))

    @lazy
    def resolution(self) -> Array:
        """Those of the steps that the objective allows for."""
        return np.zeros(self.source.n_features) if self.config.resolution is None else self.steps

    def plain(self, steps: Array) -> MixtureObjective:
        """Gaussian, without a prior, and with the rounding of these steps."""
        penalty = Penalty(self.config.reg_covar + rounding_variances(steps))
        return MixtureObjective(self.source, penalty, self.counter)

    def first_fit(self, structure: Structure | None = None) -> Start:
        """A rough one without a prior, for a prior to follow."""
        config, plain = self.config, self.plain(self.steps)
        plain = plain.under(Penalty(least_ridge(plain)))
        options = replace(config, init_params="auto", given=Given(means=config.given.means))
        options = replace(options, structure=structure or config.structure)
        sampler = Sampler(self.source, options, self.rng)
        return Starter(
            plain, lambda: self._objective(plain.penalty, None), sampler, options
        ).start()

    def _tied_clusters(self) -> Mixture | None:
        """A first fit with a tied covariance, unless ICL prefers one component to it."""
        if self.config.n_components == 1:
            return None
        form = STRUCTURES["tied" if self.config.structure.is_square else "tied-diag"]
        first = self.first_fit(form)
        sample = self.plain(self.steps).on(first.sampler.take())
        sample = sample.under(Penalty(least_ridge(sample)))
        single = short_em(sample, first.mixture.take([0]), self.tuning, self.tuning.trial_steps)
        one, many = (
            criteria(fit.density(), fit.n_parameters, sample.source, with_icl=True)["icl"]
            for fit in (single.mixture, first.mixture)
        )
        return first.mixture if many < one else None

    def _diagonal_fit(self) -> Mixture:
        """A start for factors beside a diagonal remainder.

        A tied remainder would take in every cluster's factors while the rows are still mixed up.
        So where no search could mend that, a few steps from here find the clusters of the start.
        """
        options = replace(self.config, structure=STRUCTURES["tied-diag"], prior=None)
        first = (simpler := MixtureProblem(self.source, options, self.rng)).start(self.rng)
        if splits_pay(self.config, self.source):
            return first.mixture
        objective = simpler.trial_objective().under(Penalty(least_ridge(self.plain(self.steps))))
        start = simpler.admitted(first.mixture)
        enough = self.tuning.error_share * sampling_error(start, self.source.mass.rows)
        found = short_em(objective, start, self.tuning, self.tuning.diagonal_steps, enough).mixture
        sampler = Sampler(self.source, self.config, self.rng)
        tied = found.as_type(self.config.structure)
        tied = maximise(
            tied, objective.at(tied).moments, objective.penalty, objective.total
        ).mixture
        self.offer_start(Start(tied, sampler))
        return first.mixture

    def offer_start(self, start: Start) -> None:
        """For the first run, unless the user asked for another kind."""
        if self.config.init_params == "auto" and not self.config.given.any:
            self._first_start = start

    @lazy
    def prior(self) -> MixturePrior | None:
        prior = MixturePrior() if self.config.prior == "auto" else self.config.prior
        if prior is None:
            return None
        plain = self._objective(self.plain(self.resolution).penalty, None)
        if prior == "shrink":
            return shrinking_prior(plain, self.config, self._tied_clusters())
        if prior == "pooled":
            self.offer_start((first := self.first_fit())._replace(settled=False))
            return pooled_prior(first.mixture, self.source.weight, self.tuning)
        if isinstance(prior, MixturePrior):
            return completed_prior(prior, plain, self.config.structure, self.tuning)
        return None

    @lazy
    def penalty(self) -> Penalty:
        ridge = self.config.reg_covar + rounding_variances(self.resolution)
        if isinstance(self.part, Factors) and self.config.reg_covar:
            ridge = np.maximum(ridge, least_remainder(examined_rows(self.source)))
        if self.config.prior == "remainder" and isinstance(self.part, Factors):
            cells = self._diagonal_fit()
            strength = self.tuning.remainder_rows * self.part.shrinkage
            return remainder_penalty(cells, ridge, strength)
        return as_penalty(self.prior, ridge, self.config.structure)

    @lazy
    def part(self) -> Part | None:
        return self.config.part and self.config.part.settled(self.plain(self.resolution))

    def _objective(
        self, penalty: Penalty, fixed: Fixed | None, **options: bool
    ) -> MixtureObjective:
        return MixtureObjective(
            self.source,
            penalty,
            self.counter,
            fixed=fixed,
            part=self.part,
            labelled=True,
            **options,
        )

    def objective(self) -> MixtureObjective:
        solver = self.config.solver
        options = {"preconditioned": isinstance(solver, str | SGD), "discounted": solver != "em"}
        return self._objective(self.penalty, self.config.fixed, **options)

    def trial_objective(self, fixed: Fixed | None = None) -> MixtureObjective:
        """That of starts and moves. Unlike `objective`, it always allows for rounding."""
        penalty = replace(self.penalty, reg_covar=self.plain(self.steps).penalty.reg_covar)
        return self._objective(penalty, fixed)

    def admitted(self, start: Mixture) -> Mixture:
        """Components that the user gave stay in their order, whatever the labels."""
        return self.objective().admitted(start, reorder=not self.config.given.any)

    def starter(self, sampler: Sampler, config: FitConfig | None = None) -> Starter:
        return Starter(self.objective(), self.trial_objective, sampler, config or self.config)

    def start(self, rng: np.random.Generator) -> Start:
        self.penalty  # noqa: B018 - which may take a first fit
        first, self._first_start = self._first_start, None
        return first or self.starter(Sampler(self.source, self.config, rng)).start()

    def resume(self, earlier: Mixture) -> Mixture:
        """A start from a fitted model."""
        fixed = self.config.fixed
        earlier = self.part.resumed(earlier) if self.part else earlier.having(None)
        return self.config.given.holding(fixed, earlier) if fixed else earlier

    def widened(self, start: Mixture) -> Mixture:
        """A start may be so much narrower than the ridge that its discount would take all its
        rows away. One of scikit-learn's steps, which have no discount, brings it into range."""
        if self.penalty.on(start).offsets()[1].max() <= start.means.shape[1]:
            return start
        objective = self.objective()
        objective.discounted = False
        return objective.at(start).em_update().mixture

    def searches(self, start: Start) -> bool:
        config = self.config
        if self.source.n_labels and config.given.any:  # both say which component is which
            return False
        if config.search != "auto":
            return config.search == "thorough"
        needless = start.warm or start.settled or config.follows_known_path
        return not needless and splits_pay(config, self.source)

    def searched(self, start: Start, report: Report = float) -> Start:
        K, sampler = self.config.n_components, start.sampler
        if K > 1 and self.searches(start):
            with suppress(DegenerateError):  # all rows may support what the sample does not
                mixture = self.unhidden(self.improve(sampler, start.mixture, report))
                return start._replace(mixture=mixture, fitted_rows=sampler.size(K))
        if not start.settled:
            return start
        return start._replace(mixture=self.unhidden(start.mixture), fitted_rows=sampler.size(K))

    def unhidden(self, found: Mixture) -> Mixture:
        """What a search has found, made ready for the outliers that it did not see."""
        part = self.part
        return part.begin(found, self.objective()) if part and part.hides_outliers else found

    def search(
        self, sampler: Sampler, like: Mixture, report: Report = float, fixed: Fixed | None = None
    ) -> Search:
        sample = self.trial_objective(fixed).on(sampler.take())
        return Search(
            sample, LikelihoodScore(sample, like, self.tuning), self.tuning, sampler.rng, report
        )

    def improve(self, sampler: Sampler, start: Mixture, report: Report) -> Mixture:
        """A better mixture for the sample, by exchanging components."""
        starter = self.starter(sampler, replace(self.config, init_params="auto", given=Given()))
        starter.find_rare_rows(start)
        if fixed := self.config.fixed:  # the search wants those components last
            order = np.argsort(fixed.components(start), kind="stable")
            search = self.search(sampler, start, report, fixed.take(order))
            best = search.run(search.refit(start.permuted(order)), Schedule())
            return self.resume(best.mixture.permuted(np.argsort(order)))
        search = self.search(sampler, start, report)
        best, idle, methods = search.run(search.refit(start), Schedule()), 0, starter.methods()
        for turn in range(self.tuning.fresh_starts):
            before = best
            with suppress(DegenerateError):
                best = _crossover(
                    search, best, starter.candidate(methods[turn % len(methods)]).mixture
                )
            idle = idle + 1 if best is before else 0
            if idle == self.tuning.idle_starts:
                break
        return best.mixture

    def converge(self, start: Start, observe: Observer) -> Run:
        objective, start = self.objective(), start._replace(mixture=self.admitted(start.mixture))
        if objective.discounted:
            start = start._replace(mixture=self.widened(start.mixture))
        return converge(objective, start, observe)

    def score(self, run: Run) -> float:
        """By which restarts are compared."""
        mixture, ignored = run.end.mixture, self.steps - self.resolution
        return -run.end.value - LikelihoodScore(
            run.end.objective, mixture, self.tuning, ignored
        ).charge(mixture)


def _crossover(search: Search, best: Candidate, fresh: Mixture) -> Candidate:
    """The best of these two after a search, and of the most useful components of both."""
    rival = search.refit(fresh)
    both = Mixture.joined([best.mixture, rival.mixture], [1, 1])
    both = search.refit(both, search.tuning.settling_steps).mixture
    for each in (rival, search.refit(search.resized(both, len(fresh.means)).mixture)):
        new = search.run(each, Schedule())
        best = new if search.score.accepts(new, best) else best
    return best
