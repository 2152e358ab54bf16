"""Mixtures whose covariances are a few factors plus a remainder."""

import io
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from helpers import data_file, may_be_pinned, objective_of, unconverged
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import subspace_angles
from scipy.special import logsumexp
from scipy.stats import multivariate_normal
from sklearn.cluster import KMeans
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA, FactorAnalysis
from sklearn.metrics import adjusted_rand_score
from sklearn.utils.estimator_checks import parametrize_with_checks

from spdopt import FactorMixture, GaussianMixture
from spdopt._rows import RowSource

REMAINDERS = ["tied", "tied-diag", "diag", "spherical"]
remainders = pytest.mark.parametrize("remainder", REMAINDERS)


def subspaces(n=900, d=12, K=3, f=2, spread=2.0, seed=0):
    rng = np.random.default_rng(seed)
    labels, W = rng.integers(K, size=n), 2 * rng.standard_normal((K, d, f))
    X = (W[labels] @ rng.standard_normal((n, f, 1)))[..., 0] + rng.standard_normal((n, d))
    return X + spread * rng.standard_normal((K, d))[labels], labels, W


def covariances(model):
    D, (K, d) = model.noise_covariances_, model.means_.shape
    if model.covariance_type != "tied":
        D = D.reshape(1 if model.covariance_type == "tied-diag" else K, -1, 1) * np.eye(d)
    return model.loadings_ @ model.loadings_.swapaxes(1, 2) + D


@parametrize_with_checks([FactorMixture(), FactorMixture(n_factors=1, covariance_type="diag")])
@may_be_pinned
def test_scikit_learn_s_checks(estimator, check):
    check(estimator)


@remainders
@pytest.mark.parametrize("spread", [0.1, 2, 1e5])
def test_it_is_the_dense_gaussian(remainder, spread):
    X = subspaces(spread=spread)[0] + 1e3
    model = FactorMixture(3, 3, remainder, random_state=0).fit(X)
    C, W = covariances(model), model.loadings_
    terms = [multivariate_normal(m, S).logpdf(X) for m, S in zip(model.means_, C, strict=True)]
    terms = np.log(model.weights_) + np.transpose(terms)
    assert_allclose(model.score_components(X), terms, rtol=1e-9)
    assert_allclose(model.score_samples(X), logsumexp(terms, axis=1), rtol=1e-9)
    assert_allclose(model.to_gaussian().predict_proba(X), model.predict_proba(X), atol=1e-8)
    assert_allclose(model.lower_bound_, model.score(X), rtol=1e-7)
    k = terms.argmax(axis=1)
    scores = W[k].swapaxes(1, 2) @ np.linalg.solve(C[k], (X - model.means_[k])[..., None])
    assert_allclose(model.transform(X), scores[..., 0], atol=1e-8)


@given(
    remainder=st.sampled_from(REMAINDERS),
    shrinkage=st.sampled_from([0, 2]),
    spread=st.sampled_from([0.1, 3]),
    K=st.integers(1, 4),
    f=st.integers(1, 4),
)
def test_gradients_are_differences_and_no_step_loses(remainder, shrinkage, spread, K, f):
    rng, X = np.random.default_rng(0), subspaces(150, 6, spread=spread)[0]
    options = {"shrinkage": shrinkage, "reg_covar": 0.2, "init_params": "kmeans", "random_state": 0}
    model = FactorMixture(K, f, remainder, max_iter=0, **options).fit(X)
    model.loadings_ += rng.standard_normal(model.loadings_.shape)
    objective = objective_of(model, RowSource(X, rng.integers(0, 3, 150) * 1.1))
    here = objective.at(model._origin().mixture)
    direction = here.frame.project(rng.standard_normal(len(here.gradient)))
    ahead, behind = (objective.trial(here, direction, step).value for step in (1e-6, -1e-6))
    assert_allclose(here.gradient @ direction, (ahead - behind) / 2e-6, rtol=1e-5, atol=1e-7)
    values = [here.value] + [(here := here.em_step()).value for _ in range(8)]
    assert np.diff(values).max() < 1e-7


