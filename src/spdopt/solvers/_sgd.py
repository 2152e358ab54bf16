"""Riemannian stochastic gradient descent for finite sums."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import numpy as np

from .._typing import Array, Seed
from .._validation import as_generator, check_integer, check_option, check_real
from ..manifolds._toolkit import Frame
from ._base import Solver, Stepper
from ._function import FunctionIterate, FunctionObjective
from ._objective import It, LimitReached, Objective
from ._result import Status

SCHEDULES = ("exponential", "inverse-sqrt", "constant")


@dataclass(frozen=True)
class SGD(Solver):
    """Stochastic gradient descent on shuffled minibatches. An iteration is an epoch.

    No step is longer than the point's own size, or leaves the retraction's domain.

    Parameters
    ----------
    batch_size : int, optional
        Terms in a minibatch. By default 32; `GaussianMixture` has its own default.
    n_epochs : int, optional
        The length of the schedule. By default 50; `GaussianMixture` has its own default.
    step_size, final_step_size : float
        The first and last multiples of minus the minibatch's gradient.
    schedule : {"exponential", "inverse-sqrt", "constant"} or callable
        How the step gets from the first size to the last. A callable takes the step's
        number and the number of steps, and returns the step size.
    random_state : int, Generator or RandomState, optional
        The seed of the shuffles. `GaussianMixture` uses its own if this is None.

    Examples
    --------
    >>> import numpy as np
    >>> from spdopt import minimize, problems, solvers
    >>> a = np.random.default_rng(0).standard_normal((500, 2))
    >>> problem = problems.TraceRegression(a, a**2 @ [1, 4])
    >>> method = solvers.SGD(batch_size=50, step_size=0.02, random_state=0)
    >>> minimize(problem, method=method).x.diagonal().round(2)
    array([1., 4.])
    """

    batch_size: int | None = None
    n_epochs: int | None = None
    step_size: float = 1.0
    final_step_size: float = 1e-3
    schedule: str | Callable[[int, int], float] = "exponential"
    random_state: Seed = None

    def __post_init__(self) -> None:
        for name in ("batch_size", "n_epochs"):
            if getattr(self, name) is not None:
                check_integer(name, getattr(self, name), 1)
        check_real("step_size", self.step_size, strict=True)
        check_real("final_step_size", self.final_step_size, strict=True)
        if not callable(self.schedule):
            check_option("schedule", self.schedule, SCHEDULES)

    def _step_sizes(self, first: int, count: int, total: int) -> Array:
        """Of steps `first` to `first + count`, out of `total`."""
        if callable(self.schedule):
            sizes = (self.schedule(t, total) for t in range(first, first + count))
            return np.array([check_real("The schedule's step size", size) for size in sizes])
        progress = np.arange(first, first + count) / max(total - 1, 1)
        fall = 1.0 if self.schedule == "constant" else self.step_size / self.final_step_size
        if self.schedule == "inverse-sqrt":
            return self.step_size / np.sqrt(1 + progress * (fall**2 - 1))
        return self.step_size * fall**-progress

    def _stepper(self, objective: Objective[It]) -> Stepper[It]:
        if not isinstance(objective, FunctionObjective) or objective.cost.n_terms is None:
            raise ValueError(
                "SGD needs a finite sum. Pass n_terms, and let fun and jac take the indices of "
                "a minibatch as their second argument."
            )
        return cast(Stepper[It], _SGDStepper(self, objective, objective.cost.n_terms))


class _SGDStepper(Stepper[FunctionIterate]):
    monotone = False
    objective: FunctionObjective

    def __init__(self, options: SGD, objective: FunctionObjective, n_terms: int) -> None:
        self.options, self.n_terms, self.epoch = options, n_terms, 0
        self.rng = as_generator(options.random_state)
        super().__init__(objective)

    def restart(self) -> None:
        """The schedule goes on."""

    def step(self, current: FunctionIterate) -> FunctionIterate:
        n_epochs, count = (
            self.options.n_epochs or 50,
            -(-self.n_terms // (self.options.batch_size or 32)),
        )
        if self.epoch == n_epochs:
            raise LimitReached(Status.SCHEDULE_ENDED)
        sizes = self.options._step_sizes(self.epoch * count, count, n_epochs * count)
        batches = np.array_split(self.rng.permutation(self.n_terms), count)
        self.epoch += 1

        frame = last_good = current.frame
        for batch, size in zip(batches, sizes, strict=True):
            self.objective.check_limits()
            following = self._move(frame, batch, size)
            frame, last_good = (last_good, last_good) if following is None else (following, frame)
        for candidate in (frame, last_good):
            end = self.objective.attempt(candidate)
            if end is not None and np.isfinite(end.grad_norm):
                return end
        return current  # the next epoch's steps are shorter

    def _move(self, frame: Frame, batch: Array, size: float) -> Frame | None:
        """The next frame, or None if the cost is undefined at this one."""
        try:
            direction = -self.objective.batch_gradient(frame, batch)
            norm = frame.norm(direction)
            if not np.isfinite(norm):
                return None
            size = frame.clip(direction, min(size, frame.scale / (norm or 1.0)))
            return frame.move(direction, size)[0]
        except np.linalg.LinAlgError:
            return None
