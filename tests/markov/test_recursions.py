"""The recursions, against the enumeration of all paths and against hmmlearn."""

import itertools
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp
from scipy.stats import norm

from spdopt import GaussianHMM


def model(K=3, d=1, zeros=False, seed=0, library=GaussianHMM, **options):
    rng, new = np.random.default_rng(seed), library(K, **options)
    table = rng.dirichlet(np.ones(K), K + 1) * (rng.random((K + 1, K)) > 0.5 * zeros)
    table[np.arange(K + 1), rng.integers(K, size=K + 1)] += 0.1
    table /= table.sum(axis=1, keepdims=True)
    new.startprob_, new.transmat_ = table[0], table[1:]
    new.means_, new.covars_ = 2 * rng.standard_normal((K, d)), rng.uniform(0.5, 2, (K, d))
    return new


def enumerated(hmm, X):
    """Every path, and the log of its joint density with the rows."""
    deviations = np.sqrt(hmm.covars_.diagonal(0, 1, 2))
    emissions = np.nansum(norm.logpdf(X[:, None], hmm.means_, deviations), axis=2)
    paths = np.array([*itertools.product(range(hmm.n_components), repeat=len(X))])
    with np.errstate(divide="ignore"):
        steps = np.log(hmm.transmat_)[paths[:, :-1], paths[:, 1:]].sum(axis=1)
        first = np.log(hmm.startprob_)[paths[:, 0]]
    return paths, first + steps + emissions[np.arange(len(X)), paths].sum(axis=1)


def marginals(hmm, X):
    paths, logs = enumerated(hmm, X)
    return np.tensordot(np.exp(logs - logsumexp(logs)), np.eye(hmm.n_components)[paths], 1)


