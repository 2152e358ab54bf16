"""What a result's message adds to its status, from the matrices at which the run ended."""

from .._typing import Array
from ._cone import SINGULAR, singularity
from ._result import Status

_AT_EDGE = (
    "The matrix is all but singular. If the minimum is on the edge of the cone, the Euclidean "
    "gradient need not be zero there."
)
_NO_MAXIMUM = (
    "The matrix is becoming singular. A likelihood does that on too few rows or collinear "
    "columns: drop columns, or add a penalty."
)
_NEAR_EDGE = (
    "The matrix is all but singular. For a minimum on the edge of the cone, try the metric "
    "'bures-wasserstein' and method='trust-region'; to stay inside, add a penalty."
)
_SLOW = (
    "If the gradient is right, the metric may not suit the cost: try 'affine-invariant' for a "
    "likelihood, and 'bures-wasserstein' for least squares. To go on, start again from x."
)
_GRADED = (
    "The variances differ more than 1e10-fold, which suits only the metric 'affine-invariant'. "
    "Under another, standardise the columns."
)


def advice(status: Status, matrices: list[Array]) -> str:
    if not matrices or status in (Status.CALLBACK, Status.SCHEDULE_ENDED):
        return ""
    singular = any(singularity(X) < SINGULAR for X in matrices)
    if status in (Status.CONVERGED, Status.ROUNDING_LEVEL):
        return _AT_EDGE if singular else ""
    variances = (X.diagonal(0, -2, -1) for X in matrices)
    graded = any((1e-10 * each.max(axis=-1) > each.min(axis=-1)).any() for each in variances)
    if status is Status.UNBOUNDED:
        first = _NO_MAXIMUM if singular else ""
    else:
        first = _NEAR_EDGE if singular else _SLOW
    return f"{first} {_GRADED}".strip() if graded else first
