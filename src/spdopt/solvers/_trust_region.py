"""The Riemannian trust-region method."""

from dataclasses import dataclass

import numpy as np

from .._validation import check_integer, check_real
from ._base import Solver, Stepper
from ._objective import EPS, It, Objective
from ._truncated_cg import SecondOrderStepper


@dataclass(frozen=True)
class TrustRegion(Solver):
    """Trust regions with truncated CG. An iteration ends with an accepted step.

    Parameters
    ----------
    initial_radius : float, optional
        By default an eighth of the largest radius, which is about the square root of the
        dimension, in units of the point's own size.
    max_inner_iter : int, optional
        The most Hessian products for one step. By default about the dimension.

    Examples
    --------
    >>> from spdopt import minimize, problems, solvers
    >>> method = solvers.TrustRegion(max_inner_iter=10)
    >>> minimize(problems.LogDet([[2, 1], [1, 1]]), method=method).x.round(4)
    array([[ 1., -1.],
           [-1.,  2.]])
    """

    initial_radius: float | None = None
    max_inner_iter: int | None = None

    def __post_init__(self) -> None:
        if self.initial_radius is not None:
            check_real("initial_radius", self.initial_radius, strict=True)
        if self.max_inner_iter is not None:
            check_integer("max_inner_iter", self.max_inner_iter, 1)

    def _stepper(self, objective: Objective[It]) -> Stepper[It]:
        return _TrustRegionStepper(self, objective)


class _TrustRegionStepper(SecondOrderStepper[It]):
    def __init__(self, options: TrustRegion, objective: Objective[It]) -> None:
        self.options = options
        super().__init__(objective)

    def restart(self) -> None:
        self.radius = self.options.initial_radius

    def step(self, current: It) -> It | None:
        frame, noise = current.frame, self.objective.rounding_error(current)
        largest = frame.scale * len(current.gradient) ** 0.5
        radius = self.radius or largest / 8
        while radius > EPS * frame.scale:
            eta, curvature, on_boundary = self.truncated_cg(
                current, radius, self.options.max_inner_iter
            )
            t = frame.clip(eta, 1.0)
            slope, trial = frame.inner(current.gradient, eta), self.objective.trial(current, eta, t)
            change = trial.value - current.value
            if abs(change) <= noise:  # lost in rounding: integrate the slopes instead
                allowed = trial.slope > slope and trial.value <= self.objective.ceiling
                change = t * (slope + trial.slope) / 2 if allowed else np.inf
            model = t * slope + t * t * curvature / 2
            ratio = change / model if model < 0 and not np.isnan(trial.slope) else -np.inf
            if not ratio >= 0.25:
                radius = min(radius, t * frame.norm(eta)) / 4
            elif t < 1:  # the edge of the domain cut the step, which wasted its accuracy
                radius = min(radius, max(2 * t, 0.5) * frame.norm(eta))
            elif ratio > 0.75 and on_boundary:
                radius = min(2 * radius, largest)
            if ratio > 0.1:
                self.radius = radius
                return trial.iterate
        return None
