"""The standard errors of a fitted Gaussian mixture."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._moved import pickled_from
from .._rows import as_source
from .._typing import Array, Rows
from .._validation import check_option
from . import _health
from .fitting import as_fixed
from .model import (
    Mixture,
    MixtureObjective,
    WorkCounter,
    as_penalty,
    rounding_variances,
    variances_of,
)

if TYPE_CHECKING:
    from ._gaussian import GaussianMixture


@pickled_from("spdopt")
class StandardErrors(NamedTuple):
    """The result of `GaussianMixture.standard_errors`. Each is shaped like that attribute.

    Examples
    --------
    >>> from spdopt import GaussianMixture
    >>> X = [[-1.0], [1.0]] * 100
    >>> GaussianMixture().fit(X).standard_errors(X).covariances.round(3)
    array([[[0.1]]])
    """

    weights: Array
    means: Array
    covariances: Array
    #: 0 without a background.
    background_weight: float


def _estimates(mixture: Mixture) -> list[Array]:
    structure = mixture.structure
    covariances = structure.compact(structure.square_factors(mixture.factors))
    background = np.array(1 - mixture.part.share if mixture.part else 0.0)
    return [mixture.shares, mixture.means, covariances, background]


def standard_errors(
    model: "GaussianMixture", X: Rows, kind: str, sample_weight: Rows | None, labels: Rows | None
) -> StandardErrors:
    check_option("kind", kind, ("observed", "sandwich"))
    mixture = model._mixture()
    mixture.log_weights -= np.logaddexp.reduce(mixture.log_weights)
    structure, K = mixture.structure, len(mixture.means)
    with model._threads() as n_threads, np.errstate(all="ignore"):
        source = as_source(X, sample_weight, n_threads, model._allow_nan, labels, K)
        model._check_columns(X, source)
        source.look_for_missing()
        _health.check_weights_are_counts(source, "a standard error")
        steps = getattr(model, "resolution_", np.zeros(source.n_features))
        ridge = model.reg_covar + rounding_variances(steps)
        penalty = as_penalty(getattr(model, "prior_", None), ridge, structure)
        fixed = as_fixed(model.fixed, structure, K)
        objective = MixtureObjective(source, penalty, WorkCounter(), fixed=fixed, labelled=True)
        variances = variances_of(
            objective,
            mixture,
            lambda each: np.concatenate([part.ravel() for part in _estimates(each)]),
            sandwich=kind == "sandwich",
        )
    like = _estimates(mixture)
    errors = np.split(np.sqrt(variances.clip(0)), np.cumsum([part.size for part in like[:-1]]))
    weights, means, covariances, _ = (e.reshape(p.shape) for e, p in zip(errors, like, strict=True))
    return StandardErrors(weights, means, covariances, float(errors[-1][0]))
