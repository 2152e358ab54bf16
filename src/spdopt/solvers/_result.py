"""What a run returns."""

import warnings
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

from .._typing import Point


class Status(Enum):
    """Why a run ended. `CONVERGED` and `ROUNDING_LEVEL` are successes."""

    CONVERGED = "The gradient norm is within the tolerance."
    ROUNDING_LEVEL = "The point is a minimum to within rounding errors in the cost."
    MAX_ITERATIONS = "The iteration limit was reached. Raise it, or try another metric or method."
    MAX_EVALUATIONS = "The limit on evaluations was reached. Raise max_evals."
    MAX_TIME = "The time limit was reached. Raise max_time."
    SCHEDULE_ENDED = (
        "SGD finished its epochs with the gradient above the tolerance, as is usual. For more "
        "accuracy, start another method from this point."
    )
    CALLBACK = "The callback raised StopIteration."
    STALLED = (
        "No step lowers the cost, yet the point is no minimum. Check the gradient with "
        "check_gradient, and that the cost is smooth and finite around the point."
    )
    UNBOUNDED = "The cost keeps falling as the point runs away: it seems to have no minimum."


class Iteration(NamedTuple):
    """One entry of a run's history. Counts and time are cumulative."""

    nit: int
    fun: float
    grad_norm: float
    nfev: int
    #: Iterations of truncated CG, under the trust-region and Newton methods.
    inner_iterations: int
    #: Seconds since the run began.
    time: float


@dataclass(frozen=True)
class State:
    """A point of a run, as the callback receives it."""

    #: The point.
    x: Point = field(repr=False)
    #: The cost at `x`.
    fun: float
    #: The Riemannian norm of the gradient at `x`.
    grad_norm: float
    #: Iterations so far.
    nit: int


@dataclass(frozen=True)
class Result(State):
    """The last point of a run, with how it got there."""

    #: Evaluations of the cost.
    nfev: int
    #: Evaluations of the gradient, those for finite differences included.
    njev: int
    #: Hessian products.
    nhev: int
    #: Why the run ended.
    status: Status
    #: The start, then each iteration.
    history: tuple[Iteration, ...] = field(repr=False)
    _advice: str = field(default="", repr=False, kw_only=True)

    @property
    def success(self) -> bool:
        """Whether `x` is a minimum."""
        return self.status in (Status.CONVERGED, Status.ROUNDING_LEVEL)

    @property
    def message(self) -> str:
        """The status in words, with what to do about it."""
        return f"{self.status.value} {self._advice}".strip()


def warn_unless_success(result: Result, subject: str) -> None:
    """For public functions that return an answer and not a `Result`."""
    if not result.success:
        advice = (
            "Raise max_iter or tol." if result.status is Status.MAX_ITERATIONS else "Raise tol."
        )
        warnings.warn(
            f"{subject} did not converge: the gradient norm is {result.grad_norm:.2g} after "
            f"{result.nit} iterations. {advice}",
            RuntimeWarning,
            stacklevel=3,
        )
