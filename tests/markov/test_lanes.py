"""Pieces in lanes, on every kernel, against a plain recursion in logarithms."""

import threading
import time
from typing import NamedTuple

import dask
import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp

from spdopt import GaussianHMM, StudentHMM, _threads
from spdopt._config import choose_chain_kernel
from spdopt._models.passes import chain_blocks, chain_panels, sequences
from spdopt._models.passes.density import Density, Purpose
from spdopt._models.passes.sequences import ChainPass

K = 5
STAYING, NEXT = np.eye(K), np.roll(np.eye(K), 1, axis=1)
EVEN, FIRST, LEVELS = np.full(K, 1 / K), np.eye(K)[0], 2.0 * np.arange(K)
LEFT_TO_RIGHT = np.vstack([(0.995 * STAYING + 0.005 * NEXT)[:-1], STAYING[-1]])
#: The first state's probabilities, the transitions, and the levels.
CHAINS = {
    "forgetful": (EVEN, 0.7 * STAYING + 0.3 / K, LEVELS),
    "zeros in the start": (FIRST, 0.7 * STAYING + 0.3 / K, LEVELS),
    "slow to forget": (EVEN, 0.99 * STAYING + 0.01 / K, LEVELS / 4),
    "twins that are never left": (EVEN, STAYING + 1e-40, 0 * LEVELS),
    "a ring": (FIRST, 0.8 * STAYING + 0.2 * NEXT, LEVELS),
    "a clock": (EVEN, NEXT, LEVELS / 100),
    "left to right": (FIRST, LEFT_TO_RIGHT, LEVELS),
    "levels that recur": (FIRST, LEFT_TO_RIGHT, np.array([0, 3, 0, 3, 0.0])),
}
LENGTHS = {"one": [1500], "uneven": [1, 700, *range(1, 30), 2, 361, 1]}


@pytest.fixture(autouse=True)
def small_panels(monkeypatch):
    monkeypatch.setattr(chain_panels, "_PIECE_ROWS", (16, 16))
    monkeypatch.setattr(chain_panels, "_MARGIN_SHARE", 3)
    monkeypatch.setattr(chain_panels, "_MOST_GROUPS", 3)
    monkeypatch.setattr(chain_panels, "LEAST_WORK", 0)


def model_of(chain, d=1, cls=GaussianHMM, **options):
    first, later, levels = CHAINS[chain]
    model = cls(K, **options)
    model.startprob_, model.transmat_, model.means_ = first, later, np.outer(levels, np.ones(d))
    matrices = np.tile(np.eye(d) + 0.2, (K, 1, 1))
    if model.covariance_type == "diag":
        matrices = np.ones((K, d))
    if cls is StudentHMM:
        model.scales_, model.df_ = matrices, 2.0 + np.arange(K)
    else:
        model.covars_ = matrices
    return model


def rows_of(model, lengths):
    return np.vstack([model.sample(n, seed)[0] for seed, n in enumerate(lengths)])


class Truth(NamedTuple):
    steps: np.ndarray
    filtered: np.ndarray
    posteriors: np.ndarray
    counts: np.ndarray
    best: float


def truth_of(model, scores, lengths):
    with np.errstate(divide="ignore"):
        first, later = np.log(model.startprob_), np.log(model.transmat_)
    add, counts, best, parts = np.logaddexp.reduce, np.zeros((1 + K, K)), 0.0, []
    for own in np.split(scores, np.cumsum(lengths)[:-1]):
        forward, backward, paths = [first + own[0]], [np.zeros(K)], first + own[0]
        for ahead, behind in zip(own[1:], own[:0:-1], strict=True):
            forward.append(add(forward[-1][:, None] + later) + ahead)
            backward.append(add(later + behind + backward[-1], axis=1))
            paths = (paths[:, None] + later).max(axis=0) + ahead
        forward, backward = np.array(forward), np.array(backward[::-1])
        totals = logsumexp(forward, axis=1, keepdims=True)
        posteriors = np.exp(forward + backward - totals[-1])
        pairs = forward[:-1, :, None] + later + (own + backward)[1:, None]
        counts += np.vstack([posteriors[0], np.exp(pairs - totals[-1]).sum(axis=0)])
        best += paths.max()
        parts.append((np.diff(totals[:, 0], prepend=0), np.exp(forward - totals), posteriors))
    return Truth(*map(np.concatenate, zip(*parts, strict=True)), counts, best)


def pass_of(model, X, lengths, n_threads=1, labels=None):
    states, source = model._view(), model._rows(X, n_threads, lengths=lengths, labels=labels)
    density = states.density()._replace(labelled=labels is not None)
    return ChainPass(density, states.latent.table, source)


