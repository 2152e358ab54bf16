"""Singular matrices are refused at the input's own precision, or served where the metric allows."""

import numpy as np
import pytest
from helpers import spd_stack
from numpy.testing import assert_allclose

from spdopt import TangentSpace, distance, geodesic, mean, pairwise_distances

BURES = "bures-wasserstein"


def average_referenced(n, dtype, count=60):
    signals = np.random.default_rng(n).standard_normal((count, n, 256)).astype(dtype) * dtype(1e-5)
    signals -= signals.mean(axis=1, keepdims=True)
    return signals @ signals.swapaxes(1, 2)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("n", [2, 3, 16, 64, 70])
def test_rank_deficient_covariances_are_refused(n, dtype):
    for C in average_referenced(n, dtype, 2000 // (n + 20)):
        for given in (C, np.array([C] * 4), [np.eye(n), C]):
            with pytest.raises(ValueError, match="singular"):
                distance(given, np.eye(n))
    with pytest.raises(ValueError, match="singular"):
        TangentSpace().fit(average_referenced(n, dtype))
    kept = average_referenced(n, dtype)[:, 1:, 1:]
    assert_allclose(mean(kept), mean(kept.astype(float)))


@pytest.mark.parametrize("fault", ["nan", "inf", "asymmetric", "indefinite"])
@pytest.mark.parametrize("metric", ["affine-invariant", BURES])
def test_a_bad_matrix_in_a_long_stack_is_named(fault, metric, kernel):
    X = spd_stack(21, 5)
    X[17, 1, 3] = {"nan": np.nan, "inf": np.inf}.get(fault, 99)
    X[17, 3, 1] = X[17, 1, 3] if fault != "asymmetric" else 0
    with pytest.raises(ValueError, match=r"matrices\[17"):
        mean(X, metric)


def test_closed_forms_for_commuting_matrices(rng):
    Q = np.linalg.qr(rng.standard_normal((4, 4)))[0]
    a, b = np.array([2.0, 1, 0, 0]), np.array([1.0, 0, 3, 0])
    A, B, middle = (Q * roots**2 @ Q.T for roots in (a, b, (a + b) / 2))
    assert distance(A, B, BURES) == pytest.approx(11**0.5)
    assert pairwise_distances([A, B], metric="euclidean")[0, 1] == pytest.approx(91**0.5)
    assert_allclose(mean([A, B], "euclidean"), (A + B) / 2)
    assert_allclose(mean([A, B], BURES), middle, atol=1e-7)
    assert_allclose(mean([0 * A] * 2, BURES), 0)
    assert distance(geodesic(A, B, 0.25, BURES), A, BURES) == pytest.approx(11**0.5 / 4)


def test_complex_matrices_of_rank_one():
    u, v = np.array([1, 1j, 0]), np.array([2, 1, 1j])
    A, B = np.outer(u, u.conj()), np.outer(v, v.conj())
    overlap = np.vdot(v, u)
    assert distance(A, B, BURES) == pytest.approx((8 - 2 * abs(overlap)) ** 0.5)
    middle = (u + v * overlap / abs(overlap)) / 2
    assert_allclose(geodesic(A, B, 0.5, BURES), np.outer(middle, middle.conj()), atol=1e-7)
    assert_allclose(mean([A, 9 * A], BURES), 4 * A, atol=1e-7)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-7), (np.float32, 1e-4)])
def test_a_common_null_space_changes_nothing(dtype, tolerance):
    X, basis = average_referenced(8, dtype, 12), np.linalg.svd(np.ones((8, 1)))[0][:, 1:]
    reduced = basis.T @ X @ basis
    expected = basis @ mean(reduced, BURES) @ basis.T
    assert_allclose(mean(X, BURES), expected, atol=tolerance * X.max())
    assert_allclose(
        distance(X[0], X[1:], BURES), distance(reduced[0], reduced[1:], BURES), tolerance
    )
