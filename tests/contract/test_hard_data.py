"""Awkward tables get the right answer. CI runs this file under every kernel."""

from dataclasses import replace

import numpy as np
import pytest
from contract.answers import assert_right, labels, log_densities
from contract.cases import Case, any_advice, each_case, each_estimator
from contract.estimators import CLASSIFIERS, ESTIMATORS, having
from contract.references import SPHERICAL
from contract.tables import K
from numpy.testing import assert_array_equal
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import VotingClassifier

#: Options that turn the search off or tie its hands, or that only cost time.
UNAIDED = ("solver", "search", "init_params", "n_init", "means_init", "fixed")
FURTHER_COLUMNS = {
    "constant": lambda rows: np.full(len(rows), 7.0),
    "zero": lambda rows: np.zeros(len(rows)),
    "copied": lambda rows: rows[:, 0],
}
#: Each one's value, and the columns that it fills.
GROSS = {
    "-9999 in an entry": (-9999.0, 1),
    "-9999 in a row": (-9999.0, slice(None)),
    "1e12 in a row": (1e12, slice(None)),
    "1e30 in an entry": (1e30, 2),
}


@each_case(2, without=(*UNAIDED, "background", "n_components"), column=FURTHER_COLUMNS)
def test_a_column_that_says_nothing_new(case, column):
    table = case.table().mapped(lambda rows: np.c_[rows, FURTHER_COLUMNS[column](rows)])
    assert_right(case.fit(table), table)


@pytest.mark.parametrize("column", FURTHER_COLUMNS)
@each_estimator()
def test_such_a_column_gives_no_warning_by_default_whatever_the_rounding(case, column):
    for each in (replace(case, seed=seed) for seed in range(5)):
        table = each.table().mapped(lambda rows: np.c_[rows, FURTHER_COLUMNS[column](rows)])
        assert_right(each.fit(table), table)


@each_case(2, having("prior"), only={"prior": ["pooled"]}, without=UNAIDED)
def test_a_column_of_zeros_under_the_pooled_prior(case):
    table = case.table().mapped(lambda rows: np.c_[rows, np.zeros(len(rows))])
    assert_right(case.fit(table), table)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("prior", ["auto", "shrink"])
@pytest.mark.parametrize(
    "estimator",
    [each for each in having("prior") if "shrink" in each.options["prior"]],
    ids=lambda each: each.name,
)
def test_a_column_of_zeros_under_a_prior_from_all_rows(estimator, prior, seed):
    case = Case(estimator, {"prior": prior}, seed)
    table = case.table().mapped(lambda rows: np.c_[rows, np.zeros(len(rows))])
    assert_right(case.fit(table), table)


def has_a_variance_for_each_column(case):
    """With orientations of its own, a shared shape is tied to the units too."""
    return case.get("covariance_type") not in (*SPHERICAL, "EVE", "VVE", "EEV", "VEV")


@each_case(3, without=UNAIDED, where=has_a_variance_for_each_column)
def test_one_column_in_far_larger_units(case):
    units = np.array([1, 1e9, 1, 1])
    table = case.table().mapped(lambda rows: rows * units)
    assert_right(case.fit(table), table, units=units)


def with_gross_row(table, gross):
    """And the other rows. It has no label, as no cluster is right for it."""
    (value, columns), X, row = GROSS[gross], table.X.copy(), len(table.X) // 2 + 1
    assert table.labels is None or table.labels[row] == -1
    X[row, columns] = value
    return replace(table, X=X), np.arange(len(X)) != row


def assert_a_gross_row_costs_no_cluster(case, gross):
    # With far fewer rows, a heavy-tailed model's likelihood would gain by giving up a cluster.
    table, others = with_gross_row(case.table(n=900), gross)
    entry = case.estimator
    is_robust = entry.has_tails or entry.is_classifier or case.get("background")
    with any_advice():
        model = case.fit(table, **({} if is_robust else {"n_components": K + 1}))
    assert_right(model, table, others)