def assert_exact(model, X, lengths, labels=None):
    run, scores = pass_of(model, X, lengths, labels=labels), model._compute_log_likelihood(X)
    if labels is not None:
        scores[(labels[:, None] >= 0) & (labels[:, None] != np.arange(K))] = -np.inf
    truth, (flat, counts) = truth_of(model, scores, lengths), run.statistics()
    assert_allclose([flat[0], run.likelihood()], truth.steps.sum(), rtol=1e-12)
    assert_allclose(run.steps()[1], truth.steps, rtol=1e-9, atol=1e-9)
    assert_allclose(run.probabilities(smoothed=False)[1], truth.filtered, atol=1e-8)
    assert_allclose(run.last_probabilities()[1], truth.filtered[-1], atol=1e-8)
    assert_allclose(run.probabilities(smoothed=True)[1], truth.posteriors, atol=1e-8)
    assert_allclose(counts, truth.counts, rtol=1e-8, atol=1e-8)
    assert not counts[run.table == 0].any()
    emissions = Density(run.density.scorer, labelled=True).kernel(Purpose(run.source.has_missing))
    sums = emissions.statistics(X, responsibilities=truth.posteriors)
    assert_allclose(flat[1:], sums[1:], rtol=1e-7, atol=1e-6)

    best, path = run.best_path()
    begins = np.isin(np.arange(len(X)), np.cumsum([0, *lengths]))
    chances = np.where(begins, run.table[0, path], run.table[1 + np.roll(path, 1), path])
    own = np.log(chances).sum() + scores[np.arange(len(X)), path].sum()
    assert_allclose([best, own], truth.best, rtol=1e-12)


@pytest.mark.parametrize("lengths", LENGTHS)
@pytest.mark.parametrize("chain", CHAINS)
def test_every_kind_of_chain(chain, lengths, kernel):
    model = model_of(chain)
    assert_exact(model, rows_of(model, LENGTHS[lengths]), LENGTHS[lengths])


@pytest.mark.parametrize("lengths", LENGTHS)
@pytest.mark.parametrize("chain", ["a ring", "left to right", "zeros in the start"])
def test_rows_that_contradict_the_zeros(chain, lengths, kernel):
    model, lengths = model_of(chain), LENGTHS[lengths]
    X = rows_of(model, lengths)
    X[-200:], X[0] = 10 * X[-200:][::-1], 100
    assert_exact(model, X, lengths)


@pytest.mark.parametrize("holes", [False, True])
@pytest.mark.parametrize("kind", ["diag", "full"])
@pytest.mark.parametrize("cls", [GaussianHMM, StudentHMM])
def test_every_kind_of_emissions_with_labels(cls, kind, holes, kernel, rng):
    model = model_of("slow to forget", 7, cls, covariance_type=kind, missing="marginalize")
    lengths = LENGTHS["uneven"]
    X = np.asfortranarray(rows_of(model, lengths), np.float32)
    X[holes & ((rng.random(X.shape) < 0.2) | (rng.random((len(X), 1)) < 0.1))] = np.nan
    labels = np.where(rng.random(len(X)) < 0.02, rng.integers(K, size=len(X)), -1)
    assert_exact(model, X, lengths, labels)


