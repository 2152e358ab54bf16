"""Priors that follow from the data."""

from dataclasses import replace

import numpy as np

from ..._typing import Array
from ..model import (
    STRUCTURES,
    Mixture,
    MixtureObjective,
    MixturePrior,
    Structure,
    checked_prior,
    examined_rows,
)
from ._config import FitConfig
from ._sampler import one_gaussian
from ._tuning import Tuning

_PAPER_SCALE = 0.01  # of the data's covariance, in the prior of Hosseini & Sra


def mean_and_covariance(
    objective: MixtureObjective, structure: Structure, tuning: Tuning
) -> tuple[Array, Array]:
    """In two passes, the second about the mean, so that an offset costs no digits."""
    if objective.source.has_missing:
        one = one_gaussian(objective, structure.untied, tuning)
        return one.means[0], structure.square_factors(one.factors)[0]
    mean = objective.source.draw(1, 0).astype(np.float64)
    for each in (STRUCTURES["diag"], structure):
        _, moments = objective.statistics(Mixture.isotropic(each, mean).density())
        mean = mean + moments.first / objective.total
    return mean[0], moments.second[0] / objective.total


def completed_prior(
    prior: MixturePrior, objective: MixtureObjective, structure: Structure, tuning: Tuning
) -> MixturePrior:
    """Checked, and with the data's mean and scale where it leaves them open."""
    prior = checked_prior(prior, objective.source.n_features)
    if prior.mean is not None and prior.scale is not None:
        return prior
    mean, covariance = mean_and_covariance(objective, structure, tuning)
    return replace(
        prior,
        mean=mean if prior.mean is None else prior.mean,
        scale=_PAPER_SCALE * covariance if prior.scale is None else prior.scale,
    )


def least_ridge(objective: MixtureObjective) -> Array:
    """The objective's, raised where it is zero so that no covariance of a first fit is singular."""
    ridge = np.full(objective.source.n_features, objective.penalty.reg_covar)
    if ridge.all():
        return ridge
    rows = np.ma.masked_invalid(examined_rows(objective.source).astype(np.float64))
    variances = rows.var(axis=0).filled(0)
    return np.where(
        ridge > 0, ridge, 1e-9 * np.where(variances > 0, variances, variances.max() or 1)
    )


def within_covariance(mixture: Mixture, prior_share: float, tuning: Tuning) -> Array:
    """The covariance that the components have in common, by empirical Bayes.

    It is the harmonic mean of theirs, after each is shrunk towards it by a prior with this share
    of all the rows. So neither a diffuse component nor a degenerate one can dominate it.
    """
    form, weights, factors = mixture.structure, mixture.weights, mixture.factors
    if form.tied:
        return form.square_factors(factors)[0]
    # In units of the mean covariance, which keeps the digits of collinear columns.
    mean = form.combined(factors, weights)
    own = weights / (weights + prior_share)
    spreads = (own * form.square(form.product(form.invert(mean), factors)).T).T
    common = form.identity(mean.shape[-1])[None]
    for _ in range(tuning.pooling_steps):
        whiten = form.invert(form.factor(spreads + np.multiply.outer(1 - own, common[0])))
        precision = np.tensordot(weights, form.precisions(whiten), 1)[None]
        root = form.transpose(form.invert(form.factor(precision)))
        common = form.square(root)
    return form.square(form.product(mean, root))[0]


def alike_rows(clusters: Mixture, total: float, least: float, tuning: Tuning) -> float:
    """How many rows the clusters' common covariance is worth as a prior for each of them."""
    form, K = clusters.structure, len(clusters.means)
    common = form.factor(within_covariance(clusters, least / total, tuning)[None])
    ratios = form.product(clusters.whiten, common)
    divergences = (form.variances(ratios) - 1).sum(axis=1) / 2 - np.log(form.diagonal(ratios)).sum(
        axis=1
    )
    cost = max(
        float(np.sum(clusters.weights * divergences)), tuning.alike_cost / tuning.alike_share
    )
    # Only the other clusters say anything about one.
    return max(least, tuning.alike_cost / cost * total / K * (K - 1) / K)


def pooled_prior(first_fit: Mixture, total: float, tuning: Tuning) -> MixturePrior:
    """One that shrinks each covariance towards what the components have in common."""
    K, d = first_fit.means.shape
    rows = max(tuning.pooled_covariance_share * total / K, d + 2)  # which is no degree of freedom
    return MixturePrior(
        first_fit.means[first_fit.weights.argmax()],
        rows * within_covariance(first_fit, rows / total, tuning),
        mean_precision=1e-200,  # as good as none, so that a far component widens no other
        degrees_of_freedom=rows - (d + 2),
        weight_count=tuning.pooled_weight_share * total / K,
    )


def shrinking_prior(objective: MixtureObjective, config: FitConfig) -> MixturePrior:
    """Each component gets some rows from the one Gaussian that fits all the data.

    They widen a component that is far from the others, so they fade once it has rows enough.
    """
    structure, tuning, d = config.structure, config.tuning, objective.source.n_features
    needed = tuning.shrink_parameter_rows * structure.n_parameters(config.n_components, d)
    rows = tuning.shrink_rows * d * min(needed / objective.total, 1) ** 2
    mean, covariance = mean_and_covariance(objective, structure, tuning)
    return MixturePrior(mean, rows * covariance, mean_precision=rows)
