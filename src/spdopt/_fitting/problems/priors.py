"""Priors that follow from the data."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._models.covariance import STRUCTURES, Structure
from ..._models.ellipsoids.parameters import Ellipsoids
from ..._models.inference.criteria import criteria
from ..._models.mixture import Mixture
from ..._models.prior import MixturePrior, checked_prior
from ..._models.rounding import examined_rows
from ..._typing import Array
from ..groups import Groups, may_have_gross_rows
from ..sampler import one_gaussian
from ..steps.short_em import short_em
from ..tuning import Tuning
from .setting import Setting

_PAPER_SCALE = 0.01  # of the data's covariance, in the prior of Hosseini & Sra
_NO_ROWS = 1e-200  # for a mean: as good as none, so that a far component widens no other
_CLASS_ROWS = 2  # for each column, and for two more
_CLASS_MEAN_ROWS = 1e-6


def _moments_about(setting: Setting, structure: Structure, centre: Array) -> tuple[Array, Array]:
    """The mean, and the mean square about the centre, of complete rows."""
    unit = Ellipsoids.isotropic(structure, centre[None])
    objective = setting.objective(setting.ridge)
    _, first, second = objective.moments(unit, Mixture.gaussian(unit).density())
    return centre + first[0] / objective.total, second[0] / objective.total


def _mean_and_variances(setting: Setting) -> tuple[Array, Array]:
    source, diagonal = setting.source, STRUCTURES["diag"]
    if source.has_missing:
        one = one_gaussian(setting.objective(setting.ridge), diagonal, setting.tuning)
        return one.means[0], one.factors[0] ** 2
    row = examined_rows(source)[0].astype(np.float64)
    mean, squares = _moments_about(setting, diagonal, row)
    return mean, np.maximum(squares - (mean - row) ** 2, 0)


def _mean_and_covariance(setting: Setting, structure: Structure) -> tuple[Array, Array]:
    """In two passes, the second about the mean, so that an offset costs no digits.

    A model that expects outliers has those of its own single component, which ignores them.
    """
    tuning = setting.tuning
    if not (setting.source.has_missing or tuning.trimming):
        return _moments_about(setting, structure, _mean_and_variances(setting)[0])
    objective = setting.objective(ridge := setting.positive(setting.ridge))
    one = one_gaussian(objective, structure.untied, tuning, ridge if tuning.trimming else 0.0)
    if tuning.trimming:
        one = short_em(objective, one, tuning, tuning.momentum_steps, 1 / tuning.least_rows).mixture
    return one.means[0], structure.square_factors(one.factors)[0]


class Bulk(NamedTuple):
    """The rows that a prior follows, and their moments."""

    setting: Setting
    mean: Array
    covariance: Array

    @classmethod
    def of(cls, setting: Setting, structure: Structure | None, cleans: bool = True) -> "Bulk":
        """With `cleans`, they are all but the gross ones. Without a structure, the covariance is
        just rough variances."""
        if structure is None:
            mean, covariance = _mean_and_variances(setting)
        else:
            mean, covariance = _mean_and_covariance(setting, structure)
        variances = covariance if covariance.ndim == 1 else covariance.diagonal()
        if cleans and may_have_gross_rows(setting.source, variances):
            table = Groups(setting.source, 1)
            if table.n_gross.any():
                return cls.of(setting.on(table.rows()), structure, cleans=False)
        return cls(setting, mean, covariance)


def completed_prior(setting: Setting, prior: MixturePrior) -> MixturePrior:
    """Checked, and with the data's mean and scale where it leaves them open."""
    prior = checked_prior(prior, setting.source.n_features)
    if prior.mean is not None and prior.scale is not None:
        return prior
    _, mean, covariance = Bulk.of(setting, setting.config.structure)
    return replace(
        prior,
        mean=mean if prior.mean is None else prior.mean,
        scale=_PAPER_SCALE * covariance if prior.scale is None else prior.scale,
    )


