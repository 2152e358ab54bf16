"""The sparse pass against plain NumPy and the dense pass, and its screen against the truth."""

import numpy as np
import pytest
from core.test_pass import LAYOUTS, model, reference
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from spdopt._core import KERNELS, Pass

pytestmark = pytest.mark.parametrize("name", KERNELS[:-1])
FORMS = ["full", "shared", "diagonal", "spherical", "shared diagonal"]


def shaped(whiten, form):
    if form == "spherical":
        return np.repeat(whiten[:, :1], whiten.shape[1], axis=1)
    return whiten[:1] if form.startswith("shared") else whiten


def sparse(name, parameters, depth, direction=None):
    return Pass(name, *parameters, direction, (name, depth, np.inf))


def check(name, n, d, K, form, dtype=float, layout="C", weighted=False, hessian=False):
    rng, plain = np.random.default_rng([n, d, K]), "full" if form in FORMS[:2] else "diagonal"
    means, whiten, offset = model(rng, K, d, plain)
    means = 9 * means + 100 * (n % 2)  # far apart, and every other time far from zero
    parameters = means, shaped(whiten, form), offset
    X = LAYOUTS[layout](
        (means[rng.integers(K, size=n)] + rng.standard_normal((n, d))).astype(dtype)
    )
    weights = rng.integers(0, 4, n) * 0.7 if weighted else None
    u1, u2, u0 = model(rng, K, d, plain)
    direction = (u0, u1, u2) if hessian else None
    flat, rows, probabilities = reference(X, weights, *parameters, direction)
    result = sparse(name, parameters, 40, direction).statistics(X, weights)
    assert_allclose(result, flat, rtol=1e-11, atol=1e-12 * n * d)

    outputs = np.empty(n), np.empty((n, K)), np.empty(n, np.int64)
    sparse(name, parameters, 40).predict(X, *outputs)
    assert_allclose(outputs[0], rows, rtol=1e-12, atol=1e-13)
    assert_allclose(outputs[1], probabilities, rtol=1e-10, atol=1e-17)
    assert_array_equal(outputs[2], probabilities.argmax(axis=1))


@pytest.mark.parametrize("form", FORMS)
@given(
    n=st.integers(1, 700),
    d=st.integers(1, 45),
    K=st.integers(1, 30),
    dtype=st.sampled_from([np.float64, np.float32]),
    layout=st.sampled_from(list(LAYOUTS)),
    weighted=st.booleans(),
    hessian=st.booleans(),
)
def test_ragged_shapes(name, form, n, d, K, dtype, layout, weighted, hessian):
    check(name, n, d, K, form, dtype, layout, weighted, hessian)


@pytest.mark.parametrize(("n", "d", "K"), [(9001, 2, 3), (3000, 3, 300), (1200, 131, 7)])
@pytest.mark.parametrize("form", ["full", "diagonal"])
def test_several_blocks(name, form, n, d, K):
    check(name, n, d, K, form, weighted=True, hessian=d == 3)


def adversary(seed, form):
    """Far, tight, ill-conditioned and nearly equal components in any units, and rows that lie
    inside them, on the borders between them and far outside."""
    rng = np.random.default_rng(seed)
    K, d = int(rng.integers(2, 40)), int(rng.integers(1, 30))

    def sizes(most, shape=()):
        return 10.0 ** (rng.choice([0, most / 8, most / 2, most]) * rng.uniform(-1, 1, shape))

    units = sizes(60) * sizes(8, d if form != "spherical" else ())
    means = sizes(8, (K, 1)) * rng.standard_normal((K, d))
    means[1] = means[0] + 1e-7 * rng.standard_normal(d)
    means = units * (means + sizes(10) * rng.standard_normal(d))
    whiten = sizes(8, (K, 1)) * sizes(4, (K, d))
    if form in FORMS[:2]:
        mixing = np.eye(d) + np.tril(rng.standard_normal((K, d, d)), -1) * min(sizes(2), 30 / d)
        whiten = whiten[:, :, None] * mixing
    whiten = shaped(whiten / units, form)
    diagonals = whiten if whiten.ndim == 2 else np.einsum("kii->ki", whiten)
    offset = np.log(diagonals).sum(axis=1) + sizes(4) * rng.standard_normal(K)

    own, other, noise = *rng.integers(K, size=(2, 320)), rng.standard_normal((320, d))
    W = whiten[own % len(whiten)]
    steps = noise / W if W.ndim == 2 else np.linalg.solve(W, noise[:, :, None])[:, :, 0]
    between = rng.choice([0, 0, 0.5, rng.random()], (320, 1)) * (means[other] - means[own])
    X = means[own] + between + steps * rng.choice([0, 1, 1, 5, 1e12], (320, 1))
    return X, (np.ascontiguousarray(means), np.ascontiguousarray(whiten), offset)