@given(
    K=st.integers(1, 4),
    lengths=st.lists(st.integers(1, 5), min_size=1, max_size=3),
    zeros=st.booleans(),
    holes=st.booleans(),
    outlier=st.sampled_from([0, 40, 1e4]),
    seed=st.integers(0, 99),
)
def test_against_all_paths(K, lengths, zeros, holes, outlier, seed):
    hmm, rng = model(K, 2, zeros, seed, missing="marginalize"), np.random.default_rng(seed)
    X = 3 * rng.standard_normal((sum(lengths), 2))
    X[1:][rng.random((len(X) - 1, 2)) < 0.4 * holes] = np.nan
    X[len(X) // 2] += outlier
    sequences = np.split(X, np.cumsum(lengths)[:-1])
    paths, logs = zip(*(enumerated(hmm, each) for each in sequences), strict=True)
    score, posteriors = hmm.score_samples(X, lengths)
    assert_allclose([score, hmm.score(X, lengths)], sum(map(logsumexp, logs)), 1e-12, 1e-12)
    assert_allclose(posteriors, np.concatenate([marginals(hmm, s) for s in sequences]), atol=1e-7)
    filtered = [marginals(hmm, s[: t + 1])[-1] for s in sequences for t in range(len(s))]
    assert_allclose(hmm.filter(X, lengths), filtered, atol=1e-7)
    best, path = hmm.decode(X, lengths)
    assert_allclose(best, sum(map(np.max, logs)), 1e-12, 1e-12)
    for own, all_paths, each in zip(
        np.split(path, np.cumsum(lengths)[:-1]), paths, logs, strict=True
    ):
        assert_allclose(each[(all_paths == own).all(axis=1)], each.max(), 1e-12)
    ahead = marginals(hmm, np.r_[sequences[-1], np.full((2, 2), np.nan)])[-1]
    assert_allclose(hmm.forecast(X, 2, lengths).weights_, ahead, atol=1e-7)


@pytest.mark.parametrize("K", [2, 5, 9, 10, 13])
@pytest.mark.parametrize("zeros", [False, True])
def test_against_hmmlearn_over_many_blocks(K, zeros, kernel, monkeypatch, hmmlearn):
    monkeypatch.setattr("spdopt._models.passes.chain_blocks._TABLE_ENTRIES", 0)
    monkeypatch.setattr("spdopt._models.passes.chain_blocks._KEPT_BLOCKS", 1)
    ours, theirs = (model(K, 2, zeros, library=c) for c in (GaussianHMM, hmmlearn.GaussianHMM))
    lengths = [1, 5000, *[7] * 300, 2048, 1]
    X = ours.sample(sum(lengths), 0)[0]
    for algorithm in ("viterbi", "map"):
        one, other = (hmm.decode(X, lengths, algorithm) for hmm in (ours, theirs))
        assert_allclose(one[0], other[0], 1e-9)
        assert_array_equal(one[1], other[1])
    assert_allclose(ours.predict_proba(X, lengths), theirs.predict_proba(X, lengths), atol=1e-9)
    assert_allclose([ours.aic(X), ours.bic(X, lengths)], [theirs.aic(X), theirs.bic(X, lengths)])


def test_a_state_that_was_all_but_ruled_out_can_return():
    hmm = GaussianHMM(2)
    hmm.startprob_, hmm.transmat_ = [1, 0], [[0.5, 0.5], [0, 1]]
    hmm.means_, hmm.covars_ = [[0], [10]], [[1], [1]]
    X = np.repeat([0.0, 10, 0], [5, 100, 300])[:, None]
    assert_allclose(hmm.predict_proba(X)[:, 0], 1)
    assert hmm.filter(X)[104, 0] == 0 and not hmm.predict(X).any()


@pytest.mark.parametrize("zeros", [False, True])
def test_a_million_steps_with_a_far_outlier(zeros):
    hmm = model(zeros=zeros)
    X = hmm.sample(1_000_000, 0)[0]
    clean, X[500_000] = hmm.predict_proba(X), 1e12
    score, posteriors = hmm.score_samples(X)
    assert np.isfinite(score) and np.abs(posteriors.sum(axis=1) - 1).max() < 1e-10
    for part in slice(499_000), slice(501_000, None):
        assert_allclose(posteriors[part], clean[part], atol=1e-9)


def test_memory_does_not_grow_with_a_sequence():
    X, peaks = np.random.default_rng(0).normal(size=(10**6, 1)), []
    for rows in X[:300_000], X:
        tracemalloc.start()
        model(10, init_params="", n_iter=0).fit(rows)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 1e5 < 50e6


def test_samples_follow_the_model():
    hmm = model(zeros=True)
    X, states = hmm.sample(200_000, 0, currstate=2)
    counts = np.histogram2d(states[:-1], states[1:], np.arange(4))[0]
    shares = hmm.get_stationary_distribution()
    assert states[0] == 2 and not counts[hmm.transmat_ == 0].any()
    assert_allclose(counts / len(X), shares[:, None] * hmm.transmat_, atol=0.005)
    for k in np.flatnonzero(shares > 0.01):
        assert_allclose(
            [X[states == k].mean(), X[states == k].var()],
            [*hmm.means_[k], *hmm.covars_[k, 0]],
            atol=0.05,
        )


@pytest.mark.parametrize(
    ("lengths", "message"),
    [
        ([4, 5], "lengths sum to 9, but X has 10 rows"),
        ([12, -2], r"lengths\[0\] is 12"),
        ([10, -1, 1], r"lengths\[1\] is -1"),
        ([4.5, 5.5], r"lengths\[0\] is 4.5"),
        ([[2, 3], [3, 2]], "list of whole numbers"),
        ([], "list of whole numbers"),
        (["10"], "list of whole numbers"),
    ],
)
def test_bad_lengths(lengths, message):
    for method in model().fit, model().score, model().predict:
        with pytest.raises(ValueError, match=message):
            method(np.arange(10.0)[:, None], lengths)


@pytest.mark.parametrize("zeros", [False, True])
@pytest.mark.parametrize(
    "method", ["fit", "score", "predict", "predict_proba", "filter", "forecast"]
)
def test_a_bad_entry_is_named(method, zeros):
    X = np.arange(10.0)[:, None]
    X[7] = np.nan
    with pytest.raises(ValueError, match="NaN at row 7, column 0"):
        getattr(model(zeros=zeros, init_params=""), method)(X)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("startprob_", [0.5, 0.2, 0.2], "startprob_ must sum to 1"),
        ("startprob_", [1.5, -0.5, 0], r"startprob_\[1\] is -0.5"),
        ("transmat_", np.eye(2), r"transmat_ must have shape \(3, 3\)"),
        ("transmat_", np.ones((3, 3)), "must sum to 1 in each row"),
        ("means_", np.ones((2, 1)), "means_ must have a row for each"),
        ("covars_", np.ones((3, 2)), "covars_ of type 'diag' must have shape"),
        ("covars_", [[1], [0], [1]], "must be positive"),
    ],
)
def test_bad_attributes(name, value, message):
    hmm = model()
    with pytest.raises(ValueError, match=message):
        setattr(hmm, name, value)
        hmm.score([[0.0]])
