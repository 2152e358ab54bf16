"""EM's M-step, from whitened moments."""

from typing import NamedTuple

import numpy as np

from ..._threads import over_matrices
from ..._typing import Array
from ._errors import DegenerateError
from ._fixed import Fixed
from ._parameters import Mixture
from ._pass import Moments
from ._penalty import Penalty

_REGULAR, _JITTERED, _DEGENERATE, _OVERFLOWED = range(4)  # the compiled step's outcomes


class Update(NamedTuple):
    mixture: Mixture
    #: Whether some covariance needed `JITTER`.
    jittered: bool


def maximise(
    mixture: Mixture,
    moments: Moments,
    penalty: Penalty,
    total: float,
    fixed: Fixed | None = None,
    pulls: Array | None = None,
) -> Update:
    """The parameters that best fit moments which `mixture` whitened. They are Gaussian.

    `pulls` is the weight behind each component's moments, if that is not its count.
    """
    factors = np.empty(mixture.factors.shape)
    flags = fixed and fixed.flags(mixture)

    def step(part: slice) -> tuple[int, Array, Array]:
        some = Moments(*(each[part] for each in moments))
        own = None if flags is None else flags[part]
        penalised = penalty.view(part, mixture).on(mixture.view(part), own)
        return penalised.maximise(
            *some, total, factors[part], None if pulls is None else pulls[part]
        )

    parts = over_matrices(step, factors)
    outcome, log_weights, means = parts[0]
    if len(parts) > 1:
        outcome, means = max(part[0] for part in parts), np.concatenate([part[2] for part in parts])
        weights = moments.counts + (penalty.zeta + 10 * np.finfo(float).eps * min(total, 1.0))
        log_weights = np.log(weights / weights.sum())
        log_weights = fixed.reweighted(mixture.log_weights, log_weights) if fixed else log_weights
    if outcome == _OVERFLOWED:
        raise DegenerateError("Fitting the mixture overflowed. Rescale the data or the start.")
    if outcome == _DEGENERATE:
        raise DegenerateError
    new = Mixture(mixture.structure, log_weights, means, factors)
    if mixture.structure.is_constrained and not (fixed and fixed.covariances.all()):
        new = new.constrained(moments.counts + (penalty.rho + 1e-15 * total), mixture.factors)
    return Update(new, outcome == _JITTERED)


def jittered(mixture: Mixture) -> Mixture:
    """The mixture itself, unless it needs the M-step's safeguard against collinear columns."""
    least = Penalty(np.finfo(float).tiny)
    if not least.on(mixture).is_collinear():
        return mixture
    structure, d = mixture.structure, mixture.means.shape[1]
    rows = np.maximum(mixture.weights, 1e-12) * 1e30  # beside which the step's trace vanishes
    second = structure.pooled_counts(rows, d) * structure.identity(d)
    return maximise(mixture, Moments(rows, np.zeros_like(mixture.means), second), least, 1).mixture
