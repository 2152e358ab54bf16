"""mclust's fourteen covariance models."""

import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import blobs, data_file, may_be_pinned, objective_of, real_data, spd_stack
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

from spdopt import GaussianMixture, select_n_components
from spdopt._models.covariance import MCLUST, STRUCTURES, is_nested
from spdopt._models.ellipsoids.parameters import Ellipsoids
from spdopt._rows import RowSource

ALIASES = {code: STRUCTURES[code].name for code in MCLUST if STRUCTURES[code].name != code}
NEW = [code for code in MCLUST if code not in ALIASES]
new_codes = pytest.mark.parametrize("code", NEW)


def dense(C):
    return C if C.ndim == 3 else C[:, :, None] * np.eye(C.shape[1])


def assert_obeys(code, C, tolerance=1e-9):
    C = dense(C)
    values = np.linalg.eigvalsh(C) if code[2] == "V" else None
    if code[2] != "V":
        axes = np.linalg.eigh(np.tensordot(np.arange(1.0, len(C) + 1) ** 0.5, C, 1))[1]
        turned = C if code[2] == "I" else axes.T @ C @ axes
        values = turned.diagonal(0, 1, 2)
        ratios = turned / np.sqrt(values[:, :, None] * values[:, None, :])
        assert np.abs(ratios - np.eye(C.shape[1])).max() < tolerance
    volumes = np.log(values).mean(axis=1, keepdims=True)
    for letter, logs in zip(code, (volumes, np.log(values) - volumes), strict=False):
        assert letter == "V" or np.ptp(logs, axis=0).max() < tolerance


def cost(C, S, counts):
    traces = np.trace(np.linalg.solve(C, S), axis1=1, axis2=2)
    return counts @ (np.linalg.slogdet(C)[1] + traces)


def m_step(code, S, counts, repeats=1):
    structure = STRUCTURES[code]
    factors = structure.factor(np.array([structure.restrict(each) for each in S]))
    free = found = Ellipsoids(structure, np.zeros(S.shape[:2]), factors)
    for _ in range(repeats):
        found = free.constrained(counts, found.factors)
    return dense(structure.square_factors(found.factors))


@new_codes
def test_the_m_step_is_the_minimum_that_scipy_finds(code):
    S, counts, upper = spd_stack(3, 3), np.array([5.0, 1, 2]), np.triu_indices(3, 1)

    def covariances(x):
        volumes, shapes, angles = x[:3], x[3:12].reshape(3, 3), x[12:].reshape(3, 3)
        for k in range(3):
            i, j, m = (k * (letter == "V") for letter in code)
            turn = np.zeros((3, 3))
            turn[upper] = angles[m] * (code[2] != "I")
            axes = expm(turn - turn.T)
            yield axes * np.exp(volumes[i] + shapes[j] - shapes[j].mean()) @ axes.T

    starts = np.random.default_rng(0).standard_normal((3, 21)) / 2
    best = min(minimize(lambda x: cost([*covariances(x)], S, counts), x).fun for x in starts)
    assert_allclose(cost(m_step(code, S, counts, repeats=30), S, counts), best, rtol=1e-7)


@new_codes
@given(K=st.integers(1, 5), d=st.integers(1, 7), seed=st.integers(0, 99))
def test_the_m_step_obeys_the_constraint_and_keeps_what_does(code, K, d, seed):
    counts = np.random.default_rng(seed).uniform(0.1, 9, K)
    C = m_step(code, spd_stack(K, d, seed=seed), counts)
    assert_obeys(code, C)
    assert_allclose(m_step(code, C, counts[::-1].copy()), C, atol=1e-7 * C.max())


@new_codes
def test_the_gradient_is_that_of_the_cost(code, rng):
    X = blobs(300)
    model = GaussianMixture(3, covariance_type=code, max_iter=0, random_state=0).fit(X)
    objective = objective_of(model, RowSource(X))
    here = objective.at(model._origin().mixture)
    direction = here.frame.project(rng.standard_normal(len(here.gradient)))
    ahead, behind = (objective.trial(here, direction, step).value for step in (1e-5, -1e-5))
    assert_allclose(here.gradient @ direction, (ahead - behind) / 2e-5, rtol=1e-5)


@new_codes
@pytest.mark.parametrize("holes", [0, 0.1])
def test_the_solvers_agree_and_weights_are_repeats(code, holes, solver, rng):
    X, weights = blobs(400, separation=2), rng.integers(0, 3, 400)
    X[rng.random(X.shape) < holes] = np.nan
    options = {"covariance_type": code, "missing": "marginalize", "tol": 1e-11, "random_state": 0}
    one = GaussianMixture(3, **options).fit(X.repeat(weights, axis=0))
    start = {"means_init": one.means_ + 0.1, "precisions_init": 1.2 * one.precisions_}
    other = GaussianMixture(3, solver=solver, **start, **options)
    other.fit(X, sample_weight=weights)
    assert other.covariances_.shape == ((3, 3) if code[2] == "I" else (3, 3, 3))
    assert_obeys(code, other.covariances_)
    assert_allclose(other.covariances_, one.covariances_, atol=2e-3 * one.covariances_.max())
    assert_allclose(other.lower_bound_, one.lower_bound_, atol=1e-7)


