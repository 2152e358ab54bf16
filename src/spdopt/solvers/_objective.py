"""A cost as solvers see it: values, and derivatives in flat coordinates."""

import math
import time
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from .._lazy import lazy
from .._typing import Array
from ..manifolds._toolkit import Chart
from ._result import Status

EPS = float(np.finfo(float).eps)


class LimitReached(Exception):
    """Ends a run from inside a step."""

    def __init__(self, status: Status) -> None:
        self.status = status


class Iterate(ABC):
    """The cost at a point. Derivatives are computed when first asked for."""

    frame: Chart
    value: float

    @abstractmethod
    def _gradient(self) -> Array: ...

    def hessian(self, vector: Array) -> Array:
        raise TypeError(f"{type(self).__name__} serves first-order solvers only.")

    @lazy
    def gradient(self) -> Array:
        return self._gradient()

    @lazy
    def grad_norm(self) -> float:
        return self.frame.norm(self.gradient)

    @lazy
    def residual(self) -> float:
        """`grad_norm` as users know it."""
        return self.frame.residual(self.gradient)


#: The kind of iterate that an objective makes, and that its steppers and rules see.
It = TypeVar("It", bound=Iterate)


@dataclass
class Trial(Generic[It]):
    """A point on a search curve. Where the cost is undefined, `iterate` is None."""

    step: float
    iterate: It | None = None
    velocity: Array | None = None

    @property
    def value(self) -> float:
        return np.inf if self.iterate is None else self.iterate.value

    @lazy
    def slope(self) -> float:
        """The exact derivative of the cost along the curve, or NaN."""
        if self.iterate is None or self.velocity is None:
            return np.nan
        slope = self.iterate.frame.inner(self.iterate.gradient, self.velocity)
        return slope if math.isfinite(slope) else np.nan


class Objective(ABC, Generic[It]):
    """A cost, with the counts and limits of one run."""

    #: Whether the Hessian is near the identity, so that minus the gradient is a good step.
    well_scaled = False

    def __init__(self, max_evals: int | None = None, max_time: float | None = None) -> None:
        self.nfev = self.njev = self.nhev = 0
        self.measured_error = 0.0
        #: No step may end above this, however noisy the cost.
        self.ceiling = np.inf
        self._max_evals = max_evals
        self._max_time = max_time
        self._began = time.perf_counter()

    @abstractmethod
    def evaluate(self, frame: Any) -> It:
        """`frame` is a chart of the kind that these iterates hold, which no annotation can say."""

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._began

    def check_limits(self) -> None:
        if self._max_evals is not None and self.nfev >= self._max_evals:
            raise LimitReached(Status.MAX_EVALUATIONS)
        if self._max_time is not None and self.elapsed >= self._max_time:
            raise LimitReached(Status.MAX_TIME)

    def rounding_error(self, iterate: Iterate) -> float:
        """Differences in the cost below this may be rounding errors."""
        return max(64 * EPS * abs(iterate.value), self.measured_error)

    def is_out_of_digits(self, current: It, start: It) -> bool:
        """Whether the point has come so near the edge that rounding holds it back."""
        return False

    def attempt(self, frame: object) -> It | None:
        """Evaluate within the limits. None if the cost is not finite, or fails to factor."""
        self.check_limits()
        try:
            iterate = self.evaluate(frame)
        except (np.linalg.LinAlgError, FloatingPointError, OverflowError):
            return None
        return iterate if math.isfinite(iterate.value) else None

    def trial(self, start: It, direction: Array, step: float) -> Trial[It]:
        try:
            frame, velocity = start.frame.move(direction, step)
        except np.linalg.LinAlgError:
            return Trial(step)
        return Trial(step, self.attempt(frame), velocity)
