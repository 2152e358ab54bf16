"""The prior of Hosseini & Sra's penalised likelihood."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .._moved import pickled_from
from .._typing import Array
from .._validation import as_finite, as_symmetric, check_real
from .covariance import Structure
from .penalty import Penalty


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


def checked_prior(prior: MixturePrior, d: int) -> MixturePrior:
    """With copies of the mean and scale that it has, which must suit d columns."""
    mean = None if prior.mean is None else as_finite("The prior's mean", prior.mean, (d,)).copy()
    return replace(
        prior, mean=mean, scale=None if prior.scale is None else _check_scale(prior.scale, d)
    )


def as_penalty(
    prior: MixturePrior | None, reg_covar: float | Array, structure: Structure
) -> Penalty:
    """From a completed prior."""
    if prior is None:
        return Penalty(reg_covar)
    scale = np.ascontiguousarray(structure.restrict(np.asarray(prior.scale)))
    rho = kappa = prior.mean_precision
    if prior.degrees_of_freedom is not None:
        rho = prior.degrees_of_freedom + len(scale) + 2
    return Penalty(reg_covar, kappa, rho, prior.weight_count, np.asarray(prior.mean), scale)
