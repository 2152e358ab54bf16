"""What a likelihood fit maximises, and how it starts, searches and converges on that.

Other kinds of fit change these steps in subclasses, which their estimators pass in a `Plan`.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from ..._core import Penalised
from ..._models.errors import DegenerateError
from ..._models.fixed import Fixed
from ..._models.latent.base import LatentFamily
from ..._models.mixture import Mixture
from ..._models.objective.objective import MixtureObjective
from ..._models.penalty import Penalty
from ..._models.prior import MixturePrior, as_penalty
from ..._rows import Source
from ..._typing import Seed
from ..._validation import as_generator
from ...solvers import SGD
from ..config import FitConfig
from ..converge.converge import Observer, Run, converge
from ..given import Given
from ..sampler import Sampler
from ..search.score import Candidate, LikelihoodScore
from ..search.search import Report, Schedule, Search
from ..start.starter import Start, Starter
from .priors import completed_prior, pooled_prior, shrinking_prior
from .setting import Setting


class Origin(NamedTuple):
    """A mixture to begin from, in place of a start."""

    mixture: Mixture
    #: Whether it is a fitted model, which only a thorough search may move.
    warm: bool = True


class MixtureProblem:
    """The penalised likelihood of some rows. `first_start` is one that finding the penalty made."""

    #: The penalty's, if users can give it back to an estimator.
    prior: MixturePrior | None = None
    #: If finding the penalty took a whole fit, its result.
    origin: Origin | None = None

    def __init__(
        self, setting: Setting, penalty: Penalty, first_start: Start | None = None
    ) -> None:
        self.setting, self.penalty = setting, penalty
        self.source, self.config, self.tuning = setting.source, setting.config, setting.tuning
        is_wanted = self.config.init_params == "auto" and not self.config.given.any
        self.first_start = first_start if is_wanted else None

    @classmethod
    def prepare(cls, setting: Setting) -> Self:
        """Find the penalty. A prior that follows the data takes a first fit."""
        asked, start, prior = setting.config.prior, None, None
        if isinstance(asked, Penalty):
            return cls(setting, replace(asked, reg_covar=setting.ridge))
        if asked == "shrink":
            prior = shrinking_prior(setting)
        elif asked == "pooled":
            start = setting.first_fit()._replace(needs_no_search=False)
            prior = pooled_prior(start.mixture, setting.source.weight, setting.tuning)
        elif asked is not None:
            prior = completed_prior(setting, MixturePrior() if isinstance(asked, str) else asked)
        problem = cls(setting, as_penalty(prior, setting.ridge, setting.config.structure), start)
        problem.prior = prior
        return problem

    @property
    def may_collapse(self) -> bool:
        """Whether nothing keeps a component from narrowing onto a few rows."""
        return self.config.prior is None

    @property
    def empties_components(self) -> bool:
        """Whether it is meant to leave spare ones empty or alike."""
        return self.config.prior == "shrink"

    def prior_rows(self) -> float:
        """Those that the prior adds to each covariance."""
        return self.penalty.rho * self.source.mass.rows / self.source.weight

    def _objective(
        self, penalty: Penalty, fixed: Fixed | None, **options: bool
    ) -> MixtureObjective:
        counter, families = self.setting.counter, self.setting.families
        return MixtureObjective(
            self.source, penalty, counter, families, fixed, labelled=True, **options
        )

    def objective(self) -> MixtureObjective:
        solver = self.config.solver
        options = {
            "preconditioned": isinstance(solver, str | SGD),
            "with_ridge_terms": solver != "em",
        }
        return self._objective(self.penalty, self.config.fixed, **options)

    def trial_objective(self, fixed: Fixed | None = None) -> MixtureObjective:
        """That of starts and moves."""
        return self._objective(replace(self.penalty, reg_covar=self.setting.trial_ridge), fixed)

    def project(self, start: Mixture) -> Mixture:
        """Components that the user gave stay in their order, whatever the labels."""
        return self.objective().project(start, reorder=not self.config.given.any)

    def starter(self, sampler: Sampler, config: FitConfig | None = None) -> Starter:
        return Starter(self.objective(), self.trial_objective, sampler, config or self.config)

    def start(self, rng: np.random.Generator) -> Start:
        return self.starter(Sampler(self.source, self.config, rng)).start()

    def resume(self, earlier: Mixture) -> Mixture:
        """A start from a fitted model, which may have been asked for with other options."""
        earlier, fixed = self.setting.families.project(earlier, self.source), self.config.fixed
        return self.config.given.holding(fixed, earlier) if fixed else earlier

    def widened(self, start: Mixture) -> Mixture:
        """A start may be so much narrower than the ridge that its ridge terms would take all its
        rows away. One of scikit-learn's steps, which have no such terms, brings it into range."""
        if Penalised(start.ellipsoids, self.penalty).offsets()[1].max() <= start.means.shape[1]:
            return start
        objective = self._objective(self.penalty, self.config.fixed, with_ridge_terms=False)
        return objective.at(start).em_update()

    def searches(self, start: Start) -> bool:
        config = self.config
        if self.source.n_labels and config.given.any:  # both say which component is which
            return False
        if config.search != "auto":
            return config.search == "thorough"
        needless = start.warm or start.needs_no_search or config.follows_known_path
        return not needless and config.splits_pay(self.source)

    def searched(self, start: Start, report: Report = None) -> Start:
        K, found = self.config.n_components, start.mixture if start.needs_no_search else None
        if K > 1 and self.searches(start):
            with suppress(DegenerateError):  # all rows may support what the sample does not
                found = self.improve(start.sampler, start.mixture, report)
        if found is None:
            return start
        return start._replace(mixture=self.unhidden(found), fitted_rows=start.sampler.size(K))

    def unhidden(self, found: Mixture) -> Mixture:
        """What a search has found, made ready for the outliers that it did not see."""
        if not self.tuning.hides_outliers:
            return found
        return Mixture(found.emissions.ready_for_outliers(), found.latent)

    def search(
        self, sampler: Sampler, like: Mixture, report: Report = None, fixed: Fixed | None = None
    ) -> Search:
        sample = self.trial_objective(fixed).on(sampler.take())
        score = LikelihoodScore(sample, like, self.tuning)
        return Search(sample, score, self.tuning, sampler.rng, report)

    def improve(self, sampler: Sampler, start: Mixture, report: Report) -> Mixture:
        """A better mixture for the sample, by exchanging components."""
        starter = self.starter(sampler, replace(self.config, init_params="auto", given=Given()))
        starter.find_rare_rows(start)
        if fixed := self.config.fixed:  # the search wants those components last
            order = np.argsort(fixed.components(start.structure, len(start.means)), kind="stable")
            search = self.search(sampler, start, report, fixed.take(order))
            best = search.run(search.refit(start.permuted(order)), Schedule())
            return self.resume(best.mixture.permuted(np.argsort(order)))
        search = self.search(sampler, start, report)
        best, idle = search.run(search.refit(start), Schedule()), 0
        methods = starter.methods() if self.tuning.fresh_starts else []
        for turn in range(self.tuning.fresh_starts):
            before = best
            with suppress(DegenerateError):
                best = _crossover(search, best, starter.candidate(methods[turn % len(methods)]))
            idle = idle + 1 if best is before else 0
            if idle == self.tuning.idle_starts:
                break
        return best.mixture

    def converge(self, start: Start, observe: Observer) -> Run:
        objective, mixture = self.objective(), self.project(start.mixture)
        if objective.terms.with_ridge_terms:
            mixture = self.widened(mixture)
        return converge(objective, start._replace(mixture=mixture), observe)

    def score(self, run: Run) -> float:
        """By which restarts are compared."""
        mixture, ignored = run.end.result, self.setting.steps - self.setting.resolution
        score = LikelihoodScore(run.end.objective, mixture, self.tuning, ignored)
        return -run.end.value - score.penalty(mixture)

    def final_bound(self, run: Run) -> float:
        """For `lower_bound_`."""
        return run.end.score()


def _crossover(search: Search, best: Candidate, fresh: Mixture) -> Candidate:
    """The best of these two after a search, and of the most useful components of both."""
    rival = search.refit(fresh)
    both = Mixture.joined([best.mixture, rival.mixture], [1, 1])
    both = search.refit(both, search.tuning.interim_steps).mixture
    for each in (rival, search.refit(search.resized(both, len(fresh.means)).mixture)):
        new = search.run(each, Schedule())
        best = new if search.score.accepts(new, best) else best
    return best


class Plan(NamedTuple):
    """All that an estimator asks of a fit."""

    config: FitConfig
    prepare: Callable[[Setting], MixtureProblem] = MixtureProblem.prepare
    #: Whether that problem's penalty and starts also suit fewer components.
    suits_fewer: bool = True

    def with_latent(self, latent: LatentFamily) -> "Plan":
        families = self.config.families._replace(latent=latent)
        return self._replace(config=replace(self.config, families=families))

    def problem(self, source: Source, seed: Seed) -> MixtureProblem:
        return self.prepare(Setting(source, self.config, as_generator(seed)))