def lets_one_row_differ(case):
    """A shape or volume that all components share cannot describe a single far row."""
    return case.get("covariance_type") in ("full", "tied", "diag", "spherical", "tied-diag")


gross_cases = {"without": (*UNAIDED, "prior", "missing"), "where": lets_one_row_differ}


@each_case(2, **gross_cases, gross=GROSS)
def test_one_gross_row(case, gross):
    assert_a_gross_row_costs_no_cluster(case, gross)


@each_case(2, having("missing"), only={"missing": ["marginalize"]}, **gross_cases, gross=GROSS)
def test_one_gross_row_among_holes(case, gross):
    assert_a_gross_row_costs_no_cluster(case, gross)


@each_case(2, having("background"), only={"background": [True]}, **gross_cases, gross=GROSS)
def test_the_background_takes_a_gross_row(case, gross):
    table, others = with_gross_row(case.table(n=900), gross)
    with any_advice():
        model = case.fit(table)
    assert_right(model, table, others)
    assert labels(model, table)[~others] == -1


@each_case(
    2, having("background", "labels"), only={"background": [True], "labels": [True]}, **gross_cases
)
def test_the_background_takes_a_gross_row_beside_labels(case):
    assert_a_gross_row_costs_no_cluster(case, "1e12 in a row")


@each_case(3, having("df", "means_init"), only={"means_init": [True]}, **gross_cases)
def test_heavy_tails_ignore_a_gross_row_beside_given_means(case):
    assert_a_gross_row_costs_no_cluster(case, "1e12 in a row")


@each_case(3, without=("means_init", "fixed", "n_init", "search"))
def test_a_gross_row_leaves_a_finite_model_whatever_the_options(case):
    """A prior that is scaled to all rows may then blur the clusters, but the fit must end."""
    table, _ = with_gross_row(case.table(), "1e12 in a row")
    spare = {} if case.estimator.is_classifier else {"n_components": K + 1}
    with any_advice():
        model = case.fit(table, max_iter=100, reg_covar=1e-6, **spare)
    assert np.isfinite(log_densities(model, table)).all()


@pytest.mark.parametrize(
    "estimator",
    [each for each in having("solver", "prior") if "sgd" in each.options["solver"]],
    ids=lambda each: each.name,
)
def test_a_gross_row_under_sgd_and_a_prior_whatever_the_rounding(estimator):
    for seed in range(25):
        case = Case(estimator, {"solver": "sgd", "prior": "auto"}, seed)
        table, _ = with_gross_row(case.table(separation=3.0), "1e12 in a row")
        with any_advice():
            model = case.fit(table, n_components=K + 1, max_iter=100)
        assert np.isfinite(log_densities(model, table)).all()


@each_case(2, having("sample_weight"), without=(*UNAIDED, "labels"))
def test_a_cluster_of_zero_weight(case):
    table = case.table()
    kept = table.classes > 0
    table = replace(table, sample_weight=np.where(kept, 1.0, 0.0))
    model = case.fit(table, **({} if case.estimator.is_classifier else {"n_components": K - 1}))
    assert_right(model, table, kept)


@each_case(2, CLASSIFIERS, without=("sample_weight", "missing"))
def test_a_class_of_zero_weight_keeps_its_column(case):
    table = case.table()
    X, y, kept = table.X, table.classes, table.classes > 0
    weights = np.where(kept, 1.0, 0.0)
    model = case.make(table).fit(X, y, weights)
    assert_array_equal(model.classes_, np.arange(K))
    assert not model.predict_proba(X)[:, 0].any()
    for wrapper in (VotingClassifier([("m", model)], voting="soft"), CalibratedClassifierCV(model)):
        assert wrapper.fit(X, y, sample_weight=weights).score(X[kept], y[kept]) > 0.99


@each_case(2, [each for each in ESTIMATORS if each.has_tails], without=(*UNAIDED, "prior"))
def test_heavy_tails_cost_no_cluster(case):
    table = case.table(n=900, df=2.5)
    assert_right(case.fit(table), table)
