"""EM's M-step, from whitened moments."""

from typing import NamedTuple

import numpy as np

from ..._threads import over_matrices
from ..._typing import Array
from ._errors import CollapseError
from ._parameters import Mixture
from ._pass import Moments
from ._penalty import Penalty

_SOUND, _FLOORED, _COLLAPSED, _OVERFLOWED = range(4)  # the compiled step's outcomes


class Update(NamedTuple):
    mixture: Mixture
    #: Whether some covariance needed `FLOOR`.
    floored: bool


def maximise(mixture: Mixture, moments: Moments, penalty: Penalty, total: float) -> Update:
    """The parameters that best fit moments which `mixture` whitened."""
    factors = np.empty(mixture.factors.shape)

    def step(part: slice) -> tuple[int, Array, Array]:
        some = Moments(*(each[part] for each in moments))
        return penalty.on(mixture.view(part)).maximise(*some, total, factors[part])

    parts = over_matrices(step, factors)
    outcome, log_weights, means = parts[0]
    if len(parts) > 1:
        outcome, means = max(part[0] for part in parts), np.concatenate([part[2] for part in parts])
        weights = moments.counts + (penalty.zeta + 10 * np.finfo(float).eps * min(total, 1.0))
        log_weights = np.log(weights / weights.sum())
    if outcome == _OVERFLOWED:
        raise CollapseError("Fitting the mixture overflowed. Rescale the data or the start.")
    if outcome == _COLLAPSED:
        raise CollapseError
    return Update(Mixture(mixture.structure, log_weights, means, factors), outcome == _FLOORED)


def floored(mixture: Mixture) -> Mixture:
    """The mixture itself, unless it needs the M-step's safeguard against collinear columns."""
    least = Penalty(np.finfo(float).tiny)
    if not least.on(mixture).is_collinear():
        return mixture
    structure, d = mixture.structure, mixture.means.shape[1]
    rows = np.maximum(mixture.weights, 1e-12) * 1e30  # beside which the step's trace vanishes
    second = structure.pooled_counts(rows, d) * structure.identity(d)
    return maximise(mixture, Moments(rows, np.zeros_like(mixture.means), second), least, 1).mixture
