"""The one loop that runs every solver."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Generic, NamedTuple

import numpy as np

from ._base import Stepper
from ._objective import It, LimitReached
from ._result import Status

_DOUBTED = (Status.CONVERGED, Status.ROUNDING_LEVEL, Status.STALLED, Status.UNBOUNDED)


class Rule(ABC, Generic[It]):
    """Decides when a run is over. None means that it goes on."""

    @abstractmethod
    def check(self, current: It) -> Status | None:
        """Called with the start and with each new iterate."""

    def stalled(self, current: It) -> Status | None:
        """Called when no step from `current` succeeded."""
        return Status.STALLED


class Outcome(NamedTuple, Generic[It]):
    iterate: It
    status: Status
    nit: int


def drive(
    stepper: Stepper[It],
    start: It,
    rule: Rule[It],
    max_iter: int,
    observe: Callable[[int, It], object] | None = None,
) -> Outcome[It]:
    """Step until the rule or a limit ends the run, or `observe` raises StopIteration."""
    current, nit = start, 0
    # Trial points may overflow or leave the cost's domain: that only shortens the step.
    with np.errstate(all="ignore"):
        try:
            status = rule.check(current)
            while status is None or status in _DOUBTED:
                if status is not None:
                    following = stepper.escape(current, status)
                    if following is None:
                        break
                    stepper.restart()
                if nit == max_iter:
                    return Outcome(current, Status.MAX_ITERATIONS, nit)
                if status is None:
                    following = stepper.step(current)
                if following is None:
                    status = rule.stalled(current)
                    continue
                current, nit = following, nit + 1
                if observe is not None:
                    try:
                        observe(nit, current)
                    except StopIteration:
                        return Outcome(current, Status.CALLBACK, nit)
                status = rule.check(current)
        except LimitReached as limit:
            status = limit.status
    return Outcome(current, status, nit)