@pytest.mark.parametrize("solver", ["lbfgs", "cg", "em"])
def test_one_component_is_factor_analysis_or_pca(solver, rng):
    X = subspaces(2000, K=1, f=3)[0] * rng.uniform(0.5, 2, 12)
    options = {"shrinkage": 0, "reg_covar": 0, "tol": 1e-11, "solver": solver}
    analysis = FactorAnalysis(3, tol=1e-9, svd_method="lapack").fit(X)
    model = FactorMixture(1, 3, "diag", **options).fit(X)
    assert_allclose(model.score(X), analysis.score(X), atol=1e-7)
    assert_allclose(model.noise_covariances_[0], analysis.noise_variance_, rtol=1e-3)
    model, pca = FactorMixture(1, 3, "spherical", **options).fit(X), PCA(3).fit(X)
    assert_allclose(model.score(X), pca.score(X), atol=1e-6)
    assert_allclose(covariances(model)[0], pca.get_covariance() * 1999 / 2000, atol=1e-3)


@remainders
@pytest.mark.parametrize(("d", "spread"), [(20, 0), (20, 2), (300, 0.5)])
def test_known_subspaces_are_found(remainder, d, spread):
    X, labels, W = subspaces(3000, d, spread=spread)
    model = FactorMixture(3, 4, remainder, random_state=0)
    found = model.fit_predict(X)
    assert adjusted_rand_score(labels, found) > 0.85
    for k, loadings in enumerate(model.loadings_):
        truth = W[np.bincount(labels[found == k]).argmax()]
        assert subspace_angles(loadings[:, :2], truth).max() < 0.15


@remainders
def test_samples_have_its_moments(remainder):
    model = FactorMixture(3, 2, remainder, random_state=0).fit(subspaces(d=5)[0])
    rows, labels = model.sample(90_000)
    for k, C in enumerate(covariances(model)):
        assert_allclose(np.cov(rows[labels == k].T), C, atol=0.04 * C.max())


@remainders
@may_be_pinned
def test_awkward_columns(remainder):
    X, labels, _ = subspaces(spread=8)
    unit = X / np.linalg.norm(X, axis=1, keepdims=True)
    for table in unit, 1e3 * np.c_[X.round(), np.ones(900), X[:, :2].round()]:
        model = FactorMixture(3, 3, remainder, random_state=0).fit(table)
        assert adjusted_rand_score(labels, model.predict(table)) > 0.9


@remainders
@may_be_pinned
def test_fewer_rows_than_columns(remainder):
    X = subspaces(360, 200)[0]
    model = FactorMixture(3, 8, remainder, random_state=0).fit(X[:60])
    plain = GaussianMixture(3, covariance_type="spherical", random_state=0).fit(X[:60])
    assert model.score(X[60:]) > plain.score(X[60:])


