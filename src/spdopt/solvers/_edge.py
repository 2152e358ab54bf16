"""The edge of the cone, where a matrix is singular: seeing that it matters, and testing a point.

Every metric slows a solver down on its way there. So once a cost is seen to stay smooth up to the
edge, that matrix is moved to a `FactorFrame`, and is judged by the cone's own optimality test.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._linalg import any_factor, compose, diagonal, matrix_function, square, sym, transpose
from .._typing import Array, Point
from .._validation import definite_factor
from ..manifolds._toolkit import with_margin
from ._balance import balanced
from ._function import FunctionIterate, FunctionObjective
from ._objective import EPS, LimitReached
from ._result import Status

_SHRUNK = 0.1  # of its reference, below which an eigenvalue may be on its way to zero
# An eigenvalue is probed at this share of itself. A logarithm's slope is then 100 times as steep.
_PROBE, _STEEPER = 1e-2, 20
_NOTHING = 1e-11  # an eigenvalue, in units of the base
# Of the stiffest direction's stiffness: below the first a base is renewed, and the second is
# the least that a probe can measure.
_UNEVEN, _FLAT = 0.3, 1e-6
_ONE_BY_ONE = 8  # the most matrices of a stack that are tested alone


def _inner(A: Array, B: Array) -> Array:
    return np.asarray((A.conj() * B).real.sum(axis=(-2, -1)))


def _largest(F: Array) -> Array:
    return np.linalg.svd(F, compute_uv=False)[..., 0] ** 2


def _reference(X: Array, earlier: Array) -> Array:
    """What X's eigenvalues are small beside: an earlier point, and its own variances."""
    return earlier + np.asarray(diagonal(X)[..., None] * np.eye(X.shape[-1]))


def is_smooth_to_edge(current: FunctionIterate, index: int, earlier: Array) -> bool:
    """Whether the cost's slope hardly changes as a cone's most shrunken eigenvalue vanishes."""
    objective, x = current.objective, current.frame.x
    cone = objective.cones[index]
    X, unit = cone.get(x), definite_factor(_reference(cone.get(x), earlier))
    Q, roots, _ = np.linalg.svd(np.linalg.solve(unit, any_factor(X)))
    at = np.unravel_index(roots[..., -1].argmin(), X.shape[:-2])
    if roots[at][-1] ** 2 > _SHRUNK:
        return False
    F = unit[at] @ Q[at] * roots[at]
    axis, other = (unit[at] @ Q[at])[:, -1], X.copy()
    F[:, -1] *= _PROBE**0.5
    other[at] = with_margin(sym(F @ transpose(F)))
    if (there := objective.bare(cone.put(x, other))) is None:
        return False
    try:
        gradients = [cone.get(each.euclidean_gradient())[at] for each in (current, there)]
    except np.linalg.LinAlgError:
        return False
    before, after = (abs(np.vdot(axis, G @ axis)) for G in gradients)
    # Where rounding has set the eigenvalue, the probe cannot lower it: the cost must have levelled.
    least = roots[at][-1] ** 2
    level = least > _NOTHING or least * before <= EPS**0.5 * abs(current.value)
    return bool(after <= _STEEPER * before and level)