@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=150)
@given(seed=st.integers(0, 2**32), depth=st.sampled_from([0.0, 3.0, 24.0]))
def test_the_screen_never_errs(name, form, seed, depth):
    X, parameters = adversary(seed, form)
    n, K = len(X), len(parameters[0])
    exact, rough, chances = np.empty((3, n, K))
    rows, labels = np.empty((2, n)), np.empty((2, n), np.int64)
    Pass(name, *parameters).predict(X, rows[0], None, labels[0], exact)
    sparse(name, parameters, depth).predict(X, rows[1], chances, labels[1], rough)

    # The two passes round in float64 in different orders.
    rounding = 1e-13 * (np.abs(exact) + np.abs(parameters[2]) + 1e3)
    best, at = exact.max(axis=1, keepdims=True), (np.arange(n), labels[0])
    assert (rough >= exact - rounding).all()  # an upper bound, where it is not the value
    matters = exact >= best - depth
    assert (np.abs(rough - exact) <= rounding)[matters].all()
    assert (chances > 0)[matters & (rounding < 1)].all()
    assert (exact[np.arange(n), labels[1]] >= exact[at] - rounding[at]).all()
    assert (np.abs(rows[1] - rows[0]) <= K * np.exp(-depth) + rounding[at]).all()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-40, 0), (1e40, 0), (1, 1e9)])
def test_the_screen_bites_at_any_scale_and_beside_an_outlier(name, form, scale, shift, rng):
    means, whiten, offset = model(rng, 50, 12, "full" if form in FORMS[:2] else "diagonal")
    means = 40 * means
    means[7] = 1e25
    X = means[rng.integers(8, 50, 500)] + rng.standard_normal((500, 12))
    parameters = scale * (means + shift), shaped(whiten, form) / scale, offset
    assert sparse(name, parameters, 25).survivors(scale * (X + shift)) < 3.5


@pytest.mark.parametrize("form", ["full", "diagonal"])
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("weight", [1.0, 0.0])
def test_any_bad_entry_spoils_the_likelihood(name, form, bad, weight, rng):
    kernel = sparse(name, model(rng, 20, 4, form), 25)
    for row, column in [(0, 0), (131, 3), (299, 1)]:
        X, weights = rng.standard_normal((300, 4)), np.ones(300)
        X[row, column], weights[row] = bad, weight
        assert not np.isfinite(kernel.statistics(X, weights)[0])
        assert not np.isfinite(kernel.predict(X, labels=np.empty(300, np.int64)))


def test_a_weightless_row_cannot_overflow(name, rng):
    X, kernel = rng.standard_normal((40, 3)), sparse(name, model(rng, 9, 3, "diagonal"), 25)
    X[0] = 1e300
    result = kernel.statistics(X, np.r_[0.0, np.ones(39)])
    assert_allclose(result, kernel.statistics(X[1:]), rtol=1e-12)


def test_the_dense_pass_serves_where_too_much_survives(name, rng):
    X, parameters = rng.standard_normal((300, 4)), model(rng, 20, 4, "full")
    dense = Pass(name, *parameters).statistics(X)
    assert_array_equal(Pass(name, *parameters, None, (name, 2.0, 1.5)).statistics(X), dense)
    assert abs(Pass(name, *parameters, None, (name, 2.0, 20)).statistics(X)[0] - dense[0]) > 1
