"""Runs end promptly, and never claim a success that they did not have."""

import numpy as np
import pytest
from geometries import METRICS
from helpers import random_spd
from numpy.testing import assert_allclose

from spdopt import Status, minimize, problems
from spdopt.manifolds import SPD, Euclidean, Product
from spdopt.solvers import LBFGS

C = random_spd(3, 5)
LOG_DET, SOLUTION = problems.LogDet(C), np.linalg.inv(C)
METHODS = ["lbfgs", LBFGS(line_search="armijo"), "cg", "steepest-descent", "trust-region", "newton"]


@pytest.fixture(params=METHODS, ids=str)
def method(request):
    return request.param


@pytest.fixture(params=METRICS)
def run(request, method):
    def call(fun, jac, x0=None, **options):
        x0 = np.eye(3) if x0 is None else x0
        return minimize(
            fun, x0, jac=jac, manifold=SPD(len(x0), request.param), method=method, **options
        )

    return call


@pytest.mark.parametrize(("factor", "offset"), [(1e-8, 0), (1e8, 0), (1e-30, 0), (1, 1e12)])
def test_scaled_and_shifted_costs(run, factor, offset):
    result = run(
        lambda X: factor * LOG_DET.cost(X) + offset, lambda X: factor * LOG_DET.gradient(X)
    )
    assert result.success
    assert_allclose(result.x, SOLUTION, atol=1e-6)


def test_a_cost_that_cancels_to_zero_reaches_rounding_level(run):
    least = LOG_DET.cost(SOLUTION)
    result = run(lambda X: LOG_DET.cost(X) - least, LOG_DET.gradient, gtol=0)
    assert result.success
    assert_allclose(result.x, SOLUTION, atol=1e-7)


@pytest.mark.parametrize("eigenvalues", [[1e-12] * 3, [1e-14, 1, 1]])
def test_a_tiny_gradient_at_the_edge_is_no_minimum(method, eigenvalues):
    problem = problems.WeightedLeastSquares(np.ones((3, 3)), np.eye(3))
    Q = np.linalg.eigh(C)[1]
    result = minimize(problem, Q * eigenvalues @ Q.T, manifold=SPD(3), method=method)
    assert result.history[0].grad_norm < 1e-8
    assert result.success
    assert_allclose(result.x, np.eye(3), atol=1e-6)


def test_start_at_the_optimum(run):
    result = run(LOG_DET.cost, LOG_DET.gradient, SOLUTION)
    assert (result.status, result.nit) == (Status.CONVERGED, 0)


def test_one_by_one(run):
    result = run(lambda X: 4 * X[0, 0] - np.log(X[0, 0]), lambda X: 4 - 1 / X, np.eye(1))
    assert result.success and result.x[0, 0] == pytest.approx(0.25)


@pytest.mark.parametrize("factor", [1e-8, 1, 1e8])
def test_a_gradient_of_the_wrong_sign(run, factor):
    result = run(lambda X: factor * LOG_DET.cost(X), lambda X: -factor * LOG_DET.gradient(X))
    assert result.status is Status.STALLED and "check_gradient" in result.message
    assert result.nfev < 1000


@pytest.mark.parametrize("outside", [np.nan, np.inf, -np.inf, np.linalg.LinAlgError])
def test_a_cost_that_is_undefined_outside_a_region(run, outside):
    def fenced(limit):
        def fun(X):
            if np.trace(X) >= limit:
                return LOG_DET.cost(X)
            if outside is np.linalg.LinAlgError:
                raise outside
            return outside

        return run(fun, LOG_DET.gradient)

    inside = fenced(0.8 * np.trace(SOLUTION))
    assert inside.success
    assert_allclose(inside.x, SOLUTION, atol=1e-6)
    blocked = fenced(2.5)
    assert blocked.status is Status.STALLED and blocked.nfev < 3000
    assert np.trace(blocked.x) >= 2.5


UNBOUNDED = {
    "-trace": (lambda X: -np.trace(X), lambda X: -np.eye(3)),
    "log det": (lambda X: np.linalg.slogdet(X)[1], np.linalg.inv),
    "-log det": (lambda X: -np.linalg.slogdet(X)[1], lambda X: -np.linalg.inv(X)),
}


@pytest.mark.parametrize("name", UNBOUNDED)
def test_unbounded(run, name):
    assert run(*UNBOUNDED[name]).status is Status.UNBOUNDED


def test_a_kink_is_no_success(method):
    options = {"manifold": Euclidean(2), "method": method}
    result = minimize(lambda x: abs(x[0] - x[1]) * 9 + x @ x, [3.0, 2], jac=kinked, **options)
    assert not result.success or np.abs(result.x).max() < 1e-6
    assert result.fun < 13  # from 22: it gets to the kink at least


def kinked(x):
    return 9 * np.sign(x[0] - x[1]) * np.array([1, -1]) + 2 * x


