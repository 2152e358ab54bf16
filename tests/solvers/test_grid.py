"""Every solver, on every geometry, against known minima."""

import numpy as np
import pytest
from geometries import MANIFOLDS, METRICS, every_manifold, smooth_cost
from helpers import random_spd
from numpy.testing import assert_allclose
from scipy.linalg import solve_continuous_lyapunov, sqrtm

from spdopt import hessian_spectrum, minimize, problems
from spdopt.manifolds import SPD, Euclidean, Grassmann, Stiefel
from spdopt.solvers import LBFGS, SGD, ConjugateGradient
from spdopt.solvers._points import map_parts

RULES = ["fletcher-reeves", "polak-ribiere", "hestenes-stiefel", "dai-yuan", "hager-zhang"]
SOLVERS = ["lbfgs", "steepest-descent", "trust-region", "newton", LBFGS(line_search="armijo")]
every_solver = pytest.mark.parametrize(
    "method", [*SOLVERS, *map(ConjugateGradient, RULES)], ids=str
)
A, B = random_spd(4, 3, seed=1), random_spd(4, 4, seed=2)


def logistic():
    # Along each of three directions a known share of pairs is similar, which fixes d^T X d.
    directions = np.repeat([[1.0, 0], [0, 1], [1, 1]], 10, axis=0)
    similar = np.concatenate([np.arange(10) < count for count in (6, 5, 2)])
    a, b, both = 2 + np.log([4 / 6, 5 / 5, 8 / 2])
    c = (both - a - b) / 2
    return problems.LogisticMetricLearning(directions, similar, threshold=2), [[a, c], [c, b]]


def regression():
    a = np.random.default_rng(0).standard_normal((80, 4))
    return problems.TraceRegression(a, np.einsum("ij,jk,ik->i", a, B, a)), B


PROBLEMS = {
    "least squares": lambda: (problems.WeightedLeastSquares(1 + A / 4, (1 + A / 4) * B), B),
    "Lyapunov": lambda: (problems.Lyapunov(A, B), solve_continuous_lyapunov(A, B)),
    "regression": regression,
    "log-det": lambda: (problems.LogDet(B), np.linalg.inv(B)),
    "logistic": logistic,
    "geometric": lambda: (problems.GeometricMetricLearning(A, B), np.linalg.solve(A, sqrtm(A @ B))),
}


@every_solver
@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("name", PROBLEMS)
def test_known_minima(method, metric, name):
    problem, expected = PROBLEMS[name]()
    result = minimize(problem, manifold=SPD(len(expected), metric), method=method)
    assert result.success
    assert_allclose(result.x, np.real(expected), atol=1e-6)


def nearby_start(manifold):
    target = manifold.random_point(5)
    return manifold.exp(target, map_parts(lambda u: u / 2, manifold.random_tangent(target, 0)))


@pytest.mark.parametrize("method", [*SOLVERS, "cg"], ids=str)
@every_manifold
def test_every_manifold(method, name):
    manifold = MANIFOLDS[name]
    fun, jac, _ = smooth_cost(manifold)
    result = minimize(
        fun, nearby_start(manifold), jac=jac, manifold=manifold, method=method, max_iter=3000
    )
    assert result.success and result.fun < 1e-13


@every_manifold
def test_sgd_on_every_manifold(name):
    manifold = MANIFOLDS[name]
    fun, jac, _ = smooth_cost(manifold)
    step = 1 / hessian_spectrum(fun, manifold.random_point(5), jac=jac, manifold=manifold).largest
    share, x0 = np.linspace(0.5, 1.5, 20), nearby_start(manifold)
    result = minimize(
        lambda x, batch: share[batch].mean() * fun(x),
        x0,
        jac=lambda x, batch: map_parts(lambda G: share[batch].mean() * G, jac(x)),
        manifold=manifold,
        n_terms=20,
        method=SGD(2, 30, step, step / 2, random_state=0),
    )
    assert result.fun < 0.01 * fun(x0)


@every_solver
def test_eigenvalues(method):
    C, weights = random_spd(6, 5), np.array([2.0, 1.0])
    values = np.linalg.eigvalsh(C)[:2]
    for manifold, N in [(Stiefel(6, 2), weights), (Grassmann(6, 2), np.ones(2))]:
        result = minimize(
            lambda Y, N=N: (np.vdot(Y, C @ Y * N), 2 * C @ Y * N),
            manifold.random_point(0),
            jac=True,
            manifold=manifold,
            method=method,
        )
        assert result.success and result.fun == pytest.approx(values @ N, abs=1e-12)


@pytest.mark.parametrize("rule", RULES)
def test_cg_solves_a_quadratic_in_n_exact_searches(rule, monkeypatch):
    H, b = random_spd(5, 100), np.arange(5.0)

    def exact(objective, start, p, *_, **__):
        return objective.trial(start, p, -(start.gradient @ p) / (p @ H @ p))

    monkeypatch.setattr("spdopt.solvers._conjugate_gradient.strong_wolfe", exact)
    options = {"manifold": Euclidean(5), "method": ConjugateGradient(rule), "max_iter": 5}
    result = minimize(
        lambda x: (x @ H @ x / 2 - b @ x, H @ x - b), np.zeros(5), jac=True, **options
    )
    assert_allclose(result.x, np.linalg.solve(H, b), atol=1e-8)


@pytest.mark.parametrize("method", ["lbfgs", "trust-region"])
def test_a_minimum_on_the_boundary_is_approached(method):
    target = np.diag([1.0, 1, 0, 0])
    result = minimize(problems.Lyapunov(A, A @ target + target @ A), method=method)
    assert result.success
    assert_allclose(result.x, target, atol=1e-5)


@every_solver
def test_projection_onto_the_cone(method):
    M = random_spd(5, 20) - 4 * np.eye(5)
    values, Q = np.linalg.eigh(M)
    result = minimize(problems.WeightedLeastSquares(np.ones((5, 5)), M), method=method)
    assert result.success
    assert_allclose(result.x, Q * np.maximum(values, 0) @ Q.T, atol=1e-6)


def test_matrix_completion_ignores_missing_entries():
    mask = 1 - np.eye(4)[::-1]
    result = minimize(problems.WeightedLeastSquares(mask, np.where(mask, B, np.nan)))
    assert_allclose(result.x * mask, B * mask, atol=1e-7)


@pytest.mark.parametrize("schedule", ["exponential", "inverse-sqrt", lambda t, T: 0.3 / (10 + t)])
def test_sgd_is_seeded_and_nears_the_batch_optimum(schedule):
    rng = np.random.default_rng(0)
    a = rng.standard_normal((400, 4))
    problem = problems.TraceRegression(a, np.einsum("ij,jk,ik->i", a, B, a) + rng.normal(size=400))
    runs = [minimize(problem, method=SGD(20, 30, 0.03, 1e-3, schedule, seed)) for seed in (0, 0, 1)]
    assert (runs[0].x == runs[1].x).all() and (runs[0].x != runs[2].x).any()
    assert (runs[0].status.name, runs[0].nit) == ("SCHEDULE_ENDED", 30)
    assert_allclose(runs[0].x, minimize(problem).x, atol=0.03)
