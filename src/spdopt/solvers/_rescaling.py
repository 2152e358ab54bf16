"""Any solver, helped with the scale of its start and of the factors of its point."""

from ._balance import balanced
from ._base import Stepper
from ._function import FunctionIterate
from ._units import rescaled

_FIRST_REVIEW, _SPACING = 8, 3  # the scales are checked after 8, 24, 72, ... steps,
_FAST = 1e-2  # unless the gradient has shrunk by this factor since the last time


class RescalingStepper(Stepper[FunctionIterate]):
    def __init__(self, inner: Stepper[FunctionIterate]) -> None:
        self.inner, self.steps, self.due, self.reviewed_norm = inner, 0, 0, 0.0
        super().__init__(inner.objective)

    def restart(self) -> None:
        self.inner.restart()

    def _review(self, current: FunctionIterate, balance: bool) -> FunctionIterate:
        new = rescaled(current)
        new = balanced(new) if balance or new is not current else new
        if new is not current:
            self.restart()
            self.revisions += 1
        return new

    def step(self, current: FunctionIterate) -> FunctionIterate | None:
        new = current
        if self.steps == self.due:
            self.due = max(_SPACING * self.due, _FIRST_REVIEW)
            if current.grad_norm > _FAST * self.reviewed_norm:
                new = self._review(current, balance=self.steps > 0)
            self.reviewed_norm = new.grad_norm
        self.steps += 1
        if new.value < current.value:
            return new
        following = self.inner.step(new)
        self.inner_iterations = self.inner.inner_iterations
        return new if following is None and new is not current else following

    def escape(self, current: FunctionIterate) -> FunctionIterate | None:
        new = self.inner.escape(current) or self._review(current, balance=True)
        return None if new is current else new
