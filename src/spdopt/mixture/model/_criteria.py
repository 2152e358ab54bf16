"""Scores by which models of different sizes are compared. Weights count as rows."""

import numpy as np

from ..._rows import Source
from ._pass import Density


def criteria(
    density: Density,
    n_parameters: int,
    source: Source,
    *,
    with_icl: bool = False,
    charge: float = 0.0,
) -> dict[str, float]:
    """The mean log-likelihood, and criteria in which that counts as lower by `charge`."""
    likelihood, complete = source.retry_with_missing(
        lambda: (
            density.complete_likelihood(source) if with_icl else (density.likelihood(source), 0.0)
        )
    )
    weight = source.weight
    size, charge = n_parameters * float(np.log(weight)), 2 * weight * charge
    icl = {"icl": size - 2 * complete + charge} if with_icl else {}
    aic = 2 * n_parameters - 2 * likelihood + charge
    return {"bic": size - 2 * likelihood + charge, "aic": aic, **icl, "score": likelihood / weight}
