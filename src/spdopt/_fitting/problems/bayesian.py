"""What a Bayesian mixture maximises, and how it empties its spare components.

Ascent alone starves them over thousands of steps. Here moves remove them, and are judged by the
bound. Trials fit only the components in use, by EM under the same prior.
"""

import numpy as np

from ..._core import Penalised
from ..._lazy import lazy
from ..._models.block import Terms
from ..._models.ellipsoids.m_step import Moments
from ..._models.ellipsoids.parameters import Ellipsoids
from ..._models.emissions.elliptical import MomentSums
from ..._models.fixed import Fixed
from ..._models.latent.variational import Hyperparameters, Posterior, Variational
from ..._models.mixture import Families, Mixture
from ..._models.objective.objective import MixtureIterate, MixtureObjective
from ..._models.penalty import Penalty
from ..._typing import Array
from ...solvers import Status
from ...solvers._toolkit import Rule
from ..converge.converge import Observer, Run, iterate
from ..sampler import Sampler
from ..search.assignments import Assignments
from ..search.score import Score, chance_gain
from ..search.search import Report, Schedule, Search
from ..start.starter import Start
from ..steps.steppers import EMStepper
from .likelihood import MixtureProblem
from .setting import Setting


class BoundScore(Score):
    """The bound for each row, if the components that a mixture lacks are empty.

    On a sample, each component has a penalty of what it gains by the luck of that sample. The
    share `overlap` of the entropy of the responsibilities is a penalty too.
    """

    def __init__(
        self, problem: "BayesianProblem", sample: MixtureObjective, overlap: float
    ) -> None:
        self.problem, self.sample, self.overlap = problem, sample, overlap
        n_rows = sample.source.mass.rows
        unit = chance_gain(problem.config.structure, sample.source.n_features, n_rows)
        super().__init__(unit, problem.tuning)
        # Twice the margin, so that removing a component that is already empty is accepted.
        self.each = 2 * (unit * max(1 - n_rows / problem.source.mass.rows, 0) + self.margin)

    def penalty(self, mixture: Mixture) -> float:
        problem, (K, d) = self.problem, mixture.means.shape
        prior, spare = problem.hyperparameters, problem.config.n_components - K
        counts = sorted((prior.n_rows * mixture.weights).tolist(), reverse=True) + [0.0] * spare
        bound = prior.posterior(np.array(counts)).terms(d)[0]
        if spare:
            empty = problem.empty.ellipsoids
            empty = empty.with_factors(mixture.factors) if prior.tied else empty
            bound += spare * Penalised(empty, problem.penalty).offsets()[2]
        if self.overlap:
            rows = Assignments.of(self.sample, mixture, problem.tuning, problem.setting.rng)
            bound -= self.overlap * prior.n_rows * rows.entropy.sum()
        return float(mixture.weights @ mixture.log_weights - bound / prior.n_rows + K * self.each)


class _TotalRule(Rule[MixtureIterate]):
    """scikit-learn's: a step changes its bound by less than `tol`. That bound is a total, under the
    responsibilities from before the step."""

    def __init__(self, tol: float, bound: float) -> None:
        self.tol, self.bound, self.entropy, self.is_first = tol, bound, 0.0, True

    def bound_of(self, current: MixtureIterate) -> float:
        latent, ellipsoids = current.mixture.latent, current.mixture.ellipsoids
        assert isinstance(latent, Variational)
        nu = np.broadcast_to(latent.posterior.degrees_of_freedom, len(latent.counts))
        fit = (nu * (ellipsoids.log_det_whiten - ellipsoids.means.shape[1] / 2)).sum()
        return float(self.entropy + latent.terms[0] + fit)

    def check(self, current: MixtureIterate) -> Status | None:
        is_done = False
        if not self.is_first:
            before, self.bound = self.bound, self.bound_of(current)
            is_done = abs(self.bound - before) < self.tol
        assert isinstance(current.sums, MomentSums)
        counts, _, second = current.sums.moments
        squares = current.mixture.structure.diagonal(second).sum()
        expected = counts @ current.density.offset - squares / 2
        self.entropy, self.is_first = current.likelihood * current.objective.total - expected, False
        return Status.CONVERGED if is_done else None


