import numpy as np
import pytest
from helpers import ALL_METRICS, correlations, equicorrelation, random_spd, spd_stack
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pyriemann.geometry.distance import distance as their_distance
from pyriemann.geometry.geodesic import geodesic as their_geodesic
from scipy.optimize import minimize
from sklearn.svm import SVC

from spdopt import distance, gaussian_kernel, geodesic, mean, pairwise_distances
from spdopt.manifolds import Correlation

every_metric = pytest.mark.parametrize("metric", ALL_METRICS)
QUOTIENT = "correlation-quotient"


@pytest.mark.parametrize("metric", [name for name in ALL_METRICS if ALL_METRICS[name]])
def test_against_pyriemann(metric):
    A, B = spd_stack(2, 6)
    assert distance(A, B, metric) == pytest.approx(their_distance(A, B, ALL_METRICS[metric]), 1e-10)
    expected = their_geodesic(A, B, 0.3, ALL_METRICS[metric])
    assert_allclose(geodesic(A, B, 0.3, metric), expected, atol=1e-10)


@pytest.mark.parametrize("metric", [name for name in ALL_METRICS if ALL_METRICS[name]])
@pytest.mark.parametrize("other", [float, complex])
def test_complex_against_pyriemann(metric, other):
    As, Bs, name = spd_stack(3, 5, complex), spd_stack(3, 5, other, seed=1), ALL_METRICS[metric]
    table = np.array([[their_distance(A, B + 0j, name) for B in Bs] for A in As])
    assert distance(Bs[1], As[0], metric) == pytest.approx(table[0, 1], 1e-10)
    assert_allclose(distance(As, Bs, metric), table.diagonal(), rtol=1e-10)
    assert_allclose(distance(As, Bs[0], metric), table[:, 0], rtol=1e-10)
    assert_allclose(pairwise_distances(As, Bs, metric), table, rtol=1e-10)
    expected = their_geodesic(As[0], Bs[0] + 0j, 0.3, name)
    assert_allclose(geodesic(As, Bs, 0.3, metric)[0], expected, atol=1e-10)


@pytest.mark.parametrize("metric", [name for name in ALL_METRICS if ALL_METRICS[name]])
@pytest.mark.parametrize(("count", "n"), [(8000, 3), (20, 30), (3, 70)])
def test_long_stacks_against_pyriemann(metric, count, n):
    As, Bs = spd_stack(count, n), spd_stack(count, n, seed=1)
    assert_allclose(distance(As, Bs, metric), their_distance(As, Bs, ALL_METRICS[metric]), 1e-9)


@pytest.mark.parametrize(
    ("n", "r", "s", "expected"),
    [(2, 0, 0.5, 0.776836), (2, 0.2, 0.8, 1.266965), (3, 0, 0.5, 1.131905)],
)
def test_quotient_check_values(n, r, s, expected):
    A, B = equicorrelation(n, r), equicorrelation(n, s)
    assert distance(A, B, QUOTIENT) == pytest.approx(expected, abs=1e-6)
    assert Correlation(n).distance(A, B) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("dtype", [float, complex])
def test_quotient_distance_is_the_least_over_scalings(dtype):
    A, B = correlations(2, 4, dtype)
    best = minimize(lambda u: distance(A, B * np.exp(u + u[:, None])), np.zeros(4))
    assert distance(A, 7 * B, QUOTIENT) == pytest.approx(best.fun, rel=1e-8)
    between = geodesic(A, B, 0.25, QUOTIENT)
    assert distance(between, B, QUOTIENT) == pytest.approx(0.75 * best.fun, rel=1e-8)
    assert_array_equal(np.diag(between), 1)
    if dtype is float:
        assert_allclose(Correlation(4).align(A, B), B * np.exp(best.x + best.x[:, None]), atol=1e-4)


@every_metric
@given(n=st.integers(1, 5), seed=st.integers(0, 999), t=st.floats(0, 1))
def test_metric_axioms_and_geodesics(metric, n, seed, t):
    A, B, C = spd_stack(3, n, seed=seed)
    d = distance(A, B, metric)
    assert distance(B, A, metric) == pytest.approx(d, abs=1e-10)
    assert d <= distance(A, C, metric) + distance(C, B, metric) + 1e-10
    assert distance(A, geodesic(A, B, t, metric), metric) == pytest.approx(t * d, abs=1e-9)


@every_metric
def test_broadcasting_and_pairs(metric):
    As, Bs = spd_stack(4, 3), spd_stack(2, 3, seed=1)
    table = np.array([[distance(A, B, metric) for B in Bs] for A in As])
    assert_allclose(distance(As[:, None], Bs, metric), table, rtol=1e-12)
    assert_allclose(pairwise_distances(As, Bs, metric), table, rtol=1e-12)
    own = pairwise_distances(As, metric=metric)
    assert_allclose(own, pairwise_distances(As, As, metric), atol=1e-12)
    assert_array_equal(own, own.T)
    assert_array_equal(pairwise_distances(As[:1], metric=metric), [[0]])
    paths = geodesic(As, Bs[0], np.array([[0.2], [0.9]]), metric)
    assert paths.shape == (2, 4, 3, 3)
    assert_allclose(paths[1, 2], geodesic(As[2], Bs[0], 0.9, metric), atol=1e-12)


