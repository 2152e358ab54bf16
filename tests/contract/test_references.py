"""Densities, steps and gradients against plain NumPy, and what "converged" means."""

import warnings

import numpy as np
import pytest
from contract.cases import any_advice, each_case, is_batch
from contract.estimators import ESTIMATORS, MODELS, having, reference
from contract.internals import objective_at
from contract.references import PLAIN
from contract.tables import K
from numpy.testing import assert_allclose, assert_array_equal

OVERLAPPING = {"n": 240, "separation": 2.0, "df": 6}
NO_RIDGE = {"reg_covar": 0.0, "resolution": 0.0}


def rough_fit(case, table, **changes):
    with any_advice():
        return case.fit(table, max_iter=2, **changes)


def has_no_background(case):
    return not case.get("background")


def has_textbook_prior(case):
    """No textbook says how a prior on the weights treats a background."""
    return not (case.get("background") and case.get("prior"))


@each_case(4, having("score_components"))
def test_a_mixture_s_densities(case):
    table = case.table(**OVERLAPPING)
    model, X = rough_fit(case, table), table.X
    plain = reference(model)
    joint = plain.latent.joint(plain.log_densities(X))
    densities, responsibilities, _ = plain.assign(X)
    assert_allclose(model.score_components(X), joint, rtol=1e-9, atol=1e-9)
    assert_allclose(model.score_samples(X), densities, rtol=1e-9)
    assert_allclose(model.predict_proba(X), responsibilities, atol=1e-9)
    best = joint.argmax(axis=1)
    assert_array_equal(model.predict(X), np.where(best == K, -1, best))
    score = model.score(X, sample_weight=table.sample_weight)
    assert_allclose(score, plain.likelihood(X, table.sample_weight), rtol=1e-9)


@each_case(6, having("lengths"))
def test_a_chain_s_densities(case):
    table = case.table(**OVERLAPPING)
    model = rough_fit(case, table)
    steps, posteriors, _ = reference(model).assign(table.X, table.lengths)
    assert_allclose(model.score(table.X, table.lengths), steps.sum(), rtol=1e-9)
    assert_allclose(model.predict_proba(table.X, table.lengths), posteriors, atol=1e-9)
    assert_array_equal(model.decode(table.X, table.lengths, "map")[1], posteriors.argmax(axis=1))


@each_case(6, having("predict_joint_log_proba"))
def test_a_classifier_s_densities(case):
    table = case.table(**OVERLAPPING)
    model = rough_fit(case, table)
    shares = np.bincount(table.classes, table.sample_weight)
    densities = np.transpose([reference(each).assign(table.X)[0] for each in model.mixtures_])
    joint = np.log(shares / shares.sum()) + densities
    assert_allclose(model.predict_joint_log_proba(table.X), joint, rtol=1e-9)
    assert_array_equal(model.predict(table.X), joint.argmax(axis=1))


@each_case(
    3,
    [each for each in ESTIMATORS if each.has("impute") or each.is_imputer],
    only={"missing": ["marginalize"]},
    where=has_no_background,
)
def test_imputations_are_conditional_means(case):
    table = case.table(**OVERLAPPING)
    model = rough_fit(case, table)
    ((mixture, _),) = case.mixtures(model, table)
    filled = model.transform(table.X) if case.estimator.is_imputer else model.impute(table.X)
    assert_allclose(filled, reference(mixture).imputed(table.X), atol=1e-9)


@each_case(3, having("marginal"), without=("background",))
def test_a_marginal_is_the_density_with_the_other_columns_missing(case):
    table = case.table(**OVERLAPPING)
    model, hidden = rough_fit(case, table), table.complete.copy()
    hidden[:, [1, 3]] = np.nan
    found = model.marginal([2, 0]).score_samples(table.complete[:, [2, 0]])
    assert_allclose(found, reference(model).estimate.assign(hidden)[0], rtol=1e-9)