@pytest.mark.parametrize("n_states", [1, 2, 3, 4, 6, 7, 12, 50])
def test_every_number_of_states_against_the_general_pass(n_states, kernel, rng, monkeypatch):
    model = GaussianHMM(n_states)
    table = rng.dirichlet(np.ones(n_states), 1 + n_states)
    model.startprob_, model.transmat_ = table[0], table[1:]
    model.means_, model.covars_ = rng.normal(size=(n_states, 2)), np.ones((n_states, 2))
    run = pass_of(model, model.sample(700, 0)[0], [300, 400])
    fused = *run.statistics(), *run.best_path()
    monkeypatch.setenv("SPDOPT_PASS", "general")
    for one, other in zip(fused, (*run.statistics(), *run.best_path()), strict=True):
        assert_allclose(one, other, rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize("chain", CHAINS)
def test_threads_change_no_bit(chain, kernel):
    model = model_of(chain)
    X = rows_of(model, [4000])
    one, several = (pass_of(model, X, [4000], n_threads) for n_threads in (1, 3))
    for method in (ChainPass.statistics, ChainPass.best_path, ChainPass.steps):
        for found, expected in zip(method(several), method(one), strict=True):
            assert_array_equal(found, expected)


@pytest.mark.parametrize("chain", ["a ring", "left to right", "zeros in the start"])
def test_zeros_that_the_rows_obey_need_no_logarithms(chain, monkeypatch):
    if choose_chain_kernel() is None:
        pytest.skip("it needs a vector kernel")
    model = model_of(chain)
    run = pass_of(model, rows_of(model, [1500]), [1500])
    monkeypatch.delattr(chain_blocks.Blocks, "run")
    assert run.statistics()[0][0] == pytest.approx(run.likelihood())
    assert run.best_path()[0] < run.likelihood()


@pytest.mark.parametrize("n_rows", [9, 900])
@pytest.mark.parametrize("chain", ["levels that recur", "twins that are never left", "twins"])
def test_ties_go_as_in_hmmlearn(chain, n_rows, kernel, hmmlearn, monkeypatch):
    monkeypatch.setitem(
        CHAINS, "twins", (EVEN, np.full((K, K), 1 / K), np.array([0, 3, 0, 3, 0.0]))
    )
    ours, theirs = (model_of(chain, cls=cls) for cls in (GaussianHMM, hmmlearn.GaussianHMM))
    X, lengths = np.repeat([[0.0], [3.0], [3.0]], n_rows // 3, axis=0), [n_rows - 2, 2]
    assert_array_equal(ours.predict(X, lengths), theirs.predict(X, lengths))


@pytest.mark.parametrize("general", [False, True])
def test_an_interrupt_stops_the_other_thread_within_its_task(general, monkeypatch):
    """The main thread is interrupted once the other has begun, which then reads only once more."""
    monkeypatch.setenv("SPDOPT_PASS", "general" if general else "dense")
    monkeypatch.setattr(chain_blocks, "_TABLE_ENTRIES", 0)
    monkeypatch.setattr(chain_panels, "_MOST_WORK", 0)
    run = pass_of(model_of("forgetful"), np.zeros((100_000, 1)), [50_000] * 2, n_threads=2)
    begun, reads, read = threading.Event(), [], run.source.batch

    def batch(part):
        if threading.current_thread() is threading.main_thread():
            assert begun.wait(60)
            raise KeyboardInterrupt
        reads.append(part)
        begun.set()
        while not _threads._pool.errors:
            time.sleep(0.001)
        return read(part)

    run.source.batch = batch
    with pytest.raises(KeyboardInterrupt):
        run.statistics()
    assert len(reads) == 1


@pytest.mark.parametrize("cls", [GaussianHMM, StudentHMM])
def test_sequences_in_dask_stay_in_their_blocks(cls, rng, monkeypatch):
    monkeypatch.setattr(chain_panels, "_PIECE_ROWS", (512, 512))
    truth, lengths = model_of("forgetful", 2, cls, missing="marginalize"), rng.integers(1, 99, 900)
    X, states = truth.sample(lengths.sum(), 0)
    X[rng.random(X.shape) < 0.01] = np.nan
    labels, lazy = np.where(np.arange(len(X)) % 50, -1, states), da.from_array(X, (15_000, 2))
    sizes, run = [], sequences._run
    monkeypatch.setattr(sequences, "_run", lambda *a: sizes.append(a[-1].n_rows) or run(*a))
    with dask.config.set(scheduler="synchronous"):
        found = cls(K, missing="marginalize", random_state=0).fit(lazy, lengths, labels=labels)
        assert max(sizes) < len(X) / 2
        assert_allclose(found.means_, truth.means_, atol=0.1)
        for method in ("score", "predict", "predict_proba", "filter", "bic"):
            one, other = (getattr(found, method)(rows, lengths) for rows in (lazy, X))
            assert_allclose(one, other, rtol=1e-10, atol=1e-10)
        one, other = (found.forecast(rows, 1, lengths) for rows in (lazy, X))
        assert_allclose(one.weights_, other.weights_)
        one, other = (found._compute_log_likelihood(rows) for rows in (lazy, X))
        assert_allclose(one, other)
        given = cls(K, missing="marginalize", init_params="mc", random_state=0)
        given.startprob_, given.transmat_ = truth.startprob_, truth.transmat_
        assert given.fit(lazy, lengths).score(X, lengths) > truth.score(X, lengths) - 10
        X[40_000, 1] = np.inf
        with pytest.raises(ValueError, match="infinity at row 40000, column 1"):
            found.score(da.from_array(X, (15_000, 2)), lengths)


@pytest.mark.parametrize("far", [1e6, 1e9, 1e100])
def test_a_far_first_row_that_suits_all_states_alike_leaves_the_start(far, kernel):
    model = GaussianHMM(2)
    model.startprob_, model.transmat_ = [0.99, 0.01], [[0.9, 0.1], [0.1, 0.9]]
    model.means_, model.covars_ = [[0, 0], [0, 3]], np.ones((2, 2))
    assert_allclose(model.filter([[far, 1.5]]), [[0.99, 0.01]], rtol=1e-12)
