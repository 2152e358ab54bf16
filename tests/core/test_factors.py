import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from spdopt import _core as factors

shapes = st.tuples(
    st.sampled_from([(), (1,), (3,), (2, 2)]), st.integers(1, 12) | st.integers(13, 70)
)


def draw(shape):
    stack, n = shape
    B, A = np.random.default_rng(n).standard_normal((2, *stack, n, n))
    return B @ B.swapaxes(-1, -2) + np.eye(n), (A + A.swapaxes(-1, -2)) / (4 * n)


@given(shapes)
def test_cholesky_and_inverse(shape):
    X, _ = draw(shape)
    L = factors.cholesky(X)
    assert_allclose(L, np.linalg.cholesky(X), atol=1e-13)
    assert_allclose(factors.inverse(L), np.linalg.inv(L), atol=1e-13)


@given(shapes, st.booleans(), st.booleans())
def test_congruence(shape, transpose, solve):
    X, A = draw(shape)
    T = L = np.linalg.cholesky(X)
    T = T.swapaxes(-1, -2) if transpose else T
    T = np.linalg.inv(T) if solve else T
    lopsided = 2 * np.tril(A) - A * np.eye(shape[1])
    result = factors.congruence(L, lopsided, transpose, solve)
    assert_allclose(result, T @ A @ T.swapaxes(-1, -2), atol=1e-12)
    assert_array_equal(result, result.swapaxes(-1, -2))


@given(shapes, st.booleans())
def test_retraction_and_its_velocity(shape, second_order):
    X, A = draw(shape)
    L = np.linalg.cholesky(X)
    U = L @ A @ L.swapaxes(-1, -2)
    bend = U @ np.linalg.solve(X, U) * second_order
    new, velocity = factors.retract(L, A, 0.7, second_order)
    assert_allclose(new, np.linalg.cholesky(X + 0.7 * U + 0.7**2 / 2 * bend), atol=1e-12)
    assert_allclose(new @ velocity @ new.swapaxes(-1, -2), U + 0.7 * bend, atol=1e-12)


@pytest.mark.parametrize("bad", [-1.0, 0.0, np.nan, np.inf])
def test_failure_names_the_matrix(bad):
    stack = np.array([np.eye(2), np.diag([1.0, bad])])
    with pytest.raises(np.linalg.LinAlgError, match="matrix 1"):
        factors.cholesky(stack)
    with pytest.raises(np.linalg.LinAlgError, match="matrix 1"):
        factors.retract(stack[[0, 0]], stack - np.eye(2), 1.0, False)


@pytest.mark.parametrize("n", [1, 2, 10, 11, 97, 200])
def test_products_of_triangles_on_either_side_of_each_switch(n, rng):
    L = np.eye(n) + np.tril(rng.standard_normal((2, n, n))) / (4 * n)
    A = rng.standard_normal((2, n, n)) / n
    A, U = A + A.swapaxes(1, 2), L.swapaxes(1, 2).copy()
    assert_allclose(factors.squares(L), L @ U, atol=1e-14)
    assert_allclose(factors.squares(L, transpose=True), U @ L, atol=1e-14)
    new = factors.retract(L, A, 1.0)[0]
    assert_allclose(factors.squares(new), L @ (np.eye(n) + A + A @ A / 2) @ U, atol=1e-13)
    assert factors.is_upper_factor(U) and not factors.is_upper_factor(-U)
    assert factors.is_upper_factor(L) == (n == 1)
