"""What `minimize` does around any solver: it corrects scales, and doubts the end of a run."""

from collections.abc import Iterator

import numpy as np

from .._linalg import sym, transpose
from .._typing import Array
from .._validation import definite_factor
from . import _edge
from ._balance import balanced
from ._base import Stepper
from ._function import CLEARLY, SINGULAR, FunctionIterate, correlation_spectra
from ._objective import EPS, LimitReached
from ._rescaling import rescaled
from ._result import Status
from ._stopping import NEAR

_INTERVAL, _SPACING = 8, 3  # the edge is looked for every 8 steps, and scales after 8, 24, 72, ...,
_FAST = 1e-2  # unless the gradient has shrunk by this factor since the last time
_LEAST = 1e-4  # the share of its earlier size below which a matrix counts as vanished
_DETOURS = (0.3, 3e-3, 3e-5)  # in units of the matrix

_NO_MAXIMUM = (
    "The matrix is becoming singular. A likelihood does that on too few rows or collinear "
    "columns: drop columns, or add a penalty."
)
_SLOW = (
    "If the gradient is right, the metric may not suit the cost: try 'affine-invariant' for a "
    "likelihood, and 'bures-wasserstein' for least squares. To go on, start again from x."
)
_GRADED = (
    "The variances differ more than 1e10-fold, which suits only the metric 'affine-invariant'. "
    "Under another, standardise the columns."
)


def _detours(X: Array, G: Array, shares: list[float]) -> Iterator[Array]:
    """Points downhill under the affine-invariant metric. Any other is blind to some steps."""
    L = definite_factor(X)
    g = sym(transpose(L) @ G @ L)
    size = np.linalg.norm(g, axis=(-2, -1), keepdims=True)
    step = sym(L @ (g / np.where(size > 0, size, 1)) @ transpose(L))
    return (X - share * step for share in shares)


