"""Priors that follow from the data."""

from dataclasses import replace

import numpy as np

from ..._typing import Array
from ..model import (
    STRUCTURES,
    Density,
    Mixture,
    MixtureObjective,
    MixturePrior,
    Penalty,
    Structure,
    checked_prior,
    examined_rows,
)
from ._config import FitConfig
from ._sampler import one_gaussian
from ._short_em import short_em
from ._tuning import Tuning

_PAPER_SCALE = 0.01  # of the data's covariance, in the prior of Hosseini & Sra


def mean_of(objective: MixtureObjective, tuning: Tuning) -> Array:
    if objective.source.has_missing:
        return one_gaussian(objective, STRUCTURES["diag"], tuning).means[0]
    row = examined_rows(objective.source)[:1].astype(np.float64)
    moments = objective.statistics(Density(row, np.ones(row.shape), np.zeros(1)))[1]
    return (row + moments.first / objective.total)[0]


def mean_and_covariance(
    objective: MixtureObjective, structure: Structure, tuning: Tuning
) -> tuple[Array, Array]:
    """In two passes, the second about the mean, so that an offset costs no digits.

    A model that expects outliers has those of its own single component, which ignores them.
    """
    if objective.source.has_missing or objective.part:
        one = one_gaussian(objective, structure.untied, tuning)
        if objective.part:
            robust = objective.under(Penalty(least_ridge(objective)))
            start = objective.part.begin(one, objective)
            one = short_em(
                robust, start, tuning, tuning.momentum_steps, 1 / tuning.least_rows
            ).mixture
        return one.means[0], structure.square_factors(one.factors)[0]
    unit = Mixture.isotropic(structure, mean_of(objective, tuning)[None])
    _, first, second = objective.statistics(unit.density())[1]
    return (unit.means + first / objective.total)[0], second[0] / objective.total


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


class Pooling:
    """The covariance that a mixture's components have in common, by empirical Bayes."""

    def __init__(self, mixture: Mixture, total: float, tuning: Tuning) -> None:
        self.mixture, self.total, self.tuning, form = mixture, total, tuning, mixture.structure
        if not form.tied:  # in units of the mean covariance, to keep collinear columns' digits
            self.unit = form.combined(mixture.factors, mixture.weights)
            self.spreads = form.square_factors(
                form.product(form.invert(self.unit), mixture.factors)
            )
        self._found: dict[float, Mixture] = {}

    def common(self, rows: float) -> Mixture:
        """The same components, with the factor of that one covariance.

        It is the harmonic mean of theirs, after each is shrunk towards it by a prior of so many
        rows. So neither a diffuse component nor a degenerate one can dominate it.
        """
        mixture, form, weights = self.mixture, self.mixture.structure, self.mixture.weights
        if form.tied or rows in self._found:
            return self._found.get(rows, mixture)
        weights = weights.reshape(-1, *[1] * (mixture.factors.ndim - 1))
        own, common = weights / (weights + rows / self.total), form.identity(self.unit.shape[-1])
        for _ in range(self.tuning.pooling_steps):
            precisions = form.inverse(own * self.spreads + (1 - own) * common)
            common = form.inverse((weights * precisions).sum(axis=0, keepdims=True))
        factors = form.product(self.unit, form.factor(common))
        self._found[rows] = Mixture(form, mixture.log_weights, mixture.means, factors)
        return self._found[rows]

    def worth(self, least: float) -> float:
        """In rows, as a prior for each of the components."""
        mixture, tuning, form = self.mixture, self.tuning, self.mixture.structure
        ratios, K = form.product(mixture.whiten, self.common(least).factors), len(mixture.means)
        divergences = (form.variances(ratios) - 1) / 2 - np.log(form.diagonal(ratios))
        cost = float((mixture.weights[:, None] * divergences).sum())
        share = tuning.alike_cost / max(cost, tuning.alike_cost / tuning.alike_share)
        return max(least, share * self.total / K * (K - 1) / K)  # only the others tell about one


def pooled_prior(first_fit: Mixture, total: float, tuning: Tuning) -> MixturePrior:
    """One that shrinks each covariance towards what the components have in common."""
    K, d = first_fit.means.shape
    rows = max(tuning.pooled_covariance_share * total / K, d + 2)  # which is no degree of freedom
    common = Pooling(first_fit, total, tuning).common(rows)
    return MixturePrior(
        first_fit.means[first_fit.weights.argmax()],
        rows * first_fit.structure.square_factors(common.factors)[0],
        mean_precision=1e-200,  # as good as none, so that a far component widens no other
        degrees_of_freedom=rows - (d + 2),
        weight_count=tuning.pooled_weight_share * total / K,
    )


def remainder_penalty(cells: Mixture, ridge: Array, strength: float) -> Penalty:
    """Rows with the variances within these cells, and no correlations, for a tied covariance."""
    K, d = cells.means.shape
    rows = strength * d / K  # the penalty counts them for each component
    return Penalty(ridge, 0.0, rows, 0.0, np.zeros(d), np.diag(rows * cells.factors[0] ** 2))


def shrinking_prior(
    objective: MixtureObjective, config: FitConfig, tied: Mixture | None
) -> MixturePrior:
    """Each component gets some rows from one Gaussian. They fade as the table grows.

    That is the Gaussian of all the data. But if this fit with a tied covariance shows clusters, it
    is the Gaussian within them, and its mean counts only as much as their distances allow.
    """
    form, tuning, d = config.structure, config.tuning, objective.source.n_features
    needed = tuning.shrink_parameter_rows * form.n_parameters(config.n_components, d)
    rows = tuning.shrink_rows * d * min(needed / objective.total, 1) ** 2
    mean, covariance = mean_and_covariance(objective, form, tuning)
    # With few rows for its columns, even that covariance is too near singular.
    excess = (tuning.shrink_diagonal * d / max(objective.total, d)) ** 2
    diagonal = excess * form.restrict(form.diagonal(covariance))
    if tied is None:
        return MixturePrior(mean, rows * (covariance + diagonal), mean_precision=rows)
    gaps, within = tied.means - mean, form.square_factors(tied.factors)[0]
    spread = max(float(tied.weights @ np.square(tied.to_whitened(gaps)).mean(axis=1)), 1)
    within += form.scatter(gaps, tied.weights) * tuning.shrink_between / spread
    diagonal, rows = excess * form.restrict(form.diagonal(within)), max(rows, d + 2)
    return MixturePrior(mean, rows * (within + diagonal), 1 / spread, rows - (d + 2))
