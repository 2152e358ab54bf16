from contextlib import nullcontext

import numpy as np
import pandas as pd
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


def invalid(n, rng, size=1):
    upper = np.triu(rng.uniform(-size, size, (n, n)), 1)
    return upper + upper.T + np.eye(n)


def symmetric(M):
    return np.triu(M) + np.triu(M, 1).T


def assert_optimal(C, A, weights, fixed, floor=0.0):
    """Some multipliers of the fixed entries make the gradient semidefinite, and zero along C."""
    n = len(A)
    values, Q = np.linalg.eigh(C - floor * np.eye(n))
    null, free = Q[:, values < 1e-8], ~(fixed | np.eye(n, dtype=bool))
    assert values[0] > -1e-12
    basis = np.einsum("ia,jb->ijab", null, null)[free].reshape(free.sum(), -1)
    gradient = (weights * (C - A))[free]
    M = np.linalg.lstsq(basis, gradient, rcond=None)[0]
    assert_allclose(basis @ M, gradient, atol=1e-6)
    assert np.linalg.eigvalsh(M.reshape(null.shape[1], -1))[0] > -1e-6


def test_the_published_collection():
    data = np.load(data_file("invalid_correlations.npz"))
    names = [name for name in data.files if not name.endswith("_nearest")]
    assert len(names) == 11
    published = {"high02": 0.52779047, "tridiag4": 2.13372911}
    for name in names:
        A = data[name]
        with (
            pytest.warns(match="far from 1") if abs(np.diag(A) - 1).max() > 0.05 else nullcontext()
        ):
            C = nearest_correlation(A)
        assert_correlation(C)
        assert np.linalg.norm(C - A) <= np.linalg.norm(alternating_projections(A) - A) + 1e-10
        if name in published:
            assert np.linalg.norm(C - A) == pytest.approx(published.pop(name), abs=1e-6)
            assert_allclose(C, data[f"{name}_nearest"], atol=1e-6)
    assert not published


@pytest.mark.parametrize("n", [2, 5, 30, 200])
def test_random_matrices(n, rng):
    A = invalid(n, rng, 2)
    assert_allclose(nearest_correlation(A), alternating_projections(A), atol=1e-7)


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
        ({"rank": 2, "min_eigenvalue": 0.1}, "cannot be combined"),
        ({"min_eigenvalue": 1}, "below 1"),
        ({"fixed": np.full((3, 3), 0.5)}, "True and False"),
        ({"fixed": np.ones((3, 3), bool)}, "No correlation matrix has the fixed entries"),
        ({"fixed": INVALID == 0.9, "min_eigenvalue": 0.11}, "no eigenvalue below 0.11"),
        ({"A": np.where(INVALID == 0.7, np.nan, INVALID)}, r"A\[0, 2\] is nan.*weights=~np.isnan"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        nearest_correlation(**{"A": INVALID, **options})


@pytest.mark.parametrize("floor", [0, 1e-8, 0.1])
@pytest.mark.parametrize("decades", [0, 1, 3])
@pytest.mark.parametrize("seed", range(3))
def test_weights_fixed_entries_and_a_floor(floor, decades, seed):
    rng = np.random.default_rng(seed)
    A, weights = invalid(9, rng), symmetric(10 ** rng.uniform(-decades, 0, (9, 9)))
    fixed = np.zeros((9, 9), bool)
    fixed[[0, 2, 4], [1, 3, 5]] = np.abs(A[[0, 2, 4], [1, 3, 5]]) < 0.85
    C = nearest_correlation(A, weights, fixed=fixed, min_eigenvalue=floor)
    assert_correlation(C)
    assert_array_equal(C[fixed], A[fixed])
    assert_optimal(C, A, weights, fixed | fixed.T, floor)
    assert np.linalg.eigvalsh(C)[0] > 0.999 * floor - 1e-12


@pytest.mark.parametrize("heavy", [1e10, 1e16, 1e100])
def test_a_heavy_weight_acts_as_a_fixed_entry(heavy, rng):
    A, fixed = invalid(8, rng), np.zeros((8, 8), bool)
    fixed[0, 1] = fixed[1, 0] = True
    C = nearest_correlation(A, np.where(fixed, heavy, 1))
    assert_optimal(C, A, np.ones((8, 8)), fixed)
    assert C[0, 1] == pytest.approx(A[0, 1], abs=1e-8)
    with pytest.warns(RuntimeWarning, match="spread of the weights"):
        nearest_correlation(A, np.where(fixed, heavy, 1), rank=3)


@pytest.mark.parametrize("light", [1e-4, 1e-10, 1e-30])
def test_a_light_entry_goes_as_near_as_the_others_allow(light):
    weights = np.where(INVALID == -0.6, light, 1)
    lowest = 0.9 * 0.7 - ((1 - 0.9**2) * (1 - 0.7**2)) ** 0.5
    assert nearest_correlation(INVALID, weights)[1, 2] == pytest.approx(
        lowest, abs=1e-7 + 9 * light
    )


def test_fixed_entries_that_force_a_singular_matrix():
    C = nearest_correlation(np.where(INVALID == 0.9, 1, INVALID), fixed=INVALID == 0.9)
    assert C[0, 1] == 1
    assert_allclose(C[2], [0.05, 0.05, 1], atol=1e-4)


def test_a_covariance_gets_a_warning():
    with pytest.warns(UserWarning, match=r"A\[0, 0\] is 4, far from 1.*covariance"):
        nearest_correlation(4 * np.eye(2))


def test_data_frames():
    names, weights = list("abc"), np.array([[1, 100, 1], [100, 1, 3], [1, 3, 1]])
    A, W = (pd.DataFrame(M, names, names) for M in (INVALID, weights))
    expected = pd.DataFrame(nearest_correlation(INVALID, weights), names, names)
    for given in (W, W.iloc[::-1, [1, 0, 2]], weights, pd.DataFrame(weights)):
        pd.testing.assert_frame_equal(nearest_correlation(A, given), expected)
    pd.testing.assert_frame_equal(nearest_correlation(A[list("cab")], W), expected[list("cab")])
    assert nearest_correlation(A, fixed=(A == 0.7).iloc[::-1]).loc["a", "c"] == 0.7
    holed = A.mask(A == 0.7).astype("Float64")
    assert nearest_correlation(holed, holed.notna()).loc["b", "c"] == pytest.approx(-0.6)
    with pytest.raises(ValueError, match="labels of weights differ"):
        nearest_correlation(A, W.rename(columns={"a": "z"}))
    pl = pytest.importorskip("polars")
    result = nearest_correlation(pl.from_pandas(A), pl.from_pandas(W.iloc[::-1, ::-1]))
    assert result.columns == names
    assert_allclose(result.to_numpy(), expected)
