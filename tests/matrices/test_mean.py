import numpy as np
import pytest
from helpers import ALL_METRICS, correlations, data_file, equicorrelation, random_spd, spd_stack
from numpy.testing import assert_allclose, assert_array_equal
from pyriemann.geometry.mean import gmean

from spdopt import distance, geodesic, mean
from spdopt._linalg import as_flat
from spdopt.manifolds import SPD, Correlation
from spdopt.matrices._david_gu import truncated_newton_mean
from spdopt.matrices._karcher import KarcherObjective

every_metric = pytest.mark.parametrize("metric", ALL_METRICS)
ITERATED = ["affine-invariant", "bures-wasserstein", "correlation-quotient"]
QUOTIENT = "correlation-quotient"


@pytest.mark.parametrize("metric", [name for name in ALL_METRICS if ALL_METRICS[name]])
@pytest.mark.parametrize("dtype", [float, complex])
def test_against_pyriemann(metric, dtype):
    X, weights = spd_stack(7, 5, dtype), np.arange(1.0, 8)
    options = {"tol": 1e-10, "maxiter": 500} if metric in ITERATED else {}
    expected = gmean(X, metric=ALL_METRICS[metric], sample_weight=weights, **options)
    assert_allclose(mean(X, metric, weights), expected, atol=1e-7)
    result = mean(X, metric, weights, return_result=True)
    assert_allclose(result.x, expected, atol=1e-7)
    assert_array_equal(result.x, result.x.conj().T)
    assert result.fun == pytest.approx(weights @ distance(X, expected, metric) ** 2 / 56)


@pytest.mark.parametrize("metric", [name for name in ALL_METRICS if ALL_METRICS[name]])
@pytest.mark.parametrize("dtype", [float, complex])
def test_a_large_stack_against_pyriemann(metric, dtype):
    X, weights = spd_stack(50, 32, dtype), np.arange(1.0, 51)
    expected = gmean(X, metric=ALL_METRICS[metric], sample_weight=weights)
    assert_allclose(mean(X, metric, weights), expected, atol=1e-7)


@every_metric
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("weights", [None, [3, 0, 1, 2]])
def test_a_stack_of_stacks_equals_the_solver_on_each(metric, dtype, weights):
    X = spd_stack(24, 3, dtype).reshape(2, 3, 4, 3, 3)
    X *= np.geomspace(1e-6, 1e6, 6).reshape(2, 3, 1, 1, 1)
    given, means = X.copy(), mean(X, metric, weights)
    assert means.shape == (2, 3, 3, 3) and means.dtype == dtype
    assert_array_equal(means, means.conj().swapaxes(-1, -2))
    assert_array_equal(X, given)
    for index in np.ndindex(2, 3):
        expected = mean(X[index], metric, weights, tol=1e-11, return_result=True).x
        assert_allclose(means[index], expected, atol=1e-8 * np.abs(expected).max())
    assert mean(X[:0], metric, weights).shape == (0, 3, 3, 3)


@pytest.mark.parametrize("metric", [name for name in ALL_METRICS if ALL_METRICS[name]])
def test_many_small_stacks_against_pyriemann(metric, kernel):
    X = spd_stack(4000, 3).reshape(500, 8, 3, 3)
    options = {"tol": 1e-10, "maxiter": 500} if metric in ITERATED else {}
    expected = gmean(X[::83], metric=ALL_METRICS[metric], **options)
    assert_allclose(mean(X, metric)[::83], expected, atol=1e-7)


@pytest.mark.parametrize("metric", ["affine-invariant", "bures-wasserstein"])
def test_hard_stacks_among_easy_ones(metric):
    X = spd_stack(32, 4).reshape(4, 8, 4, 4)
    X[1] = [random_spd(4, 1e10, seed) for seed in range(8)]
    X[2] = X[2, 0]
    if metric == "bures-wasserstein":
        X[3, :, 0] = X[3, :, :, 0] = 0
    for found, stack in zip(mean(X, metric), X, strict=True):
        expected = mean(stack, metric, return_result=True).x
        assert_allclose(found, expected, atol=1e-7 * expected.max())


@pytest.mark.parametrize("metric", ITERATED)
def test_a_stack_that_is_cut_short_is_named(metric):
    X = np.array([[np.eye(3)] * 4, spd_stack(4, 3)])
    with pytest.warns(RuntimeWarning, match=r"mean of stack \(1,\) did not converge"):
        assert np.isfinite(mean(X, metric, max_iter=1)).all()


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
    both, alone = (mean(Y, metric, return_result=True) for Y in (X.reshape(2, 3, 4, 4), X[3:]))
    assert_array_equal(both[1].x, alone.x)
    # Matrices that are decomposed side by side change each other's last digits.
    assert_allclose(mean(X.reshape(2, 3, 4, 4), metric)[1], mean(X[3:], metric), rtol=1e-12)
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
    u, v = (start.frame.project(as_flat(M)) for M in spd_stack(2, 4, dtype, seed=9))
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
