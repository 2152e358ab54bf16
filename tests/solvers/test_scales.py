"""Right at any scale: no false success, no rise, and few evaluations for a wrong scale."""

from itertools import pairwise

import numpy as np
import pytest
from geometries import METRICS
from helpers import random_spd
from numpy.testing import assert_allclose
from scipy.linalg import eigvalsh
from sklearn.datasets import load_breast_cancer
from solvers.scaled_costs import COSTS, LIKELIHOODS, SCALES, Case, covariance, error, precision

from spdopt import Status, minimize, problems
from spdopt.manifolds import SPD, Correlation, Euclidean, Product
from spdopt.solvers import SGD

METHODS = ["lbfgs", "cg", "steepest-descent", "trust-region", "newton"]


def solve(case, metric="affine-invariant", **options):
    return minimize(case.fun, case.start, jac=True, manifold=case.manifold(metric), **options)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("cost", COSTS)
def test_no_false_success_and_no_rise(cost, metric, method):
    shares = []
    for seed, (name, scales) in enumerate(SCALES.items()):
        case = cost(scales, seed % 2)
        result = solve(case, metric, method=method, max_evals=250)
        assert not result.success or error(cost, case, result.x) < 1e-4, name
        values = np.array([entry.fun for entry in result.history])
        size = np.abs(values[1:]) if cost in LIKELIHOODS else np.sum(case.best**2) + abs(values[1:])
        assert (np.diff(values) <= 1e-9 * size).all() and result.fun <= values[0], name
        shares.append(error(cost, case, result.x) / max(error(cost, case, case.start), 1e-300))
    assert min(shares) < 0.1  # at some scale, it gets near the minimum


@pytest.mark.parametrize("name", SCALES)
@pytest.mark.parametrize("cost", LIKELIHOODS)
def test_the_default_solves_every_likelihood(cost, name):
    for seed in range(3):
        case = cost(SCALES[name], seed)
        result = solve(case)
        assert result.success and error(cost, case, result.x) < 1e-6
        assert result.nfev <= (100 if cost in (covariance, precision) else 400)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_a_correlated_start_of_the_wrong_scale(scale):
    case = covariance(scale * np.array([1, 1e3, 1e-3, 1]), 0)
    result = minimize(case.fun, random_spd(4, 100, seed=5), jac=True)
    assert result.success and error(covariance, case, result.x) < 1e-6 and result.nfev <= 100


def test_the_published_method_never_passes_the_fold():
    case, seen = covariance(np.full(4, 1e-6), 0), [np.eye(4)]
    result = solve(case, rescale=False, callback=lambda state: seen.append(state.x))
    assert result.success and error(covariance, case, result.x) < 1e-6
    shrinkage = [eigvalsh(new, old) for old, new in pairwise(seen[:20])]
    assert np.min(shrinkage) > 0.5 - 1e-9 and np.max(np.min(shrinkage, axis=1)) < 0.7


@pytest.mark.parametrize("count", [2, 20])
@pytest.mark.parametrize("rescale", [True, False])
@pytest.mark.parametrize("light", [1e-6, 1e-10, 1e-20])
def test_a_lightly_weighted_matrix_in_a_stack(count, rescale, light):
    T = np.array([random_spd(3, 9, seed) for seed in range(count)])
    weights = np.append(np.ones(count - 1), light)

    def fun(X):
        W = np.linalg.inv(X)
        terms = np.linalg.slogdet(X)[1] + (W * T).sum(axis=(1, 2))
        return weights @ terms, weights[:, None, None] * (W - W @ T @ W)

    result = minimize(fun, np.tile(np.eye(3), (count, 1, 1)), jac=True, rescale=rescale)
    assert result.success or not rescale or light < 1e-16
    assert not result.success or np.allclose(result.x, T, atol=1e-5)


