"""`tol="auto"`, and the work that small, wide and large default fits do."""

import numpy as np
import pytest
from helpers import blobs, degenerate, may_be_pinned, real_data
from numpy.testing import assert_allclose
from sklearn.datasets import load_iris
from sklearn.metrics import adjusted_rand_score

from spdopt import BayesianGaussianMixture, GaussianMixture


def test_iris_keeps_its_digits():
    model = GaussianMixture(3, random_state=0).fit(load_iris().data)
    assert model.tol == "auto" and round(150 * model.lower_bound_, 3) == -180.185


@pytest.mark.parametrize("cls", [GaussianMixture, BayesianGaussianMixture])
@pytest.mark.parametrize("n", [300, 5000, 100_000])
def test_precision_is_kept_where_it_is_cheap(cls, n):
    X = blobs(n, 3, 3, separation=0.5)
    auto, tight = (cls(n_components=3, tol=t, random_state=0).fit(X) for t in ("auto", 1e-12))
    scale = n if cls is BayesianGaussianMixture else 1
    assert auto.converged_ and (tight.lower_bound_ - auto.lower_bound_) / scale < 2e-6


@may_be_pinned
@pytest.mark.slow
def test_a_large_model_stops_within_a_share_of_its_sampling_error():
    rows = real_data("pixels")[:240_000].reshape(-1, 12)
    X, options = 255 * rows[:40_000], {"covariance_type": "diag", "random_state": 0}
    auto = GaussianMixture(128, resolution=1, **options).fit(X)
    work, reached, error = auto.n_passes_, auto.lower_bound_, 128 * 25 / (2 * len(X))
    auto.set_params(tol=1e-6, warm_start=True).fit(X)
    assert 0 <= auto.lower_bound_ - reached < error / 2
    assert work < GaussianMixture(128, resolution=1, tol=1e-6, **options).fit(X).n_passes_ / 2


def test_a_number_keeps_its_meaning():
    X = blobs(3000, 2, 2, separation=0.3)
    model = GaussianMixture(6, tol=1e-7, max_iter=5000, random_state=0).fit(X)
    reached = model.lower_bound_
    assert model.set_params(solver="em", warm_start=True).fit(X).lower_bound_ - reached < 1e-6


def test_another_word_is_refused():
    with pytest.raises(ValueError, match="tol must be 'auto' or a number"):
        GaussianMixture(tol="tight").fit(blobs())


def test_scikit_learn_s_twin_gets_a_number():
    theirs = GaussianMixture(2, random_state=0).fit(X := blobs()).to_sklearn()
    assert theirs.tol == 1e-6 and theirs.fit(X).converged_


@pytest.mark.parametrize("cls", [GaussianMixture, BayesianGaussianMixture])
def test_a_callback_sees_every_iteration_of_a_tiny_fit_and_changes_no_bit(cls):
    X, seen = blobs(400, 2, 3, separation=1.2), []
    options = {"n_components": 3, "random_state": 0}
    model = cls(callback=lambda snapshot: seen.append(snapshot.n_iter_), **options).fit(X)
    assert seen == list(range(1, model.n_iter_ + 1)) and model.n_iter_ > 3
    assert cls(**options).fit(X).lower_bounds_ == model.lower_bounds_
    assert_allclose(model.lower_bounds_[-2], model.lower_bound_, rtol=1e-5)


def test_clear_clusters_need_no_rival_start_and_no_search():
    X = blobs(300, 4, 4, separation=5)
    usual, thorough = (
        GaussianMixture(4, search=s, random_state=0).fit(X) for s in ("auto", "thorough")
    )
    assert usual.n_passes_ < 20 and usual.lower_bound_ == pytest.approx(thorough.lower_bound_)


def test_five_values_get_a_component_each(rng):
    with pytest.warns(UserWarning, match="pinned to one value"):
        model = GaussianMixture(5, random_state=0).fit(rng.integers(5, size=(500, 1)))
    assert_allclose(np.sort(model.means_.ravel()), range(5), atol=1e-9)


def test_wide_covariances_start_from_all_rows_and_warn(rng, monkeypatch):
    monkeypatch.setattr("spdopt._rows._source.COPY_BYTES", 2**20)  # a sample of 436 rows
    labels = np.arange(900) % 4
    X = 0.5 * rng.standard_normal((4, 300))[labels] + rng.standard_normal((900, 300))
    with pytest.warns(UserWarning, match="too few for 300 column.*'tied', 'diag' or 'spherical'"):
        found = GaussianMixture(4, random_state=0).fit_predict(X)
    assert adjusted_rand_score(labels, found) == 1


def test_wide_columns_of_unlike_scales_are_not_standardised(kind, rng):
    labels, X = np.arange(600) % 3, rng.standard_normal((600, 400)) / 10
    X[:, :4] = 5 * rng.standard_normal((3, 4))[labels] + rng.standard_normal((600, 4))
    with degenerate():
        found = GaussianMixture(3, covariance_type=kind, random_state=0).fit_predict(X)
    assert adjusted_rand_score(labels, found) > 0.9
