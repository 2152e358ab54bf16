"""Minima at singular matrices: reached, recognised and reported, at any scale."""

import numpy as np
import pandas as pd
import pytest
from helpers import random_spd
from numpy.linalg import inv, slogdet
from numpy.testing import assert_allclose

from spdopt import Status, minimize, problems
from spdopt.manifolds import HPD, SPD, Euclidean, Grassmann, Positive, Product, Stiefel


def clipped(A):
    values, Q = np.linalg.eigh(A)
    return Q * values.clip(0)[..., None, :] @ Q.conj().swapaxes(-1, -2)


def random_effects(rng, shape, units):
    """Rows with covariance G + I, before their columns get these units."""
    n = shape[-1]
    rows = rng.standard_normal((*shape[:-2], 30, n)) * np.sqrt(rng.choice([0.6, 1, 1, 4], n))
    S, scale = rows.swapaxes(-1, -2) @ rows / 30, np.outer(units, units)

    def cost(G):
        W = inv(V := G / scale + np.eye(n))
        return np.sum(slogdet(V)[1]) + np.sum(W * S), (W - W @ S @ W) / scale

    return cost, clipped(S - np.eye(n))


def projection(rng, shape, units):
    A, scale = rng.standard_normal(shape), np.outer(units, units)
    A = (A + A.swapaxes(-1, -2)) / 2 - rng.choice([0, 0, 3]) * np.eye(shape[-1])
    return lambda X: (np.sum((X / scale - A) ** 2) / 2, (X / scale - A) / scale), clipped(A)