def test_a_multivariate_t_on_columns_of_many_units():
    Z = load_breast_cancer().data
    n, d = Z.shape

    def fun(point):
        A = (Z - point[1]) @ (W := np.linalg.inv(point[0]))
        q = (A * (Z - point[1])).sum(axis=1)
        w = (4 + d) / (4 + q) / n
        value = np.linalg.slogdet(point[0])[1] + (4 + d) * np.log1p(q / 4).mean()
        return value, (W - (A.T * w) @ A, -2 * w @ A)

    S, m = np.cov(Z.T), Z.mean(axis=0)
    result = minimize(fun, (S, m), jac=True, manifold=Product(SPD(d), Euclidean(d)))
    for _ in range(60):
        w = 1 / (4 + ((Z - m) @ np.linalg.inv(S) * (Z - m)).sum(axis=1))
        m = w @ Z / w.sum()
        S = ((Z - m).T * w) @ (Z - m) / w.sum()
    assert result.success
    assert_allclose(result.x[1], m, rtol=1e-6)
    assert result.grad_norm == pytest.approx(
        Product(SPD(d), Euclidean(d)).norm(
            result.x, Product(SPD(d), Euclidean(d)).gradient(result.x, fun(result.x)[1])
        ),
        rel=1e-3,
    )


@pytest.mark.parametrize("seed", range(8))
def test_log_euclidean_cg_solves_easy_lyapunov_equations(seed):
    A, T = random_spd(9, 5, seed) / 5, random_spd(9, 8, seed + 20) / 8
    problem = problems.Lyapunov(A, A @ T + T @ A)
    result = minimize(problem, manifold=SPD(9, "log-euclidean"), method="cg")
    assert result.success
    assert_allclose(result.x, T, atol=1e-6)


def test_newton_on_tyler_s_cost(rng):
    Z = rng.standard_normal((60, 30)) @ rng.standard_normal((30, 30))

    def fun(X):
        A = Z @ (W := np.linalg.inv(X))
        q = (A * Z).sum(axis=1)
        return 30 * np.log(q).mean() + np.linalg.slogdet(X)[1], W - (A.T / q) @ A / 2

    newton, default = (minimize(fun, np.eye(30), jac=True, method=m) for m in ("newton", "lbfgs"))
    assert newton.success and newton.nit < 60 and newton.fun == pytest.approx(default.fun)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_a_likelihood_without_a_maximum(scale, rng):
    S = np.cov(scale * rng.standard_normal((5, 4)))

    def fun(X):
        W = np.linalg.inv(X)
        return np.linalg.slogdet(X)[1] + np.vdot(W, S), W - W @ S @ W

    result = solve(Case(fun, None, (5,)))
    assert result.status is Status.UNBOUNDED and "collinear" in result.message


@pytest.mark.parametrize("metric", METRICS)
def test_a_result_on_the_edge_says_so_and_is_a_valid_start(metric, rng):
    A = rng.standard_normal((10, 10))
    problem = problems.WeightedLeastSquares(np.ones((10, 10)), A + A.T)
    result = minimize(problem, manifold=SPD(10, metric), max_iter=300)
    assert "all but singular" in result.message
    assert result.success or "bures-wasserstein" in result.message
    again = minimize(problem, result.x)
    assert again.success
    assert again.fun == pytest.approx(np.sum(np.linalg.eigvalsh(A + A.T).clip(max=0) ** 2) / 2)


def test_a_singular_correlation_is_a_valid_start():
    options = {"jac": lambda C: -np.ones((3, 3)), "manifold": Correlation(3), "gtol": 0}
    result = minimize(lambda C: -C.sum(), np.eye(3), **options)
    assert minimize(lambda C: -C.sum(), result.x, **options).fun == pytest.approx(-9)


def test_lyapunov_says_when_no_definite_solution_exists():
    with pytest.warns(UserWarning, match="no positive definite solution.* -0.5"):
        problem = problems.Lyapunov(np.eye(2), [[0.5, 1.5], [1.5, 0.5]])
    assert "edge of the cone" in minimize(problem).message


def test_sgd_returns_its_start_if_it_ends_higher():
    problem = problems.TraceRegression(np.eye(2).repeat(5, axis=0), np.arange(1.0, 11))
    start = np.diag([3.0, 8.0]) + 1e-3
    result = minimize(problem, start, method=SGD(1, 2, 0.3, 0.3, random_state=0))
    assert not result.success
    assert_allclose(result.x, start)
