"""When a run of `minimize` ends, in a way that no scaling of the cost can fool."""

import numpy as np

from ._base import Stepper
from ._curvature import PROBE, block_curvatures, block_norms
from ._driver import Rule
from ._objective import It
from ._result import Status

NEAR = 1e-6  # a stalled point this close to the minimum along its gradient is at it
_PATIENCE = 20  # iterations that improve neither the cost nor the gradient


class GradientRule(Rule[It]):
    """Converged when the gradient is below `gtol`, and so is the distance it implies.

    That distance is the gradient over the curvature along it. The first test alone
    would pass any point of a cost scaled by 1e-8, and points that are merely far out.
    """

    def __init__(self, stepper: Stepper[It], start: It, gtol: float) -> None:
        self.stepper, self.objective = stepper, stepper.objective
        self.start, self.gtol = start, gtol
        self.values = (start.value, start.value)  # the cost before the last step, and after it
        self.best_value = self.objective.ceiling = start.value
        self.retried_at: It | None = None
        self.largest_pull = 0.0
        self._begin(start)

    def _begin(self, current: It) -> None:
        self.revisions, self.best_norm = self.stepper.revisions, current.grad_norm
        self.idle = 0  # iterations since the last that made progress
        #: The gradient norm at which convergence is worth testing.
        self.next_probe = self.gtol
        if self.revisions and current.frame.blocks(len(current.gradient)).factored.any():
            # On the edge a large gradient stays, and its rounding error with it.
            self.largest_pull = max(self.largest_pull, current.grad_norm)
            self.next_probe *= max(self.largest_pull, 1)

    def _distance(self, current: It, probe: float = PROBE) -> float:
        """To the minimum along the gradient, relative to the point; inf if there is none.

        Each block has its own, or the stiffest would hide the rest.
        """
        blocks = current.frame.blocks(len(current.gradient))
        blocks = blocks._replace(scales=blocks.scales * ~blocks.factored)
        norms = block_norms(current, blocks) * ~blocks.factored
        pulls = (block_curvatures(self.objective, current, blocks, probe) * blocks.scales)[
            norms > 0
        ]
        return float((norms[norms > 0] / pulls).max(initial=0)) if (pulls > 0).all() else np.inf

    def _converged(self, current: It) -> bool:
        if current.residual > self.next_probe:
            return False
        distance = self._distance(current)
        self.next_probe = current.residual * min(max(self.gtol / (distance or 1.0), 0.1), 0.5)
        return distance <= self.gtol and self.stepper.is_optimal_in_cones(current, self.gtol)

    def check(self, current: It) -> Status | None:
        objective, norm = self.objective, current.grad_norm
        self.values = (self.values[1], current.value)
        if self.stepper.revisions != self.revisions:
            self.start = self.start if self.revisions else current  # whose scale meant nothing
            self._begin(current)
        falling = self.values[0] - self.values[1] > 1e6 * objective.rounding_error(current)
        if norm == 0 and falling and objective.is_out_of_digits(current, self.start):
            return Status.UNBOUNDED  # rounding has swallowed the gradient
        if current.value < self.start.value and self._has_run_away(current):
            return Status.UNBOUNDED
        if norm == 0 or self._converged(current):
            self._begin(current)
            return (
                Status.CONVERGED
                if norm == 0 or current.residual <= self.gtol
                else Status.ROUNDING_LEVEL
            )

        self.idle += self.stepper.monotone
        noise = objective.rounding_error(current)
        if current.value < self.best_value - noise:
            if current.value < self.best_value - 1e3 * noise:  # what was measured is out of date
                objective.measured_error = 0.0
            self.best_value, self.idle = current.value, 0
            objective.ceiling = min(objective.ceiling, current.value + 100 * noise)
        if norm < 0.9 * self.best_norm:
            self.best_norm, self.idle = norm, 0
        return self._verdict(current) if self.idle > _PATIENCE else None

    def _has_run_away(self, current: It, factor: float = 1e100) -> bool:
        start = self.start
        reach = max(abs(start.value), start.grad_norm * start.frame.scale)
        if start.value - current.value > 1e60 * reach:
            return True
        growth = current.frame.extent / start.frame.extent
        return not (growth.min() > 1e-100 and growth.max() < factor)

    def stalled(self, current: It) -> Status | None:
        """Try once more, with a measured noise level and no memory; then judge."""
        if self.retried_at is current:
            return self._verdict(current)
        self.retried_at = current
        self._measure_error(current)
        self.stepper.restart()
        return None

    def _measure_error(self, current: It) -> None:
        """A cost that cancels inside is noisier than its size suggests. Second differences
        over tiny steps show by how much."""
        direction = current.gradient / current.grad_norm
        spacing = current.frame.clip(direction, 1e-9 * current.frame.scale) / 10
        values = [self.objective.trial(current, direction, i * spacing).value for i in range(1, 8)]
        if np.isfinite(values).all():
            self.objective.measured_error = 4 * float(np.abs(np.diff(values, 2)).max())

    def _verdict(self, current: It) -> Status:
        gain, pull = self.start.value - current.value, current.grad_norm * current.frame.scale
        grown = self._has_run_away(current, 1e6)
        blind = self.objective.is_out_of_digits(current, self.start)
        if gain > 0 and grown and blind:  # whatever its gradient, which is all rounding
            return Status.UNBOUNDED
        if gain > 0 and (grown or blind) and pull > 1e-3 * gain:
            return Status.UNBOUNDED  # it ran out of digits, and the cost had not levelled off
        distance = self._distance(current)
        # What is really a kink, or noise in the gradient, looks flatter to a longer probe.
        is_minimum = distance <= NEAR and self._distance(current, 10 * PROBE) <= 5 * distance
        is_minimum = is_minimum and self.stepper.is_optimal_in_cones(current, NEAR)
        return Status.ROUNDING_LEVEL if is_minimum else Status.STALLED