@pytest.mark.parametrize("metric", ["log-euclidean", "log-cholesky", "euclidean"])
@pytest.mark.parametrize("dtype", [float, complex])
def test_flat_tables_keep_the_digits_of_close_pairs(metric, dtype):
    X = spd_stack(20, 12, dtype)
    X[1], X[2] = X[0], X[0] + 1e-4 * X[3]
    expected = np.array([[distance(A, B, metric) for B in X] for A in X])
    table = pairwise_distances(X, metric=metric)
    assert_allclose(table, expected, rtol=1e-12, atol=1e-13)
    assert_array_equal(table, table.T)
    assert_array_equal(table.diagonal(), 0)
    assert_allclose(pairwise_distances(X[:17], X, metric), expected[:17], rtol=1e-12, atol=1e-13)


def test_many_chunks_against_pyriemann():
    As = spd_stack(21, 19)
    expected = [[their_distance(A, B, "riemann") for B in As] for A in As]
    assert_allclose(pairwise_distances(As), expected, atol=1e-10)


def test_nearly_equal_and_very_different_matrices():
    A = random_spd(6, 1e6)
    assert distance(A, A * (1 + 2e-10), "bures-wasserstein") == pytest.approx(
        1e-10 * np.trace(A) ** 0.5, rel=1e-3
    )
    assert distance(A, A, "bures-wasserstein") < 1e-10
    B = random_spd(6, 1e10)
    Q = np.linalg.eigh(B)[1]
    logs = np.log(np.geomspace(1, 1e10, 6))
    opposite = Q * np.exp(logs[::-1]) @ Q.T
    assert distance(B, opposite) == pytest.approx(np.linalg.norm(logs - logs[::-1]), rel=1e-6)


@pytest.mark.parametrize("metric", ["bures-wasserstein", "euclidean"])
def test_extrapolation_stops_at_the_edge(metric):
    assert geodesic([[4.0]], [[1.0]], 1.2, metric) > 0
    with pytest.raises(ValueError, match="singular"):
        geodesic([[4.0]], [[1.0]], 3, metric)


def test_the_bures_wasserstein_kernel_is_not_positive_definite():
    four = [[[9, 0], [0, 1]], [[5, 4], [4, 5]], [[1, 0], [0, 9]], [[5, -4], [-4, 5]]]
    with pytest.warns(UserWarning, match="not positive definite"):
        gram = gaussian_kernel(four, metric="bures-wasserstein", sigma=4)
    assert np.linalg.eigvalsh(gram)[0] == pytest.approx(-0.01356, abs=1e-5)
    assert np.linalg.eigvalsh(gaussian_kernel(four, sigma=4))[0] > 0


def test_the_kernel_serves_an_svm():
    y = np.arange(60) % 2
    X = spd_stack(60, 3) * (1 + 9 * y)[:, None, None]
    model = SVC(kernel="precomputed").fit(gaussian_kernel(X[:40], sigma=3), y[:40])
    assert model.score(gaussian_kernel(X[40:], X[:40], sigma=3), y[40:]) > 0.9


CALLS = [
    mean,
    pairwise_distances,
    lambda As: distance(np.eye(2), As),
    lambda As: geodesic(As, As, 0),
]


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ([[1, 0.5], [0, 1]], r"\[2\] is not symmetric.*smallest eigenvalue is 0.75"),
        ([[1, 1], [1, 1]], r"\[2\].*singular, with smallest eigenvalue.*identity"),
        ([[1, 2], [2, 1]], r"\[2\].*indefinite, with smallest eigenvalue -1"),
        ([[1, 0], [0, np.inf]], r"\[2, 1, 1\] is inf"),
    ],
)
def test_a_bad_matrix_is_named(call, bad, message):
    with pytest.raises(ValueError, match=message):
        call([np.eye(2), np.eye(2), bad, np.eye(2)])


def test_rank_deficient_covariances_are_refused_however_they_round():
    for seed in range(200):
        rows = np.random.default_rng(seed).standard_normal((5, 5))
        with pytest.raises(ValueError, match="singular"):
            mean([np.cov(rows)])


def test_rounding_asymmetry_is_accepted():
    A = random_spd(30, 1e3).astype("f4")
    Q = np.linalg.qr(A)[0]
    rotated = Q @ A @ Q.T
    assert (rotated != rotated.T).any()
    assert distance(rotated, np.eye(30)) == pytest.approx(distance(A, np.eye(30)), rel=1e-4)


@every_metric
def test_complex_matrices_are_checked(metric):
    for bad, message in [
        ([[2, 1j], [1j, 2]], r"B is not symmetric \(Hermitian\)"),
        ([[2 + 1j, 0], [0, 2]], r"B is not symmetric \(Hermitian\)"),
        ([[1, 2j], [-2j, 1]], "B is not positive definite: it is indefinite"),
        ([[np.inf, 1j], [-1j, 2]], "must be finite"),
        ([[2, 1j], [np.nan, 2]], "must be finite"),
    ]:
        with pytest.raises(ValueError, match=message):
            distance(np.eye(2), np.array(bad), metric)


def test_mismatched_shapes_and_overflow():
    with pytest.raises(ValueError, match="overflows"):
        geodesic([[1.0]], [[9.0]], 500)
    with pytest.raises(ValueError, match="differ in size"):
        distance(np.eye(2), np.eye(3))
    with pytest.raises(ValueError, match="broadcast"):
        distance(spd_stack(2, 2), spd_stack(3, 2))
    with pytest.raises(ValueError, match=r"\(m, n, n\)"):
        pairwise_distances(np.eye(2))
