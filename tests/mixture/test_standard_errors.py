"""The observed information and the sandwich."""

import numpy as np
import pandas as pd
import pytest
from helpers import blobs, data_file, may_be_pinned, real_data, unconverged
from numpy.testing import assert_allclose
from scipy.stats import norm
from statsmodels.tools.numdiff import approx_fprime, approx_hess

from spdopt import GaussianMixture
from spdopt._models.covariance import MCLUST


def flat(parts):
    return np.concatenate([np.ravel(part) for part in parts[:3]])


def test_one_gaussian_has_closed_forms(rng):
    X = rng.standard_t(9, (500, 3)) @ rng.random((3, 3)) * [1, 1e4, 1e-4]
    model, C = GaussianMixture(reg_covar=0).fit(X), np.cov(X.T, bias=True)
    observed, sandwich = model.standard_errors(X), model.standard_errors(X, "sandwich")
    assert_allclose([observed.means[0], sandwich.means[0]], [np.sqrt(C.diagonal() / 500)] * 2, 1e-6)
    expected = np.sqrt((C**2 + np.outer(C.diagonal(), C.diagonal())) / 500)
    assert_allclose(observed.covariances[0], expected, 1e-6)
    gaps = X - X.mean(axis=0)
    products = gaps[:, :, None] * gaps[:, None, :]
    assert_allclose(sandwich.covariances[0], products.std(axis=0) / 500**0.5, 1e-6)


@pytest.mark.parametrize("background", [None, True])
def test_against_derivatives_in_the_natural_parameters(background, rng):
    x = np.r_[
        rng.normal(0, 1, 300), rng.normal(3, 0.5, 200), rng.uniform(-9, 9, 60 * bool(background))
    ]
    labels = np.where(np.arange(len(x)) < 20, 0, -1)
    model = GaussianMixture(2, reg_covar=0, tol=1e-13, background=background, random_state=0)
    model.fit(x[:, None], labels=labels)
    count = 1 + bool(background)

    def rows(p):
        weights = np.r_[p[4:], 1 - p[4:].sum(), 0]
        terms = weights[:2] * norm.pdf(x[:, None], p[:2], p[2:4] ** 0.5)
        return np.log(
            np.where(labels == 0, terms[:, 0], terms.sum(axis=1) + weights[2] / np.ptp(x))
        )

    p = np.r_[model.means_.ravel(), model.covariances_.ravel(), model.weights_[:count]]
    inverse, G = np.linalg.inv(-approx_hess(p, lambda p: rows(p).sum())), approx_fprime(p, rows)
    for kind, expected in ("observed", inverse), ("sandwich", inverse @ G.T @ G @ inverse):
        e = model.standard_errors(x[:, None], kind, labels=labels)
        found = np.r_[e.means.ravel(), e.covariances.ravel(), e.weights[:count]]
        assert_allclose(found, expected.diagonal() ** 0.5, rtol=2e-3)


def test_the_sandwich_is_near_mclust_s_bootstrap():
    X, reference = real_data("faithful"), pd.read_csv(data_file("mclust_bootstrap_faithful.csv"))
    model = GaussianMixture(2, random_state=0).fit(X)
    e, order = model.standard_errors(X, "sandwich"), np.argsort(-model.weights_)
    found = flat([e.weights[order], e.means[order], e.covariances[order][:, [0, 0, 1], [0, 1, 1]]])
    assert_allclose(found, reference.se_bs, rtol=0.15)


@pytest.mark.parametrize(
    "code", [c if c in ("VVE", "EEV") else pytest.param(c, marks=pytest.mark.slow) for c in MCLUST]
)
def test_intervals_cover(code):
    truth = GaussianMixture(2, covariance_type=code, random_state=0)
    truth.fit(blobs(d=2, K=2, separation=1.5, eccentricity=4, seed=3))
    true, covered = flat([truth.weights_, truth.means_, truth.covariances_]), []
    for seed in range(400):  # which leaves the share a standard error of about 0.007
        X = truth.set_params(random_state=seed).sample(4000)[0]
        model = GaussianMixture(2, covariance_type=code, means_init=truth.means_).fit(X)
        miss = np.abs(flat([model.weights_, model.means_, model.covariances_]) - true)
        errors = [flat(model.standard_errors(X, kind)) for kind in ("observed", "sandwich")]
        covered.append(miss < 1.96 * np.array(errors))
    assert_allclose(np.mean(covered, axis=(0, 2)), 0.95, atol=0.02)


@pytest.mark.parametrize("kind", ["observed", "sandwich"])
def test_weights_are_repeats_and_holes_cost_precision(kind, rng):
    X, weights = blobs(400, separation=2), rng.integers(0, 4, 400)
    model = GaussianMixture(3, covariance_type="VEE", missing="marginalize", random_state=0)
    whole = model.fit(X, sample_weight=weights).standard_errors(X, kind, weights)
    assert_allclose(flat(whole), flat(model.standard_errors(X.repeat(weights, 0), kind)), 1e-5)
    X[::2, 0] = np.nan
    model.set_params(warm_start=True).fit(X, sample_weight=weights)
    assert np.mean(model.standard_errors(X, kind, weights).means[:, 0] / whole.means[:, 0]) > 1.1


def test_what_is_fixed_has_none():
    X = blobs(separation=3)
    means, fixed = GaussianMixture(3, random_state=0).fit(X).means_, {"means": [True, False, False]}
    errors = GaussianMixture(3, means_init=means, fixed=fixed).fit(X).standard_errors(X)
    assert errors.means[0].max() == 0 < errors.means[1:].min()


@may_be_pinned
def test_irregular_fits_are_refused(rng):
    X = blobs()
    with unconverged():
        early = GaussianMixture(3, max_iter=1, solver="em", init_params="random").fit(X)
    with pytest.raises(ValueError, match="not at a regular optimum"):
        early.standard_errors(X)
    with pytest.raises(ValueError, match="could still rise"):
        GaussianMixture(3).fit(X).standard_errors(X + 0.5)
    C = np.cov(X.T, bias=True)
    twins = GaussianMixture.from_parameters([0.5, 0.5], [X.mean(axis=0)] * 2, [C] * 2, reg_covar=0)
    with pytest.raises(ValueError, match="flat or bends upwards"):
        twins.standard_errors(X)
    copied, wide = np.c_[X, X[:, 0]], rng.standard_normal((300, 70))
    with pytest.raises(ValueError, match="constant and copied columns"):
        GaussianMixture().fit(copied).standard_errors(copied)
    with pytest.raises(ValueError, match="too large"):
        GaussianMixture().fit(wide).standard_errors(wide)
    with pytest.raises(ValueError, match="kind must be one of"):
        early.standard_errors(X, "bootstrap")
