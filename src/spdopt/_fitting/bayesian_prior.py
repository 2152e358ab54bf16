"""The prior of a Bayesian mixture, where the user left it to the data."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._models.ellipsoids.parameters import Ellipsoids
from .._models.latent.background import bounding_box
from .._models.latent.variational import Hyperparameters, Posterior
from .._models.mixture import Mixture
from .._typing import Array
from .fit import fit_mixture
from .problems.bayesian import BayesianProblem
from .problems.likelihood import Origin, Plan
from .problems.priors import Bulk, Pooling
from .problems.redundant import Redundancy
from .problems.setting import Setting
from .search.assignments import Assignments
from .search.search import Schedule
from .start.starter import Start


@dataclass(frozen=True)
class BayesianPrior:
    """`BayesianGaussianMixture`'s checked priors. None leaves one to the fit."""

    stick_breaking: bool
    weight_concentration: float
    mean_precision: float | None
    degrees_of_freedom: float | None
    mean: Array | None
    covariance: Array | None

    def problem(self, setting: Setting, start: Start | None = None) -> BayesianProblem:
        """Its mean and covariance are known. The other defaults are scikit-learn's."""
        assert self.mean is not None and self.covariance is not None
        structure, d = setting.config.structure, len(self.mean)
        kappa, nu, total = (
            self.mean_precision or 1.0,
            self.degrees_of_freedom or d,
            setting.source.weight,
        )
        prior = Hyperparameters(
            self.stick_breaking, self.weight_concentration, kappa, nu, total, d, structure.tied
        )
        covariance = np.array(np.mean(self.covariance) if structure.spherical else self.covariance)
        return BayesianProblem(setting, prior, self.mean, covariance, start)

    def following(self, clusters: Ellipsoids, rows: float, most: float) -> "BayesianPrior":
        """From clusters whose common covariance is worth so many rows. The mean is worth at most
        `most`, and so little that no cluster is farther than the prior expects."""
        prior = self
        if self.covariance is None:
            rows = self.degrees_of_freedom or rows
            covariance = rows * clusters.structure.square_factors(clusters.factors)[0]
            prior = replace(prior, covariance=covariance, degrees_of_freedom=rows)
        if self.mean_precision is None:
            squares = np.square(clusters.to_whitened(clusters.means - self.mean)).mean(axis=1)
            prior = replace(prior, mean_precision=1 / max(float(squares.max()), 1 / most))
        return prior


def _from_clusters(setting: Setting, asked: BayesianPrior) -> tuple[Ellipsoids, float, Start]:
    """The clusters with their common covariance, the rows that this is worth, and a start.

    The components of a first fit are pieces of clusters, so those that overlap are merged, under
    the strongest prior that the pieces may give.
    """
    start, tuning, total = setting.first_fit(), setting.tuning, setting.source.weight
    least = tuning.bayesian_rows * setting.source.n_features
    pooling = Pooling(start.mixture, total, tuning)
    if (K := len(start.mixture.means)) > 1:
        rows = max(least, tuning.alike_share * total / K)
        strong = asked.following(pooling.common(rows), rows, tuning.mean_rows).problem(setting)
        search = strong.bound_search(start.sampler, None, tuning.overlap_penalty)
        pieces = search.refit(start.mixture)
        merged = search.run(pieces, Schedule(1))
        stands = start.needs_no_search and merged is pieces
        if stands:  # a weaker prior merges no more, unless overlap swayed this one
            overlap = Assignments.of(search.sample, pieces.mixture, tuning, setting.rng).entropy
            stands = overlap.sum() < search.score.margin
        if not stands:
            start = start._replace(mixture=merged.mixture, needs_no_search=False)
            pooling = Pooling(merged.mixture, total, tuning)
    rows = pooling.worth(least)
    return pooling.common(rows), rows, start


def _following_clusters(setting: Setting, bulk: Setting, asked: BayesianPrior) -> BayesianProblem:
    clusters, rows, start = _from_clusters(bulk, asked)
    has_gross_rows = bulk is not setting
    if has_gross_rows and clusters.structure.tied:  # their pull on a mean would widen all clusters
        corners = np.nan_to_num(bounding_box(setting.source))
        clusters = clusters.centred_at(np.concatenate([clusters.means, corners]))
    prior = asked.following(clusters, rows, setting.tuning.mean_rows)
    return prior.problem(setting, None if has_gross_rows or not setting.config.max_iter else start)


def _from_informative_columns(
    setting: Setting, asked: BayesianPrior, redundancy: Redundancy
) -> BayesianProblem:
    """The prior and the start come from a fit without the redundant columns, which would count
    against every further component."""
    source, config, columns = setting.source, setting.config, redundancy.informative
    source.vet(np.nan)  # so that a bad entry is named by its own column
    dropped = source.n_features - len(columns)
    rows, steps = asked.degrees_of_freedom, config.resolution
    reduced = replace(
        asked,
        mean=None if asked.mean is None else asked.mean[columns],
        degrees_of_freedom=rows and rows - dropped,
    )
    config = replace(config, resolution=steps[columns] if isinstance(steps, np.ndarray) else steps)
    found, run = fit_mixture(source.only(columns), Plan(config, partial(prepare, asked=reduced)))
    assert isinstance(found, BayesianProblem)
    setting.counter.rows += found.setting.counter.rows
    form, strengths = config.structure, found.hyperparameters
    ridge = setting.positive(setting.ridge)
    covariance = form.expand(found.covariance / strengths.degrees_of_freedom, 1, len(columns))
    usual = redundancy.restored(Ellipsoids(form, found.mean[None], form.factor(covariance)), ridge)
    rows = strengths.degrees_of_freedom + dropped
    problem = replace(
        asked,
        mean_precision=strengths.mean_precision,
        degrees_of_freedom=rows,
        mean=usual.means[0] if asked.mean is None else asked.mean,
        covariance=rows * form.square_factors(usual.factors)[0],
    ).problem(setting)
    end = run.end.mixture
    problem.origin = Origin(
        Mixture.gaussian(redundancy.restored(end.ellipsoids, ridge), end.log_weights)
    )
    return problem


def prepare(
    setting: Setting, asked: BayesianPrior, earlier: tuple[Posterior, float] | None = None
) -> BayesianProblem:
    """What is left open is scikit-learn's for its solver, and otherwise follows a first fit."""
    source, is_theirs = setting.source, setting.config.solver == "em"
    is_open = asked.covariance is None and not is_theirs and not earlier
    if is_open and (redundancy := Redundancy.of(source)):
        return _from_informative_columns(setting, asked, redundancy)
    if is_theirs and asked.covariance is None:
        _, mean, covariance = Bulk.of(setting, setting.config.structure.untied, cleans=False)
        n = source.mass.rows if source.weight < 2 else source.weight
        mean = mean if asked.mean is None else asked.mean
        asked = replace(asked, mean=mean, covariance=covariance * (n / (n - 1)))
    bulk = setting
    follows = not is_theirs and (asked.covariance is None or not asked.mean_precision)
    if follows or asked.mean is None:
        bulk, mean, _ = Bulk.of(setting, None, cleans=not is_theirs)
        asked = replace(asked, mean=mean if asked.mean is None else asked.mean)
    problem = _following_clusters(setting, bulk, asked) if follows else asked.problem(setting)
    problem.earlier = earlier
    return problem