class Pooling:
    """The covariance that a mixture's components have in common, by empirical Bayes."""

    def __init__(self, mixture: Mixture, total: float, tuning: Tuning) -> None:
        self.mixture, self.total, self.tuning, form = mixture, total, tuning, mixture.structure
        if not form.tied:  # in units of the mean covariance, to keep collinear columns' digits
            self.unit = form.combined(mixture.factors, mixture.weights)
            relative = form.product(form.invert(self.unit), mixture.factors)
            self.spreads = form.square_factors(relative)
        self._found: dict[float, Ellipsoids] = {}

    def common(self, rows: float) -> Ellipsoids:
        """The same centres, with the factor of that one covariance.

        It is the harmonic mean of theirs, after each is shrunk towards it by a prior of so many
        rows. So neither a diffuse component nor a degenerate one can dominate it.
        """
        mixture, form, weights = self.mixture, self.mixture.structure, self.mixture.weights
        if form.tied or rows in self._found:
            return self._found.get(rows, mixture.ellipsoids)
        weights = weights.reshape(-1, *[1] * (mixture.factors.ndim - 1))
        own, common = weights / (weights + rows / self.total), form.identity(self.unit.shape[-1])
        for _ in range(self.tuning.pooling_steps):
            precisions = form.inverse(own * self.spreads + (1 - own) * common)
            common = form.inverse((weights * precisions).sum(axis=0, keepdims=True))
        factors = form.product(self.unit, form.factor(common))
        self._found[rows] = Ellipsoids(form, mixture.means, factors)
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
        mean_precision=_NO_ROWS,
        degrees_of_freedom=rows - (d + 2),
        weight_count=tuning.pooled_weight_share * total / K,
    )


def _tied_clusters(setting: Setting) -> Mixture | None:
    """A first fit with a tied covariance, unless ICL prefers one component to it."""
    config, tuning = setting.config, setting.tuning
    if config.n_components == 1:
        return None
    first = setting.first_fit(STRUCTURES["tied" if config.structure.is_square else "tied-diag"])
    sample = setting.objective(setting.positive(setting.trial_ridge)).on(first.sampler.take())
    single = short_em(sample, first.mixture.take([0]), tuning, tuning.trial_steps).mixture
    one, many = (
        criteria(fit, fit.n_parameters, sample.source, with_icl=True)["icl"]
        for fit in (single, first.mixture)
    )
    return first.mixture if many < one else None


def shrinking_prior(setting: Setting) -> MixturePrior:
    """Each component gets some rows from one Gaussian. They fade as the table grows.

    That is the Gaussian of all the data. But if a fit with a tied covariance shows clusters, it
    is the Gaussian within them, and its mean counts only as much as their distances allow.
    """
    form, K, tuning = setting.config.structure, setting.config.n_components, setting.tuning
    bulk, mean, covariance = Bulk.of(setting, form)
    d, total, tied = setting.source.n_features, setting.source.weight, _tied_clusters(bulk)
    needed = tuning.shrink_parameter_rows * (form.n_parameters(K, d) + K - 1)
    rows = tuning.shrink_rows * d * min(needed / total, 1) ** 2
    # With few rows for its columns, even that covariance is too near singular.
    excess = (tuning.shrink_diagonal * d / max(total, d)) ** 2
    diagonal = excess * form.restrict(form.diagonal(covariance))
    if tied is None:
        return MixturePrior(mean, rows * (covariance + diagonal), mean_precision=rows)
    gaps, within = tied.means - mean, form.square_factors(tied.factors)[0]
    spread = max(float(tied.weights @ np.square(tied.ellipsoids.to_whitened(gaps)).mean(axis=1)), 1)
    within += form.scatter(gaps, tied.weights) * tuning.shrink_between / spread
    diagonal, rows = excess * form.restrict(form.diagonal(within)), max(rows, d + 2)
    mean_rows = 1 / spread if bulk is setting else _NO_ROWS
    return MixturePrior(mean, rows * (within + diagonal), mean_rows, rows - (d + 2))


def class_priors(setting: Setting, classes: Groups, form: Structure) -> Iterator[MixturePrior]:
    """Each class's, about its own mean, with the covariance that the classes have in common.

    The columns' variances are raised by the share that the columns are of the rows, so that even a
    wide table has a regular covariance. In a column that a class never has, it gets the mean and
    variance of all rows.
    """
    source, d = setting.source, setting.source.n_features
    gaps, strength = setting.on(classes.gaps()), _CLASS_ROWS * (d + 2)
    pooled = _mean_and_covariance(gaps, form)[1] + form.restrict(setting.ridge)
    pooled += form.restrict(form.diagonal(pooled)) * d / max(source.weight, 2)
    for mean in classes.means:
        has, scale = ~np.isnan(mean), pooled
        if not has.all():
            overall, variances = _mean_and_variances(setting)
            mean = np.where(has, mean, overall)
            scale = pooled * form.outer(has[None], has[None])[0] + form.restrict(variances * ~has)
        yield MixturePrior(mean, strength * scale, _CLASS_MEAN_ROWS, strength - (d + 2), 0.0)
