"""EM, EM helping a Riemannian solver, and when a mixture has converged."""

import numpy as np

from ...solvers import Solver, Status
from ...solvers._toolkit import LBFGSStepper, Rule, Stepper
from ..model import MixtureIterate, MixtureObjective

_FAR = 0.25  # EM's step changes some parameter by more than this share
_FAST = 0.1  # EM's step shrank the squared gradient by this factor
_WARM_UP = 2
_NOTHING = 1e-4  # of `tol`: if EM gains less, no ridge is flat enough to hide more than `tol`
# Along a flat ridge, this many times EM's next gain may remain. Until the solver has made
# some steps, it cannot know whether there is one.
_HIDDEN = 1000
_EXPLORED = 20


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

    def __init__(self, objective: MixtureObjective, solver: Solver, tol: float) -> None:
        self.inner, self.nothing = solver._stepper(objective), _NOTHING * tol
        self.last_em_gain = np.inf
        super().__init__(objective)

    def restart(self) -> None:
        self.inner.restart()
        self.em_steps_due = _WARM_UP
        self.solver_steps = 0

    def switch_to(self, objective: MixtureObjective) -> None:
        """Carry on with other data, and keep the curvature learnt so far."""
        self.objective = self.inner.objective = objective
        if not isinstance(self.inner, LBFGSStepper):
            self.inner.restart()

    def step(self, current: MixtureIterate) -> MixtureIterate:
        self.last_em_gain = np.inf
        if not self.em_steps_due and not _is_far(current) and current.grad_norm > 0:
            following = self.inner.step(current)
            if following is not None:
                self.solver_steps += 1
                self.em_steps_due = int(current.value - following.value < em_gain(current) / 2)
                return following
            self.inner.restart()

        following = current.em_step()
        self.last_em_gain = abs(current.value - following.value)
        if self.last_em_gain < self.nothing:  # a fixed point: spare the gradients, which cost d^3
            self.em_steps_due = 0
            return following
        fast = em_gain(following) < _FAST * em_gain(current)
        self.em_steps_due = max(self.em_steps_due - 1, int(fast and not self.solver_steps))
        if _is_far(current) or not isinstance(self.inner, LBFGSStepper):
            self.inner.restart()
        else:  # to first order, EM's step is minus the gradient
            self.inner.learn(current, following, -current.gradient)
        return following

    def expected_gain(self, current: MixtureIterate) -> float:
        """What remains to be gained, as far as the steps so far can tell."""
        gain = em_gain(current)
        if self.solver_steps < _EXPLORED:
            gain *= _HIDDEN
        if isinstance(self.inner, LBFGSStepper) and self.inner.memory is not None:
            return max(gain, -float(current.gradient @ self.inner.direction(current)) / 2)
        return gain


def _is_far(iterate: MixtureIterate) -> bool:
    return iterate.floored or iterate.frame.reaches_beyond(iterate.gradient, _FAR)


class GainRule(Rule[MixtureIterate]):
    """scikit-learn's rule: converged when a step changes the cost by less than `tol`.

    A hybrid's steps vary in length, so one short step proves little. It has converged
    when it also expects less than `tol` from going on, unless `max_iter` leaves it
    nothing but its first EM steps.
    """

    def __init__(self, tol: float, stepper: Stepper[MixtureIterate], max_iter: int) -> None:
        self.tol, self.stepper, self.looks_ahead = tol, stepper, max_iter > _WARM_UP
        self.previous, self.change = np.inf, np.inf

    def check(self, current: MixtureIterate) -> Status | None:
        change = self.change = abs(self.previous - current.value)
        self.previous = current.value
        if change == np.inf:
            return None
        done = change < self.tol
        if self.looks_ahead and isinstance(self.stepper, HybridStepper) and not current.floored:
            if (
                self.stepper.last_em_gain < _NOTHING * self.tol
                or em_gain(current) < _NOTHING * self.tol
            ):
                done = True
            elif done and change > self.stepper.objective.noise(current):
                done = self.stepper.expected_gain(current) < self.tol / 2
        return Status.CONVERGED if done else None

    def stalled(self, current: MixtureIterate) -> Status:
        """Only a solver that runs without EM's help can stall."""
        gain = current.value - current.em_step().value
        small = gain < max(self.tol, self.stepper.objective.noise(current))
        return Status.ROUNDING_LEVEL if small else Status.STALLED


class PauseRule(Rule[MixtureIterate]):
    """Ends a run where the inner rule does; or sooner, and `early`, once its steps gain little."""

    def __init__(self, inner: GainRule, little: float) -> None:
        self.inner, self.little, self.early = inner, little, False

    def check(self, current: MixtureIterate) -> Status | None:
        status = self.inner.check(current)
        self.early = status is None and self.inner.change < self.little
        return Status.CONVERGED if self.early else status

    def stalled(self, current: MixtureIterate) -> Status:
        return self.inner.stalled(current)