def exact_low_rank(rng, shape, units):
    """The gradient vanishes there too."""
    F, scale = rng.standard_normal((*shape[:-1], shape[-1] // 2)), np.outer(units, units)
    A = F @ F.swapaxes(-1, -2)
    return lambda X: (np.sum((X / scale - A) ** 2) / 2, (X / scale - A) / scale), A


def outcome(family, form, seed):
    """The result, and its error in the units in which the answer is about 1."""
    rng = np.random.default_rng(seed)
    n, factor = rng.integers(1, 6), 10.0 ** rng.choice([0, 0, -6, 6])
    units = 10.0 ** rng.choice([0, 0, -1, 1, -4, 4]) * 10 ** (
        rng.choice([0, 1]) * rng.uniform(-1, 1, n)
    )
    shape = (3, n, n) if form == "stack" else (n, n)
    cost, best = family(rng, shape, units)
    start, manifold = np.broadcast_to(np.eye(n), shape), None

    def fun(X):
        value, G = cost(X[0] if form == "product" else X)
        if form == "product":
            return factor * (value + np.sum((X[1] - 2) ** 2)), (factor * G, factor * 2 * (X[1] - 2))
        return factor * value, factor * G

    if form == "product":
        start, manifold = (start, np.zeros(2)), Product(SPD(n), Euclidean(2))
    result = minimize(fun, start, jac=True, manifold=manifold)
    X = (result.x[0] if form == "product" else result.x) / np.outer(units, units)
    return result, np.abs(X - best).max() / max(np.abs(best).max(), 1)


@pytest.mark.parametrize("form", ["one", "stack", "product"])
@pytest.mark.parametrize("family", [random_effects, projection, exact_low_rank])
def test_closed_forms_at_many_scales(family, form):
    outcomes = [outcome(family, form, seed) for seed in range(50)]
    assert [error for result, error in outcomes if result.success and error > 1e-6] == []
    assert sum(result.success and result.nfev <= 300 for result, _ in outcomes) >= 49


@pytest.mark.parametrize("rank", range(4))
def test_the_message_gives_the_rank(rank):
    Q = np.linalg.eigh(random_spd(4))[1]
    A = Q * np.where(np.arange(4) < rank, 2, -1) @ Q.T
    result = minimize(lambda X: (np.sum((X - A) ** 2), 2 * (X - A)), np.eye(4), jac=True)
    assert result.success and f"singular, with rank {rank} of 4" in result.message
    assert_allclose(result.x, clipped(A), atol=1e-6)
    assert "singular" not in minimize(problems.LogDet(random_spd(4))).message


@pytest.mark.parametrize("start", [[1, 1, 1e-14], [1e-14] * 3])
def test_a_start_on_the_wrong_face(start):
    Q = np.linalg.eigh(random_spd(3))[1]
    A = Q * [3, 1, -1] @ Q.T
    result = minimize(lambda X: (np.sum((X - A) ** 2), 2 * (X - A)), np.diag(start), jac=True)
    assert result.success
    assert_allclose(result.x, clipped(A), atol=1e-6)


def test_complex_matrices_and_positive_numbers(rng):
    A = rng.standard_normal((4, 4)) + 1j * rng.standard_normal((4, 4))
    A, b = A + A.conj().T, rng.standard_normal(20)

    def cost(x):
        return np.sum(abs(x[0] - A) ** 2) + np.sum((x[1] - b) ** 2), (
            2 * (x[0] - A),
            2 * (x[1] - b),
        )

    result = minimize(
        cost, (np.eye(4), np.ones(20)), jac=True, manifold=Product(HPD(4), Positive(20))
    )
    assert result.success
    assert_allclose(result.x[0], clipped(A), atol=1e-6)
    assert_allclose(result.x[1], b.clip(0), atol=1e-6)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
@pytest.mark.parametrize("seed", range(4))
def test_an_edge_beside_an_unbounded_direction(scale, seed):
    u, v, w = np.linalg.qr(np.random.default_rng(seed).standard_normal((3, 3)))[0].T / scale**0.5

    def cost(X, slope):
        a, b, c = (each @ X @ each for each in (u, v, w))
        value = a + (b - 1) ** 2 + (np.log(c) if slope else -c)
        return value, np.outer(u, u) + 2 * (b - 1) * np.outer(v, v) + np.outer(w, w) * (
            1 / c if slope else -1
        )

    for logarithm in (False, True):
        result = minimize(lambda X, s=logarithm: cost(X, s), np.eye(3), jac=True)
        assert result.status is Status.UNBOUNDED


@pytest.mark.parametrize(("deviations", "seed", "rank"), [([1, 0.7], 0, 2), ([1, 0], 1, 1)])
@pytest.mark.filterwarnings("ignore")
def test_a_mixed_model_against_statsmodels(deviations, seed, rank):
    formulas = pytest.importorskip("statsmodels.formula.api")
    rng, time = np.random.default_rng(seed), np.linspace(-1, 1, 6)
    Z = np.column_stack([np.ones(6), time])
    y = (rng.standard_normal((40, 2)) * deviations + [2, 1]) @ Z.T + rng.standard_normal((40, 6))

    def deviance(point):
        G, variance, beta = point
        W = inv(V := Z @ G @ Z.T + variance * np.eye(6))
        pulls = (y - Z @ beta) @ W
        slope = 40 * W - pulls.T @ pulls
        value = 40 * slogdet(2 * np.pi * V)[1] + np.sum(pulls * (y - Z @ beta))
        return value, (Z.T @ slope @ Z, np.trace(slope), -2 * pulls.sum(axis=0) @ Z)

    manifold = Product(SPD(2), Positive(), Euclidean(2))
    result = minimize(deviance, (np.eye(2), 1.0, np.zeros(2)), jac=True, manifold=manifold)
    table = pd.DataFrame({"y": y.ravel(), "time": np.tile(time, 40), "unit": np.arange(240) // 6})
    model = formulas.mixedlm("y ~ time", table, groups="unit", re_formula="~time")
    theirs = model.fit(reml=False, method="powell", xtol=1e-10, ftol=1e-14, maxiter=10_000)
    assert result.success and ("rank 1 of 2" in result.message) == (rank == 1)
    assert -1e-7 < -result.fun / 2 - theirs.llf < 1e-4
    assert_allclose(result.x[0], theirs.cov_re, atol=2e-3)
    assert_allclose(result.x[2], theirs.fe_params, atol=1e-5)


@pytest.mark.parametrize("manifold", [Stiefel(5, 5), Grassmann(5, 5)], ids=repr)
@pytest.mark.parametrize("seed", range(4))
def test_a_flat_cost_is_a_success(manifold, seed):
    C, start = random_spd(5), manifold.random_point(seed)
    assert minimize(
        lambda Q: (np.vdot(Q, C @ Q), 2 * C @ Q), start, jac=True, manifold=manifold
    ).success


@pytest.mark.parametrize("seed", range(6))
def test_rescaling_does_not_slow_least_squares(seed):
    problem = problems.WeightedLeastSquares(np.ones((10, 10)), 1e3 * inv(random_spd(10, 1e3, seed)))
    assert minimize(problem).nit <= 1.5 * minimize(problem, rescale=False).nit


@pytest.mark.parametrize("method", ["lbfgs", "cg"])
@pytest.mark.parametrize("seed", range(5))
def test_an_indefinite_linear_cost_is_unbounded(method, seed):
    Q = np.linalg.eigh(random_spd(3, seed=seed))[1] if seed else np.eye(3)
    T = Q * [2, 1, -1] @ Q.T
    result = minimize(lambda X: (np.vdot(T, X), T), np.eye(3), jac=True, method=method)
    assert result.status is Status.UNBOUNDED


@pytest.mark.parametrize("differences", [False, True])
@pytest.mark.parametrize("shape", [np.array, np.diag])
def test_a_singular_result_can_start_another_run(shape, differences):
    def solve(target, start):
        jac = "3-point" if differences else lambda x: 2 * (x - target)
        manifold = Positive(3) if target.ndim == 1 else SPD(3)
        return minimize(lambda x: np.sum((x - target) ** 2), start, jac=jac, manifold=manifold)

    first = solve(shape([2, 1, -1.0]), shape([1.0, 1, 1]))
    assert_allclose(solve(shape([2, 1, 1.0]), first.x).x, shape([2, 1, 1]), atol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_many_positive_numbers_of_unlike_sizes(seed):
    rng = np.random.default_rng(seed)
    t = rng.normal(size=30) * 10.0 ** rng.integers(-1, 2, 30)
    options = {"jac": lambda x: 2 * (x - t), "manifold": Positive(30)}
    result = minimize(lambda x: np.sum((x - t) ** 2), np.ones(30), **options)
    assert result.success
    assert_allclose(result.x, t.clip(0), atol=1e-6)
