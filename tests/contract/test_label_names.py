"""A few labels decide which component is which, also where no sample holds a labelled row."""

import numpy as np
import pytest

from spdopt import FactorMixture, GaussianHMM, GaussianMixture, StudentHMM, StudentMixture


def two_labels_each(truth, rng):
    labels = np.full(len(truth), -1)
    for k in np.unique(truth):
        labels[rng.choice(np.flatnonzero(truth == k), 2)] = k
    return labels


def levels(n_rows, rng):
    """So near each other that two rows by themselves often point to the wrong one."""
    states = np.cumsum((rng.random(n_rows) < 0.03) * rng.integers(1, 4, n_rows)) % 4
    return (1.5 * states + rng.normal(size=n_rows))[:, None], states


@pytest.mark.parametrize("cls", [GaussianHMM, StudentHMM])
@pytest.mark.parametrize(("n_rows", "seeds"), [(3000, 12), (60_000, 2)])
def test_labels_name_the_states(cls, n_rows, seeds):
    for rng in map(np.random.default_rng, range(seeds)):
        X, states = levels(n_rows, rng)
        model = cls(4, random_state=0).fit(X, labels=two_labels_each(states, rng))
        assert (model.predict(X) == states).mean() > 0.9


@pytest.mark.parametrize("seed", range(3))
def test_labels_name_the_states_of_many_sequences_with_missing_rows(seed):
    rng, lengths = np.random.default_rng(seed), [250] * 80
    X, states = levels(20_000, rng)
    labels = two_labels_each(states, rng)
    X[rng.random(len(X)) < 0.05] = X[labels.argmax()] = np.nan
    model = GaussianHMM(4, missing="marginalize", random_state=0).fit(X, lengths, labels=labels)
    assert (model.predict(X, lengths) == states).mean() > 0.9


def test_a_bad_entry_beside_a_label_is_named_by_its_own_row(rng):
    X, states = levels(60_000, rng)
    labels = two_labels_each(states, rng)
    X[50_001], labels[50_000] = np.inf, states[50_000]
    with pytest.raises(ValueError, match="50001"):
        GaussianHMM(4, random_state=0).fit(X, labels=labels)


@pytest.mark.parametrize("cls", [GaussianMixture, StudentMixture, FactorMixture])
@pytest.mark.parametrize(("n_rows", "seeds"), [(2000, 4), (60_000, 2)])
def test_labels_name_the_components(cls, n_rows, seeds):
    for rng in map(np.random.default_rng, range(seeds)):
        truth, X = rng.integers(5, size=n_rows), rng.normal(size=(n_rows, 6))
        X[:, :2] += 4.0 * np.c_[truth % 3, truth // 3]
        model = cls(5, random_state=0).fit(X, labels=two_labels_each(truth, rng))
        assert (model.predict(X) == truth).mean() > 0.9
