"""Each geometry against closed forms, SciPy and pymanopt."""

import numpy as np
import pymanopt.manifolds
import pytest
from helpers import random_spd
from numpy.testing import assert_allclose
from scipy.linalg import expm_frechet, solve_continuous_lyapunov, subspace_angles

from spdopt import check_hessian
from spdopt.manifolds import SPD, Euclidean, Grassmann, Product, Stiefel

X, Y = random_spd(4, seed=1), random_spd(4, 30, seed=2)
U, V = random_spd(4, seed=3) - 4 * np.eye(4), random_spd(4, seed=4) - 5 * np.eye(4)


@pytest.mark.parametrize("mapping", ["cholesky", "inverse-sqrt", None])
def test_affine_invariant_against_pymanopt(mapping):
    ours, theirs = SPD(4, mapping=mapping), pymanopt.manifolds.SymmetricPositiveDefinite(4)
    assert ours.inner_product(X, U, V) == pytest.approx(theirs.inner_product(X, U, V))
    assert ours.distance(X, Y) == pytest.approx(theirs.dist(X, Y))
    assert_allclose(ours.exp(X, U), theirs.exp(X, U), atol=1e-10)
    assert_allclose(ours.log(X, Y), theirs.log(X, Y), atol=1e-10)
    assert_allclose(ours.retraction(X, U), theirs.retraction(X, U), atol=1e-10)
    expected = theirs.euclidean_to_riemannian_hessian(X, Y, V, U)
    assert_allclose(ours.hessian(X, Y, V, U), expected, atol=1e-9)


def test_parallel_transport_carries_a_geodesic_s_velocity():
    manifold = SPD(4, mapping=None)
    assert_allclose(manifold.transport(X, Y, manifold.log(X, Y)), -manifold.log(Y, X), atol=1e-10)


def test_bures_wasserstein():
    manifold, L = SPD(4, "bures-wasserstein"), solve_continuous_lyapunov(X, U / 9)
    assert manifold.inner_product(X, U / 9, V) == pytest.approx(np.vdot(L, V) / 2)
    assert_allclose(manifold.exp(X, U / 9), X + U / 9 + L @ X @ L, atol=1e-12)
    assert_allclose(manifold.gradient(X, V), 2 * (V @ X + X @ V), atol=1e-11)


def test_bures_wasserstein_steps_stay_in_the_domain():
    manifold, down = SPD(2, "bures-wasserstein"), np.diag([-4.0, 1.0])  # singular at step 1/2
    frame = manifold._at(np.eye(2))
    assert 0.4 < frame.max_step(frame.coordinates(down)) < 0.5
    for step in (manifold.exp, manifold.retraction):
        with pytest.raises(ValueError, match=r"singular matrix after 0\.5"):
            step(np.eye(2), down)


def test_bures_wasserstein_frame_is_smooth_at_repeated_eigenvalues():
    manifold = SPD(4, "bures-wasserstein")
    assert_allclose(manifold.transport(np.eye(4), np.eye(4) + 1e-9 * V, U), U, atol=1e-7)


def test_log_euclidean():
    point, velocity = expm_frechet(U / 3, V)
    manifold = SPD(4, "log-euclidean")
    assert manifold.norm(point, velocity) == pytest.approx(np.linalg.norm(V))


@pytest.mark.parametrize("gap", [0, 1e-9, 0.9e-5, 1.1e-5, 0.9e-3, 1.1e-3])
def test_log_euclidean_hessian_at_close_eigenvalues(gap):
    Q = np.linalg.eigh(X)[1]
    point = Q * np.exp([0, gap, 2 * gap, 1]) @ Q.T
    linear = {"jac": lambda _: V, "hessp": lambda _, u: 0 * u, "manifold": SPD(4, "log-euclidean")}
    assert check_hessian(lambda M: np.vdot(M, V), point, **linear).error < 1e-6


def test_log_cholesky():
    A, B = np.linalg.cholesky(X), np.linalg.cholesky(Y)
    squared = np.sum(np.tril(A - B, -1) ** 2) + np.sum(np.log(np.diag(A) / np.diag(B)) ** 2)
    assert SPD(4, "log-cholesky").distance(X, Y) == pytest.approx(squared**0.5)


def test_stiefel_and_grassmann():
    ours, theirs = Stiefel(6, 3), pymanopt.manifolds.Stiefel(6, 3, retraction="polar")
    A, B = ours.random_point(0), ours.random_point(1)
    u = ours.random_tangent(A, 0)
    assert_allclose(ours.exp(A, u), theirs.exp(A, u), atol=1e-12)
    assert_allclose(ours.retraction(A, u), theirs.retraction(A, u), atol=1e-12)
    assert Grassmann(6, 3).distance(A, B) == pytest.approx(np.linalg.norm(subspace_angles(A, B)))
    with pytest.raises(ValueError, match="No geodesic"):
        Stiefel(2, 2).log(np.eye(2), np.diag([1.0, -1.0]))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: SPD(3, "bures"), "'affine-invariant', 'bures-wasserstein'"),
        (lambda: SPD(0), "n must be"),
        (lambda: SPD(3, "log-euclidean", mapping=None), "options of the affine-invariant"),
        (lambda: SPD(3, transport="parallel"), "mapping=None"),
        (lambda: Stiefel(2, 3), "at least 3"),
        (lambda: Stiefel(3, 2).norm(np.ones((3, 2)), np.ones((3, 2))), "orthonormal"),
        (lambda: Product(), "one or more"),
        (lambda: Product(SPD(1), Euclidean(1)).random_tangent(([[1.0]],)), "2 parts"),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises(ValueError, match=message):
        make()
