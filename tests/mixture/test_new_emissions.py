"""The manual's recipe for new emissions."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp, softmax
from scipy.stats import poisson

from spdopt import MixtureClassifier, select_n_components

RECIPE = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "poisson_mixture.py"))
PoissonMixture = RECIPE["PoissonMixture"]
RATES = np.array([[0.5, 9, 3], [4, 2, 0], [6, 5, 3], [30, 9, 1]])


def counts(seed, n=4000):
    classes = np.arange(n) % len(RATES)
    return np.random.default_rng(seed).poisson(RATES[classes]), classes


@pytest.mark.parametrize("seed", range(3))
def test_the_fit_is_em_s_fixed_point_near_the_truth(seed):
    X, _ = counts(seed)
    model = PoissonMixture(4, tol=1e-12, random_state=seed).fit(X)
    joint = poisson.logpmf(X[:, None], model.means_).sum(axis=2) + np.log(model.weights_)
    assert_allclose(model.score_samples(X), logsumexp(joint, axis=1), rtol=1e-12)
    shares = softmax(joint, axis=1)
    assert_allclose(model.means_, shares.T @ X / shares.sum(axis=0)[:, None], atol=1e-4)
    assert_allclose(model.means_[model.means_[:, 0].argsort()], RATES, atol=0.5)
    assert model.bic(X) == pytest.approx(15 * np.log(len(X)) - 2 * len(X) * model.score(X))


def test_it_has_labels_weights_files_and_samples(tmp_path):
    X, classes = counts(0)
    known = np.where(np.arange(len(X)) < 200, classes, -1)
    rows, first, repeats = np.unique(np.c_[X, known], axis=0, return_index=True, return_counts=True)
    model = PoissonMixture(4, random_state=0)
    model.fit(rows[:, :3], sample_weight=repeats, labels=known[first]).save(tmp_path / "model.npz")
    assert_allclose(model.means_, RATES, atol=0.5)
    assert_array_equal(PoissonMixture.load(tmp_path / "model.npz").predict(X), model.predict(X))
    drawn, components = model.sample(40_000)
    assert_allclose(drawn[components == 3].var(axis=0), model.means_[3], rtol=0.1)


def test_it_is_a_template():
    X, classes = counts(0)
    template = PoissonMixture(random_state=0)
    assert select_n_components(X, 6, estimator=template).model.n_components == 4
    best = poisson.logpmf(X[:, None], RATES).sum(axis=2).argmax(axis=1)
    found = MixtureClassifier(estimator=template).fit(X, classes).predict(X)
    assert np.mean(found == best) > 0.98
