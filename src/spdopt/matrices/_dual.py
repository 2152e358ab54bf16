"""The nearest semidefinite matrix with some entries held, by Newton on the dual (Qi & Sun).

Every entry has a weight of at least 1. One of weight w > 1 gets a multiplier with compliance
c = 1 / (w - 1), so a fixed entry has c = 0, and a heavy one is no harder than a fixed one. The
answer is (A + Y)+, with negative eigenvalues set to zero, for the multipliers Y that minimise

    |(A + Y)+|^2 / 2 - <Y, A> + <Y, c Y> / 2.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike

from .._lazy import lazy
from .._typing import Array
from ..manifolds._toolkit import Frame
from ..solvers import Status
from ..solvers._toolkit import EPS, Iterate, Objective, Rule, Stepper, armijo

_MOST_PRODUCTS = 400  # for one Newton step
_SINGLE_FROM = 200  # rows, from which the products of the plain problem are made in float32
_PATIENCE = 8  # steps that improve neither the cost nor the gradient
_WORST_ROUNDING = 1e-6  # in the answer's entries, for it still to count as one


class InfeasibleError(Exception):
    """No semidefinite matrix has the fixed entries."""


class Dual(Objective["DualIterate"]):
    def pose(self, target: Array, weights: Array) -> None:
        """Infinite weights fix their entries."""
        self.target, self.held = target, np.nonzero(weights > 1 + 1e-12)
        self.compliance, self.wanted = 1 / (weights[self.held] - 1), target[self.held]
        self.is_diagonal = len(self.wanted) == len(target)
        self.measured_error, self.ceiling = 0.0, np.inf

    def matrix(self, entries: Array) -> Array:
        Y = np.zeros(self.target.shape)
        Y[self.held] = entries
        return Y

    def evaluate(self, frame: Frame) -> "DualIterate":
        self.nfev += 1
        self.njev += 1
        return DualIterate(self, frame)

    def rounding_error(self, iterate: Iterate) -> float:
        assert isinstance(iterate, DualIterate)
        return 64 * EPS * iterate.size * len(self.target)


class DualIterate(Iterate):
    frame: Frame

    def __init__(self, dual: Dual, frame: Frame) -> None:
        self.dual, self.frame, y = dual, frame, frame.x
        self.values, self.Q = np.linalg.eigh(dual.target + dual.matrix(y))
        self.cut = int(np.searchsorted(self.values, 0, side="right"))
        positive = self.values[self.cut :]
        self.value = float(positive @ positive / 2 + y @ (dual.compliance * y / 2 - dual.wanted))
        #: Rounding errors in the answer are about EPS times this.
        self.size = float(max(-self.values[0], self.values[-1], 1))

    @lazy
    def factor(self) -> Array:
        """Of the answer."""
        return self.Q[:, self.cut :] * np.sqrt(self.values[self.cut :])

    def _gradient(self) -> Array:
        dual, F = self.dual, self.factor
        entries = np.einsum("ij,ij->i", F, F) if dual.is_diagonal else (F @ F.T)[dual.held]
        return entries - dual.wanted + dual.compliance * self.frame.x

    def curvature(self) -> tuple[Callable[[Array], Array], Array]:
        """The generalised Hessian, and roughly its diagonal.

        In the eigenbasis, the projection's derivative keeps the block of the positive eigenvalues,
        drops that of the others, and multiplies the entries between them by `shares`.
        """
        dual, cut = self.dual, self.cut
        dtype: DTypeLike = (
            np.float32 if dual.is_diagonal and len(self.Q) >= _SINGLE_FROM else np.float64
        )
        N, P = self.Q[:, :cut].astype(dtype), self.Q[:, cut:].astype(dtype)
        shares = (self.values[cut:, None] / (self.values[cut:, None] - self.values[:cut])).astype(
            dtype
        )
        kept, between = P @ P.T, P**2 @ shares

        def on_diagonal(h: Array) -> Array:
            h = h.astype(dtype)
            return squared @ h + 2 * np.einsum("ij,ij->i", P @ (shares * ((P.T * h) @ N)), N)

        def on_any(h: Array) -> Array:
            rows = P.T @ dual.matrix(h)
            half = P @ (rows @ kept / 2 + (shares * (rows @ N)) @ N.T)
            return (half + half.T)[dual.held] + dual.compliance * h

        if dual.is_diagonal:
            squared = kept**2
            return on_diagonal, squared.diagonal() + 2 * np.einsum("ij,ij->i", between, N**2)
        half = np.outer(kept.diagonal(), kept.diagonal()) / 2 + between @ (N**2).T
        return on_any, (half + half.T)[dual.held] + dual.compliance


class DualStepper(Stepper[DualIterate]):
    def restart(self) -> None:
        """Newton's method remembers nothing."""

    def _direction(self, current: DualIterate) -> Array:
        """By preconditioned conjugate gradients. A little damping keeps the step finite."""
        (product, diagonal), norm = current.curvature(), current.grad_norm
        damping = 1e-3 * min(norm / current.size, 1e-2 / current.size)
        diagonal = diagonal + damping
        step, residual = np.zeros(len(diagonal)), -current.gradient
        p = residual / diagonal
        inner, goal = residual @ p, norm * np.clip(norm / len(diagonal) ** 0.5, 1e-5, 0.03)
        for _ in range(_MOST_PRODUCTS):
            self.inner_iterations += 1
            self.objective.nhev += 1
            Hp = product(p) + damping * p
            if not p @ Hp > 0:
                return step if step.any() else p
            step, residual = step + inner / (p @ Hp) * p, residual - inner / (p @ Hp) * Hp
            if np.linalg.norm(residual) <= goal:
                break
            inner, before = residual @ (residual / diagonal), inner
            p = residual / diagonal + inner / before * p
        return step

    def step(self, current: DualIterate) -> DualIterate | None:
        direction = self._direction(current)
        longest = 10 * current.size / np.abs(direction).max()
        trial = armijo(self.objective, current, direction, min(1.0, longest))
        return None if trial is None else trial.iterate


