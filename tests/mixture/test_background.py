"""A uniform component for outliers."""

import io

import dask.array as da
import numpy as np
import pytest
from helpers import blobs, objective_of, real_data
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import multivariate_normal
from sklearn.metrics import adjusted_rand_score

from spdopt import GaussianMixture, datasets, select_n_components
from spdopt._rows import as_source


def noisy(share=0.3, K=3, d=2, seed=0):
    X, labels = datasets.make_mixture(1000, d, K, separation=4, random_state=seed)
    count = round(1000 * share / (1 - share))
    noise = np.random.default_rng(seed).uniform(X.min(0) - 5, X.max(0) + 5, (count, d))
    return np.r_[X, noise], np.r_[labels, np.full(count, -1)]


X = noisy()[0]


@pytest.fixture(scope="module")
def model():
    return GaussianMixture(3, background=True, random_state=0).fit(X)


@pytest.mark.parametrize("background", [True, 1 / 195.4354])
@pytest.mark.parametrize("seed", range(3))
def test_mclust_s_value(background, seed):
    rows = real_data("faithful_with_noise")
    fit = GaussianMixture(2, background=background, random_state=seed).fit(rows)
    assert_allclose(fit.lower_bound_ * len(rows), -3954.6677, atol=2e-3)
    assert_allclose(fit.background_weight_, 0.7245, atol=1e-3)


def test_noise_does_not_hide_the_rounding_from_a_selection():
    rows = real_data("faithful_with_noise")
    best = select_n_components(
        rows, 9, covariance_type="mclust", background=True, random_state=0
    ).model
    assert (best.covariance_type, best.n_components) == ("EVI", 2)  # as mclust chooses


@pytest.mark.parametrize("prior", ["auto", "pooled", "shrink"])
def test_a_prior_is_not_widened_by_the_noise(prior, model):
    found = GaussianMixture(3, background=True, prior=prior, random_state=0).fit_predict(X)
    assert adjusted_rand_score(found, model.predict(X)) > 0.9


def test_a_copied_column_gets_a_warning():
    with pytest.warns(UserWarning, match="Column 2 of X is a copy"):
        GaussianMixture(background=True).fit(np.c_[X, 2 * X[:, 0]])


def test_tables_and_criteria(model):
    parts = zip(model.weights_, model.means_, model.covariances_, strict=True)
    table = [w * multivariate_normal(m, C).pdf(X) for w, m, C in parts]
    table = np.c_[*table, np.full(len(X), model.background_weight_ / np.ptp(X, axis=0).prod())]
    assert_allclose(model.weights_.sum() + model.background_weight_, 1)
    assert_allclose(model.score_samples(X), np.log(table.sum(axis=1)))
    assert_allclose(model.predict_proba(X), table / table.sum(axis=1)[:, None], atol=1e-12)
    assert_array_equal(model.predict(X), (table.argmax(axis=1) + 1) % 4 - 1)
    assert_allclose(model.aic(X), 2 * (17 + 2) - 2 * np.log(table.sum(axis=1)).sum())
    assert_allclose(model.predict_proba(X).mean(axis=0)[-1], model.background_weight_, atol=1e-3)
    assert model.predict([[1e9, 0]]) == -1
    with pytest.raises(ValueError, match="NaN at row 1, column 0"):
        model.score([[0, 0], [np.nan, 0]])


def test_samples(model):
    rows, labels = model.sample(50_000)
    assert_allclose(np.mean(labels == -1), model.background_weight_, atol=0.01)
    assert_allclose(rows[labels == -1].std(axis=0), np.ptp(X, axis=0) / 12**0.5, rtol=0.02)


def test_marginals_conditionals_and_imputations_agree(model):
    x, grid = model.means_[0, 0] + 2, np.linspace(*model.background_bounds_[:, 1], 4001)
    joint = model.score_samples(np.c_[np.full(4001, x), grid])
    alone = model.marginal(0).score_samples([[x]])
    assert_allclose(model.condition(0, x).score_samples(grid[:, None]), joint - alone)
    shares = np.exp(joint - alone) * (grid[1] - grid[0])
    mean, deviation = shares @ grid, np.sqrt(shares @ (grid - shares @ grid) ** 2)
    assert_allclose(
        np.array(model.impute([[x, np.nan]], True))[:, 0, 1], [mean, deviation], atol=0.01
    )
    draws = model.sample_missing([[x, np.nan]], 40_000, 0)[:, 0, 1]
    assert_allclose([draws.mean(), draws.std()], [mean, deviation], atol=0.03 * deviation)


@pytest.mark.parametrize("kind", ["full", "tied", "spherical", "VEV"])
def test_the_gradient_with_holes_and_weights(kind, rng):
    rows = np.where(rng.random(X.shape) < 0.2, np.nan, X)
    options = {"covariance_type": kind, "missing": "marginalize", "background": True}
    start = GaussianMixture(3, max_iter=0, random_state=0, **options).fit(rows[::9])
    objective = objective_of(start, as_source(rows, rng.random(len(X)), 1, True))
    here = objective.at(start._origin().mixture)
    ahead, behind = (objective.trial(here, here.gradient, step).value for step in (1e-5, -1e-5))
    assert_allclose(here.grad_norm**2, (ahead - behind) / 2e-5, rtol=1e-5)


@pytest.mark.parametrize(("share", "K", "d"), [(0.05, 4, 2), (0.5, 6, 2), (0.8, 3, 5)])
@pytest.mark.parametrize("seed", range(3))
def test_it_needs_no_guess_of_the_noise(share, K, d, seed):
    rows, labels = noisy(share, K, d, seed)
    found = GaussianMixture(K, background=True, random_state=seed).fit_predict(rows)
    assert adjusted_rand_score(labels[:1000], found[:1000]) > 0.93
    assert np.mean(found[1000:] == -1) > 0.7


def test_clean_rows_leave_it_empty(solver):
    rows = blobs(separation=3, d=5)
    plain, fit = (
        GaussianMixture(3, background=b, solver=solver, random_state=0) for b in (None, True)
    )
    assert fit.fit(rows).background_weight_ < 1e-3 and plain.fit(rows).background_weight_ == 0
    assert fit.lower_bound_ > plain.lower_bound_ - 1e-4


def test_a_constant_column_changes_no_label(model):
    rows = np.c_[X, np.full(len(X), 3.0)]
    found = GaussianMixture(3, background=True, random_state=0).fit_predict(rows)
    assert adjusted_rand_score(found, model.predict(X)) > 0.98


def test_files_dask_selection_and_refits(model):
    model.save(file := io.BytesIO())
    again = GaussianMixture.load(io.BytesIO(file.getvalue()))
    assert_array_equal(again.predict_proba(X), model.predict_proba(X))
    lazy = GaussianMixture(3, background=True, random_state=0).fit(da.from_array(X, 500))
    assert_allclose(lazy.lower_bound_, model.lower_bound_, atol=1e-5)
    assert select_n_components(X, 5, background=True, random_state=0).model.n_components == 3
    again.set_params(background=None, warm_start=True).fit(X)
    assert again.predict_proba(X).shape[1] == 3 and not hasattr(again, "background_bounds_")


@pytest.mark.parametrize("value", [0, -1.0, "auto", np.inf])
def test_a_bad_value(value):
    with pytest.raises(ValueError, match="background"):
        GaussianMixture(background=value).fit(X)
