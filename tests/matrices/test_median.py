import numpy as np
import pytest
from helpers import ALL_METRICS, equicorrelation, random_spd, spd_stack
from numpy.testing import assert_allclose
from pyriemann.geometry.median import median_euclid, median_riemann

from spdopt import distance, geodesic, mean, median

every_metric = pytest.mark.parametrize("metric", ALL_METRICS)


@pytest.mark.parametrize(
    ("metric", "theirs"), [("affine-invariant", median_riemann), ("euclidean", median_euclid)]
)
@pytest.mark.parametrize("dtype", [float, complex])
def test_against_pyriemann(metric, theirs, dtype):
    X, weights = spd_stack(9, 4, dtype), np.arange(3.0, 12)
    expected = theirs(X, weights=weights, tol=1e-11, maxiter=500)
    assert_allclose(median(X, metric, weights), expected, atol=1e-6)


@every_metric
@pytest.mark.parametrize("dtype", [float, complex])
def test_no_step_towards_a_matrix_lowers_the_mean_distance(metric, dtype):
    X = spd_stack(5, 3, dtype)
    found = median(X, metric)
    nearby = geodesic(found, X, np.array([[1e-4], [-1e-4]]), metric).reshape(-1, 1, 3, 3)
    assert distance(nearby, X, metric).sum(axis=1).min() > distance(found, X, metric).sum()


@every_metric
def test_on_a_geodesic_it_is_the_middle_matrix(metric):
    X = geodesic(*spd_stack(2, 3), np.array([0, 0.1, 0.25, 0.9, 1]), metric)
    assert_allclose(median(X, metric), X[2], atol=1e-5)


@every_metric
def test_a_matrix_with_most_of_the_weight_is_the_median(metric):
    X = spd_stack(3, 3)
    assert distance(median(X, metric, [1, 5, 2]), X[1], metric) < 1e-8
    assert distance(median(X[[0, 1, 0, 2, 0]], metric), X[0], metric) < 1e-8
    assert distance(median(X[[2, 2]], metric), X[2], metric) < 1e-8
    assert distance(median(X[:1], metric), X[0], metric) < 1e-8


@pytest.mark.parametrize("gap", [-1e-3, 1e-3])
def test_a_median_that_is_barely_on_or_off_a_matrix(gap):
    """Fermat's point of a triangle with an angle close to 120 degrees."""
    height = 3**-0.5
    X = [np.diag(point) + 2 * np.eye(2) for point in ([-1, 0], [1, 0], [0, height + gap])]
    expected = np.diag([0, height + min(gap, 0)]) + 2 * np.eye(2)
    assert_allclose(median(X, "euclidean"), expected, atol=1e-5)


@every_metric
def test_of_two_matrices_it_is_the_midpoint(metric):
    A, B = spd_stack(2, 3)
    assert_allclose(median([A, B], metric), geodesic(A, B, 0.5, metric), atol=1e-6)
    assert_allclose(median([A], metric), mean([A], metric), atol=1e-12)


@pytest.mark.parametrize("metric", [name for name in ALL_METRICS if ALL_METRICS[name]])
@pytest.mark.parametrize("size", [1e6, 1e18])
def test_outliers_of_any_size_are_resisted(metric, size):
    X = spd_stack(12, 3)
    clean = median(X[2:], metric)
    radius = np.median(distance(X[2:], clean, metric))
    X[:2] *= size
    assert distance(median(X, metric), clean, metric) < radius / 2


@pytest.mark.parametrize("metric", ["affine-invariant", "bures-wasserstein", "euclidean"])
@pytest.mark.parametrize("scale", [1e-24, 1e24])
def test_units_do_not_matter(metric, scale):
    X = spd_stack(5, 3)
    assert_allclose(median(scale * X, metric) / scale, median(X, metric), atol=1e-6)


def test_a_tight_cluster_of_ill_conditioned_matrices():
    L = np.linalg.cholesky(random_spd(3, 1e8))
    X = np.eye(3) + 1e-4 * spd_stack(7, 3)
    assert distance(median(L @ X @ L.T), L @ median(X) @ L.T) < distance(X[0], X[1]) / 20


def test_each_stack_gets_its_own():
    X = np.array([[equicorrelation(2, r) for r in rs] for rs in ([0, 0.2, 0.9], [0.7, -0.5, 0.6])])
    assert_allclose(median(X, "euclidean"), [X[0, 1], X[1, 2]], atol=1e-6)


def test_warns_when_cut_short():
    with pytest.warns(RuntimeWarning, match=r"median of matrices\[1\] did not converge"):
        median([[np.eye(3)] * 5, spd_stack(5, 3)], "euclidean", max_iter=3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"matrices": np.eye(2)}, r"shape \(\.\.\., m, n, n\)"),
        ({"matrices": [np.eye(2), -np.eye(2)]}, r"matrices\[1\] is not positive definite"),
        ({"metric": "riemann"}, "metric must be one of"),
        ({"weights": [1, -1]}, r"weights\[1\]"),
        ({"tol": -1}, "tol must be"),
        ({"max_iter": 2.5}, "max_iter must be"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        median(**{"matrices": spd_stack(2, 2), **options})