@pytest.mark.parametrize(("remainder", "d", "K"), [("diag", 10_000, 3), ("tied", 300, 150)])
@may_be_pinned
def test_no_array_is_as_large_as_the_dense_covariances(remainder, d, K):
    X = subspaces(30 * K, d, K)[0]
    tracemalloc.start()
    with unconverged():
        model = FactorMixture(K, 2, remainder, max_iter=2, random_state=0).fit(X)
    model.transform(X[:9]), model.sample(3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * d * d * (K if remainder == "tied" else 0.2)


def test_weights_are_repeats(rng):
    X, weights = subspaces(300, spread=5)[0], rng.integers(0, 4, 300)
    one, other = (FactorMixture(3, 2, "diag", tol=1e-10, random_state=0) for _ in range(2))
    one.fit(X, sample_weight=weights), other.fit(X.repeat(weights, axis=0))
    assert_allclose(one.score_samples(X), other.score_samples(X), atol=1e-3)


def test_containers(store):
    X = subspaces(3000)[0]
    one, other = (FactorMixture(3, 2, "diag", random_state=0).fit(rows) for rows in (X, store(X)))
    assert_allclose(np.asarray(other.transform(store(X))), one.transform(X), atol=0.02)


def test_threads_files_and_warm_starts():
    X = pd.DataFrame(subspaces(20_000, 30)[0]).add_prefix("c")
    one, two = (FactorMixture(3, 2, random_state=0, n_threads=n).fit(X) for n in (1, 2))
    two.save(file := io.BytesIO())
    assert_array_equal(
        FactorMixture.load(io.BytesIO(file.getvalue())).transform(X), one.transform(X)
    )
    assert list(one.to_gaussian().feature_names_in_) == list(X)
    assert two.set_params(warm_start=True).fit(X).n_iter_ < 5
    assert two.set_params(n_factors=3).fit(X).loadings_.shape == (3, 30, 3)


def test_bad_input():
    X = subspaces()[0]
    for options, message in [
        ({"missing": "marginalize"}, "does not support missing values"),
        ({"covariance_type": "full"}, "covariance_type must be one of 'tied'"),
        ({"n_factors": 0}, "n_factors must be"),
        ({"shrinkage": -1}, "shrinkage must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            FactorMixture(**options).fit(X)
    model, X[5, 2] = FactorMixture(2).fit(X), np.nan
    for method in model.fit, model.predict, model.transform:
        with pytest.raises(ValueError, match="NaN at row 5, column 2"):
            method(X)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:reg_covar=1e-06 swamps")
def test_sentence_embeddings():
    with np.load(data_file("banking77.npz")) as file:
        order = np.random.default_rng(0).permutation(10_003)
        X, labels = file["X"][order].astype(float), file["labels"][order[:8000]]
    rows, new = X[:8000], X[8000:]
    usual, many = (FactorMixture(77, f, random_state=0).fit(rows) for f in (8, 24))
    tied = GaussianMixture(77, covariance_type="tied", random_state=0).fit(rows)
    assert usual.score(new) > tied.score(new) + 50 and many.score(new) > usual.score(new) - 5
    found = usual.predict(rows), KMeans(77, random_state=0).fit_predict(rows)
    assert adjusted_rand_score(labels, found[0]) >= adjusted_rand_score(labels, found[1])


@pytest.mark.parametrize("form", ["tied", "tied-diag", "diag"])
@pytest.mark.filterwarnings("ignore:Some columns are collinear")
def test_a_copied_column_on_a_large_scale(form, rng):
    labels = np.arange(3).repeat(200)
    rows = (rng.standard_normal((600, 5)) + 8 * labels[:, None])[:, [0, 1, 2, 3, 4, 0]] * 1e6
    found = FactorMixture(3, 2, form, random_state=0).fit_predict(rows)
    assert adjusted_rand_score(labels, found) > 0.99


def test_pixels_that_are_constant_within_a_cluster_do_not_decide_it():
    rows, digits = load_digits(return_X_y=True)
    assert adjusted_rand_score(digits, FactorMixture(10, random_state=0).fit_predict(rows)) > 0.65
    with pytest.warns(UserWarning, match="pinned"):
        FactorMixture(10, resolution=None, random_state=0).fit(rows)


def test_few_clusters_keep_the_factors_that_the_remainder_could_absorb(rng):
    K, n, d = 4, 80, 100
    axes, labels = rng.standard_normal((K, d)), np.arange(K).repeat(n)
    rows = rng.standard_normal((K * n, d)) + rng.standard_normal((K * n, 1)) * axes[labels]
    means = 10 * rng.standard_normal((K, d))
    model = FactorMixture(K, 3, means_init=means).fit(rows + means[labels])
    for found, axis in zip(model.loadings_[..., 0], axes, strict=True):
        assert abs(found @ axis) > 0.9 * np.linalg.norm(found) * np.linalg.norm(axis)
