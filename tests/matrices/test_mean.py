import numpy as np
import pytest
from helpers import ALL_METRICS, correlations, data_file, equicorrelation, random_spd, spd_stack
from numpy.testing import assert_allclose, assert_array_equal
from pyriemann.geometry.mean import gmean

from spdopt import distance, geodesic, mean
from spdopt.manifolds import SPD, Correlation
from spdopt.matrices._david_gu import truncated_newton_mean
from spdopt.matrices._karcher import KarcherObjective, flat

every_metric = pytest.mark.parametrize("metric", ALL_METRICS)
ITERATED = ["affine-invariant", "bures-wasserstein", "correlation-quotient"]
QUOTIENT = "correlation-quotient"


@pytest.mark.parametrize(
    ("metric", "dtype"),
    [*((name, float) for name in ALL_METRICS if ALL_METRICS[name]), ("affine-invariant", complex)],
)
def test_against_pyriemann(metric, dtype):
    X, weights = spd_stack(7, 5, dtype), np.arange(1.0, 8)
    options = {"tol": 1e-10, "maxiter": 500} if metric in ITERATED else {}
    expected = gmean(X, metric=ALL_METRICS[metric], sample_weight=weights, **options)
    assert_allclose(mean(X, metric, weights), expected, atol=1e-7)


@pytest.mark.parametrize(("n", "expected"), [(2, 0.524662), (3, 0.508854)])
def test_quotient_check_values(n, expected):
    result = mean([equicorrelation(n, r) for r in (0.1, 0.5, 0.8)], QUOTIENT)
    assert_allclose(result, equicorrelation(n, expected), atol=1e-6)


@every_metric
def test_two_matrices_weights_and_stacks(metric):
    X = spd_stack(6, 4)
    result = mean(X[:3], metric, [3, 1, 0], return_result=True)
    assert_allclose(result.x, geodesic(X[0], X[1], 0.25, metric), atol=1e-8)
    assert result.fun == pytest.approx(3 / 32 * distance(X[0], X[1], metric) ** 2)
    assert result.success and result.grad_norm < 1e-8
    assert_array_equal(result.x, result.x.T)
    assert_array_equal(mean(X.reshape(2, 3, 4, 4), metric)[1], mean(X[3:], metric))
    assert distance(mean(X[:1], metric), X[0], metric) < 1e-12


@pytest.mark.parametrize("metric", ["affine-invariant", "bures-wasserstein"])
@pytest.mark.parametrize("scale", [1e-24, 1e24])
def test_units_do_not_matter(metric, scale):
    X = spd_stack(5, 4)
    assert_allclose(mean(scale * X, metric) / scale, mean(X, metric), atol=1e-8)


@pytest.mark.parametrize("quotient", [False, True])
@pytest.mark.parametrize("dtype", [float, complex])
def test_exact_hessians(quotient, dtype):
    objective = KarcherObjective(correlations(5, 4, dtype), np.full(5, 0.2), quotient, 1)
    start = objective.start()
    u, v = (start.frame.project(flat(M)) for M in spd_stack(2, 4, dtype, seed=9))
    here = objective.trial(start, v, 0.2).iterate
    u, h = here.frame.project(u), 1e-4
    ahead, behind = (objective.trial(here, u, step).value for step in (h, -h))
    assert here.gradient @ u == pytest.approx((ahead - behind) / (2 * h), rel=1e-6)
    assert u @ here.hessian(u) == pytest.approx((ahead - 2 * here.value + behind) / h**2, rel=1e-5)


def test_complex_quotient_mean_follows_phases():
    X, phases = correlations(5, 4), np.exp(1j * np.arange(4))
    twist = np.outer(phases, phases.conj())
    assert_allclose(mean(X * twist, QUOTIENT), mean(X, QUOTIENT) * twist, atol=1e-8)


def test_connectomes_against_pyriemann():
    X = np.load(data_file("connectomes.npz"))["matrices"]
    result = mean(X, QUOTIENT, return_result=True)
    assert result.grad_norm < 1e-8 and result.nit <= 6
    manifold = Correlation(28)
    assert manifold.norm(result.x, np.mean([manifold.log(result.x, C) for C in X], axis=0)) < 1e-8
    assert_allclose(mean(X), gmean(X, metric="riemann", tol=1e-10), atol=1e-7)


@pytest.mark.parametrize("metric", ITERATED)
@pytest.mark.parametrize("n", [3, 10])
def test_widely_spread_matrices_of_condition_1e10(metric, n):
    X = np.array([random_spd(n, 1e10, seed) for seed in range(8)])
    result = mean(X, metric, return_result=True)
    assert result.success
    manifold = Correlation(n) if metric == QUOTIENT else SPD(n, metric)
    residual = np.mean([manifold.log(result.x, each) for each in X], axis=0)
    assert manifold.norm(result.x, residual) < 1e-7 * distance(X[0], X[1], metric)
    if metric == "affine-invariant":  # its determinant is the geometric mean of theirs
        assert np.linalg.slogdet(result.x)[1] == pytest.approx(n / 2 * np.log(1e10), rel=1e-7)


@pytest.mark.parametrize("metric", ITERATED)
def test_warns_when_cut_short(metric):
    with pytest.warns(RuntimeWarning, match="mean did not converge"):
        assert not mean(spd_stack(5, 4), metric, max_iter=1, return_result=True).success


def test_the_paper_s_newton_reaches_the_same_mean_more_slowly():
    X = 0.15 * correlations(5, 4) + 0.85 * equicorrelation(4, 0.3)
    theirs, norms = truncated_newton_mean(X, tol=1e-12)
    exact = mean(X, QUOTIENT, tol=1e-12, return_result=True)
    assert_allclose(theirs, exact.x, atol=1e-11)
    assert len(norms) > len(exact.history)


@pytest.mark.parametrize(
    ("weights", "message"), [([1, -1], r"weights\[1\]"), ([0, 0], "all zero"), ([1], "shape")]
)
def test_bad_weights(weights, message):
    with pytest.raises(ValueError, match=message):
        mean(spd_stack(2, 2), weights=weights)
