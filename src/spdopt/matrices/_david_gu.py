"""David & Gu's Newton method for the quotient mean, for comparison with the exact one."""

import numpy as np

from .._linalg import as_flat, sym, transpose
from .._typing import Array
from ._karcher import KarcherIterate, KarcherObjective


def _truncated_step(here: KarcherIterate) -> Array:
    """Their Hessian replaces log by its cubic Taylor polynomial about the identity.

    They leave out the matrices that are too far for that series. Where that leaves none,
    the step here is minus the gradient.
    """
    m, n = np.exp(-here.logs), here.logs.shape[1]
    near = np.linalg.norm(m - 1, axis=1) < 1
    if not near.any():
        return -here.gradient
    a, b, Q = m[near, :, None], m[near, None, :], here.Q[near]
    theta = (a + b) / 2 * ((a * a + a * b + b * b) / 3 - 1.5 * (a + b) + 3)
    # In row-major vec form, A -> Q M Q^H is kron(Q, conj(Q)).
    hessian = np.zeros((n * n, n * n), Q.dtype)
    for weight, vectors, entries in zip(here.objective.weights[near], Q, theta, strict=True):
        rotation = np.kron(vectors, vectors.conj())
        hessian += weight * (rotation * entries.ravel()) @ transpose(rotation)
    step = np.linalg.solve(hessian, -here.frame.matrix(here.gradient).ravel())
    return as_flat(sym(step.reshape(n, n)))


def truncated_newton_mean(
    matrices: Array, tol: float = 1e-9, max_iter: int = 100
) -> tuple[Array, list[float]]:
    """The last iterate, and the gradient norm at each. Steps are undamped and may diverge."""
    weights = np.full(len(matrices), 1 / len(matrices))
    objective = KarcherObjective(matrices, weights, quotient=True, n_threads=1)
    here = objective.start()
    norms = [here.grad_norm]
    while tol < norms[-1] < 100 * norms[0] and len(norms) <= max_iter:
        here = objective.evaluate(here.frame.move(_truncated_step(here), 1.0)[0])
        norms.append(here.grad_norm)
    return here.frame.x, norms
