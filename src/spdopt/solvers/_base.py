"""A solver is a set of options; its stepper holds the state of one run."""

from abc import ABC, abstractmethod
from typing import Generic

from ._objective import It, Iterate, Objective
from ._result import Status


class Stepper(ABC, Generic[It]):
    #: Iterations of an inner solver so far.
    inner_iterations = 0
    #: Whether every step lowers the cost.
    monotone = True
    #: How often it has changed the scale of the point, or the units of its frame.
    revisions = 0

    def __init__(self, objective: Objective[It]) -> None:
        self.objective = objective
        self.restart()

    @abstractmethod
    def restart(self) -> None:
        """Forget what earlier steps taught."""

    @abstractmethod
    def step(self, current: It) -> It | None:
        """The next iterate, or None if no step lowers the cost."""

    def escape(self, current: It, status: Status) -> It | None:
        """Somewhere to go on from, if the run only seems to be over."""
        return None

    def is_optimal_in_cones(self, current: It, length: float) -> bool:
        """Whether the blocks that their cones judge are within this distance of their best."""
        return True

    def advice(self, end: It, status: Status) -> str:
        """What the status alone does not tell the user."""
        return ""

    def first_step(self, current: Iterate) -> float:
        """A step along minus the gradient for want of history: one as long as the point."""
        return 1.0 if self.objective.well_scaled else current.frame.scale / current.grad_norm


class Solver(ABC):
    """The options of a method. Immutable, so one object can serve many runs."""

    @abstractmethod
    def _stepper(self, objective: Objective[It]) -> Stepper[It]: ...
