"""The inner solver of the trust-region and Newton methods."""

from typing import NamedTuple

import numpy as np

from .._typing import Array
from ._base import Stepper
from ._objective import It


class ModelStep(NamedTuple):
    step: Array
    #: <step, Hessian step>
    curvature: float
    on_boundary: bool


class SecondOrderStepper(Stepper[It]):
    _unit: float | None = None  # of the gradient, for the forcing term

    def truncated_cg(
        self, current: It, radius: float = np.inf, limit: int | None = None
    ) -> ModelStep:
        """Roughly minimise the quadratic model within the radius (Steihaug and Toint).

        Without a radius, negative curvature ends the search where it is.
        """
        frame, norm = current.frame, current.grad_norm
        self._unit = self._unit or min(1.0, norm)
        target = (norm * min(max(norm / self._unit, 1e-6), 0.1)) ** 2
        eta, r = np.zeros_like(current.gradient), current.gradient
        p, rr = -r, norm * norm

        def result(on_boundary: bool) -> ModelStep:
            return ModelStep(eta, frame.inner(eta, r - current.gradient), on_boundary)

        for _ in range(min(len(eta), limit or len(eta))):
            self.inner_iterations += 1
            Hp = current.hessian(p)
            curvature = frame.inner(p, Hp)
            if not np.isfinite(curvature):  # no information: treat the model as linear
                Hp, curvature = np.zeros_like(p), 0.0
            if curvature <= 0 or frame.norm(eta + rr / curvature * p) >= radius:
                if radius == np.inf:
                    break
                u = p / frame.norm(p)
                along = frame.inner(eta, u)
                room = max(radius * radius - frame.inner(eta, eta), 0.0)
                tau = ((along * along + room) ** 0.5 - along) / frame.norm(p)
                eta, r = eta + tau * p, r + tau * Hp
                return result(True)
            eta, r = eta + rr / curvature * p, r + rr / curvature * Hp
            rr, previous = frame.inner(r, r), rr
            if rr <= target:
                break
            p = frame.project(rr / previous * p - r)
        return result(False)
