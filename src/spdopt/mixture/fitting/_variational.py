"""What a Bayesian mixture maximises, and how it empties its spare components.

Ascent alone starves them over thousands of steps. Here moves remove them, and are judged by the
bound. Trials fit only the components in use, by EM under the same prior.
"""

from copy import copy
from dataclasses import replace

import numpy as np

from ..._lazy import lazy
from ..._rows import Source
from ..._typing import Array
from ..model import (
    Fixed,
    Hyperparameters,
    Mixture,
    MixtureObjective,
    Moments,
    Penalty,
    Posterior,
    VariationalIterate,
    VariationalObjective,
    maximise,
    rounding_variances,
)
from ._assignments import Assignments
from ._config import BayesianPrior, FitConfig
from ._converge import Observer, Run, iterate
from ._priors import Pooling, mean_and_covariance, mean_of
from ._problem import MixtureProblem, Report
from ._sampler import Sampler
from ._score import Score, chance_gain
from ._search import Schedule, Search
from ._start import Start, splits_pay
from ._steppers import ReportingStepper, TotalRule


class BoundScore(Score):
    """The bound for each row, if the components that a mixture lacks are empty.

    On a sample, each component is also charged what it gains by the luck of that sample. The
    share `overlap` of the entropy of the responsibilities is charged too.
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

    def charge(self, mixture: Mixture) -> float:
        problem, (K, d) = self.problem, mixture.means.shape
        prior, spare = problem.hyperparameters, problem.config.n_components - K
        counts = np.array(sorted(prior.counts(mixture).tolist(), reverse=True) + [0.0] * spare)
        bound = prior.posterior_of(counts, mixture.structure.tied).terms(d)[0]
        if spare:
            empty = problem.empty
            if mixture.structure.tied:
                empty = Mixture(empty.structure, empty.log_weights, empty.means, mixture.factors)
            bound += spare * problem.penalty.on(empty).offsets()[2]
        if self.overlap:
            entropy = Assignments.of(self.sample, mixture, problem.tuning, problem.rng).entropy
            bound -= self.overlap * prior.n_rows * entropy.sum()
        return float(mixture.weights @ mixture.log_weights - bound / prior.n_rows + K * self.each)


class BayesianProblem(MixtureProblem):
    """The variational bound. `earlier` has a warm start's posterior, and its bound."""

    def __init__(
        self,
        source: Source,
        config: FitConfig,
        rng: np.random.Generator,
        earlier: tuple[Posterior, float] | None = None,
    ) -> None:
        assert isinstance(config.prior, BayesianPrior)
        self.asked, self.earlier = config.prior, earlier
        if config.finds_its_scale and config.resolution is None:
            config = replace(config, resolution="auto")
        super().__init__(source, config, rng)

    @lazy
    def _clusters(self) -> tuple[Mixture, float]:
        """The data's clusters with their common covariance, and the rows which that is worth.

        The components of a first fit are pieces of clusters, so those that overlap are merged,
        under the strongest prior that the pieces may give.
        """
        start, tuning, total = self.first_fit(), self.tuning, self.source.weight
        first, sampler = start.mixture, start.sampler
        least = tuning.bayesian_rows * self.source.n_features
        self._mean  # noqa: B018 - once for both
        strong, rows = copy(self), max(least, tuning.alike_share * total / len(first.means))
        pooling = Pooling(first, total, tuning)
        strong._clusters = pooling.common(rows), rows
        if len(first.means) > 1:
            search = strong._search(sampler, float, tuning.overlap_charge)
            pieces = search.refit(first)
            merged = search.run(pieces, Schedule(1))
            settled = start.settled and merged is pieces
            if settled:  # a weaker prior merges no more, unless overlap swayed this one
                overlap = Assignments.of(search.sample, pieces.mixture, tuning, self.rng).entropy
                settled = overlap.sum() < search.score.margin
            if not settled:
                start = start._replace(mixture=merged.mixture, settled=False)
                pooling = Pooling(merged.mixture, total, tuning)
        if self.config.max_iter:
            self.offer_start(start)
        rows = pooling.worth(least)
        return pooling.common(rows), rows

    @lazy
    def _mean(self) -> Array:
        given = self.asked.mean
        return mean_of(self.plain(self.resolution), self.tuning) if given is None else given

    @lazy
    def filled_prior(self) -> BayesianPrior:
        """With what was left open: scikit-learn's for its solver, or else from a first fit."""
        asked, structure, d = self.asked, self.config.structure, self.source.n_features
        mean = self._mean
        rows, precision, covariance = (
            asked.degrees_of_freedom,
            asked.mean_precision,
            asked.covariance,
        )
        if self.config.solver == "em":
            if covariance is None:
                n = self.source.mass.rows if self.source.weight < 2 else self.source.weight
                plain = self.plain(self.resolution)
                covariance = mean_and_covariance(plain, structure.untied, self.tuning)[1]
                covariance *= n / (n - 1)
        else:
            if covariance is None:
                clusters, worth = self._clusters
                rows = rows or worth
                covariance = rows * structure.square_factors(clusters.factors)[0]
            if precision is None:  # so that no cluster is farther than the prior expects
                clusters = self._clusters[0]
                gaps = clusters.to_whitened(clusters.means - mean)
                precision = 1 / max(
                    float(np.square(gaps).mean(axis=1).max()), 1 / self.tuning.mean_rows
                )
        return replace(
            asked,
            mean=mean,
            covariance=np.array(np.mean(covariance) if structure.spherical else covariance),
            mean_precision=precision or 1.0,
            degrees_of_freedom=rows or d,
        )

    @lazy
    def hyperparameters(self) -> Hyperparameters:
        prior = self.filled_prior
        assert prior.mean_precision and prior.degrees_of_freedom
        strengths = prior.weight_concentration, prior.mean_precision, prior.degrees_of_freedom
        return Hyperparameters(prior.stick_breaking, *strengths, self.source.weight)

    @lazy
    def penalty(self) -> Penalty:
        prior, strengths, d = self.filled_prior, self.hyperparameters, self.source.n_features
        assert prior.covariance is not None
        scale = np.array(self.config.structure.expand(prior.covariance, 1, d)[0], order="C")
        ridge = self.config.reg_covar + rounding_variances(self.resolution)
        kappa, rho = strengths.mean_precision, strengths.degrees_of_freedom
        return Penalty(ridge, kappa, rho, 0.0, np.array(prior.mean), scale)

    @lazy
    def empty(self) -> Mixture:
        """A component that has seen no rows."""
        unit = Mixture.isotropic(self.config.structure, np.array([self.penalty.centre]))
        nothing = Moments(np.zeros(1), np.zeros(unit.means.shape), np.zeros(unit.factors.shape))
        return maximise(unit, nothing, self.penalty, self.source.weight).mixture

    def objective(self) -> VariationalObjective:
        terms = self.source, self.penalty, self.counter, self.hyperparameters
        return VariationalObjective(*terms, discounted=self.config.solver != "em")

    def trial_objective(self, fixed: Fixed | None = None) -> MixtureObjective:
        return self.objective().under(self.penalty)

    def _resumed(self, mixture: Mixture) -> VariationalIterate:
        """With the earlier posterior, which other rows may have made."""
        posterior = self.earlier[0] if self.earlier else self.hyperparameters.posterior(mixture)
        return VariationalIterate(
            self.objective(), mixture.structure.chart(mixture, None), posterior
        )

    def resume(self, earlier: Mixture) -> Mixture:
        steps_itself = self.config.solver == "em" or not self.config.max_iter
        return earlier if steps_itself else self._resumed(earlier).em_update().mixture

    def searches(self, start: Start) -> bool:
        return not (start.warm or start.settled) and self.config.solver != "em"

    def improve(self, sampler: Sampler, start: Mixture, report: Report) -> Mixture:
        """The components in use."""
        self.starter(sampler).find_rare_rows(start)
        search = self._search(sampler, report)
        best = search.refit(start)
        best = search.run(search.run(best, Schedule(1)), Schedule(self.config.n_components))
        exchanges = splits_pay(self.config, self.source)
        return (search.run(best, Schedule()) if exchanges else best).mixture

    def _padded(self, best: Mixture) -> Mixture:
        """Heaviest first, as a Dirichlet process prefers; and then empty ones at the prior."""
        best = best.permuted(np.argsort(-best.log_weights, kind="stable"))
        spare = self.config.n_components - len(best.means)
        return Mixture.joined([best, self.empty.take([0] * spare)], [1, 1e-30]) if spare else best

    def _search(self, sampler: Sampler, report: Report, overlap: float = 0.0) -> Search:
        sample = self.trial_objective().on(sampler.take())
        return Search(sample, BoundScore(self, sample, overlap), self.tuning, sampler.rng, report)

    def converge(self, start: Start, observe: Observer) -> Run:
        config = self.config
        if config.solver != "em":
            start = start if start.warm else start._replace(mixture=self._padded(start.mixture))
            return super().converge(start, observe)
        first = self._resumed(start.mixture)
        rule = TotalRule(config.tol, self.earlier[1] if self.earlier else -np.inf)
        return iterate(ReportingStepper(first.objective), first, rule, config.max_iter, observe)

    def score(self, run: Run) -> float:
        return -run.end.value
