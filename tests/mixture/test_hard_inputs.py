"""Inputs on which other libraries fail, for every covariance type and solver."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from helpers import PARAMETERS, blobs, full_covariances, may_be_pinned, unconverged
from numpy.testing import assert_allclose

from spdopt import GaussianMixture, MixturePrior
from spdopt._fitting.start.starter import Starter
from spdopt._models.errors import DegenerateError


@pytest.fixture(params=["lbfgs", "cg", "trust-region", "em", "sgd"])
def fit(request, kind):
    def call(X, K, **options):
        options = {"covariance_type": kind, "solver": request.param, "random_state": 0, **options}
        return GaussianMixture(K, **options).fit(X)

    return call


def variances(model):
    return np.einsum("kii->ki", full_covariances(model))


def assert_usable(model, X):
    assert all(np.isfinite(getattr(model, name)).all() for name in PARAMETERS)
    assert model.weights_.sum() == pytest.approx(1)
    np.linalg.cholesky(full_covariances(model))
    assert_allclose(model.predict_proba(X).sum(axis=1), 1)
    assert model.score(X) == pytest.approx(model.lower_bound_, abs=1e-6)
    assert np.isfinite(model.sample(5)[0]).all()


@pytest.mark.parametrize(("offset", "dtype"), [(1e4, "f4"), (1e8, "f8")])
def test_large_offsets(fit, offset, dtype, rng):
    X = (rng.standard_normal((3000, 3)) + offset).astype(dtype)
    assert_allclose(variances(fit(X, 1)), 1, atol=0.1)
    X[:1000] -= offset
    model = fit(X, 2)
    assert_allclose(variances(model), 1, atol=0.15)
    assert_allclose(np.sort(model.weights_), [1 / 3, 2 / 3], atol=0.01)


@may_be_pinned
def test_two_float32_rows(fit):
    model = fit(np.array([[9999], [0]], dtype="f4"), 2, reg_covar=0.1)
    assert_allclose(variances(model), 0.1, rtol=1e-9)


def test_proportional_columns(fit, kind, rng):
    t = 1e6 * np.r_[rng.normal(-4, 1, 300), rng.normal(4, 1, 300)]
    X = np.outer(t, [1, 2, -3])
    if kind in ("full", "tied"):
        with pytest.warns(UserWarning, match="collinear.*1e-10 times each variance was added"):
            model = fit(X, 2)
        assert np.abs(model.precisions_ @ model.covariances_ - np.eye(3)).max() < 1e-4
    else:  # these covariances are not singular, so nothing has to be done
        model = fit(X, 2)
    assert_usable(model, X)
    assert_allclose(np.sort(model.means_[:, 0]), [-4e6, 4e6], rtol=0.05)


@pytest.mark.parametrize("scale", [1e-5, 1e-14])
def test_reg_covar_swamps_small_data(fit, scale):
    X = scale * blobs(300, separation=5)
    with (
        pytest.warns(UserWarning, match=r"reg_covar=1e-06 swamps the variance of 3 column"),
        unconverged(),
    ):
        fit(X, 3, max_iter=5)
    expected = variances(fit(X / scale, 3, reg_covar=0))
    assert_allclose(variances(fit(X, 3, reg_covar=0)) / scale**2, expected, rtol=1e-6)


def test_a_constant_column(fit, kind):
    X = np.column_stack([blobs(400, 2, separation=4), np.full(400, 0.1)])
    model = fit(X, 3)
    assert_usable(model, X)
    assert_allclose(model.means_[:, 2], 0.1)
    if not kind.endswith("spherical"):
        assert_allclose(variances(model)[:, 2], 1e-6, rtol=1e-2)


def outlier(n):
    X = blobs(n, separation=3)
    X[n // 2] = 1e12
    return X


DEGENERATE = {
    "duplicates": lambda: np.vstack([blobs(100), np.tile(blobs(2, seed=1), (300, 1))]),
    "two distinct rows": lambda: np.tile(blobs(2), (50, 1)),
    "one distinct row": lambda: np.full((20, 2), 3.0),
    "more columns than rows": lambda: blobs(9, 20),
    "outlier": lambda: outlier(300),
    "outlier among many rows": lambda: outlier(30_000),
}


@pytest.mark.parametrize("name", DEGENERATE)
@pytest.mark.parametrize("prior", [None, "auto"])
@may_be_pinned
def test_degenerate_data(fit, name, prior):
    X = DEGENERATE[name]()
    with warnings.catch_warnings(), unconverged():
        warnings.filterwarnings("ignore", "Some columns are collinear")
        model = fit(X, 4, prior=prior, max_iter=100)
    assert_usable(model, X)


def with_a_far_row(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(300, 3)) + 3 * rng.normal(size=(3, 3))[np.arange(300) % 3]
    X[150] = [1e12, 1e15, 1e12 * rng.normal(size=3)][seed % 3]
    return X


def stochastic_fit(X, K, method, **options):
    model = GaussianMixture(K, solver="sgd", max_iter=100, random_state=0, **options)
    with warnings.catch_warnings(), unconverged():
        warnings.filterwarnings("ignore", "Some columns are collinear")
        return model.fit(X) if method == "fit" else model.partial_fit(X).partial_fit(X)


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
@may_be_pinned
def test_a_far_row_under_a_prior_whatever_the_rounding(kernel, kind, method):
    # The row leaves the prior's scale singular but for rounding, whose sign is a matter of luck.
    for seed in range(30 if kind in ("full", "tied") else 3):
        X = with_a_far_row(seed)
        assert_usable(stochastic_fit(X, 4, method, covariance_type=kind, prior="auto"), X)


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
@pytest.mark.parametrize("kind", ["full", "tied"])
@pytest.mark.parametrize("d", [2, 6, 40])
def test_a_scale_that_rounding_left_indefinite_shrinks_nothing(kernel, kind, method, d, rng):
    X = rng.standard_normal((400, d))
    # The negative eigenvalues are 5e-13 of the largest, yet half of the rows' scatter.
    scale = 4e14 / d * np.ones((d, d)) - 200 * np.eye(d)

    def least_deviation(prior):
        model = stochastic_fit(X, 1, method, covariance_type=kind, prior=prior)
        return 1 / np.linalg.norm(model.precisions_cholesky_.reshape(d, d), 2)

    assert least_deviation(MixturePrior(scale=scale)) > least_deviation(None)


@pytest.mark.parametrize("d", [3, 6, 40])
@pytest.mark.parametrize("rank", [1, 2])
def test_a_singular_scale_is_added_as_it_is(d, rank, rng):
    X, root = rng.standard_normal((200, d)), rng.standard_normal((d, rank))
    root[1] = 0
    prior = MixturePrior(X.mean(axis=0), root @ root.T)
    model = GaussianMixture(prior=prior, reg_covar=0, solver="em").fit(X)
    expected = (200 * np.cov(X.T, bias=True) + prior.scale) / (200 + prior.mean_precision)
    assert_allclose(model.covariances_[0], expected, atol=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_small_distant_clusters_that_a_sample_misses(kind, seed, rng):
    centres = np.repeat(
        [[0, 0], [8, 8], [1000, -1000], [-300, 0]], [50_000, 50_000, 10, 10], axis=0
    )
    X = centres + rng.standard_normal(centres.shape)
    model = GaussianMixture(4, covariance_type=kind, random_state=seed).fit(X)
    assert_allclose(np.sort(model.weights_) * len(X), [10, 10, 50_000, 50_000], rtol=1e-3)


@pytest.mark.parametrize("n", [300, 30_000])
@may_be_pinned
def test_an_outlier_gets_a_component_and_leaves_the_others_right(n):
    X = outlier(n)
    model = GaussianMixture(2, random_state=0).fit(X)
    rest, bulk = np.delete(X, n // 2, axis=0), model.weights_.argmax()
    assert model.weights_.min() == pytest.approx(1 / n, rel=1e-3)
    assert_allclose(model.covariances_[bulk], np.cov(rest.T, bias=True), rtol=1e-4)


def test_a_collapse_without_reg_covar_is_an_error(fit):
    with pytest.raises(ValueError, match=r"ill-defined empirical covariance.*reg_covar"):
        fit(np.tile(blobs(2), (50, 1)), 2, reg_covar=0)


def test_one_failed_restart_does_not_abort_the_others(fit, monkeypatch):
    X, start, calls = blobs(300, separation=5), Starter.start, []

    def fail_first(*args):
        calls.append(1)
        if len(calls) == 1:
            raise DegenerateError
        return start(*args)

    expected = fit(X, 3).lower_bound_
    monkeypatch.setattr(Starter, "start", fail_first)
    assert fit(X, 3, n_init=3).lower_bound_ == pytest.approx(expected, abs=1e-2)
    assert len(calls) == 3


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("gap", [1.5, 2.5])
def test_overlapping_blobs_reach_the_optimum(kind, seed, gap):
    X = np.random.default_rng(seed).standard_normal((8000, 2))
    X[:2000, 0] += gap
    model = GaussianMixture(2, covariance_type=kind, random_state=seed).fit(X)
    default = model.lower_bound_
    model.set_params(solver="trust-region", tol=1e-13, warm_start=True).fit(X)
    assert 0 <= model.lower_bound_ - default < 1e-4


@pytest.mark.parametrize("init", ["kmeans", "k-means++", "random", "random_from_data"])
def test_no_iterations(fit, init):
    X = blobs(200)
    whole = fit(X, 1)
    given = {"weights_init": [0.2, 0.3, 0.5], "means_init": X[:3]}
    given["precisions_init"] = fit(X, 3, max_iter=0).precisions_
    for name, value in [("n_candidates", 2), *given.items()]:
        model = fit(X, 3, max_iter=0, init_params=init, **{name: value})
        assert vars(model).keys() == vars(whole).keys()
        assert (model.n_iter_, model.converged_, model.lower_bounds_) == (0, False, [])
        assert_usable(model, X)
        if name in given:
            assert_allclose(getattr(model, name.removesuffix("init")), value)


def test_warm_start_on_new_data_does_not_stop_by_coincidence(fit):
    # The new rows have just the likelihood under the old model that the old rows had.
    X = np.r_[np.full(50, -1.0), np.full(50, 1.0)][:, None]
    model = fit(X, 1, warm_start=True)
    other = np.array([[0.2], [1.4]] * 50)
    assert model.score(other) == pytest.approx(model.lower_bound_, abs=1e-4)
    model.fit(other)
    assert_allclose([model.means_.item(), variances(model).item()], [0.8, 0.36], atol=0.01)


X = blobs(20, 2)
WITH_TEXT = pd.DataFrame({"a": X[:, 0], "town": ["1"] * 20})


@pytest.mark.parametrize(
    ("data", "weights", "error", "message"),
    [
        (X, np.r_[np.ones(19), -1], ValueError, r"sample_weight\[19\] is -1"),
        (X, np.r_[np.nan, np.ones(19)], ValueError, r"sample_weight\[0\] is nan"),
        (X, np.zeros(20), ValueError, "zero for every row"),
        (X, np.full(20, 1e305), ValueError, "Rescale"),
        (X, np.ones(19), ValueError, r"shape \(20,\)"),
        (X, ["1"] * 20, ValueError, "real numbers"),
        (scipy.sparse.csr_array(X), None, TypeError, "sparse.*toarray"),
        (np.ma.masked_equal(X, X[3, 1]), None, ValueError, "masked entry at row 3, column 1"),
        (WITH_TEXT, None, ValueError, "Column 'town' of X holds text"),
        (WITH_TEXT.astype({"town": "category"}), None, ValueError, "Column 'town'"),
        (WITH_TEXT.assign(town=pd.Timestamp(0)), None, ValueError, "Column 'town'.*dates"),
        ([[1.0, "a"], [2.0, "b"]], None, ValueError, "Column 1 of X holds text"),
        (pd.DataFrame({"a": [1, None, 3]}, dtype="Int64"), None, ValueError, "NaN at row 1"),
        (X + 0j, None, ValueError, "Complex"),
    ],
)
def test_unusable_input(data, weights, error, message):
    with pytest.raises(error, match=message):
        GaussianMixture().fit(data, sample_weight=weights)


def test_a_model_too_large_is_refused_at_once():
    with pytest.raises(MemoryError, match=r"needs about [\d,.]+ GiB, and the limit here is"):
        GaussianMixture(3).fit(np.zeros((3, 10**6)))


@pytest.mark.parametrize("d", [3, 20])
def test_the_layout_of_a_given_array_changes_nothing(kind, d):
    X = blobs(600, d, 2)
    fitted = GaussianMixture(2, covariance_type=kind, random_state=0).fit(X)

    def scores(lay):
        names = "weights_", "means_", "precisions_", "covariances_"
        weights, means, precisions, covariances = (lay(getattr(fitted, n)) for n in names)
        make = partial(GaussianMixture, 2, covariance_type=kind, random_state=0)
        models = [
            make(means_init=means).fit(X),
            make(weights_init=weights, precisions_init=precisions).fit(X),
            make(means_init=means, fixed="means").fit(X),
            make(prior=MixturePrior(lay(X[0]), lay(np.cov(X.T)))).fit(X),
            GaussianMixture.from_parameters(weights, means, covariances, kind),
        ]
        return [model.score(X) for model in models]

    def strided(array):
        return np.stack([np.transpose(array)] * 2, axis=-1)[..., 0].T

    assert scores(strided) == scores(np.array)
