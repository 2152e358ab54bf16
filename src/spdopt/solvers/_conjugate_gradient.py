"""Nonlinear conjugate gradients."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._typing import Array
from .._validation import check_option
from ._base import Solver, Stepper
from ._line_search import strong_wolfe
from ._objective import It, Objective


class _Products(NamedTuple):
    """Of the new gradient g, the last direction p, and the gradient's change y."""

    gg: np.float64
    gy: np.float64
    gp: np.float64
    py: np.float64
    yy: np.float64
    old_gg: np.float64


_RULES: dict[str, Callable[[_Products], np.float64 | float]] = {
    "fletcher-reeves": lambda q: q.gg / q.old_gg,
    "polak-ribiere": lambda q: max(0.0, float(q.gy / q.old_gg)),
    "hestenes-stiefel": lambda q: max(0.0, float(q.gy / q.py)),
    "dai-yuan": lambda q: q.gg / q.py,
    "hager-zhang": lambda q: (q.gy - 2 * q.gp * (q.yy / q.py)) / q.py,
}


@dataclass(frozen=True)
class ConjugateGradient(Solver):
    """Conjugate gradients with a strong Wolfe search.

    Parameters
    ----------
    rule : str
        How much of the last direction is kept: "fletcher-reeves", "polak-ribiere",
        "hestenes-stiefel", "dai-yuan" or "hager-zhang".

    Examples
    --------
    >>> from spdopt import minimize, problems, solvers
    >>> method = solvers.ConjugateGradient("polak-ribiere")
    >>> minimize(problems.LogDet([[2, 1], [1, 1]]), method=method).x.round(4)
    array([[ 1., -1.],
           [-1.,  2.]])
    """

    rule: str = "hestenes-stiefel"

    def __post_init__(self) -> None:
        check_option("rule", self.rule, _RULES)

    def _stepper(self, objective: Objective[It]) -> Stepper[It]:
        return _ConjugateGradientStepper(self.rule, objective)


class _ConjugateGradientStepper(Stepper[It]):
    def __init__(self, rule: str, objective: Objective[It]) -> None:
        self.rule = rule
        super().__init__(objective)

    def restart(self) -> None:
        self.direction: Array | None = None
        self.decrease: float | None = None  # the last step times its first slope

    def step(self, current: It) -> It | None:
        frame, g = current.frame, current.gradient
        p = self.direction
        if p is None or not frame.inner(g, p) < 0:
            p = -g
        slope = frame.inner(g, p)
        length = self.first_step(current)
        if self.decrease is not None and slope < 0:
            length = min(self.decrease / slope, 10 * frame.scale / frame.norm(p))
        trial = strong_wolfe(self.objective, current, p, length, curvature=0.1)
        if trial is None or trial.iterate is None:
            return None

        new = trial.iterate
        p, y = frame.transport(new.frame, p), new.gradient - frame.transport(new.frame, g)
        pairs = (new.gradient,) * 2, (new.gradient, y), (new.gradient, p), (p, y), (y, y)
        q = _Products(*np.array([*(new.frame.inner(*pair) for pair in pairs), frame.inner(g, g)]))
        # Powell's restart, for the two rules that otherwise jam in ever shorter steps.
        jammed = self.rule in ("fletcher-reeves", "dai-yuan") and abs(q.gg - q.gy) > 0.2 * q.gg
        self.direction = None if jammed else _RULES[self.rule](q) * p - new.gradient
        self.decrease = trial.step * slope
        return new
