"""A background and known labels under Student's t and under factors, on rows of known origin."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.metrics import adjusted_rand_score

from spdopt import FactorMixture, StudentMixture

each_seed = pytest.mark.parametrize("seed", range(3))


def heavy_clusters(rng, classes, gap):
    noise = stats.multivariate_t([0, 0], df=5).rvs(len(classes), random_state=rng)
    return gap * np.array([[0, 0], [1, 0], [0, 1]])[classes] + noise


def flat_clusters(rng, classes, gap, d=12):
    loadings, factors = rng.normal(size=(3, d, 2)), rng.normal(size=(len(classes), 2))
    spread = np.einsum("ndf,nf->nd", loadings[classes], factors)
    return gap * np.eye(3, d)[classes] + spread + 0.5 * rng.normal(size=spread.shape)


@each_seed
def test_a_background_takes_the_clutter_and_leaves_the_tails(seed):
    rng, classes = np.random.default_rng(seed), np.arange(3000) % 3
    X = np.r_[heavy_clusters(rng, classes, 12), rng.uniform(-40, 50, (1000, 2))]
    model = StudentMixture(3, "tied", background=True, random_state=seed).fit(X)
    found = model.predict(X)
    assert model.background_weight_ == pytest.approx(0.25, abs=0.015)
    assert_allclose(model.df_, 5, rtol=0.25)
    assert adjusted_rand_score(classes, found[:3000]) > 0.97
    assert np.mean(found[3000:] == -1) > 0.93


@each_seed
@pytest.mark.parametrize("noise", ["tied", "diag"])
def test_a_background_takes_the_clutter_among_factors(noise, seed):
    rng, classes = np.random.default_rng(seed), np.arange(900) % 3
    X = np.r_[flat_clusters(rng, classes, 10), rng.uniform(-15, 20, (100, 12))]
    model = FactorMixture(3, 2, noise, background=True, random_state=seed).fit(X)
    found = model.predict(X)
    assert_array_equal(found == -1, np.arange(1000) >= 900)
    assert adjusted_rand_score(classes, found[:900]) > 0.99
    assert not model.transform(X)[900:].any()
    assert_allclose(model.to_gaussian().score_samples(X), model.score_samples(X), rtol=1e-9)


def test_with_every_label_known_each_component_is_scipy_s_fit_to_its_rows(rng):
    labels = np.repeat([1, 0], [300, 700])
    x = np.r_[rng.standard_t(2, 300), 0.5 + 2 * rng.standard_t(5, 700)]
    model = StudentMixture(2, reg_covar=0, tol=1e-12, random_state=0).fit(x[:, None], labels=labels)
    found = np.c_[model.df_, model.means_, model.scales_.ravel() ** 0.5]
    assert_allclose(found, [stats.t.fit(x[labels == k]) for k in (0, 1)], rtol=1e-3, atol=1e-3)
    assert_allclose(model.weights_, [0.7, 0.3], rtol=1e-5)


def test_with_every_label_known_each_component_is_the_probabilistic_pca_of_its_rows(rng):
    labels = np.arange(600) % 3
    X = flat_clusters(rng, labels, 0)
    plain = {"shrinkage": 0, "reg_covar": 0, "resolution": None, "tol": 1e-12}
    model = FactorMixture(3, 2, "spherical", random_state=0, **plain).fit(X, labels=labels)
    for k, loadings in enumerate(model.loadings_):
        values, vectors = np.linalg.eigh(np.cov(X[labels == k].T, bias=True))
        noise, top = values[:-2].mean(), vectors[:, -2:]
        assert model.noise_covariances_[k] == pytest.approx(noise, rel=1e-4)
        assert_allclose(loadings @ loadings.T, top * (values[-2:] - noise) @ top.T, atol=1e-3)


@each_seed
@pytest.mark.parametrize(
    ("cls", "options", "clusters"),
    [(StudentMixture, {}, heavy_clusters), (FactorMixture, {"n_factors": 2}, flat_clusters)],
    ids=["student", "factors"],
)
def test_a_few_labels_name_the_clusters_among_clutter(cls, options, clusters, seed):
    rng = np.random.default_rng(seed)
    classes = rng.integers(0, 3, 900)
    X = clusters(rng, classes, 10)
    X = np.r_[X, rng.uniform(-30, 40, (100, X.shape[1]))]
    labels = np.r_[classes[:20], np.full(980, -1)]
    found = cls(3, background=True, random_state=seed, **options).fit_predict(X, labels=labels)
    assert np.mean(found[:900] == classes) > 0.97 and np.mean(found[900:] == -1) > 0.85
