import numpy as np
import pytest
from helpers import random_spd

from spdopt import check_gradient, check_hessian, hessian_spectrum, problems
from spdopt.manifolds import SPD, Euclidean, Grassmann, Product

A, B, X = (random_spd(5, seed=seed) for seed in range(3))
ROWS = np.random.default_rng(0).standard_normal((30, 5)) / 3
PROBLEMS = [
    problems.WeightedLeastSquares(A, B),
    problems.Lyapunov(A, B),
    problems.TraceRegression(ROWS, np.arange(30)),
    problems.LogDet(A),
    problems.LogisticMetricLearning(ROWS, np.arange(30) % 2, 1.5, 0.1),
    problems.GeometricMetricLearning(A, B, 0.3),
]


@pytest.mark.parametrize("problem", PROBLEMS, ids=lambda problem: type(problem).__name__)
def test_every_problem_s_derivatives(problem):
    assert check_gradient(problem, X).error < 1e-8
    assert check_hessian(problem, X).error < 1e-5
    if problem.n_terms:
        halves = [problem.batch_gradient(X, batch) for batch in np.arange(30).reshape(2, 15)]
        np.testing.assert_allclose(np.mean(halves, axis=0), problem.gradient(X), atol=1e-13)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
@pytest.mark.parametrize("fault", [1, -1, 2, 1.01, 0])
def test_verdicts(scale, fault):
    problem = problems.LogDet(A)

    def times(factor, function):
        return lambda *args: scale * factor * function(*args)

    fun = times(1, problem.cost)
    gradient = check_gradient(fun, X, jac=times(fault, problem.gradient))
    assert bool(gradient) == (fault == 1)
    assert gradient.slope == pytest.approx(2 if fault == 1 else 1, abs=0.1)
    derivatives = {"jac": times(1, problem.gradient), "hessp": times(fault, problem.hessp)}
    assert bool(check_hessian(fun, X, **derivatives)) == (fault == 1)


def test_right_derivatives_pass_at_a_minimum_and_on_a_quadratic():
    assert check_gradient(problems.LogDet(A), np.linalg.inv(A))
    options = {"jac": lambda x: A @ x, "manifold": Euclidean(5)}
    assert check_hessian(lambda x: x @ A @ x / 2, np.ones(5), hessp=lambda x, u: A @ u, **options)
    skewed = A + np.triu(B) - np.triu(B).T
    assert not check_hessian(
        lambda x: x @ A @ x / 2, np.ones(5), hessp=lambda x, u: skewed @ u, **options
    )


@pytest.mark.parametrize("kappa", [10, 1000])
@pytest.mark.parametrize(
    ("manifold", "powers"),
    [(SPD(12), (2, 0)), (SPD(12, mapping=None), (2, 0)), (SPD(12, "bures-wasserstein"), (1, 1))],
    ids=str,
)
def test_condition_numbers_of_han_et_al(kappa, manifold, powers):
    best = random_spd(12, kappa)
    pair = (
        problems.WeightedLeastSquares(np.ones((12, 12)), best),
        problems.LogDet(np.linalg.inv(best)),
    )
    for problem, power in zip(pair, powers, strict=True):
        spectrum = hessian_spectrum(problem, best, manifold=manifold)
        assert spectrum.converged
        assert spectrum.condition == pytest.approx(kappa**power, rel=2e-3)


def test_spectrum_at_a_saddle():
    D = np.diag([1.0, 2, 4, 8])
    saddle = np.eye(4)[:, [1]]
    options = {"jac": lambda y: 2 * D @ y, "manifold": Grassmann(4, 1)}
    spectrum = hessian_spectrum(lambda y: np.vdot(y, D @ y), saddle, **options)
    assert spectrum[:3] == pytest.approx((-2, 12, np.inf), rel=1e-6)


def test_geodesics_that_end_or_overflow_shorten_the_check():
    assert check_gradient(
        problems.WeightedLeastSquares(np.ones((2, 2)), np.eye(2)), np.diag([1, 1e-6])
    )
    problem = problems.LogDet(A)
    assert check_gradient(
        lambda x: (problem.cost(x[0]) + x[1] @ x[1], (problem.gradient(x[0]), 2 * x[1])),
        (X, np.full(4, 1e3)),
        jac=True,
        manifold=Product(SPD(5), Euclidean(4)),
    )
