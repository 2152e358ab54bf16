"""Complex matrices, the user's own manifolds, and gradients by differences."""

import numpy as np
import pytest
from helpers import random_spd
from numpy.linalg import inv, slogdet
from numpy.testing import assert_allclose

from spdopt import check_gradient, minimize
from spdopt.manifolds import HPD, PSD, SPD, Euclidean, Positive, Product, Sphere, Submanifold

METHODS = ["lbfgs", "cg", "trust-region", "newton"]


@pytest.fixture
def complex_rows(rng):
    mixing = rng.standard_normal((4, 4)) + 1j * rng.standard_normal((4, 4))
    rows = rng.standard_normal((200, 4)) + 1j * rng.standard_normal((200, 4))
    return rows @ mixing / rng.chisquare(2, (200, 1))


@pytest.mark.parametrize("method", METHODS)
def test_tyler_s_estimator_on_complex_rows(complex_rows, method):
    def reweighted(X):
        lengths = np.einsum("ni,ij,nj->n", complex_rows.conj(), inv(X), complex_rows).real
        return lengths, 4 * complex_rows.T / lengths @ complex_rows.conj() / len(lengths)

    def cost(X):
        lengths, S = reweighted(X)
        return slogdet(X)[1] + 4 * np.log(lengths).mean(), inv(X) @ (X - S) @ inv(X)

    fixed_point = np.eye(4)
    for _ in range(300):
        fixed_point = reweighted(fixed_point)[1]
    assert check_gradient(cost, HPD(4).random_point(0), jac=True, manifold=HPD(4))
    result = minimize(cost, np.eye(4), jac=True, manifold=HPD(4), method=method)
    assert result.success and np.abs(result.x.imag).max() > 0.01 * np.abs(result.x).max()
    assert_allclose(result.x / result.x.trace(), fixed_point / fixed_point.trace(), atol=1e-7)


@pytest.mark.parametrize("jac", ["autograd", "3-point"])
def test_complex_gradients_that_the_user_does_not_write(complex_rows, jac):
    anp = pytest.importorskip("autograd.numpy")
    target = np.cov(complex_rows.T)
    target /= target.trace()

    def cost(X):
        return anp.sum(anp.real((X - target) * anp.conj(X - target)))

    assert_allclose(minimize(cost, np.eye(4), jac=jac, manifold=HPD(4)).x, target, atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_differences_find_a_gaussian_s_parameters(rng, method, scale):
    rows = scale * (rng.standard_normal((50, 3)) @ random_spd(3) + 2)

    def cost(point):
        X, mean = point
        assert np.linalg.eigvalsh(X)[0] > 0 and np.array_equal(X, X.T)
        return slogdet(X)[1] + np.sum((rows - mean) @ inv(X) * (rows - mean)) / 50

    start, manifold = (np.eye(3), rows[0]), Product(SPD(3), Euclidean(3))
    result = minimize(cost, start, jac="3-point", manifold=manifold, method=method)
    assert result.success
    assert_allclose(result.x[0] / scale**2, np.cov(rows.T / scale, bias=True), rtol=1e-5, atol=1e-5)
    assert_allclose(result.x[1], rows.mean(axis=0), rtol=1e-5)


def test_differences_stay_on_the_manifold_and_are_counted():
    C, calls = random_spd(4), []

    def cost(x):
        calls.append(x)
        return x @ C @ x

    result = minimize(cost, np.full(4, 0.5), jac="3-point", manifold=Sphere(4))
    assert result.success and result.nfev == len(calls)
    assert_allclose(result.fun, np.linalg.eigvalsh(C)[0])
    assert_allclose(np.linalg.norm(calls, axis=1), 1)


def test_differences_reach_a_zero_variance():
    def cost(x):
        assert (x > 0).all()
        return np.sum((x - [2, -1]) ** 2)

    result = minimize(cost, np.ones(2), jac="3-point", manifold=Positive(2))
    assert result.success
    assert_allclose(result.x, [2, 0], atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_the_best_matrix_of_low_rank(method):
    values, Q = np.linalg.eigh(A := random_spd(6))

    def cost(Y):
        return np.sum((Y @ Y.T - A) ** 2), 4 * (Y @ Y.T - A) @ Y

    Y = minimize(cost, PSD(6, 2).random_point(0), jac=True, manifold=PSD(6, 2), method=method).x
    assert_allclose(Y @ Y.T, Q[:, -2:] * values[-2:] @ Q[:, -2:].T, atol=1e-6)


def ellipsoid(B):
    def project(x, u):
        return u - B @ x * (x @ B @ u) / (x @ B @ B @ x)

    return Submanifold(len(B), project, lambda x, u: (x + u) / np.sqrt((x + u) @ B @ (x + u)))


@pytest.mark.parametrize("method", METHODS)
def test_a_generalised_eigenvalue_on_the_user_s_manifold(method):
    A, B = random_spd(5), random_spd(5, 10, 1)
    manifold = ellipsoid(B)
    options = {"jac": lambda x: 2 * A @ x, "manifold": manifold, "method": method}
    result = minimize(lambda x: x @ A @ x, manifold.random_point(0), **options)
    assert result.success and manifold.dim == 4
    assert_allclose(result.fun, np.linalg.eigvals(inv(B) @ A).real.min())


def test_a_user_s_mistakes_are_named():
    def solve(start, manifold):
        minimize(np.sum, start, jac=np.ones_like, manifold=manifold)

    with pytest.raises(ValueError, match="retract must be a callable"):
        Submanifold(3, np.add, None)
    with pytest.raises(ValueError, match="x0 is not on the manifold"):
        solve(np.ones(3), ellipsoid(np.eye(3)))
    with pytest.raises(ValueError, match="The result of project must have the shape"):
        solve(np.ones(3), Submanifold(3, lambda x, u: u[:2], np.add))
