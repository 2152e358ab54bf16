"""Means of many small stacks at once, by fixed-point iterations that cost no Python for each."""

from collections.abc import Callable

import numpy as np

from .._linalg import cholesky, eigh, factor_spectrum, invert_lower, square, transpose
from .._typing import Array

_MOST_STEPS = 40  # a stack that needs more is left to the solvers
_LOSSY = 1e-7  # the ratio of eigenvalues below which their roots lack the digits

#: From the numbers of the stacks that are still moving to the length of each one's last step.
_Step = Callable[[Array], Array]


def _averaged(Q: Array, values: Array, weights: Array) -> Array:
    """For each stack, the weighted mean of the matrices with these eigenvectors and values."""
    return np.add.reduce((Q * (weights[:, None] * values)[..., None, :]) @ transpose(Q), axis=1)


def _inner(A: Array, B: Array) -> Array:
    return np.einsum("kij,kij->k", A.conj(), B).real


def _karcher(stacks: Array, weights: Array, F: Array) -> _Step:
    """Gradient steps of Barzilai & Borwein's length, in frames that move in parallel."""
    seen = invert_lower(F)[:, None] @ cholesky(stacks)  # factors of the matrices, seen from F
    before, lengths = np.zeros_like(F), np.ones(len(F))

    def step(active: Array) -> Array:
        values, Q = factor_spectrum(seen[active])
        pull, last = _averaged(Q, np.log(values), weights), before[active]
        squares, change = _inner(last, last), _inner(last, last - pull)
        lengths[active] = np.where(change > 0, lengths[active] * squares / change, 1).clip(max=1)
        before[active], (values, Q) = pull, eigh(pull)
        half = np.exp(lengths[active, None] * values / 2)[:, None]
        F[active] = F[active] @ (Q * half) @ transpose(Q)
        seen[active] = ((Q / half) @ transpose(Q))[:, None] @ seen[active]
        return np.sqrt(_inner(pull, pull))

    return step


def _barycentre(stacks: Array, weights: Array, F: Array) -> _Step:
    """The iteration of Álvarez-Esteban et al., on factors."""

    def step(active: Array) -> Array:
        old = F[active]
        values, Q = eigh(transpose(old)[:, None] @ stacks[active] @ old[:, None])
        lossy = ~(values.min(axis=2) > _LOSSY * values.max(axis=2)).all(axis=1)
        new = np.linalg.solve(transpose(old), _averaged(Q, np.sqrt(np.abs(values)), weights))
        F[active] = new
        return np.where(lossy, np.nan, 2 * np.sqrt(_inner(new - old, new - old) / _inner(old, old)))

    return step


ITERATIONS = {"affine-invariant": _karcher, "bures-wasserstein": _barycentre}


def batched_means(stacks: Array, weights: Array, metric: str, tol: float, max_iter: int) -> Array:
    """Of shape (count, n, n), with NaN for each stack whose iteration did not converge."""
    means, active = np.full_like(stacks[:, 0], np.nan), np.arange(len(stacks))
    try:
        with np.errstate(all="ignore"):
            F = cholesky(np.einsum("m,kmij->kij", weights, stacks))
            step = ITERATIONS[metric](stacks, weights, F)
            for _ in range(min(max_iter, _MOST_STEPS)):
                lengths = step(active)
                if len(done := active[lengths <= tol]):
                    means[done] = square(F[done])
                if not len(active := active[lengths > tol]):
                    break
    except np.linalg.LinAlgError:
        pass
    return means
