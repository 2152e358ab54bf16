"""Files, pickles, `clone`, `set_output` and scikit-learn's own checks."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from contract.answers import assert_same_outputs, outputs
from contract.cases import SIDES, any_advice, each_case, each_estimator
from contract.estimators import ESTIMATORS, having
from contract.tables import NAMES
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils.estimator_checks import check_estimator


def through_a_file(model):
    model.save(file := io.BytesIO())
    return type(model).load(io.BytesIO(file.getvalue()))


def through_a_pickle(model):
    return pickle.loads(pickle.dumps(model))


def assert_a_true_copy(case, copy):
    table = case.table()
    model = case.fit(table)
    again, expected = copy(model), outputs(model, table.X)
    assert type(again) is type(model)
    assert_same_outputs(outputs(again, table.X), expected)
    assert_same_outputs(outputs(case.refit(again, table), table.X), expected)


@each_case(3, having("save"))
def test_a_file_keeps_the_model_and_its_options(case):
    assert_a_true_copy(case, through_a_file)


@each_case(2)
def test_a_pickle_keeps_the_model_and_its_options(case):
    assert_a_true_copy(case, through_a_pickle)


@each_case(2)
def test_a_clone_is_unfitted_and_fits_alike(case):
    table = case.table()
    model = case.fit(table)
    twin = clone(model)
    with pytest.raises(NotFittedError):
        outputs(twin, table.X)
    assert_same_outputs(outputs(case.refit(twin, table), table.X), outputs(model, table.X))


def assert_set_output_holds(case, copy):
    table = case.table()
    frame = pd.DataFrame(table.X, 7 + np.arange(len(table.X)), NAMES)
    model = case.make(table).fit(frame)
    expected = model.transform(frame)
    found = copy(model.set_output(transform="pandas")).transform(frame)
    assert isinstance(found, pd.DataFrame)
    assert found.index.equals(frame.index)
    assert list(found.columns) == list(model.get_feature_names_out())
    assert_array_equal(found, expected)


@each_estimator(having("transform"))
def test_set_output_gives_a_frame_also_after_a_pickle(case):
    assert_set_output_holds(case, through_a_pickle)


@each_estimator(having("transform", "save"))
def test_set_output_is_kept_in_a_file(case):
    assert_set_output_holds(case, through_a_file)


def assert_scikit_learn_s_checks_pass(model):
    # That check also shuffles the rows, which changes a random start. One component has none,
    # unless it has a background. scikit-learn exempts its own KMeans likewise.
    is_random = getattr(model, "background", None) is True
    exempt = {"check_sample_weight_equivalence_on_dense_data": "random start"} if is_random else {}
    with any_advice():
        results = check_estimator(model, expected_failed_checks=exempt, on_fail=None, on_skip=None)
    failed = {
        each["check_name"]: each["exception"] for each in results if each["status"] == "failed"
    }
    assert len(results) > 20
    assert not failed


# A chain's second argument is `lengths`, as in hmmlearn, where the checks pass y.
@each_case(
    1,
    [each for each in ESTIMATORS if not each.is_chain],
    without=(*SIDES, "means_init", "fixed", "search", "n_init", "n_components", "solver"),
)
def test_scikit_learn_s_checks(case):
    assert_scikit_learn_s_checks_pass(case.make(case.table(), n_components=1))


@each_estimator(having("partial_fit"))
def test_scikit_learn_s_checks_where_partial_fit_is_refused(case):
    model = case.make(case.table(), n_components=1, covariance_type="VEV")
    assert_scikit_learn_s_checks_pass(model)
