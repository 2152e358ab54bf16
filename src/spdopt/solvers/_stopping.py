"""When a run of `minimize` ends, in a way that no scaling of the cost can fool."""

import numpy as np

from .._typing import Array
from ._base import Stepper
from ._driver import Rule
from ._objective import It
from ._result import Status

# Steps, in units of the point's size.
_PROBE = 1e-4  # for measuring curvature
_NEAR = 1e-6  # a stalled point this close to the minimum along its gradient is at it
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
        self.best_value, self.best_norm = start.value, start.grad_norm
        self.idle = 0  # iterations since the last that made progress
        self.next_probe = gtol  # the gradient norm at which convergence is worth testing
        self.retried_at: It | None = None

    def _curvature(self, current: It, direction: Array, step: float) -> float:
        """Along a unit direction; from its other side if the cost is undefined on this one."""
        for side in (-direction, direction):
            length = min(step, current.frame.max_step(side) / 2)
            slope = self.objective.trial(current, side, length).slope
            if not np.isnan(slope):
                return (slope - current.frame.inner(current.gradient, side)) / length
        return np.nan

    def _distance(self, current: It, probe: float = _PROBE) -> float:
        """To the minimum along the gradient, relative to the point; inf if there is none.

        The factors of a product are probed one by one, or the stiffest would hide the rest.
        """
        distance = 0.0
        for part, scale in current.frame.parts(current.gradient):
            norm = current.frame.norm(part)
            if norm > 0:
                curvature = self._curvature(current, part / norm, probe * scale)
                distance = max(distance, norm / (curvature * scale) if curvature > 0 else np.inf)
        return distance

    def _converged(self, current: It) -> bool:
        if current.grad_norm > self.next_probe:
            return False
        distance = self._distance(current)
        self.next_probe = current.grad_norm * max(self.gtol / (distance or 1.0), 0.1)
        return distance <= self.gtol

    def _rests_on_edge(self, current: It) -> bool:
        """Whether this is an infimum at the edge, reached to every digit."""
        return (
            current.grad_norm <= self.gtol * min(1, self.start.grad_norm)
            and abs(self.values[0] - self.values[1]) <= self.objective.noise(current)
            and self.objective.at_edge(current)
        )

    def check(self, current: It) -> Status | None:
        norm, self.values = current.grad_norm, (self.values[1], current.value)
        if norm == 0 or self._converged(current):
            self.next_probe = self.gtol
            return Status.CONVERGED
        if current.value < self.start.value and self._has_run_away(current):
            return Status.UNBOUNDED

        self.idle += self.stepper.monotone
        if current.value < self.best_value - self.objective.noise(current):
            self.best_value, self.idle = current.value, 0
        # At the edge the gradient shrinks for ever, which is no progress.
        if norm < 0.9 * self.best_norm and not self._rests_on_edge(current):
            self.best_norm, self.idle = norm, 0
        return self._verdict(current) if self.idle > _PATIENCE else None

    def _has_run_away(self, current: It, factor: float = 1e100) -> bool:
        start = self.start
        reach = max(abs(start.value), start.grad_norm * start.frame.scale)
        if start.value - current.value > 1e60 * reach:
            return True
        growth = current.frame.extent / start.frame.extent
        return not ((growth > 1e-100) & (growth < factor)).all()

    def stalled(self, current: It) -> Status | None:
        """Try once more, with a measured noise level and no memory; then judge."""
        if self.retried_at is current:
            return self._verdict(current)
        self.retried_at = current
        self._measure_noise(current)
        self.stepper.restart()
        return None

    def _measure_noise(self, current: It) -> None:
        """A cost that cancels inside is noisier than its size suggests. Second differences
        over tiny steps show by how much."""
        direction = current.gradient / current.grad_norm
        spacing = min(1e-10 * current.frame.scale, current.frame.max_step(direction) / 10)
        values = [self.objective.trial(current, direction, i * spacing).value for i in range(1, 8)]
        if np.isfinite(values).all():
            self.objective.measured_noise = 4 * float(np.abs(np.diff(values, 2)).max())

    def _verdict(self, current: It) -> Status:
        if self._rests_on_edge(current):
            return Status.ROUNDING_LEVEL
        gain, pull = self.start.value - current.value, current.grad_norm * current.frame.scale
        if gain > 0 and self._has_run_away(current, 1e6) and pull > 1e-3 * gain:
            return Status.UNBOUNDED  # it ran out of digits, and the cost had not levelled off
        distance = self._distance(current)
        # What is really a kink, or noise in the gradient, looks flatter to a longer probe.
        is_minimum = distance <= _NEAR and self._distance(current, 10 * _PROBE) <= 5 * distance
        return Status.ROUNDING_LEVEL if is_minimum else Status.STALLED