@new_codes
def test_what_a_fitted_model_offers(code):
    X, file = blobs(), io.BytesIO()
    model = GaussianMixture(3, covariance_type=code, random_state=0).fit(X)
    parts = zip(model.weights_, model.means_, dense(model.covariances_), strict=True)
    density = sum(w * multivariate_normal(m[:2], C[:2, :2]).pdf(X[:, :2]) for w, m, C in parts)
    assert_allclose(model.marginal([0, 1]).score_samples(X[:, :2]), np.log(density))
    assert_allclose(model.to_sklearn().score_samples(X), model.score_samples(X))
    model.save(file)
    again = GaussianMixture.load(io.BytesIO(file.getvalue()))
    assert_array_equal(again.predict_proba(X), model.predict_proba(X))
    built = GaussianMixture.from_parameters(model.weights_, model.means_, model.covariances_, code)
    assert_allclose(built.bic(X), model.bic(X))
    free = spd_stack(3, 3) if code[2] != "I" else spd_stack(3, 3).diagonal(0, 1, 2)
    with pytest.raises(ValueError, match="does not obey the constraint"):
        GaussianMixture.from_parameters(model.weights_, model.means_, free, code)


@new_codes
def test_fixed_covariances_are_all_or_none(code):
    X = blobs()
    first = GaussianMixture(3, covariance_type=code, random_state=0).fit(X[:200])
    options = {"covariance_type": code, "precisions_init": first.precisions_, "random_state": 0}
    model = GaussianMixture(3, fixed="covariances", **options).fit(X)
    assert_allclose(model.covariances_, first.covariances_, atol=1e-12)
    assert model._n_parameters() == 11
    with pytest.raises(ValueError, match="constrain each other"):
        GaussianMixture(3, fixed={"covariances": [True, False, False]}, **options).fit(X)


@new_codes
@may_be_pinned
def test_rounded_constant_and_copied_columns_in_any_units(code):
    X = blobs(600, separation=3)
    table = np.c_[X.round(1) * [1, 1e3, 1], np.full(600, 7.0), X[:, 0].round(1)]
    model = GaussianMixture(3, covariance_type=code, random_state=0).fit(table)
    assert model.converged_ and np.isfinite(model.score(table))
    if code[0] == "E":
        assert np.ptp(np.linalg.slogdet(dense(model.covariances_))[1]) < 1e-4


@pytest.mark.parametrize("code", ALIASES)
def test_six_codes_are_other_names(code):
    one, other = (
        GaussianMixture(2, covariance_type=name, random_state=0).fit(blobs(200))
        for name in (code, ALIASES[code])
    )
    assert_array_equal(one.covariances_, other.covariances_)
    assert one.to_sklearn().covariance_type == other.to_sklearn().covariance_type


def test_mclust_s_likelihoods_are_reached_without_collapse():
    reference, reached = pd.read_csv(data_file("mclust_reference.csv")).dropna(), []
    for row in reference.itertuples():
        X = real_data(row.data)
        model = GaussianMixture(row.G, covariance_type=row.model, random_state=0).fit(X)
        assert model._n_parameters() == row.n_params
        reached.append(model.lower_bound_ * len(X) > row.loglik - 1)
    assert np.mean(reached) >= 0.95


@pytest.mark.parametrize("name", ["iris", "faithful", "new_thyroid"])
@may_be_pinned
def test_no_model_of_a_selection_is_below_one_nested_in_it(name):
    result = select_n_components(real_data(name), 7, covariance_type="mclust", random_state=0)
    scores = pd.DataFrame(result.table).pivot(index="n_components", columns="covariance_type")[
        "score"
    ]
    assert sorted(scores) == sorted(MCLUST)
    pairs = [(a, b) for a in MCLUST for b in MCLUST if is_nested(STRUCTURES[a], STRUCTURES[b])]
    assert ("EEI", "VEV") in pairs and ("EVI", "VEV") not in pairs
    for inner, outer in pairs:
        assert (scores[outer] >= scores[inner] - 1e-10).all(), (inner, outer)


def test_the_recipe_for_a_new_constraint(monkeypatch):
    guide = (Path(__file__).parents[2] / "docs" / "contributing.md").read_text(encoding="utf-8")
    exec(re.search(r"## Adding a constraint.*?```py\n(.*?)```", guide, re.S)[1], recipe := {})
    monkeypatch.setitem(STRUCTURES, "blocks", recipe["Blocks"]())
    X = blobs(d=4, separation=3)
    labels = GaussianMixture(3, covariance_type="blocks", random_state=0).fit_predict(X)
    model, free = (
        GaussianMixture(3, covariance_type=kind).fit(X, labels=labels)
        for kind in ("blocks", "full")
    )
    assert_array_equal(model.covariances_[:, :2, 2:], 0)
    assert_allclose(model.covariances_[:, 2:, 2:], free.covariances_[:, 2:, 2:], atol=1e-3)
    errors = model.standard_errors(X, labels=labels).covariances
    assert errors[:, :2, 2:].max() < 1e-9 < errors[:, :2, :2].min()
