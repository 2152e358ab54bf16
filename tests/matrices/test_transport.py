import numpy as np
import pytest
from helpers import ALL_METRICS, spd_stack
from numpy.testing import assert_allclose, assert_array_equal
from pyriemann.geometry.tangentspace import transport

from spdopt import distance, geodesic, mean, parallel_transport

BURES = "bures-wasserstein"
METRICS = [name for name in ALL_METRICS if ALL_METRICS[name]]
every_metric = pytest.mark.parametrize("metric", METRICS)
every_type = pytest.mark.parametrize("dtype", [float, complex])


def vectors(count, n, dtype=float):
    return spd_stack(count, n, dtype, seed=1) - spd_stack(count, n, dtype, seed=2)


@pytest.mark.parametrize("metric", [name for name in METRICS if name != BURES])
@every_type
def test_against_pyriemann(metric, dtype):
    (A, B), V = spd_stack(2, 4, dtype), vectors(3, 4, dtype)
    moved = parallel_transport(V, A, B, metric)
    assert_allclose(moved, transport(V, A, B, ALL_METRICS[metric]), atol=1e-10)
    assert_array_equal(moved, moved.conj().swapaxes(1, 2))
    assert not np.shares_memory(moved, V)


def test_bures_wasserstein_between_diagonal_matrices():
    a, b, V = np.array([1.0, 2, 7]), np.array([5, 0.1, 3]), vectors(1, 3)[0]
    expected = V * np.sqrt((b + b[:, None]) / (a + a[:, None]))
    assert_allclose(parallel_transport(V, np.diag(a), np.diag(b), BURES), expected, atol=1e-9)


@every_metric
@every_type
def test_lengths_and_angles_are_kept(metric, dtype):
    (A, B), (U, V), h = spd_stack(2, 3, dtype), vectors(2, 3, dtype), 1e-5
    given = np.array([U, V, U + V])
    moved = parallel_transport(given, A, B, metric)
    before, after = (distance(X - h * W, X + h * W, metric) for X, W in ((A, given), (B, moved)))
    assert_allclose(after, before, rtol=1e-7)
    assert_allclose(parallel_transport(moved, B, A, metric), given, atol=1e-9)


@every_metric
@every_type
def test_a_geodesic_carries_its_own_velocity(metric, dtype):
    (A, B), h = spd_stack(2, 3, dtype), 1e-5
    ahead, behind = (geodesic(A, B, np.array([0, 1]) + step, metric) for step in (h, -h))
    first, last = (ahead - behind) / (2 * h)
    assert_allclose(parallel_transport(first, A, B, metric), last, atol=1e-7)


@every_metric
def test_broadcasting_and_mixed_types(metric):
    V, As, B = vectors(2, 3), spd_stack(3, 3), spd_stack(1, 3, complex, seed=3)[0]
    moved = parallel_transport(V[:, None], As, B, metric)
    assert moved.shape == (2, 3, 3, 3)
    assert_allclose(moved[1, 2], parallel_transport(V[1] + 0j, As[2] + 0j, B, metric), atol=1e-9)
    assert parallel_transport(V[:0], As[0], B, metric).shape == (0, 3, 3)
    assert_array_equal(parallel_transport(0 * V, As[0], B, metric), 0)


@pytest.mark.parametrize("metric", ["affine-invariant", BURES, "log-euclidean"])
@pytest.mark.parametrize("scale", [1e-24, 1e24])
def test_units_do_not_matter(metric, scale):
    given = np.array([*vectors(1, 3), *spd_stack(2, 3)])
    expected = parallel_transport(*given, metric)
    assert_allclose(parallel_transport(*scale * given, metric) / scale, expected, atol=1e-9)


def test_it_recentres_covariances():
    B, *X = spd_stack(6, 3)
    assert_allclose(mean(parallel_transport(X, mean(X), B)), B, atol=1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"V": [[0, 1], [2, 0]]}, "V is not symmetric"),
        ({"V": [[0, 0], [0, np.nan]]}, r"V\[1, 1\] is nan"),
        ({"V": np.ones(2)}, "V must hold square matrices"),
        ({"V": np.eye(3)}, "differ in size"),
        ({"V": vectors(2, 2), "B": spd_stack(3, 2)}, "broadcast"),
        ({"B": np.ones((2, 2)), "metric": BURES}, "B is not positive definite"),
        ({"metric": "correlation-quotient"}, "metric must be one of"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        parallel_transport(**{"V": np.eye(2), "A": np.eye(2), "B": np.eye(2), **options})
