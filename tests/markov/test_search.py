"""Starts and moves that use the order of the rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import xlogy

from spdopt import GaussianHMM, StudentHMM
from spdopt._models.latent.chain import Chain, ChainFamily


def overlapping(K, stay, n_rows, seed):
    """A series, and the log-likelihood of the optimum near the truth."""
    rng = np.random.default_rng(seed)
    means, states = rng.normal(size=(K, 2)), rng.permutation(np.resize(range(K), n_rows // stay))
    X = means[states.repeat(stay)] + rng.normal(size=(n_rows, 2))
    truth = GaussianHMM(K, init_params="")
    truth.startprob_, truth.transmat_ = np.full(K, 1 / K), (1 - 1 / stay) * np.eye(K) + 1 / stay / K
    truth.means_, truth.covars_ = means, np.ones((K, 2))
    return X, truth.fit(X).score(X)


@pytest.mark.parametrize("seed", range(4))
def test_overlapping_states_that_last_long_are_found(seed):
    X, near_truth = overlapping(10, 200, 20_000, seed)
    assert GaussianHMM(10, random_state=0).fit(X).score(X) > near_truth - 10


@pytest.mark.parametrize("seed", [1, 3])
def test_states_that_only_more_rows_than_the_sample_tell_apart_are_found(seed):
    X, near_truth = overlapping(10, 1000, 100_000, seed)
    assert GaussianHMM(10, random_state=0).fit(X).score(X) > near_truth - 10


def test_one_state_needs_no_move(rng):
    X = rng.normal(size=(500, 2))
    assert_allclose(GaussianHMM().fit(X).means_[0], X.mean(axis=0), atol=1e-6)


def test_the_saving_of_a_merge_is_that_of_a_path_under_its_own_best_chain(rng):
    def counted(path):
        counts = np.zeros((4, 4))
        np.add.at(counts, (path, np.roll(path, -1)), 1 / len(path))
        return counts, counts / counts.sum(axis=1, keepdims=True).clip(1e-300)

    path = np.cumsum(rng.choice(4, 500, p=[0.7, 0.2, 0.07, 0.03])) % 4
    (counts, later), pairs = counted(path), np.array([[0, 1], [0, 2], [1, 3]])
    chain = Chain(np.log(counts.sum(axis=1)), np.vstack([later[0], later]), ChainFamily())
    merged = [xlogy(*counted(np.where(path == j, i, path))).sum() for i, j in pairs]
    assert_allclose(chain.savings(pairs), merged - xlogy(counts, later).sum())


def test_children_last_about_as_long_as_their_parent():
    table = np.array([[0.5, 0.5], [0.995, 0.005], [0.005, 0.995]])
    parents = Chain(np.log([0.5, 0.5]), table, ChainFamily())
    children = parents.with_weights(np.log([0.25, 0.25, 0.5]), np.array([0, 0, 1]))
    assert_allclose(children.table.sum(axis=1), 1)
    assert (children.table[1:].diagonal() > 0.99).all()


@pytest.mark.parametrize("cls", [GaussianHMM, StudentHMM])
@pytest.mark.parametrize("levels", [[0, 1, 2, 1], [0, 1, 0, 2], [0, 1, 2, 3, 2, 1]])
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.filterwarnings("error")
def test_states_with_one_level_and_different_successors_are_no_twins(cls, levels, seed):
    rng, K = np.random.default_rng(seed), len(levels)
    states = np.cumsum(rng.random(3000) < 0.2) % K
    X = (np.take(levels, states) + 0.3 * rng.normal(size=3000))[:, None]
    model = cls(K, random_state=seed).fit(X)
    assert_allclose(np.sort(model.means_[:, 0]), sorted(levels), atol=0.1)
    assert (np.sort(model.transmat_)[:, -2:].sum(axis=1) > 0.97).all()  # each has one successor


def test_states_with_one_level_and_the_same_successors_are_twins(rng):
    X = (3.0 * (np.cumsum(rng.random(2000) < 0.1) % 2) + rng.normal(size=2000))[:, None]
    model = GaussianHMM(3, init_params="")
    model.startprob_, model.transmat_ = np.full(3, 1 / 3), 0.7 * np.eye(3) + 0.1
    model.means_, model.covars_ = np.array([[0.0], [3.0], [3.0]]), np.ones((3, 1))
    with pytest.warns(UserWarning, match="1 and 2"):
        model.fit(X)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shape", ["left to right", "banded", "cycle"])
def test_overlapping_states_find_their_places_in_a_given_chain(shape, seed):
    K, lengths = 8, [320] * 20
    onward = np.roll(np.eye(K), 1, axis=1) if shape == "cycle" else np.eye(K, k=1)
    chain = np.eye(K) + 0.03 * (onward + onward.T * (shape == "banded"))
    truth = GaussianHMM(K, init_params="")
    model = GaussianHMM(K, init_params="mc", random_state=seed)
    for each in (truth, model):
        each.startprob_ = np.eye(K)[0] if shape == "left to right" else np.full(K, 1 / K)
        each.transmat_ = chain / chain.sum(axis=1, keepdims=True)
    truth.means_ = 1.5 * np.random.default_rng(seed).permutation(K)[:, None]
    truth.covars_ = np.ones((K, 1))
    X = np.vstack([truth.sample(n, 100 * seed + i)[0] for i, n in enumerate(lengths)])
    assert model.fit(X, lengths).score(X, lengths) > truth.fit(X, lengths).score(X, lengths) - 1


def clear_states(K, n_rows, d, rng):
    states = rng.integers(0, K, n_rows // 10).repeat(10)
    return 3 * rng.normal(size=(K, d))[states] + rng.normal(size=(n_rows, d))


@pytest.mark.parametrize("seed", [7, 8, 18])
def test_equal_gross_rows_get_a_state_under_em(seed):
    X = clear_states(3, 2000, 4, np.random.default_rng(seed))
    X[[500, 1500]] = 1e6
    states = GaussianHMM(3, solver="em", random_state=0).fit(X).predict(X)
    assert len(set(states)) == 3 and np.count_nonzero(states == states[500]) == 2


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_rows_of_1e100_beside_a_sample_get_a_state(seed):
    rng = np.random.default_rng(seed)
    X, lengths = clear_states(5, 20_000, 2, rng), [5] * 4000
    X[[7, 12_345]] = 1e100
    X[:, 1][rng.random(len(X)) < 0.15] = np.nan
    model = GaussianHMM(5, missing="marginalize", n_iter=3, random_state=0).fit(X, lengths)
    states = model.predict(X, lengths)
    assert states[7] not in states[X[:, 0] < 1e100]
