"""Every kernel against plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp

from spdopt._core import KERNELS, Pass

every_kernel = pytest.mark.parametrize("name", KERNELS)


def model(rng, K, d, form):
    if form == "diagonal":
        whiten = rng.uniform(0.5, 1.5, (K, d))
    else:
        noise = rng.standard_normal((1 if form == "shared" else K, d, d))
        whiten = np.eye(d) + np.tril(noise) / (4 * d)
    return rng.standard_normal((K, d)) / d**0.5, whiten, rng.standard_normal(K)


def reference(X, weights, means, whiten, offset, direction=None):
    centred = X.astype(float)[None] - means[:, None]
    diagonal = whiten.ndim == 2
    z = centred * whiten[:, None] if diagonal else centred @ whiten.swapaxes(1, 2)
    log_joint = offset[:, None] - (z**2).sum(axis=2) / 2
    rows = logsumexp(log_joint, axis=0)
    r = probabilities = np.exp(log_joint - rows)
    if direction is not None:
        u0, u1, u2 = direction
        product = z * u2[:, None] if diagonal else z @ u2.swapaxes(1, 2)
        u = u0[:, None] + (z * (product + u1[:, None])).sum(axis=2)
        r = r * (u - (r * u).sum(axis=0))
    weights = np.ones(len(X)) if weights is None else weights
    rz = (r * weights)[:, :, None] * z
    second = (rz * z).sum(axis=1) if diagonal else rz.swapaxes(1, 2) @ z
    second = second.sum(axis=0) if len(whiten) == 1 else second
    flat = [[rows @ weights], r @ weights, rz.sum(axis=1).ravel(), second.ravel()]
    return np.concatenate(flat), rows, probabilities.T


LAYOUTS = {
    "C": lambda X: X,
    "Fortran": np.asfortranarray,
    "row-strided": lambda X: np.repeat(X, 2, axis=0)[::2],
    "column-strided": lambda X: np.repeat(X, 2, axis=1)[:, ::2],
    "column slice": lambda X: np.hstack([X, np.full_like(X, np.nan)])[:, : X.shape[1]],
    "reversed": lambda X: X[::-1, ::-1].copy()[::-1, ::-1],
}


def check(name, n, d, K, form, dtype=float, layout="C", weighted=False, hessian=False):
    rng = np.random.default_rng([n, d, K])
    X = LAYOUTS[layout](rng.standard_normal((n, d)).astype(dtype))
    X.flags.writeable = False
    weights = rng.integers(0, 4, n) * 0.7 if weighted else None
    parameters = model(rng, K, d, form)
    direction = None
    if hessian:
        u1, u2, u0 = model(rng, K, d, "diagonal" if form == "diagonal" else "full")
        direction = u0, u1, u2
    flat, rows, probabilities = reference(X, weights, *parameters, direction)
    result = Pass(name, *parameters, direction).statistics(X, weights)
    assert_allclose(result, flat, rtol=1e-12, atol=1e-13 * n * d)

    kernel = Pass(name, *parameters)
    assert_allclose(kernel.likelihood(X, weights), flat[0], rtol=1e-12, atol=1e-13)
    outputs = np.empty(n), np.empty((n, K)), np.empty(n, np.int64)
    kernel.predict(X, *outputs)
    assert_allclose(outputs[0], rows, rtol=1e-13, atol=1e-14)
    assert_allclose(outputs[1], probabilities, rtol=1e-12)
    assert_array_equal(outputs[2], probabilities.argmax(axis=1))


@every_kernel
@pytest.mark.parametrize("form", ["full", "shared", "diagonal"])
@given(
    n=st.integers(1, 700),
    d=st.integers(1, 20),
    K=st.integers(1, 9),
    dtype=st.sampled_from([np.float64, np.float32]),
    layout=st.sampled_from(list(LAYOUTS)),
    weighted=st.booleans(),
    hessian=st.booleans(),
)
def test_ragged_shapes(name, form, n, d, K, dtype, layout, weighted, hessian):
    check(name, n, d, K, form, dtype, layout, weighted, hessian)


@every_kernel
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_every_remainder_of_the_register_blocks(name, dtype):
    for d in range(1, 32):
        check(name, 300, d, 2, "full", dtype, hessian=d % 2)
        check(name, 300, d, 2, "diagonal", dtype, hessian=not d % 2)


@every_kernel
@pytest.mark.parametrize(("d", "K"), [(70, 5), (131, 2), (99, 9), (3, 300), (24, 130)])
def test_models_too_large_for_the_cache(name, d, K):
    check(name, 531, d, K, "full")
    check(name, 300, d, K, "shared", hessian=True)
    check(name, 531, d, K, "diagonal", weighted=True)


@every_kernel
def test_exp_and_log_over_their_range(name):
    # With means 0 and 1 the log odds are x - 1/2, exactly so for these x.
    x = np.arange(-680 * 64, 680 * 64)[:, None] / 64
    kernel = Pass(name, np.array([[0.0], [1.0]]), np.ones((2, 1)), np.zeros(2))
    rows, probabilities = np.empty(len(x)), np.empty((len(x), 2))
    kernel.predict(x, rows, probabilities)
    assert_allclose(probabilities[:, 1], 1 / (1 + np.exp(0.5 - x[:, 0])), rtol=1.5e-15)
    assert_allclose(rows, np.logaddexp(-(x**2) / 2, -((x - 1) ** 2) / 2)[:, 0], rtol=0, atol=5e-11)


@every_kernel
@pytest.mark.parametrize("form", ["full", "diagonal"])
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("weight", [1.0, 0.0])
def test_any_bad_entry_spoils_the_likelihood(name, form, bad, weight, rng):
    kernel = Pass(name, *model(rng, 3, 4, form))
    for row, column in [(0, 0), (131, 3), (299, 1)]:
        X, weights = rng.standard_normal((300, 4)), np.ones(300)
        X[row, column], weights[row] = bad, weight
        assert not np.isfinite(kernel.likelihood(X, weights))
        assert not np.isfinite(kernel.statistics(X)[0])


@every_kernel
def test_a_weightless_row_cannot_overflow(name, rng):
    X, kernel = rng.standard_normal((40, 3)), Pass(name, *model(rng, 2, 3, "full"))
    X[0] = 1e300
    result = kernel.statistics(X, np.r_[0.0, np.ones(39)])
    assert_allclose(result, kernel.statistics(X[1:]), rtol=1e-12)


@every_kernel
def test_no_rows(name, rng):
    assert not Pass(name, *model(rng, 2, 3, "full")).statistics(np.empty((0, 3))).any()


def test_mismatched_arguments_are_refused(rng):
    means, whiten, offset = model(rng, 3, 4, "full")
    with pytest.raises(ValueError, match=r"got float64\(2, 4, 4\)"):
        Pass("blas", means, whiten[:2], offset)
    kernel = Pass("blas", means, whiten, offset)
    with pytest.raises(ValueError, match="4 columns"):
        kernel.statistics(np.zeros((5, 3)))
    with pytest.raises(ValueError, match="weights"):
        kernel.statistics(np.zeros((5, 4)), np.ones(4))
    with pytest.raises(ValueError, match="probabilities"):
        kernel.predict(np.zeros((5, 4)), probabilities=np.empty((5, 2)))
