"""Scores by which models of different sizes are compared. Weights count as rows."""

import numpy as np

from ..._rows import Source
from ._parameters import Mixture
from ._pass import Density


def criteria(
    mixture: Mixture, source: Source, *, with_icl: bool = False, density: Density | None = None
) -> dict[str, float]:
    density = density or mixture.density()
    likelihood, complete = source.tolerating(
        lambda: (
            density.complete_likelihood(source) if with_icl else (density.likelihood(source), 0.0)
        )
    )
    weight = source.weight
    size = mixture.n_parameters * float(np.log(weight))
    icl = {"icl": size - 2 * complete} if with_icl else {}
    aic = 2 * mixture.n_parameters - 2 * likelihood
    return {"bic": size - 2 * likelihood, "aic": aic, **icl, "score": likelihood / weight}
