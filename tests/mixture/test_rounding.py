"""`resolution`, and the score that collapse cannot raise."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import blobs, full_covariances, may_be_pinned, real_data
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm
from sklearn.datasets import load_digits, load_iris

from spdopt import BayesianGaussianMixture, GaussianMixture, MixtureImputer, select_n_components
from spdopt._models.covariance import STRUCTURES
from spdopt._models.ellipsoids.parameters import Ellipsoids
from spdopt._models.mixture import Mixture
from spdopt._models.objective.overfit import overfit
from spdopt._models.rounding import find_steps

COLUMNS = {
    "continuous": (lambda z: z, 0),
    "continuous float32": (lambda z: z.astype("f4"), 0),
    "large float32": (lambda z: (z + 1e4).astype("f4"), 0),
    "constant": (lambda z: 0 * z + 3, 0),
    "integers": (lambda z: (3 * z).round(), 1),
    "binary": (lambda z: 1.0 * (z > 0), 1),
    "decimals": (lambda z: (z + 100).round(2), 0.01),
    "decimals in float32": (lambda z: (z + 5).round(1).astype("f4"), 0.1),
    "halves": (lambda z: (4 * z).round() / 2, 0.5),
    "large steps": (lambda z: (1e6 * z).round(-5), 1e5),
    "pixels": (lambda z: (128 + 30 * z).round() / 255, 1 / 255),
    "standardised": (lambda z: ((3 * z).round() - 0.123) / 2.987, 1 / 2.987),
    "zero-inflated": (lambda z: (10 * z - 10).clip(0).round(1), 0.1),
    "zero-inflated and continuous": (lambda z: (z - 1).clip(0), 0),
    "a few off the grid": (lambda z: (3 * z).round(1) + 0.0123 * (np.arange(len(z)) < 5), 0.1),
    "with missing entries": (lambda z: np.where(z > 1, np.nan, z.round(1)), 0.1),
}


@pytest.mark.parametrize("name", COLUMNS)
@pytest.mark.parametrize("n", [300, 20_000])
def test_auto_finds_the_step(name, n, rng):
    make, step = COLUMNS[name]
    X = np.column_stack([make(rng.standard_normal(n)), rng.standard_normal(n)])
    model = GaussianMixture(resolution="auto", missing="marginalize").fit(X)
    assert_allclose(model.resolution_, [step, 0], rtol=1e-3)


@given(st.floats(-8, 8), st.floats(-1e3, 1e3), st.floats(1, 100))
def test_a_step_is_found_in_any_unit(exponent, offset, deviation):
    grid = (deviation * np.random.default_rng(0).standard_normal((1000, 1))).round()
    assert_allclose(find_steps((grid + offset) * 10**exponent), 10**exponent, rtol=0.01)


def test_steps_of_real_tables():
    for X, step in [(load_iris().data, 0.1), (real_data("pixels"), 1 / 255)]:
        assert_allclose(GaussianMixture(resolution="auto").fit(X).resolution_, step, rtol=1e-3)


@pytest.mark.parametrize("solver", ["lbfgs", "cg", "trust-region", "em", "sgd"])
def test_each_variance_gains_a_twelfth_of_the_squared_step(kind, solver):
    X, steps = blobs(2000, 3, 1), np.array([0, 3, 6.0])
    options = {"covariance_type": kind, "solver": solver, "reg_covar": 0, "random_state": 0}
    plain, model = (GaussianMixture(resolution=r, **options).fit(X) for r in (None, steps))
    gain = (full_covariances(model) - full_covariances(plain))[0]
    expected = np.full(3, 1.25) if "spherical" in kind else steps**2 / 12
    assert_allclose(gain, np.diag(expected), atol=0.02 if solver == "sgd" else 1e-9)
    assert_array_equal(model.resolution_, steps)
    assert_array_equal(plain.resolution_, 0)


def test_one_step_for_all_columns_is_reg_covar(solver):
    X, options = blobs().round(), {"solver": solver, "tol": 1e-12, "random_state": 0}
    rounded = GaussianMixture(3, resolution=1, reg_covar=0, **options).fit(X)
    ridged = GaussianMixture(3, resolution=0, reg_covar=1 / 12, **options).fit(X)
    assert_allclose(rounded.covariances_, ridged.covariances_, rtol=1e-6)


def test_every_estimator_takes_it(rng):
    X = np.column_stack([rng.integers(2, size=900), rng.standard_normal(900)])
    options = {"n_components": 3, "resolution": "auto", "random_state": 0}
    models = [
        BayesianGaussianMixture(n_components=3, random_state=0).fit(X),
        BayesianGaussianMixture(solver="em", tol=0.1, **options).fit(X),
        MixtureImputer(**options).fit(X).mixture_,
        GaussianMixture(**options).partial_fit(X[:600]).partial_fit(X[600:]),
        select_n_components(X, **options).model,
    ]
    for model in models:
        assert_array_equal(model.resolution_, [1, 0])
        assert model.covariances_[model.weights_ > 0.01, 0, 0].min() > 0.99 / 12


@pytest.mark.parametrize(
    ("resolution", "message"),
    [
        ("fine", "resolution must be None, 'auto'"),
        ([1, 2], "one for each of the 3 columns"),
        ([1, -1, 0], r"resolution\[1\] is -1"),
        (np.nan, "resolution"),
    ],
)
def test_a_bad_resolution(resolution, message):
    with pytest.raises(ValueError, match=message):
        GaussianMixture(resolution=resolution).fit(blobs())


@may_be_pinned
def test_jittered_held_out_digits_score_far_better(rng):
    X, rest = np.split(rng.permutation(load_digits().data), [1400])
    rest = rest + rng.uniform(-0.5, 0.5, rest.shape) * (X.std(axis=0) > 0)
    plain, model = (
        GaussianMixture(10, resolution=r, random_state=0).fit(X) for r in (None, "auto")
    )
    assert plain.score(rest) < -1e4 and model.score(rest) > -150


@pytest.mark.parametrize("deviation", [1e-6, 0.05, 0.3, 0.5, 1, 5])
def test_the_penalty_makes_the_density_a_probability_on_the_grid(deviation):
    mixture = Mixture.gaussian(
        Ellipsoids.isotropic(STRUCTURES["diag"], np.zeros((1, 1)), 2 * deviation)
    )
    total = 2 * norm.pdf(2 * np.arange(-99, 100), scale=2 * deviation).sum()
    assert_allclose(overfit(mixture, 1e6, np.array([2.0])), np.log(total), atol=1e-3)


@pytest.mark.parametrize("kind", ["full", "diag", "spherical"])
def test_narrowing_onto_one_row_does_not_raise_the_score(kind, rng):
    X, likelihoods, scores = rng.standard_normal((100, 2)), [], []
    for variance in (1e-4, 1e-8, 1e-16):
        unit = {"full": np.eye(2), "diag": np.ones(2), "spherical": 1.0}[kind]
        parts = [0.99, 0.01], [[0, 0], X[0]], [unit, variance * unit]
        model = GaussianMixture.from_parameters(*parts, kind)
        likelihoods.append(model.score(X))
        scores.append(model.score(X) - overfit(model._origin().mixture, len(X)).sum())
    assert np.diff(likelihoods).min() > 0.05
    assert max(scores) < GaussianMixture(covariance_type=kind).fit(X).score(X) + 0.01


@pytest.mark.parametrize("resolution", [None, "auto"])
@pytest.mark.parametrize("deviation", [1, 3])
def test_one_rounded_gaussian_is_one_component(resolution, deviation):
    chosen = []
    for seed in range(10):
        X = (deviation * np.random.default_rng(seed).standard_normal((1000, 2))).round()
        options = {"resolution": resolution, "random_state": seed}
        chosen.append(select_n_components(X, 8, **options).model.n_components)
    assert chosen.count(1) >= 9


def test_a_fit_pinned_to_a_value_names_the_column_and_the_way_out(rng):
    table = pd.DataFrame({"x": rng.standard_normal(500), "flag": rng.integers(2, size=500)})
    start = {"n_components": 2, "means_init": [[0, 0], [0, 1]]}
    with pytest.warns(UserWarning, match="Component 0 is pinned.*'flag'.*resolution='auto'"):
        GaussianMixture(**start).fit(table)
    assert GaussianMixture(resolution="auto", **start).fit(table).covariances_[0, 1, 1] > 0.08


def test_a_fit_pinned_to_a_few_rows_names_the_component_and_the_way_out(rng):
    X = np.r_[rng.standard_normal((300, 3)), 50 + rng.standard_normal((2, 3))]
    start = {"n_components": 2, "means_init": [[0] * 3, [50] * 3]}
    with pytest.warns(UserWarning, match="component 1 is pinned to about 2 row.*prior='pooled'"):
        GaussianMixture(**start).fit(X)
    shrunk = GaussianMixture(prior="pooled", **start).fit(X)
    assert np.linalg.eigvalsh(shrunk.covariances_).min() > 0.1


def test_constant_and_copied_columns_are_no_cause_to_warn():
    X = blobs(separation=2)
    with warnings.catch_warnings(record=True, action="always") as caught:
        GaussianMixture(3, random_state=0).fit(np.column_stack([X, X[:, 0], np.full(len(X), 7)]))
    assert not caught
