"""Every manifold, and a cost that is smooth on each."""

import numpy as np
import pytest

from spdopt.manifolds import (
    HPD,
    PSD,
    SPD,
    Correlation,
    Elliptope,
    Euclidean,
    Grassmann,
    Positive,
    Product,
    Sphere,
    Stiefel,
    Submanifold,
)
from spdopt.solvers._points import leaves


def _great_circle(x, u):
    """On a sphere of radius 2."""
    x, angle = 2 * x / np.linalg.norm(x), np.linalg.norm(u) / 2
    return np.cos(angle) * x + np.sinc(angle / np.pi) * u


METRICS = ["affine-invariant", "bures-wasserstein", "log-euclidean", "log-cholesky"]
MANIFOLDS = {
    repr(manifold): manifold
    for manifold in [
        *(SPD(4, metric) for metric in METRICS),
        *(SPD(3, metric, stack=2) for metric in METRICS),
        SPD(4, retraction="exp"),
        SPD(4, retraction="euclidean"),
        SPD(3, mapping="inverse-sqrt", stack=2),
        SPD(3, mapping=None, stack=2),
        SPD(4, mapping=None, transport="cholesky", retraction="exp"),
        SPD(4, mapping=None, transport="inverse-sqrt"),
        Euclidean(3, 2),
        Correlation(4),
        Elliptope(5, 3),
        Elliptope(4, triangular=True),
        Stiefel(5, 2),
        Grassmann(5, 2),
        Positive(3, 2),
        Sphere(4),
        PSD(5, 2),
        HPD(3),
        HPD(2, stack=2),
        Submanifold((2, 2), lambda x, u: u - x * np.vdot(x, u) / 4, _great_circle),
        Product(HPD(2), Positive(2)),
        Product(SPD(3, "bures-wasserstein"), Euclidean(2)),
        Product(SPD(2, mapping=None), Product(Stiefel(4, 2), Grassmann(4, 2))),
    ]
}
every_manifold = pytest.mark.parametrize("name", MANIFOLDS)


def flatten(x):
    return np.concatenate([np.ravel(part).view(float) for part in leaves(x)])


def smooth_cost(manifold, seed=5):
    """(fun, jac, hessp) of a cost that is zero at ``manifold.random_point(seed)``."""
    target = manifold.random_point(seed)
    return _distance_cost(manifold, target)


def _distance_cost(manifold, T):
    if isinstance(manifold, Product):
        funs, jacs, hessps = zip(*map(_distance_cost, manifold.manifolds, T), strict=True)
        return (
            lambda x: sum(f(part) for f, part in zip(funs, x, strict=True)),
            lambda x: tuple(f(part) for f, part in zip(jacs, x, strict=True)),
            lambda x, u: tuple(f(*parts) for f, *parts in zip(hessps, x, u, strict=True)),
        )
    if isinstance(manifold, Grassmann):
        P = np.eye(len(T)) - T @ T.T
        return lambda x: np.sum((P @ x) ** 2), lambda x: 2 * P @ x, lambda x, u: 2 * P @ u
    if isinstance(manifold, PSD):
        A = T @ T.T
        return (
            lambda x: np.sum((x @ x.T - A) ** 2) / 4,
            lambda x: (x @ x.T - A) @ x,
            lambda x, u: (x @ x.T - A) @ u + (x @ u.T + u @ x.T) @ x,
        )
    # Unequal weights make the gradient asymmetric, and the quartic term the Hessian vary.
    W = np.random.default_rng(0).uniform(1, 2, T.shape)
    return (
        lambda x: np.sum(W * abs(x - T) ** 2 / 2 + abs(x - T) ** 4 / 4),
        lambda x: (W + abs(x - T) ** 2) * (x - T),
        lambda x, u: (W + abs(x - T) ** 2) * u + 2 * ((x - T).conj() * u).real * (x - T),
    )