def test_limits(method):
    assert minimize(LOG_DET, method=method, max_iter=0).status is Status.MAX_ITERATIONS
    result = minimize(LOG_DET, method=method, max_iter=2)
    assert (result.status, result.nit, result.success) == (Status.MAX_ITERATIONS, 2, False)
    result = minimize(LOG_DET, method=method, max_evals=4)
    assert (result.status, result.nfev) == (Status.MAX_EVALUATIONS, 4)
    assert result.fun == LOG_DET.cost(result.x) < result.history[0].fun
    assert minimize(LOG_DET, method=method, max_time=0).status is Status.MAX_TIME


def test_callback_history_and_counts(method):
    calls, seen = {"fun": 0, "jac": 0, "hessp": 0}, []

    def counted(name, function):
        def call(*args):
            calls[name] += 1
            result = function(*args)
            for argument in args:
                argument[...] = np.nan  # must do no harm
            return result

        return call

    def callback(state):
        seen.append(state.fun)
        if state.nit == 3:
            raise StopIteration

    x0 = np.eye(3)
    functions = map(counted, calls, (LOG_DET.cost, LOG_DET.gradient, LOG_DET.hessp))
    result = minimize(
        x0=x0, method=method, callback=callback, **dict(zip(calls, functions, strict=True))
    )
    assert (result.status, result.nit) == (Status.CALLBACK, 3)
    assert (result.nfev, result.njev, result.nhev) == tuple(calls.values())
    assert [entry.fun for entry in result.history[1:]] == seen == sorted(seen, reverse=True)
    assert result.history[-1].inner_iterations == result.nhev
    assert (x0 == np.eye(3)).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x0": [[1, 0.5], [0, 1]]}, r"x0 is not symmetric: entry \(0, 1\)"),
        ({"x0": [[1, 2], [2, 1]]}, "x0 is not positive definite.*eigenvalue -1"),
        ({"x0": [[1, 0], [0, np.nan]]}, r"x0\[1, 1\] is nan"),
        ({"x0": [1.0, 2.0]}, "square matrix"),
        ({"x0": None}, "starting point"),
        ({"manifold": SPD(2)}, r"shape \(2, 2\)"),
        ({"jac": None}, "jac must be"),
        ({"jac": "tensorflow"}, "'autograd', 'jax', 'torch'"),
        ({"jac": True}, r"must return \(value, gradient\)"),
        ({"jac": lambda X: X.ravel()}, r"shape of the point, \(3, 3\); got \(9,\)"),
        ({"jac": lambda X: X * np.nan}, "gradient at x0 is not finite"),
        ({"fun": lambda X: np.nan}, "cost at x0 is nan"),
        ({"fun": lambda X: X}, "one real number"),
        ({"fun": lambda X: (1.0, X)}, "pass jac=True"),
        ({"fun": LOG_DET}, "brings its own"),
        ({"hessp": lambda X, U: 1.0, "method": "newton"}, "Hessian product must have the shape"),
        ({"method": "bfgs"}, "'lbfgs', 'cg'"),
        ({"method": "sgd"}, "n_terms"),
        ({"gtol": -1}, "gtol"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        minimize(**{"fun": LOG_DET.cost, "x0": np.eye(3), "jac": LOG_DET.gradient, **options})


@pytest.mark.parametrize("metric", ["affine-invariant", "bures-wasserstein"])
@pytest.mark.parametrize("method", ["lbfgs", "trust-region"])
def test_a_minimiser_far_smaller_than_the_start(metric, method):
    problem = problems.WeightedLeastSquares(np.ones((3, 3)), 1e-10 * C)
    result = minimize(problem, manifold=SPD(3, metric), method=method)
    assert result.success
    assert_allclose(result.x / 1e-10, C, atol=1e-6)


@pytest.mark.parametrize("method", ["lbfgs", "trust-region"])
def test_an_infimum_at_the_edge_is_a_success(method):
    result = minimize(
        problems.WeightedLeastSquares(np.ones((2, 2)), np.diag([2, -1])),
        manifold=SPD(2),
        method=method,
    )
    assert result.success
    assert_allclose(result.x, np.diag([2, 0]), atol=1e-7)


def test_a_singular_covariance_has_no_most_likely_precision(run):
    S = np.ones((2, 2))

    def cost(X):
        return np.vdot(X, S) - 2 * np.log(np.diag(np.linalg.cholesky(X))).sum()

    assert not run(cost, lambda X: S - np.linalg.inv(X), np.eye(2), max_iter=200).success


@pytest.mark.parametrize("method", ["lbfgs", "trust-region"])
def test_a_stiff_factor_does_not_hide_a_flat_one(method):
    def cost(point):
        X, v = point
        return LOG_DET.cost(X) + 1e-14 * np.sum((v - 5) ** 2), (
            LOG_DET.gradient(X),
            2e-14 * (v - 5),
        )

    options = {"manifold": Product(SPD(3), Euclidean(2)), "method": method}
    result = minimize(cost, (np.eye(3), np.zeros(2)), jac=True, **options)
    assert result.success and np.allclose(result.x[1], 5)
