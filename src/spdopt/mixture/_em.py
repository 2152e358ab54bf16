"""EM's M-step, from whitened moments."""

from typing import NamedTuple

import numpy as np

from .._core import factors as core
from .._linalg import diagonal, transpose
from .._typing import Array
from ._parameters import Mixture, Moments, pool, pooled_counts
from ._penalty import Penalty

_EPS = np.finfo(float).eps
# A feature that the others determine up to this share of its variance is collinear with
# them: its covariance would not survive being written down in double precision.
_COLLINEAR = 1e-13
#: The share of each variance that is then added to the diagonal.
FLOOR = 1e-10


class CollapseError(ValueError):
    """A covariance became singular, and nothing regularises it."""

    def __init__(self, message: str | None = None) -> None:
        super().__init__(
            message
            or "Fitting the mixture failed because some components have ill-defined empirical "
            "covariance (for instance caused by singleton or collapsed samples). Use fewer "
            "components, a positive reg_covar, or a prior."
        )


class Update(NamedTuple):
    mixture: Mixture
    #: Whether some covariance needed `FLOOR`.
    floored: bool


def maximise(mixture: Mixture, moments: Moments, penalty: Penalty, total: float) -> Update:
    """The parameters that best fit moments which `mixture` whitened."""
    kind, d = mixture.kind, mixture.means.shape[1]
    # As in scikit-learn, a trace of a row keeps an empty component defined.
    trace = 10 * _EPS * min(total, 1.0)
    counts, first, second = penalty.complete(
        mixture, Moments(moments.counts + trace, moments.first, moments.second)
    )
    shift = first / (counts + penalty.kappa)[:, None]
    explained = first * shift if mixture.is_diagonal else first[:, :, None] * shift[:, None, :]
    rows = pooled_counts(kind, counts + penalty.rho, d)
    whitened, about_old_mean = pool(kind, second - explained) / rows, pool(kind, second) / rows

    regularised = penalty.reg_covar > 0 or penalty.scale is not None
    if not np.isfinite(whitened).all():
        raise CollapseError("Fitting the mixture overflowed. Rescale the data or the start.")
    if mixture.is_diagonal:
        # A mean that moved far leaves only rounding noise of the variance: take that
        # noise's size, and the next step will see clearly from the new mean.
        noise = 8 * _EPS * about_old_mean
        if not (noise > 0 if regularised else whitened > noise).all():
            raise CollapseError
        factors, floored = mixture.factors * np.sqrt(np.maximum(whitened, noise)), False
    else:
        factors, floored = _factorise(mixture, whitened, about_old_mean, regularised)
    weights = counts + penalty.zeta
    means = mixture.means + mixture.from_whitened(shift)
    return Update(Mixture(kind, np.log(weights / weights.sum()), means, factors), floored)


def is_collinear(factors: Array) -> Array:
    """For each triangular factor."""
    variances = np.einsum("...ij,...ij->...i", factors, factors)
    return (diagonal(factors) ** 2 <= _COLLINEAR * variances).any(axis=-1)


def floor_collinear(mixture: Mixture) -> Mixture:
    """The M-step's safeguard, for a mixture that other steps reached."""
    if mixture.is_diagonal or not is_collinear(mixture.factors).any():
        return mixture
    identities = np.broadcast_to(np.eye(mixture.means.shape[1]), mixture.factors.shape)
    factors, _ = _factorise(mixture, identities, identities, regularised=True)
    return Mixture(mixture.kind, mixture.log_weights, mixture.means, factors)


def _factorise(
    mixture: Mixture, whitened: Array, about_old_mean: Array, regularised: bool
) -> tuple[Array, bool]:
    try:
        factors = mixture.factors @ core.cholesky(whitened)
        if not is_collinear(factors).any():
            return factors, False
    except np.linalg.LinAlgError:
        pass
    if not regularised:
        raise CollapseError
    parts = map(_repair, mixture.factors, mixture.whiten, whitened, about_old_mean)
    repaired, floored = zip(*parts, strict=True)
    return np.array(repaired), any(floored)


def _repair(F: Array, W: Array, whitened: Array, about_old_mean: Array) -> tuple[Array, bool]:
    """The factor of one covariance, with no more added than it takes to be usable."""

    def factor(matrix: Array) -> Array:
        for noise in (0.0, *(_EPS * 10.0 ** np.arange(1, 20))):
            try:
                return F @ core.cholesky(matrix + np.diag(noise * np.abs(np.diag(about_old_mean))))
            except np.linalg.LinAlgError:
                continue
        raise CollapseError

    plain = factor(whitened)
    if not is_collinear(plain):
        return plain, False
    variances = (plain**2).sum(axis=1)
    return factor(whitened + FLOOR * (W * variances) @ transpose(W)), True
