"""The prior of Hosseini & Sra's penalised likelihood."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..._moved import pickled_from
from ..._rows import Source
from ..._typing import Array
from ..._validation import as_finite, as_symmetric, check_real
from ._objective import Meter, MixtureObjective
from ._parameters import Mixture
from ._penalty import Penalty
from ._structure import STRUCTURES, Structure

_MOST_STEPS, _TOL = 30, 1e-5  # of EM for one Gaussian, which only sets a scale or a start


@pickled_from("spdopt")
@dataclass(frozen=True, eq=False)
class MixturePrior:
    """A normal-inverse-Wishart prior on each component, and a Dirichlet prior on the weights.

    With N rows in a component, whose scatter about its mean m is T, the covariance becomes
    ``(T + scale + mean_precision (m - mean)(m - mean)^T) / (N + rho)``. The defaults are
    those of Hosseini & Sra, and are what ``prior="auto"`` means.

    Parameters
    ----------
    mean : array-like of shape (n_features,), optional
        By default the data's mean.
    scale : array-like of shape (n_features, n_features), or its diagonal, optional
        By default 0.01 times the data's covariance. Diagonal and spherical covariances
        use only its diagonal.
    mean_precision : float
        How many rows `mean` is worth.
    degrees_of_freedom : float, optional
        Of the inverse Wishart; rho is this plus ``n_features + 2``. By default rho equals
        `mean_precision`, which is improper and hardly shrinks the covariances.
    weight_count : float
        Rows added to each component for its weight: the Dirichlet parameter minus 1.

    Examples
    --------
    >>> from spdopt import GaussianMixture, MixturePrior
    >>> prior = MixturePrior(scale=[6.0], degrees_of_freedom=1)
    >>> GaussianMixture(prior=prior).fit([[-1.0], [1.0]]).covariances_.round(2)
    array([[[1.33]]])
    """

    mean: ArrayLike | None = None
    scale: ArrayLike | None = None
    mean_precision: float = 0.01
    degrees_of_freedom: float | None = None
    weight_count: float = 1.0

    def __post_init__(self) -> None:
        check_real("mean_precision", self.mean_precision, strict=True)
        check_real("weight_count", self.weight_count)
        if self.degrees_of_freedom is not None:
            check_real("degrees_of_freedom", self.degrees_of_freedom)


def one_gaussian(objective: MixtureObjective, structure: Structure) -> Mixture:
    """The most likely one for rows with holes, by EM from the columns' means and variances."""
    rows = objective.source.draw(min(4096, objective.source.max_sample()), np.random.default_rng(0))
    seen = np.ma.masked_invalid(rows.astype(np.float64))
    means, variances = seen.mean(axis=0).filled(0), seen.var(axis=0).filled(1)
    noise = np.where(variances > 0, 1e-10 * variances, 1e-20 * means**2 + 1e-200)
    plain = MixtureObjective(objective.source, Penalty(noise), objective.meter, discounted=False)
    factors = structure.factor(structure.restrict(variances + noise)[None])
    current = plain.at(Mixture(structure, np.zeros(1), means[None], factors))
    for _ in range(_MOST_STEPS):
        current, before = current.em_step(), current.value
        if abs(before - current.value) < _TOL:
            break
    return current.mixture


def mean_and_covariance(source: Source, structure: Structure, meter: Meter) -> tuple[Array, Array]:
    """In two passes, the second about the mean, so that an offset costs no digits."""
    objective = MixtureObjective(source, Penalty(0.0), meter)
    if source.holes:
        one = one_gaussian(objective, structure.untied)
        return one.means[0], structure.square_factors(one.factors)[0]
    mean = source.draw(1, np.random.default_rng(0)).astype(np.float64)
    for each in (STRUCTURES["diag"], structure):
        _, moments = objective.statistics(Mixture.isotropic(each, mean, 1.0).density())
        mean = mean + moments.first / objective.total
    return mean[0], moments.second[0] / objective.total


def _check_scale(value: ArrayLike, d: int) -> Array:
    if np.ndim(value) == 1:
        scale = eigenvalues = as_finite("The prior's scale", value, (d,))
    else:
        scale = as_symmetric("The prior's scale", value, (d, d))
        eigenvalues = np.linalg.eigvalsh(scale)
    if eigenvalues.min() < -1e-12 * eigenvalues.max() or eigenvalues.max() <= 0:
        raise ValueError(
            "The prior's scale must be positive semidefinite and not zero; its smallest "
            f"eigenvalue is {eigenvalues.min():.3g}."
        )
    return scale.copy()


def complete_prior(
    prior: object, source: Source, structure: Structure, meter: Meter
) -> MixturePrior | None:
    """Check the estimator's `prior`, and fill in from the data what it leaves open."""
    if prior is None:
        return None
    if isinstance(prior, str) and prior == "auto":
        prior = MixturePrior()
    if not isinstance(prior, MixturePrior):
        raise ValueError(f"prior must be None, 'pooled', 'auto' or a MixturePrior; got {prior!r}.")
    d = source.n_features
    mean = None if prior.mean is None else as_finite("The prior's mean", prior.mean, (d,)).copy()
    scale = None if prior.scale is None else _check_scale(prior.scale, d)
    if mean is None or scale is None:
        data_mean, covariance = mean_and_covariance(source, structure, meter)
        mean = data_mean if mean is None else mean
        scale = 0.01 * covariance if scale is None else scale
    return replace(prior, mean=mean, scale=scale)


def as_penalty(prior: MixturePrior | None, reg_covar: float, structure: Structure) -> Penalty:
    """From a completed prior."""
    if prior is None:
        return Penalty(reg_covar)
    scale = np.ascontiguousarray(structure.restrict(np.asarray(prior.scale)))
    rho = kappa = prior.mean_precision
    if prior.degrees_of_freedom is not None:
        rho = prior.degrees_of_freedom + len(scale) + 2
    return Penalty(reg_covar, kappa, rho, prior.weight_count, np.asarray(prior.mean), scale)
