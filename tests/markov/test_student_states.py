"""A chain of Student's t states, against known series and the enumeration of its paths."""

import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import data_file
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import logsumexp

from spdopt import StudentHMM, StudentMixture


def known_chain():
    model = StudentHMM(2, covariance_type="full")
    model.startprob_, model.transmat_ = np.array([0.7, 0.3]), np.array([[0.9, 0.1], [0.2, 0.8]])
    model.means_, model.df_ = np.array([[0.0, 0], [3, 1]]), np.array([2.5, 7])
    model.scales_ = np.array([[[1, 0.5], [0.5, 2]], [[0.6, -0.2], [-0.2, 0.8]]])
    return model


def log_densities(model, X):
    states = zip(model.means_, model.scales_, model.df_, strict=True)
    return np.column_stack([stats.multivariate_t(*state).logpdf(X) for state in states])


def every_path(model, X):
    """The paths, and the log density of each together with the rows."""
    paths = np.array(list(itertools.product(range(model.n_components), repeat=len(X))))
    moves = np.log(model.transmat_[paths[:, :-1], paths[:, 1:]]).sum(axis=1)
    emitted = log_densities(model, X)[np.arange(len(X)), paths].sum(axis=1)
    return paths, np.log(model.startprob_[paths[:, 0]]) + moves + emitted


def last_state(model, X):
    paths, logs = every_path(model, X)
    return np.bincount(paths[:, -1], np.exp(logs - logsumexp(logs)))


@pytest.mark.parametrize("seed", range(6))
def test_three_levels_are_found_under_heavy_tailed_noise(seed):
    rng = np.random.default_rng(seed)
    states = rng.integers(0, 3, 60).repeat(rng.geometric(1 / 35, 60))
    X = (2.0 * states + rng.standard_t(3, len(states)))[:, None]
    model = StudentHMM(3, random_state=seed).fit(X)
    assert_allclose(model.means_.ravel(), [0, 2, 4], atol=0.25)
    assert np.mean(model.predict(X) == states) > 0.95


@pytest.mark.parametrize("seed", range(3))
def test_a_short_loss_of_copy_number_gets_a_state(seed):
    """Cell line 05296 has a loss on chromosome 11. Single low clones elsewhere are outliers."""
    table = pd.read_csv(data_file("coriell.csv")).dropna(subset="Coriell.05296")
    X, lengths = table[["Coriell.05296"]], table.groupby("Chromosome").size().to_numpy()
    model = StudentHMM(3, random_state=seed).fit(X, lengths)
    assert model.means_[0, 0] == pytest.approx(-0.67, abs=0.1)
    lost = table["Chromosome"][model.predict(X, lengths) == 0]
    assert set(lost) == {11} and len(lost) >= 13


def test_held_emissions_keep_their_degrees_of_freedom():
    model = known_chain()
    df, X = np.array(model.df_), model.sample(2000, 0)[0]
    assert_array_equal(model.set_params(params="st", init_params="st").fit(X).df_, df)
    assert (model.set_params(params="stc").fit(X).df_ != df).all()


def test_the_best_path_and_the_filter_are_those_of_all_paths(rng):
    model, X = known_chain(), rng.normal(1.5, 2, (8, 2))
    X[4] = 1e6
    paths, logs = every_path(model, X)
    best, path = model.decode(X)
    assert best == pytest.approx(logs.max(), rel=1e-10)
    assert_array_equal(path, paths[logs.argmax()])
    assert_allclose(model.filter(X), [last_state(model, X[:n]) for n in range(1, 9)], atol=1e-10)


@pytest.mark.parametrize("steps", [1, 3])
def test_a_forecast_is_a_student_mixture_given_the_last_sequence(steps, rng):
    model, (X, new) = known_chain(), rng.normal(1.5, 2, (2, 9, 2))
    forecast = model.forecast(X, steps, lengths=[7, 2])
    weights = last_state(model, X[7:]) @ np.linalg.matrix_power(model.transmat_, steps)
    assert isinstance(forecast, StudentMixture)
    expected = logsumexp(log_densities(model, new), b=weights, axis=1)
    assert_allclose(forecast.score_samples(new), expected, rtol=1e-10)


def test_each_state_s_samples_have_its_tails():
    model = known_chain()
    X, states = model.sample(20_000, random_state=0)
    for k, df in enumerate(model.df_):
        gaps = X[states == k] - model.means_[k]
        distances = np.sum(gaps @ np.linalg.inv(model.scales_[k]) * gaps, axis=1)
        assert stats.kstest(distances / 2, stats.f(2, df).cdf).pvalue > 1e-3


def test_a_fit_to_a_sample_recovers_the_chain_and_its_tails():
    true = known_chain()
    model = StudentHMM(2, covariance_type="full", random_state=0).fit(true.sample(20_000, 0)[0])
    assert_allclose(model.df_, true.df_, rtol=0.15)
    assert_allclose(model.scales_, true.scales_, atol=0.1)
    assert_allclose(model.transmat_, true.transmat_, atol=0.02)
