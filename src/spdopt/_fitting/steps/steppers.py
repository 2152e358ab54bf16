"""EM, EM helping a Riemannian solver, and when a mixture has converged."""

from collections import deque

import numpy as np

from ..._models.objective.objective import MixtureIterate, MixtureObjective
from ...solvers import Solver, Status
from ...solvers._toolkit import LBFGSStepper, Rule, Stepper
from ..tuning import Tuning


class EMStepper(Stepper[MixtureIterate]):
    def restart(self) -> None:
        """EM remembers nothing."""

    def step(self, current: MixtureIterate) -> MixtureIterate:
        return current.em_step()


def em_gain(iterate: MixtureIterate) -> float:
    """About the least that an EM step will gain. The chart must be preconditioned."""
    return iterate.grad_norm**2 / 2


class HybridStepper(Stepper[MixtureIterate]):
    """A solver's steps, except where EM's, which the same pass gives for free, is better.

    That is far from an optimum, as while a component collapses, where no quadratic model
    holds; while EM is converging fast by itself; and after a step that gained less than
    EM would have.
    """

    objective: MixtureObjective

    def __init__(
        self, objective: MixtureObjective, solver: Solver, tol: float, tuning: Tuning
    ) -> None:
        self.inner, self.tuning = solver._stepper(objective), tuning
        #: If EM gains less than this, no ridge is flat enough to hide `tol`.
        self.negligible = tol / (10 * tuning.flatness)
        self.last_em_gain = np.inf
        super().__init__(objective)

    def restart(self) -> None:
        self.inner.restart()
        self.em_steps_due = self.tuning.em_first_steps
        self.solver_steps = 0

    def switch_to(self, objective: MixtureObjective) -> None:
        """Carry on with other data, and keep the curvature learnt so far."""
        self.objective = self.inner.objective = objective
        if not isinstance(self.inner, LBFGSStepper):
            self.inner.restart()

    def step(self, current: MixtureIterate) -> MixtureIterate:
        self.last_em_gain = np.inf
        if not self.em_steps_due and not self._is_far(current) and current.grad_norm > 0:
            following = self.inner.step(current)
            if following is not None:
                self.solver_steps += 1
                is_poor = current.value - following.value < em_gain(current) / 2
                self.em_steps_due = 1 if is_poor else 0
                return following
            self.inner.restart()

        following = current.em_step()
        self.last_em_gain = abs(current.value - following.value)
        if self.last_em_gain < self.negligible:  # a fixed point: spare the costly gradients
            self.em_steps_due = 0
            return following
        fast = em_gain(following) < self.tuning.em_fast * em_gain(current)
        self.em_steps_due = max(self.em_steps_due - 1, 1 if fast and not self.solver_steps else 0)
        if self._is_far(current) or not isinstance(self.inner, LBFGSStepper):
            self.inner.restart()
        else:  # to first order, EM's step is minus the gradient
            self.inner.learn(current, following, -current.gradient)
        return following

    def expected_gain(self, current: MixtureIterate) -> float:
        """What remains to be gained, as far as the steps so far can tell."""
        gain = em_gain(current)
        if self.solver_steps < self.tuning.explored_steps:
            gain *= self.tuning.flatness
        if isinstance(self.inner, LBFGSStepper) and self.inner.memory is not None:
            return max(gain, -float(current.gradient @ self.inner.direction(current)) / 2)
        return gain

    def _is_far(self, iterate: MixtureIterate) -> bool:
        if iterate.jittered or iterate.frame.reaches_beyond(iterate.gradient, self.tuning.em_far):
            return True
        return iterate.needs_em()


class GainRule(Rule[MixtureIterate]):
    """scikit-learn's rule: converged when a step changes the cost by less than `tol`.

    A hybrid's steps vary in length, so one short step proves little. It has converged only when it
    also expects less than `tol` from going on.

    Once the fit's work exceeds `budget`, it has also converged if its last `window` steps gained
    less than `enough` on average.
    """

    def __init__(
        self,
        tol: float,
        stepper: Stepper[MixtureIterate],
        enough: float = 0.0,
        budget: float = 0.0,
        window: int = 1,
    ) -> None:
        self.tol, self.stepper, self.enough, self.budget = tol, stepper, enough, budget
        self.values = deque[float](maxlen=window + 1)

    def check(self, current: MixtureIterate) -> Status | None:
        stepper, values = self.stepper, self.values
        values.append(current.value)
        if len(values) == 1:
            return None
        change, rounding_error = abs(values[-2] - values[-1]), stepper.objective.rounding_error
        done = change < self.tol
        if isinstance(stepper, HybridStepper) and not (current.jittered or current.needs_em()):
            if stepper.last_em_gain < stepper.negligible or em_gain(current) < stepper.negligible:
                done = True
            elif done and (stepper.em_steps_due or change > rounding_error(current)):
                # A solver's step that got nowhere shows nothing, until EM has had its turn.
                done = stepper.expected_gain(current) < self.tol / 2
        if current.objective.counter.work > self.budget:
            done |= abs(values[0] - values[-1]) < self.enough * (len(values) - 1)
        return Status.CONVERGED if done else None

    def stalled(self, current: MixtureIterate) -> Status:
        """Only a solver that runs without EM's help can stall."""
        gain = current.value - current.em_step().value
        small = gain < max(self.tol, self.stepper.objective.rounding_error(current))
        return Status.ROUNDING_LEVEL if small else Status.STALLED
