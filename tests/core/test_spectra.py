"""Every vector eigensolver against LAPACK."""

import numpy as np
import pytest
from helpers import spd_stack
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from spdopt import _linalg
from spdopt._core import KERNELS, eigh, factor_stack

every_kernel = pytest.mark.parametrize("name", KERNELS[:-1])


def check(name, stack):
    stack, n = np.ascontiguousarray(stack, dtype=float), stack.shape[1]
    size = np.maximum(np.abs(stack).max(axis=(1, 2))[:, None], 1e-300)
    expected, atol = np.linalg.eigvalsh(stack) / size, 2e-15 * n**1.5
    assert_allclose(np.sort(eigh(name, stack, False)[0]) / size, expected, rtol=0, atol=atol)
    values, Q = eigh(name, stack, True)
    assert np.abs(Q.swapaxes(1, 2) @ Q - np.eye(n)).max() < atol
    assert np.abs((stack @ Q - Q * values[:, None]) / size[:, None]).max() < atol


@every_kernel
@given(count=st.integers(1, 19), n=st.integers(1, 33), whole=st.booleans())
def test_ragged_stacks_of_any_scale(name, count, n, whole):
    rng = np.random.default_rng([count, n])
    A = rng.standard_normal((count, n, n))
    A = (A / 3).round() if whole else A  # mostly zeros, with repeated eigenvalues
    check(name, (A + A.swapaxes(1, 2)) * 10.0 ** rng.integers(-200, 200, (count, 1, 1)))


@every_kernel
def test_structured_matrices_side_by_side(name, rng):
    B, neighbours = rng.standard_normal((7, 7)), np.eye(21, k=1) + np.eye(21, k=-1)
    graded = np.geomspace(1, 1e-80, 21)
    stack = [
        np.zeros((21, 21)),
        np.eye(21),
        np.ones((21, 21)),
        np.diag(np.arange(21.0)),
        neighbours,
        np.diag(np.abs(np.arange(-10, 11))) + neighbours,  # Wilkinson's close pairs
        np.eye(21) + 1e-15 * neighbours,
        block_diag(B @ B.T, B @ B.T, B + B.T),
        (1 + np.eye(21)) * np.outer(graded, graded),
        (1 + np.eye(21)) * np.outer(graded, graded)[::-1, ::-1],
    ]
    check(name, np.array(stack))


@every_kernel
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_bad_entry_is_an_error(name, bad):
    with pytest.raises(np.linalg.LinAlgError):
        eigh(name, np.array([np.eye(2), np.diag([1, bad])]), True)


@every_kernel
@given(count=st.integers(1, 19), n=st.integers(1, 33))
def test_cholesky_in_lanes(name, count, n):
    rng = np.random.default_rng([count, n])
    units = 10.0 ** rng.integers(-50, 50, (count, n, 1))
    X, out = spd_stack(count, n) * units * units.swapaxes(1, 2), np.empty((count, n, n))
    X = X + X.swapaxes(1, 2)
    assert factor_stack(name, X, 0, 0, out) == 2
    assert_allclose(out / units, np.linalg.cholesky(X) / units, atol=1e-13)
    assert factor_stack(name, X, 1.0, 0) == 0
    X[-1, 0, -1] *= 1 + 1e-8
    assert factor_stack(name, X, 0, 1e-5) == (1 if n > 1 else 2)


def test_repeated_eigenvalues_reach_the_caller_right():
    C = spd_stack(50, 32, complex)[[0] * 4]
    doubled = np.block([[C.real, -C.imag], [C.imag, C.real]])
    assert_allclose(np.sort(_linalg.eigh(doubled)[0]), np.linalg.eigvalsh(C).repeat(2, axis=1))
