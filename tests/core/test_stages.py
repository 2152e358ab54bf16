"""The pass's optional stages on every kernel, against plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp

from spdopt._core import KERNELS, Pass

FORMS = ("full", "shared", "diagonal", "shared diagonal")


def model(rng, K, d, form):
    count = 1 if "shared" in form else K
    whiten = np.eye(d) + np.tril(rng.standard_normal((count, d, d))) / (4 * d)
    if "diagonal" in form:
        whiten = rng.uniform(0.5, 1.5, (count, d))
    return rng.standard_normal((K, d)) / d**0.5, whiten, rng.standard_normal(K)


def pair(x, mean, W):
    """The whitened row's conditional mean and covariance, and what holes add to its log density."""
    W, absent = np.diag(W) if W.ndim == 1 else W, np.isnan(x)
    z, A = W @ np.where(absent, 0, x - mean), W[:, absent]
    projector = A @ np.linalg.pinv(A)
    gain = (absent.sum() * np.log(2 * np.pi) - np.linalg.slogdet(A.T @ A)[1]) / 2
    return z - projector @ z, projector, gain


def reference(X, weights, means, whiten, offset, labels, background, tails, shares):
    (n, d), K, absent = X.shape, len(means), np.isnan(X).sum(axis=1)
    pairs = [[pair(x, means[k], whiten[k % len(whiten)]) for k in range(K)] for x in X]
    z, spread, gain = (np.array([[each[i] for each in row] for row in pairs]) for i in range(3))
    q, u = (z**2).sum(axis=2), np.ones((n, K))
    scores = offset + gain - q / 2
    if tails:
        df, table = tails[0], np.zeros((K, 2, d + 1)) if tails[1] is None else tails[1]
        q -= 2 * tails[2]
        power, logs = df + d - absent[:, None], np.log1p(q / df)
        scores, u = offset + gain + table[:, 0, absent].T - power / 2 * logs, power / (df + q)
    if background is not None:
        scores = np.c_[scores, background[0] + np.isnan(X) @ background[1:]]
    if labels is not None:
        scores[(labels[:, None] >= 0) & (labels[:, None] != np.arange(scores.shape[1]))] = -np.inf
    rows, weights = logsumexp(scores, axis=1), weights * (absent < d)
    r = (np.exp(scores - rows[:, None])[:, :K] if shares is None else shares) * weights[:, None]
    second = np.einsum("nk,nki,nkj->kij", r * u, z, z) + np.einsum("nk,nkij->kij", r, spread)
    second = second.diagonal(0, 1, 2) if whiten.ndim == 2 else second
    flat = [
        [rows @ weights * (shares is None)],
        (r * u).sum(axis=0),
        np.einsum("nk,nki->ki", r * u, z),
        second.sum(axis=0) if len(whiten) == 1 else second,
    ]
    if tails:
        flat += [r.sum(axis=0), (r * (u + logs + table[:, 1, absent].T)).sum(axis=0)]
    return np.concatenate([np.ravel(part) for part in flat]), rows, scores


def check(name, n, d, K, form, stages, holes=False, weighted=False):
    rng = np.random.default_rng([n, d, K])
    X, arrays = rng.standard_t(3, (n, d)), model(rng, K, d, form)
    X[rng.random((n, d)) < 0.3 * holes] = np.nan
    weights = rng.integers(0, 4, n) * 0.7 if weighted else None
    labels = rng.integers(-K, K, n).clip(-1).astype(float) if "labels" in stages else None
    background = rng.standard_normal(1 + d) - 3 if "background" in stages else None
    shares = rng.dirichlet(np.ones(K), n) if "responsibilities" in stages else None
    table = rng.standard_normal((K, 2, d + 1)) if holes else None
    tails = (np.geomspace(0.5, 1e6, K), table, -rng.random(K)) if "tails" in stages else None
    ones = np.ones(n) if weights is None else weights
    flat, rows, scores = reference(X, ones, *arrays, labels, background, tails, shares)
    options = {"has_missing": holes, "background": background, "tails": tails}
    kernel = Pass(name, *arrays, assigned=labels is not None or shares is not None, **options)
    found = kernel.statistics(X, weights, labels, shares)
    assert_allclose(found, flat, rtol=1e-11, atol=1e-11 * n * d)
    outputs = np.empty(n), np.empty(scores.shape), np.empty(n, np.int64), np.empty(scores.shape)
    kernel.predict(X, *outputs, known=labels)
    assert_allclose(outputs[0], rows, rtol=1e-11, atol=1e-11)
    assert_allclose(outputs[1], np.exp(scores - rows[:, None]), rtol=1e-9, atol=1e-290)
    assert_array_equal(outputs[2], np.where((best := scores.argmax(axis=1)) == K, -1, best))
    assert_allclose(outputs[3], scores, rtol=1e-11, atol=1e-11)


STAGES = ["labels", "background", "labels background", "tails", "tails labels", "responsibilities"]


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize("stages", STAGES)
@given(
    n=st.sampled_from([1, 7, 33, 270]),
    d=st.integers(1, 8),
    K=st.integers(1, 5),
    form=st.sampled_from(FORMS),
    holes=st.booleans(),
    weighted=st.booleans(),
)
def test_against_numpy(name, stages, n, d, K, form, holes, weighted):
    check(name, n if n * K < 600 else 33, d, K, form, stages, holes, weighted)


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize("stages", STAGES)
@pytest.mark.parametrize(("d", "K", "form"), [(100, 2, "diagonal"), (30, 36, "full")])
def test_models_for_which_the_plain_pass_takes_another_way(name, stages, d, K, form):
    check(name, 9, d, K, form, stages)


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("form", FORMS)
def test_a_bad_entry_spoils_the_likelihood(name, bad, form, rng):
    X, arrays = rng.standard_normal((40, 3)), model(rng, 2, 3, form)
    X[17, 1] = bad
    tails = np.ones(2), None, np.zeros(2)
    for options in ({"background": np.zeros(4)}, {"tails": tails}, {"assigned": True}):
        assert not np.isfinite(Pass(name, *arrays, **options).likelihood(X, None, np.ones(40)))