class Supervisor(Stepper[FunctionIterate]):
    """Without `rescale`, it leaves the solver alone until that stops."""

    def __init__(
        self, inner: Stepper[FunctionIterate], start: FunctionIterate, gtol: float, rescale: bool
    ) -> None:
        self.inner, self.function, self.gtol, self.rescale = inner, start.objective, gtol, rescale
        self.steps, self.due, self.wait, self.reviewed_norm = 0, 0, _INTERVAL, 0.0
        self.earlier = [cone.get(start.frame.x) for cone in self.function.cones]
        self.sizes = [np.abs(X).max() for X in self.earlier]
        super().__init__(inner.objective)

    def restart(self) -> None:
        self.inner.restart()

    def _remember(self, current: FunctionIterate, waiting: bool = False) -> None:
        """With `waiting`, a cone that is only looked at when the run stops keeps its start."""
        for index, cone in enumerate(self.function.cones):
            if not (waiting and cone.reaches_edge and self.function.bases[index] is None):
                self.earlier[index] = cone.get(current.frame.x)

    def _factor_where_smooth(self, current: FunctionIterate, stopped: bool) -> FunctionIterate:
        function = self.function
        new = current = self._revised(_edge.settled(current, self.earlier), current)
        for index, (cone, earlier) in enumerate(zip(function.cones, self.earlier, strict=True)):
            wanted = function.bases[index] is None and (stopped or not cone.reaches_edge)
            if wanted and _edge.is_smooth_to_edge(current, index, earlier):
                function.bases[index] = _edge.first_base(current, index, earlier, _LEAST * earlier)
                new = current.in_frame(function.frame_at(current.frame.x))
        self._remember(current, waiting=True)
        if new is current:
            return current
        self.wait = _SPACING * _INTERVAL
        self.due = self.steps + self.wait
        return self._revised(balanced(new), current)

    def _revised(self, new: FunctionIterate, old: FunctionIterate) -> FunctionIterate:
        if new is not old:
            self.restart()
            self.revisions += 1
        return new

    def _review(self, current: FunctionIterate, balance: bool) -> FunctionIterate:
        if (new := rescaled(current)) is not current:
            self._remember(new)
            self.sizes = [np.abs(X).max() for X in self.earlier]
        return self._revised(balanced(new) if balance or new is not current else new, current)

    def step(self, current: FunctionIterate) -> FunctionIterate | None:
        new = current
        if self.rescale and self.steps % _INTERVAL == 0:
            slow = current.grad_norm > _FAST * self.reviewed_norm
            new = self._factor_where_smooth(current, stopped=False) if self.steps else current
            if self.steps >= self.due:
                self.due, self.wait = self.steps + self.wait, _SPACING * self.wait
                new = self._review(new, balance=self.steps > 0) if slow else new
                self.reviewed_norm = new.grad_norm
        self.steps += 1
        if new.value < current.value:
            return new
        following = self.inner.step(new)
        self.inner_iterations = self.inner.inner_iterations
        return new if following is None and new is not current else following

    def is_optimal_in_cones(self, current: FunctionIterate, length: float) -> bool:
        return _edge.is_optimal(current, max(length, 1e3 * EPS))

    def escape(self, current: FunctionIterate, status: Status) -> FunctionIterate | None:
        if status is Status.UNBOUNDED:  # a cost with a singular minimum can look so
            if self.function.is_factored or self._has_grown(current):
                return None
            new = self._factor_where_smooth(current, stopped=True)
            return None if new is current else new
        new = _edge.escape(current, max(NEAR, self.gtol)) or current
        if new is current:
            fresh = not self.function.is_factored and len(self.function.parts) == 1
            new = self._factor_where_smooth(current, stopped=True)
            fresh &= self.function.is_factored and status is Status.CONVERGED
            if fresh and _edge.is_optimal(new, NEAR):  # its own metric has reached the edge
                return None
        new = (self._by_detour(current) or current) if new is current else new
        new = self._review(new, balance=True) if new is current and self.rescale else new
        return None if new is current else new

    def _has_grown(self, current: FunctionIterate) -> bool:
        sizes = (np.abs(cone.get(current.frame.x)).max() for cone in self.function.cones)
        return any(_LEAST * now > first for now, first in zip(sizes, self.sizes, strict=True))

    def _by_detour(self, current: FunctionIterate) -> FunctionIterate | None:
        function, x, refuted = self.function, current.frame.x, False
        shares, error = (
            [s for s in _DETOURS if s > 10 * self.gtol],
            function.rounding_error(current),
        )
        for cone, base in zip(function.cones, function.bases, strict=True):
            if base is not None:
                continue
            X, G = cone.get(x), cone.get(current.euclidean_gradient())
            if function.measured_error > 1e-4 * abs(current.value):
                far = function.bare(cone.put(x, 2 * X))  # which so noisy a cost hardly tells apart
                refuted |= far is not None and error > 1e-3 * abs(far.value - current.value)
            for other in _detours(X, G, shares):
                there = function.bare(cone.put(x, other))
                gain = -np.inf if there is None else current.value - there.value
                # The measured error may be that of the frames, so a predicted gain also counts.
                miss = abs(gain - np.vdot(G, X - other).real)
                if gain > CLEARLY * error or miss < 0.1 * gain > CLEARLY * EPS * abs(current.value):
                    new, refuted = function.beside(current, cone.put(x, other)), True
                    if new is not None and function.is_clearly_lower(new, current):
                        return new
        if refuted:  # by rounding, or by a point that this metric has too few digits to hold
            raise LimitReached(Status.STALLED)
        return None

    def advice(self, end: FunctionIterate, status: Status) -> str:
        function, x = self.function, end.frame.x
        if not function.cones or status is Status.CALLBACK:
            return ""
        factored, found = iter(_edge.ranks(end, max(NEAR / 10, self.gtol))), []
        for cone, base in zip(function.cones, function.bases, strict=True):
            X = cone.get(x)
            ranks = (
                (correlation_spectra(X) > SINGULAR).sum(axis=-1) if base is None else next(factored)
            )
            if ranks.min() < X.shape[-1]:
                found.append(
                    f"rank {ranks.ravel().tolist() if ranks.ndim else ranks} of {X.shape[-1]}"
                )
        singular = f"The result is all but singular, with {' and '.join(found)}." * bool(found)
        if status in (Status.CONVERGED, Status.ROUNDING_LEVEL):
            edge = " On the edge of the cone, the Euclidean gradient need not be zero."
            return singular and singular + edge
        variances = (cone.get(x).diagonal(0, -2, -1).real for cone in function.cones)
        graded = any((1e-10 * each.max(axis=-1) > each.min(axis=-1)).any() for each in variances)
        unbounded = status is Status.UNBOUNDED
        first = (singular and _NO_MAXIMUM) if unbounded else f"{singular} {_SLOW}"
        return f"{first} {_GRADED * graded}".strip()
