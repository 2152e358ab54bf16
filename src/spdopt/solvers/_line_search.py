"""Step lengths along a descent direction.

Near a minimum the cost stops changing long before the gradient does. Where a change is
within the cost's noise, both searches therefore judge the decrease by the slopes (the
approximate Wolfe conditions of Hager and Zhang).
"""

import math
from typing import Generic

import numpy as np

from .._typing import Array
from ._objective import It, Objective, Trial

_DECREASE = 1e-4
_MAX_TRIALS = 40


class _Curve(Generic[It]):
    def __init__(self, objective: Objective[It], start: It, direction: Array) -> None:
        self.objective, self.start, self.direction = objective, start, direction
        self.origin = Trial(0.0, start, direction)
        self.slope = self.origin.slope
        self.noise = objective.rounding_error(start)

    def clip(self, step: float) -> float:
        return self.start.frame.clip(self.direction, step)

    def at(self, step: float) -> Trial[It]:
        return self.objective.trial(self.start, self.direction, step)

    def decreases(self, trial: Trial[It]) -> bool:
        change = trial.value - self.start.value
        if abs(change) <= self.noise:
            return trial.slope <= -0.8 * self.slope and trial.value <= self.objective.ceiling
        return change <= _DECREASE * trial.step * self.slope and not math.isnan(trial.slope)

    def gains(self, trial: Trial[It]) -> bool:
        return trial.value < self.start.value - self.noise


def _cubic(a: Trial[It], b: Trial[It], noise: float) -> float:
    """The minimiser of the cubic through two trials, or NaN."""
    slope_a, slope_b, width = a.slope, b.slope, b.step - a.step
    if abs(b.value - a.value) <= noise:  # the values say nothing: find the slope's zero
        return a.step - slope_a * width / (slope_b - slope_a) if slope_b != slope_a else math.nan
    e = slope_a + slope_b - 3 * (b.value - a.value) / width
    discriminant = e * e - slope_a * slope_b
    if not discriminant >= 0:
        return math.nan
    w = math.copysign(math.sqrt(discriminant), width)
    denominator = slope_b - slope_a + 2 * w
    return b.step - width * (slope_b + w - e) / denominator if denominator else math.nan


def _between(low: Trial[It], high: Trial[It], noise: float) -> float:
    width = high.step - low.step
    fraction = (_cubic(low, high, noise) - low.step) / width
    if math.isnan(fraction):
        fraction = 0.1 if low.step == 0 else 0.5
    return low.step + width * min(max(fraction, 0.1), 0.9)


def strong_wolfe(
    objective: Objective[It], start: It, direction: Array, step: float, curvature: float
) -> Trial[It] | None:
    """A step with sufficient decrease and ``|slope| <= curvature * |first slope|``.

    Failing that, the best step that surely lowers the cost, or None.
    """
    curve = _Curve(objective, start, direction)
    low, high = curve.origin, None
    wanted, step = step, curve.clip(step)
    for _ in range(_MAX_TRIALS):
        trial = curve.at(step)
        if not curve.decreases(trial) or trial.value > low.value + curve.noise:
            high = trial
        elif abs(trial.slope) <= -curvature * curve.slope:
            return trial
        else:
            if trial.slope * (1 if high is None else high.step - low.step) >= 0:
                high = low
            low = trial
        if high is not None:
            if abs(high.step - low.step) <= 1e-9 * low.step:
                break
            step = _between(low, high, curve.noise)
        elif step == wanted:
            ahead = _cubic(curve.origin, low, curve.noise)
            wanted = min(max(ahead, 1.1 * step), 10 * step) if ahead > step else 10 * step
            step = curve.clip(wanted)
        else:
            break
    return low if curve.gains(low) else None


def armijo(objective: Objective[It], start: It, direction: Array, step: float) -> Trial[It] | None:
    """Backtrack to sufficient decrease, by quadratic interpolation. None if there is none."""
    curve = _Curve(objective, start, direction)
    step = curve.clip(step)
    for _ in range(_MAX_TRIALS):
        trial = curve.at(step)
        if curve.decreases(trial):
            # Any tiny step passes the test on slopes. One that flattened nothing has
            # no evidence of a gain, and shorter ones will have none either.
            return trial if curve.gains(trial) or trial.slope > curve.slope else None
        excess = trial.value - start.value - step * curve.slope
        fraction = -step * curve.slope / (2 * excess) if excess > 0 else 0.5
        step *= float(np.clip(fraction, 0.1, 0.5))
    return None