def assert_same_parameters(found, expected, tolerance, matrices):
    assert_allclose(found.latent.weights, expected.latent.weights, atol=tolerance)
    assert_allclose(found.emissions.means, expected.emissions.means, atol=tolerance)
    if matrices:
        assert_allclose(found.emissions.matrices, expected.emissions.matrices, atol=tolerance)


@each_case(
    6,
    MODELS,
    only={"solver": ["em"]},
    without=("search", "n_init", "resolution", "shrinkage"),
    where=has_textbook_prior,
)
def test_one_em_step(case):
    table = case.table(**OVERLAPPING)
    start = rough_fit(case, table, **NO_RIDGE, **case.estimator.unpenalised)
    same_prior = {"prior": start.prior_} if hasattr(start, "prior_") else {}
    with any_advice():
        stepped = case.continued(start, table, max_iter=1, **same_prior)
    expected = reference(start).step(table.X, case.held_means, **table.sides)
    exact = case.estimator.textbook_matrices and start.covariance_type in PLAIN
    assert_same_parameters(reference(stepped), expected, 1e-8, matrices=exact)


@each_case(
    3,
    without=("resolution", "shrinkage", "n_components", "search", "n_init"),
    where=lambda case: is_batch(case) and has_textbook_prior(case),
)
def test_a_tight_fit_is_a_fixed_point_of_textbook_em(case):
    table = case.table(n=240, separation=3.0, df=6)
    with any_advice():  # a noise variance may creep towards zero
        model = case.fit(table, tol=1e-10, max_iter=300, **NO_RIDGE, **case.estimator.unpenalised)
    for mixture, rows in case.mixtures(model, table):
        here = reference(mixture)
        stepped = here.step(rows.X, case.held_means, **rows.sides)
        assert_same_parameters(here, stepped, 1e-3, matrices=True)


def cost_along(objective, iterate, direction, step):
    return objective.evaluate(iterate.frame.move(direction, step)[0]).value


# With solver="em" the ridge is added after each step, and is no part of a cost.
@each_case(5, MODELS, without=("solver",))
def test_gradients_are_differences(case):
    table, rng = case.table(**OVERLAPPING), np.random.default_rng(case.seed)
    with any_advice():
        model = case.fit(table, max_iter=0, reg_covar=0.05)
    # On other rows than its own, the model is far from an optimum in every direction.
    objective, first = objective_at(model, table.mapped(lambda rows: 1.1 * rows + 0.2))
    unit = first.gradient / np.linalg.norm(first.gradient)
    here = objective.evaluate(first.frame.move(-unit, 0.05)[0])
    for direction in (here.gradient, first.gradient + rng.normal() * here.gradient):
        direction = direction / np.linalg.norm(direction)
        ahead, behind = (cost_along(objective, here, direction, step) for step in (1e-5, -1e-5))
        assert here.gradient @ direction == pytest.approx((ahead - behind) / 2e-5, 1e-4, 1e-7)


def gain_of_a_step(mixture, rows):
    objective, here = objective_at(mixture, rows)
    costs = [cost_along(objective, here, -here.gradient, 4.0**-k) for k in range(-1, 9)]
    return here.value - np.nanmin(costs)


@each_case(3, where=is_batch, without=("n_init",), size=["240 rows", "12 rows"])
def test_another_step_gains_nothing_after_convergence(case, size):
    n = int(size.split()[0])
    table = case.table(n=n, separation=3.0)
    tol = 1e-6 * n if case.estimator.is_chain else 1e-6  # a chain's is on the total
    with warnings.catch_warnings(record=True) as caught:  # a dozen rows pin some components
        warnings.simplefilter("always", UserWarning)
        model = case.fit(table, tol=tol, max_iter=200)
    for mixture, rows in case.mixtures(model, table):
        if mixture.converged_:
            assert gain_of_a_step(mixture, rows) < 1e-4
        else:
            assert any("did not converge" in str(each.message) for each in caught)
