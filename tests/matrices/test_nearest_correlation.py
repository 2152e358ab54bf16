import numpy as np
import pytest
from helpers import correlations, data_file
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize

from spdopt import nearest_correlation

INVALID = np.array([[1, 0.9, 0.7], [0.9, 1, -0.6], [0.7, -0.6, 1]])


def assert_correlation(C):
    assert_array_equal(np.diag(C), 1)
    assert_array_equal(C, C.T)
    assert np.linalg.eigvalsh(C)[0] > -1e-13


def alternating_projections(A):
    """Higham's method with Dykstra's correction, then scaled to be feasible."""
    Y, correction = A.copy(), 0
    for _ in range(5000):
        values, Q = np.linalg.eigh(Y - correction)
        X = Q * np.maximum(values, 0) @ Q.T
        correction, Y = X - (Y - correction), X.copy()
        np.fill_diagonal(Y, 1)
        if np.abs(X - Y).max() < 1e-12:
            break
    return X / np.sqrt(np.outer(np.diag(X), np.diag(X)))


def test_the_published_collection():
    data = np.load(data_file("invalid_correlations.npz"))
    names = [name for name in data.files if not name.endswith("_nearest")]
    assert len(names) == 11
    published = {"high02": 0.52779047, "tridiag4": 2.13372911}
    for name in names:
        A, C = data[name], nearest_correlation(data[name])
        assert_correlation(C)
        assert np.linalg.norm(C - A) <= np.linalg.norm(alternating_projections(A) - A) + 1e-10
        if name in published:
            assert np.linalg.norm(C - A) == pytest.approx(published.pop(name), abs=1e-6)
            assert_allclose(C, data[f"{name}_nearest"], atol=1e-6)
    assert not published


@pytest.mark.parametrize("n", [2, 5, 30])
def test_random_matrices(n, rng):
    A = rng.uniform(-1, 1, (n, n))
    assert_allclose(nearest_correlation(A + A.T), alternating_projections(A + A.T), atol=1e-7)


@pytest.mark.parametrize("C", [correlations(1, 5)[0], np.ones((4, 4)), np.eye(1), np.eye(3)])
def test_a_correlation_matrix_stays(C):
    assert_allclose(nearest_correlation(C), C, atol=1e-13)


def test_weights_against_a_search_over_angles():
    W = np.array([[1, 50, 1], [50, 1, 2], [1, 2, 1]])

    def on_a_circle(angles):
        return np.cos(np.subtract.outer(*[np.r_[0, angles]] * 2))

    best = minimize(lambda angles: np.sum(W * (on_a_circle(angles) - INVALID) ** 2), [0.4, -1])
    for scale in (1e-200, 1, 1e9):
        assert_allclose(nearest_correlation(INVALID, scale * W), on_a_circle(best.x), atol=1e-5)


def test_entries_without_weight_may_be_missing():
    W = np.array([[0, 1, 1], [1, 1, 0], [1, 0, 1]])
    C = nearest_correlation(np.where(W, INVALID, np.nan), W)
    assert_allclose(C[0], INVALID[0], atol=1e-7)


@pytest.mark.parametrize("rank", [1, 2, 4])
def test_rank(rank):
    # Of the identity: a unit-norm tight frame, whose squared distance is n^2 / rank - n.
    C = nearest_correlation(np.eye(6), rank=rank)
    assert_correlation(C)
    assert np.linalg.matrix_rank(C, tol=1e-10) == rank
    assert np.sum((C - np.eye(6)) ** 2) == pytest.approx(36 / rank - 6)


def test_warns_when_cut_short():
    with pytest.warns(RuntimeWarning, match="did not converge"):
        assert_correlation(nearest_correlation(INVALID, max_iter=1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"A": np.triu(INVALID)}, "not symmetric"),
        ({"A": INVALID + 0j}, "complex"),
        ({"A": np.ones((2, 3))}, "square"),
        ({"weights": -np.ones((3, 3))}, "negative"),
        ({"rank": 4}, "at most n = 3"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        nearest_correlation(**{"A": INVALID, **options})