class _Projected(NamedTuple):
    """A factored cone in the units of its base: the matrices, and their gradients."""

    current: FunctionIterate
    number: int  # of the cone
    base: Array
    S: Array
    slopes: Array

    @classmethod
    def of(cls, current: FunctionIterate, index: int, base: Array) -> "_Projected":
        get = current.objective.cones[index].get
        Z = np.linalg.solve(base, any_factor(get(current.frame.x)))
        slopes = sym(transpose(base) @ get(current.euclidean_gradient()) @ base)
        return cls(current, index, base, sym(Z @ transpose(Z)), slopes)

    def step(self, reach: Array) -> Array:
        """A projected gradient step. It is zero just if the gradient is semidefinite, and
        orthogonal to the matrix."""
        values, Q = np.linalg.eigh(self.S - reach * self.slopes)
        return compose(Q, np.maximum(values, 0)) - self.S

    def reach(self, length: float) -> Array:
        """For each matrix, that of a step of about this length; or 0 if no step is so long."""
        size = np.sqrt(_inner(self.slopes, self.slopes))[..., None, None]
        reach = length / np.where(size > 0, size, np.inf)
        while True:
            found = np.sqrt(_inner(step := self.step(reach), step))[..., None, None]
            short = found < length / 2
            if not (going := short & (reach * size * EPS < 1e-3 * length) & (size > 0)).any():
                return reach * ~short
            reach = np.where(going, reach * np.clip(length / (found + 1e-300), 2, 100), reach)

    def point(self, steps: Array) -> Point:
        values, Q = np.linalg.eigh(self.S + steps)
        moved = compose(self.base @ Q, values * (values > 8 * EPS * np.abs(self.S).max()))
        cone = self.current.objective.cones[self.number]
        return cone.put(self.current.frame.x, with_margin(moved))

    def after(self, steps: Array) -> "_Projected | None":
        """None where the cost or its gradient is undefined."""
        there = self.current.objective.bare(self.point(steps))
        try:
            new = None if there is None else self.of(there, self.number, self.base)
        except np.linalg.LinAlgError:
            return None
        return new if new is not None and np.isfinite(new.slopes).all() else None

    def is_steep(self) -> bool:
        """Whether the cost still falls as a logarithm does, and only rounding holds the point."""
        X = self.current.objective.cones[self.number].get(self.current.frame.x)
        own = np.linalg.solve(self.base, definite_factor(_reference(X, 0 * X)))
        lift = _PROBE**3 * (square(own) + np.eye(X.shape[-1]))
        if (there := self.after(lift)) is None:
            return False
        here, beyond = (np.abs(_inner(each.slopes, lift)).sum() for each in (self, there))
        noise = self.current.objective.rounding_error(self.current)
        return bool(here > max(beyond / _PROBE**2, noise))

    def falls_beyond(self, reach: Array) -> Array:
        """For each matrix, whether the next step would go on where this one ends."""
        step = self.step(reach) * (reach > 0)
        if not step.any() or (there := self.after(step)) is None:
            return np.asarray(step.any(axis=(-2, -1)))
        following = there.step(reach)
        return np.asarray(_inner(following, step) > 0.1 * _inner(step, step))

    def violations(self, length: float) -> Array:
        """A mask of the matrices that are farther than this from their best."""
        falling = self.falls_beyond(reach := self.reach(length))
        if falling.size > 1 and falling.sum() <= _ONE_BY_ONE:  # another's step may be the cause
            for at in map(tuple, np.argwhere(falling)):
                alone = np.zeros_like(reach)
                alone[at] = reach[at]
                if self.falls_beyond(alone)[at]:
                    break
                falling[at] = False
        return falling[..., None, None]

    def truncated(self) -> FunctionIterate | None:
        """Without the small eigenvalues that are best at zero, by a secant of their slopes.

        A factor hardly brings those to zero if the gradient vanishes there too.
        """
        objective, (values, Q) = self.current.objective, np.linalg.eigh(self.S)
        before = diagonal(transpose(Q) @ self.slopes @ Q).real
        least = _NOTHING * np.maximum(values[..., -1:], _FLAT)
        lost = values * ((before > 0) & (values > least) & (values < _SHRUNK))
        if not lost.any() or (there := self.after(compose(Q, -lost))) is None:
            return None
        after = diagonal(transpose(Q) @ there.slopes @ Q).real
        if not (lost := lost * (after > -_SHRUNK * before)).any():
            return None
        new = objective.beside(self.current, self.point(compose(Q, -lost)))
        highest = self.current.value + objective.rounding_error(self.current)
        return new if new is not None and new.value <= highest else None

    def revived(self) -> FunctionIterate | None:
        """With each matrix that is at zero and wants to leave it moved to its best, by a secant."""
        slopes, Q = np.linalg.eigh(self.slopes)
        at_zero = np.abs(self.S).max(axis=(-2, -1))[..., None] < _NOTHING
        tried = _PROBE * (at_zero & (slopes < -_NOTHING * slopes[..., -1:].clip(0)))
        if not tried.any() or (there := self.after(compose(Q, tried))) is None:
            return None
        after = diagonal(transpose(Q) @ there.slopes @ Q).real
        steps = tried * np.where((after > 0) & (tried > 0), slopes / (slopes - after), 1)
        new = self.current.objective.beside(self.current, self.point(compose(Q, steps)))
        return new if new is not None and new.value < self.current.value else None

    def _stiffness(self) -> Array:
        """W, if the cost bends as trace(W U W U) does; plus its slope, which bends a factor."""
        identity = np.broadcast_to(np.eye(self.S.shape[-1]), self.S.shape)
        if identity.shape[-1] == 1 or (there := self.after(_PROBE * identity)) is None:
            return identity
        bends, Q = np.linalg.eigh(there.slopes - self.slopes)
        bends = np.abs(bends) / _PROBE
        W = compose(Q, np.sqrt(bends) * np.sqrt(bends.max(-1, keepdims=True)))
        return W + matrix_function(np.abs, self.slopes)

    def next_base(self, earlier: Array) -> Array:
        """One in which the cost bends alike in all directions, and the matrix is of size 1 unless
        it is vanishing. It is the same one if that is nearly so."""
        values, Q = np.linalg.eigh(self._stiffness())
        top, pulls = values[..., -1:], np.linalg.norm(self.slopes @ Q, axis=-2)
        matters = (values > _FLAT * top) | (pulls > _NOTHING * top)
        shares = np.where(matters, np.fmax(values / top, _FLAT), 1)
        base = self.base @ Q / np.sqrt(shares)[..., None, :]
        X = self.current.objective.cones[self.number].get(self.current.frame.x)
        now, before = (_largest(np.linalg.solve(base, any_factor(each))) for each in (X, earlier))
        sizes = np.where((now > before / 3) & (now > _NOTHING), now, 1)
        if shares.min() > _UNEVEN and np.abs(np.log10(sizes)).max() < 1:
            return self.base
        return base * np.sqrt(sizes)[..., None, None]


