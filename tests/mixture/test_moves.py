"""The parts of the search, against plain NumPy."""

import numpy as np
import pytest
from helpers import blobs, full_covariances, penalised
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp, softmax, xlogy

from spdopt import GaussianMixture, _core
from spdopt._rows import RowSource
from spdopt.mixture.fitting import climb
from spdopt.mixture.fitting._collapse import rounding_variances
from spdopt.mixture.fitting._drop import Drops
from spdopt.mixture.fitting._survey import Survey
from spdopt.mixture.model import WorkCounter, MixtureObjective, Penalty


def test_the_survey(rng):
    scores = rng.standard_normal((20_000, 4)) * rng.choice([1, 30], (20_000, 1))
    r = softmax(scores, axis=1)
    ranks, entropy, losses = _core.survey(scores, r, rng.random(len(r)))
    assert_array_equal(ranks[:, 1:], np.argsort(-scores, axis=1)[:, :2])
    assert_allclose(np.bincount(ranks[:, 0]), r.sum(axis=0), rtol=0.03)
    pair = np.take_along_axis(r, ranks[:, 1:], axis=1)
    assert_allclose(entropy, -xlogy(pair, pair / pair.sum(axis=1)[:, None]).sum(axis=1), atol=1e-4)
    without = [logsumexp(np.delete(scores, k, axis=1), axis=1).sum() for k in range(4)]
    # Where the best is far ahead, the survey counts on the second alone to take its place.
    runner_up, third = np.sort(scores, axis=1)[:, [2, 1]].T
    slack = np.log1p(2 * np.exp(third - runner_up))[r.max(axis=1) > 1 - 1e-4].sum()
    excess = losses - (logsumexp(scores, axis=1).sum() - without)
    assert excess.min() > 0 and excess.sum() < slack


def test_prices_are_what_the_likelihood_loses(kind, rng):
    X = 100 * blobs(3000, 3, 2, separation=0.8)
    options = {"covariance_type": kind, "tol": 1e-10, "random_state": 0}
    model = GaussianMixture(2, **options).fit(X)
    mixture, sample = model._mixture(), MixtureObjective(RowSource(X), Penalty(0.0), WorkCounter())
    drops = Drops(mixture, Survey.of(sample, mixture, rng))
    results = [drops.merged, mixture.take([1]), mixture.take([0])]
    losses = [model.score(X) - sample.likelihood(each.take([0]).density()) for each in results]
    assert_allclose(drops.costs, losses, rtol=0.01)
    if not kind.startswith("tied"):
        one = GaussianMixture(**options).fit(X)
        assert_allclose(drops.merged.attributes()["covariances_"], one.covariances_, rtol=1e-4)


@pytest.mark.parametrize("n", [300, 60_000])
def test_a_climb_reaches_em_s_optimum_in_fewer_steps(kernel, kind, n):
    X = blobs(n, separation=0.5)
    options = {"covariance_type": kind, "init_params": "kmeans", "reg_covar": 0, "random_state": 0}
    start = GaussianMixture(3, max_iter=0, **options).fit(X)
    em = GaussianMixture(3, solver="em", tol=1e-9 if n < 1000 else 1e-4, **options).fit(X)
    sample = MixtureObjective(RowSource(X), Penalty(0.0), WorkCounter())
    end = climb(sample, start._mixture(), em.n_iter_, 0.0)
    vars(start).update(end.mixture.attributes())
    score = penalised(X, start.weights_, start.means_, full_covariances(start), 0)[0]
    assert score + 1e-12 >= end.value > em.lower_bound_ - 1e-4


def test_rounding_is_read_from_the_columns(rng):
    X = rng.standard_normal((1000, 4)) * [1, 3, 1e6, 0]
    X[:, 1], X[:, 2] = X[:, 1].round(1), X[:, 2].round(-5)
    X[:5, 1] += 0.0123  # a few values off the grid
    assert_allclose(12 * rounding_variances(X), [0, 1e-2, 1e10, 0])
