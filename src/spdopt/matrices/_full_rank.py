"""The nearest correlation matrix under any weights, as a sequence of dual problems.

The dual needs a least weight. So the entries that are lighter than some level get that level, with
the difference pulling them to where they last were, and the level is lowered step by step.
"""

import numpy as np

from .._typing import Array
from ..manifolds import Euclidean
from ..solvers import Iteration, Result, Status
from ..solvers._toolkit import drive
from ._dual import Dual, DualIterate, DualRule, DualStepper

_FALL = 30.0  # of the level, in each round
_LOWEST = 1e-5  # the level, over the least positive weight, if some are zero
_ROUGH = 1e-3  # the tolerance of a round that only prepares the next
_MOST_ROUNDS = 60


def nearest(target: Array, weights: Array, fixed: Array, tol: float, max_iter: int) -> Result:
    """`fixed` includes the diagonal. Raises InfeasibleError."""
    free = weights[~fixed]
    positive = free[free > 0] if free.any() else np.ones(1)
    lightest, has_zeros = positive.min(), not free.all()
    level = float(np.median(positive)) if lightest < positive.max() else lightest
    goal = min(tol, 1e-14) if fixed.sum() > len(fixed) else tol  # they will be written back
    dual, history = Dual(), list[Iteration]()
    stepper, X, Y = DualStepper(dual), target, np.zeros(target.shape)

    def observe(nit: int, current: DualIterate) -> None:
        counts = dual.nfev, stepper.inner_iterations, dual.elapsed
        history.append(Iteration(len(history), current.value, current.grad_norm, *counts))

    for _ in range(_MOST_ROUNDS):
        pulled = ~fixed & (weights < level)
        aim = (
            np.where(pulled, X + weights / level * (target - X), target) if pulled.any() else target
        )
        dual.pose(aim, np.where(fixed, np.inf, weights / level))
        start = dual.evaluate(Euclidean(len(dual.wanted))._frame(Y[dual.held]))
        if not history:
            observe(0, start)
        rule = DualRule(*(max(each, _ROUGH * (level > lightest)) for each in (goal, tol)))
        end, status, _ = drive(stepper, start, rule, max_iter + 1 - len(history), observe)
        before, X = X, end.factor @ end.factor.T if end.frame.x.any() or end.cut else aim
        if not pulled.any() or status not in (Status.CONVERGED, Status.ROUNDING_LEVEL):
            break
        if level <= lightest and level * np.abs(X - before)[pulled].max() <= tol * lightest:
            break
        floor = lightest * _LOWEST if has_zeros and level <= lightest else lightest
        lower = max(level / _FALL, floor)
        # The multipliers are relative to the level, and only that part of them is to be scaled.
        Y, level = (aim + dual.matrix(end.frame.x) - X) * (level / lower) + X - target, lower
    else:
        status = Status.STALLED
    lengths = np.sqrt(X.diagonal())
    C = X / np.outer(lengths, lengths) if lengths.all() else np.eye(len(X))
    counts = len(history) - 1, dual.nfev, dual.njev, dual.nhev
    return Result(C, np.nan, end.grad_norm, *counts, status, tuple(history))