class DualRule(Rule[DualIterate]):
    """Aims at `goal` for every held entry, and settles for `tol` or the rounding level."""

    def __init__(self, goal: float, tol: float) -> None:
        self.goal, self.tol = goal, tol
        self.best_norm, self.best_value, self.idle = np.inf, np.inf, 0

    def _refute(self, current: DualIterate) -> None:
        """For any answer X, <Y, X> is at most its trace times Y's largest eigenvalue."""
        dual, n = current.dual, len(current.Q)
        y = current.frame.x * (dual.compliance == 0)
        if y[dual.held[0] != dual.held[1]].any():
            bound = n * np.linalg.eigvalsh(dual.matrix(y))[-1]
            if y @ dual.wanted > bound + 100 * EPS * n * np.abs(y).sum():
                raise InfeasibleError

    def check(self, current: DualIterate) -> Status | None:
        self._refute(current)
        error = np.abs(current.gradient).max()
        if error <= max(self.goal, 8 * EPS * current.size):
            return Status.CONVERGED if error <= self.tol else self.stalled(current)
        lower = current.value < self.best_value - current.dual.rounding_error(current)
        self.idle = 0 if lower or error < self.best_norm / 2 else self.idle + 1
        self.best_norm, self.best_value = min(self.best_norm, error), current.value
        return self.stalled(current) if self.idle > _PATIENCE else None

    def stalled(self, current: DualIterate) -> Status:
        rounding = min(100 * EPS * current.size, _WORST_ROUNDING)
        close = np.abs(current.gradient).max() <= max(self.tol, rounding)
        precise = 10 * EPS * current.size <= _WORST_ROUNDING
        return Status.ROUNDING_LEVEL if close and precise else Status.STALLED