def first_base(current: FunctionIterate, index: int, earlier: Array, least: Array) -> Array:
    """For a cone's `FactorFrame`. A variance that has vanished takes its size from `least`."""
    X = current.objective.cones[index].get(current.frame.x)
    return _Projected.of(current, index, definite_factor(_reference(X, X + least))).next_base(
        earlier
    )


def _factored(current: FunctionIterate) -> Iterator[_Projected]:
    """In units in which no matrix is above 1, so that a short step is not lost to rounding."""
    for index, base in enumerate(current.objective.bases):
        if base is not None:
            cone = _Projected.of(current, index, base)
            sizes = np.abs(cone.S).max(axis=(-2, -1), keepdims=True).clip(1)
            yield cone._replace(
                base=base * np.sqrt(sizes), S=cone.S / sizes, slopes=cone.slopes * sizes
            )


def is_optimal(current: FunctionIterate, length: float) -> bool:
    """The cone's own test of each factored matrix, to within this distance."""
    return not any(cone.violations(length).any() for cone in _factored(current))


def escape(current: FunctionIterate, length: float) -> FunctionIterate | None:
    """A lower point, if a factored matrix fails that test, as where its factor is at a saddle."""
    objective, best = current.objective, None
    for cone in _factored(current):
        if cone.is_steep():
            raise LimitReached(Status.UNBOUNDED)
        wrong = cone.violations(length)
        for longer in length * 100.0 ** np.arange(4 * wrong.any()):
            new = objective.beside(current, cone.point(cone.step(cone.reach(longer)) * wrong))
            if new is not None and objective.is_clearly_lower(new, best or current):
                best = new
        if best is not None:
            break
    return best


def settled(current: FunctionIterate, earlier: list[Array]) -> FunctionIterate:
    """With better small eigenvalues and bases for the factored cones; or else the same."""
    objective = current.objective
    for index, base in enumerate(objective.bases):
        if base is not None:
            cone = _Projected.of(current, index, base)
            for improve in (_Projected.truncated, _Projected.revived):
                if better := improve(cone):
                    current, cone = better, _Projected.of(better, index, base)
            outgrown = np.abs(cone.S).max() > 1 / _SHRUNK
            objective.bases[index] = (
                first_base(current, index, earlier[index], square(base))
                if outgrown
                else cone.next_base(earlier[index])
            )
            if objective.bases[index] is not base:
                current = balanced(current.in_frame(objective.frame_at(current.frame.x)))
    return current


def lifted(objective: FunctionObjective, x: Point) -> Point:
    """With each vanished variance at its rounding error, from where another run can raise it."""
    for cone, base in zip(objective.cones, objective.bases, strict=True):
        if base is not None:
            X = cone.get(x).copy()
            diagonal(X)[...] = np.maximum(diagonal(X).real, EPS * diagonal(square(base)).real)
            x = cone.put(x, X)
    return x


def ranks(current: FunctionIterate, length: float) -> list[Array]:
    """Of the matrices of each factored cone."""
    return [(np.linalg.eigvalsh(cone.S) > length).sum(axis=-1) for cone in _factored(current)]
