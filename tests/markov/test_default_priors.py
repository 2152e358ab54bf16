"""The weak priors of the default solver."""

import numpy as np
import pandas as pd
import pytest
from helpers import data_file
from numpy.testing import assert_allclose, assert_array_equal

from spdopt import GaussianHMM, StudentHMM

NONE = {"startprob_prior": 1.0, "transmat_prior": 1.0, "covars_prior": 0.0}
STATES = np.tile([0, 1], 3).repeat(10)
NOISE = np.random.default_rng(0).standard_normal((60, 2))
X = 8 * STATES[:, None] + NOISE
both = pytest.mark.parametrize("cls", [GaussianHMM, StudentHMM])


def widening(rows, **options):
    """The first two columns' variances, over those without the priors."""
    weak, plain = (
        GaussianHMM(2, random_state=0, **options, **priors).fit(rows, labels=STATES)
        for priors in ({}, NONE)
    )
    return weak.covars_.diagonal(0, 1, 2)[:, :2] / plain.covars_.diagonal(0, 1, 2)[:, :2]


@both
def test_the_first_state_is_smoothed_by_one_sequence(cls):
    assert_allclose(cls(2, random_state=0).fit(X).startprob_, [3 / 4, 1 / 4], atol=0.01)
    assert_allclose(cls(2, random_state=0).fit(X, [20] * 3).startprob_, [7 / 8, 1 / 8], atol=0.01)
    for options in {"solver": "em"}, {"startprob_prior": 1.0}:
        assert cls(2, random_state=0, **options).fit(X).startprob_[1] < 1e-6


@both
def test_zeros_and_held_probabilities_stay(cls):
    model = cls(2, init_params="mc", random_state=0)
    model.startprob_, model.transmat_ = [1, 0], [[0.9, 0.1], [0, 1]]
    model.fit(X[:20])
    assert model.startprob_[1] == model.transmat_[1, 0] == 0
    model = cls(2, params="tmc", init_params="tmc", random_state=0)
    model.startprob_ = [0.9, 0.1]
    assert_array_equal(model.fit(X).startprob_, [0.9, 0.1])


@pytest.mark.parametrize("form", ["full", "tied", "diag", "spherical"])
def test_a_given_prior_replaces_the_default(form):
    model = GaussianHMM(2, form, covars_prior=0, reg_covar=0, tol=1e-9).fit(X, labels=STATES)
    plain = GaussianHMM(2, form, covars_prior=0, solver="em").fit(X, labels=STATES)
    assert_allclose(model.covars_, plain.covars_, atol=1e-6)
    assert (widening(X, covariance_type=form) > 1.01).all()


@pytest.mark.parametrize("form", ["full", "diag"])
def test_units_change_nothing(form):
    usual, other = (
        widening(rows, covariance_type=form, reg_covar=0) for rows in (X, X * [1e-5, 1e4] + 3)
    )
    assert_allclose(other, usual, rtol=1e-3)


def test_a_narrow_state_stays_narrow():
    assert widening(NOISE * np.where(STATES, 1e-4, 1)[:, None], reg_covar=0).max() < 1.3


def test_a_constant_column_and_gross_rows_do_not_spoil_it():
    assert_allclose(widening(np.c_[X, np.ones(60)]), widening(X), rtol=0.05)
    gross = X.copy()
    gross[10:13] = 1e6
    assert_allclose(widening(gross)[0], widening(X)[0], rtol=0.05)


@pytest.mark.parametrize(("K", "d", "form"), [(2, 1, "diag"), (8, 1, "diag"), (4, 6, "full")])
def test_it_fades_on_thousands_of_rows(K, d, form, rng):
    states = np.arange(3000) // 25 % K
    rows = 6 * states[:, None] + rng.standard_normal((3000, d))
    weak, plain = (
        GaussianHMM(K, form, random_state=0, **priors).fit(rows).score(rows)
        for priors in ({"startprob_prior": 1.0}, NONE)
    )
    assert abs(weak - plain) < 0.3


@pytest.mark.parametrize(("count", "form", "least"), [(3, "diag", 0.84), (6, "full", 0.85)])
@pytest.mark.filterwarnings("ignore:.*pinned")
def test_speakers_are_known_from_a_few_utterances(count, form, least):
    """Without the priors, about 0.80 and 0.75 of them are."""
    table = pd.read_csv(data_file("japanese_vowels.csv.gz"))
    parts = {"train": [], "test": []}
    for (split, _), rows in table.groupby(["split", "sequence"]):
        parts[split].append((rows["speaker"].iloc[0], rows.iloc[:, 2:14].to_numpy()))
    speakers, tested = zip(*parts["test"], strict=True)
    rows, lengths, right = np.vstack(tested), [len(each) for each in tested], []
    for first in range(0, 5 * count, count):
        scores = []
        for speaker in range(1, 10):
            own = [each for who, each in parts["train"] if who == speaker][first : first + count]
            model = GaussianHMM(4, form, random_state=0).fit(np.vstack(own), [*map(len, own)])
            steps = model.score_steps(rows, lengths)
            scores.append(np.add.reduceat(steps, np.cumsum(lengths) - lengths))
        right.append(np.argmax(scores, axis=0) + 1 == speakers)
    assert np.mean(right) > least