class BayesianProblem(MixtureProblem):
    """The variational bound. The prior's `covariance` is shaped like one component's."""

    may_collapse, empties_components = False, True
    #: A warm start's posterior, and its bound.
    earlier: tuple[Posterior, float] | None = None

    def __init__(
        self,
        setting: Setting,
        hyperparameters: Hyperparameters,
        mean: Array,
        covariance: Array,
        first_start: Start | None = None,
    ) -> None:
        self.hyperparameters, self.mean, self.covariance = hyperparameters, mean, covariance
        scale = np.array(setting.config.structure.expand(covariance, 1, len(mean))[0], order="C")
        kappa, rho = hyperparameters.mean_precision, hyperparameters.degrees_of_freedom
        penalty = Penalty(setting.ridge, kappa, rho, 0.0, np.array(mean), scale)
        super().__init__(setting, penalty, first_start)

    @lazy
    def empty(self) -> Mixture:
        """A component that has seen no rows."""
        unit = Ellipsoids.isotropic(self.config.structure, np.array([self.mean]))
        nothing = Moments(np.zeros(1), np.zeros(unit.means.shape), np.zeros(unit.factors.shape))
        return Mixture.from_moments(unit, nothing, Terms(self.penalty, self.source.weight))

    def _objective(
        self, penalty: Penalty, fixed: Fixed | None, **options: bool
    ) -> MixtureObjective:
        counter, families = self.setting.counter, Families(latent=self.hyperparameters)
        return MixtureObjective(self.source, penalty, counter, families, fixed, **options)

    def trial_objective(self, fixed: Fixed | None = None) -> MixtureObjective:
        return MixtureObjective(self.source, self.penalty, self.setting.counter)

    def _resumed(self, mixture: Mixture) -> MixtureIterate:
        """With the earlier posterior, which other rows may have made."""
        posterior = self.earlier[0] if self.earlier else None
        latent = Variational(mixture.log_weights, self.hyperparameters, posterior)
        return self.objective().at(Mixture(mixture.emissions, latent))

    def resume(self, earlier: Mixture) -> Mixture:
        steps_itself = self.config.solver == "em" or not self.config.max_iter
        return earlier if steps_itself else self._resumed(earlier).em_update()

    def searches(self, start: Start) -> bool:
        return not (start.warm or start.needs_no_search) and self.config.solver != "em"

    def bound_search(self, sampler: Sampler, report: Report, overlap: float = 0.0) -> Search:
        sample = self.trial_objective().on(sampler.take())
        return Search(sample, BoundScore(self, sample, overlap), self.tuning, sampler.rng, report)

    def improve(self, sampler: Sampler, start: Mixture, report: Report) -> Mixture:
        """The components in use."""
        self.starter(sampler).find_rare_rows(start)
        search = self.bound_search(sampler, report)
        best = search.run(search.refit(start), Schedule(1))
        best = search.run(best, Schedule(self.config.n_components))
        if self.config.splits_pay(self.source):
            best = search.run(best, Schedule())
        return best.mixture

    def _padded(self, best: Mixture) -> Mixture:
        """Heaviest first, as a Dirichlet process prefers; and then empty ones at the prior."""
        best = best.permuted(np.argsort(-best.log_weights, kind="stable"))
        spare = self.config.n_components - len(best.means)
        return Mixture.joined([best, self.empty.take([0] * spare)], [1, 1e-30]) if spare else best

    def converge(self, start: Start, observe: Observer) -> Run:
        config = self.config
        if config.solver != "em":
            start = start if start.warm else start._replace(mixture=self._padded(start.mixture))
            return super().converge(start, observe)
        first = self._resumed(start.mixture)
        rule = _TotalRule(config.tol, self.earlier[1] if self.earlier else -np.inf)
        stepper = EMStepper(first.objective)
        return iterate(stepper, first, rule, config.max_iter, observe, (), rule.bound_of)

    def score(self, run: Run) -> float:
        return -run.end.value

    def final_bound(self, run: Run) -> float:
        is_theirs = self.config.solver == "em" and run.lower_bounds
        return run.lower_bounds[-1] if is_theirs else run.end.lower_bound()
