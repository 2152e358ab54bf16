"""EM's M-step, from whitened moments."""

from typing import NamedTuple

import numpy as np

from ._errors import CollapseError
from ._parameters import Mixture
from ._pass import Moments
from ._penalty import Penalty

_EPS = np.finfo(float).eps


class Update(NamedTuple):
    mixture: Mixture
    #: Whether some covariance needed `FLOOR`.
    floored: bool


def maximise(mixture: Mixture, moments: Moments, penalty: Penalty, total: float) -> Update:
    """The parameters that best fit moments which `mixture` whitened."""
    structure, d = mixture.structure, mixture.means.shape[1]
    # As in scikit-learn, a trace of a row keeps an empty component defined.
    trace = 10 * _EPS * min(total, 1.0)
    counts, first, second = penalty.complete(
        mixture, Moments(moments.counts + trace, moments.first, moments.second)
    )
    shift = first / (counts + penalty.kappa)[:, None]
    rows = structure.pooled_counts(counts + penalty.rho, d)
    whitened = structure.pool(second - structure.outer(first, shift)) / rows
    if not np.isfinite(whitened).all():
        raise CollapseError("Fitting the mixture overflowed. Rescale the data or the start.")
    regularised = penalty.reg_covar > 0 or penalty.scale is not None
    factors, floored = structure.refit(
        mixture, whitened, structure.pool(second) / rows, regularised
    )
    weights = counts + penalty.zeta
    means = mixture.means + mixture.from_whitened(shift)
    return Update(Mixture(structure, np.log(weights / weights.sum()), means, factors), floored)
