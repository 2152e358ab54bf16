"""Scores by which models of different sizes are compared. Weights count as rows."""

import math

from ..._rows import Source
from ..mixture import Mixture


def criteria(
    mixture: Mixture,
    n_parameters: int,
    source: Source,
    *,
    with_icl: bool = False,
    overfit: float = 0.0,
) -> dict[str, float]:
    """The mean log-likelihood, and criteria in which that counts as lower by `overfit`."""
    latent, density = mixture.latent, mixture.density()

    def likelihoods() -> tuple[float, float]:
        if with_icl:
            return latent.complete_likelihood(density, source)
        return latent.likelihood(density, source), 0.0

    likelihood, complete = source.retry_with_missing(likelihoods)
    size, excess = n_parameters * math.log(source.weight), 2 * source.weight * overfit
    return {
        "bic": size - 2 * likelihood + excess,
        "aic": 2 * n_parameters - 2 * likelihood + excess,
        **({"icl": size - 2 * complete + excess} if with_icl else {}),
        "score": likelihood / source.weight,
    }
