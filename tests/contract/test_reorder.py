"""`reorder` renumbers the components, and changes nothing else."""

import io
import pickle
from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
from contract.answers import assert_same_outputs, log_densities, outputs
from contract.cases import Case, any_advice, each_case, each_estimator, is_batch
from contract.estimators import having
from contract.tables import NAMES, K
from numpy.testing import assert_allclose, assert_array_equal

MODELS = having("reorder")
CYCLE = [1, 2, 0]  # which is not its own inverse


def assert_renumbered(new, old, order, table):
    assert_array_equal(new.means_, old.means_[order])
    assert_allclose(log_densities(new, table), log_densities(old, table), rtol=1e-12)
    found, expected = new.predict_proba(table.X), old.predict_proba(table.X)
    assert_allclose(found[:, :K], expected[:, order], atol=1e-10)
    assert_allclose(found[:, K:], expected[:, K:], atol=1e-10)  # a background stays last


@each_case(5, MODELS)
def test_reorder_changes_only_the_numbers(case):
    table = case.table(separation=3.0)
    with any_advice():
        model = case.fit(table)
    old = deepcopy(model)
    assert model.reorder(CYCLE) is model
    assert_renumbered(model, old, CYCLE, table)
    model.save(file := io.BytesIO())
    for again in (type(model).load(io.BytesIO(file.getvalue())), pickle.loads(pickle.dumps(model))):
        assert_renumbered(again, old, CYCLE, table)
    assert_renumbered(deepcopy(model).reorder([0, 2, 1]), old, [1, 0, 2], table)
    model.reorder(old)
    assert_same_outputs(outputs(model, table.X), outputs(old, table.X))
    assert vars(model).keys() == vars(old).keys()


@each_case(3, MODELS, without=("labels",), where=is_batch)
def test_a_fit_goes_on_in_the_order_that_reorder_gave(case):
    table = case.table()
    with any_advice():
        model = case.fit(table)
        usual = case.continued(model, table)
        reordered = case.continued(model.reorder(CYCLE), table)
    assert_allclose(reordered.means_, usual.means_[CYCLE], atol=0.01)
    assert_allclose(log_densities(reordered, table), log_densities(usual, table), atol=0.05)


@each_estimator(MODELS)
def test_reorder_by_name(case):
    rng, sizes = np.random.default_rng(0), [20, 60, 40]
    classes = np.tile(np.arange(K).repeat(sizes), 4)
    centres, deviations = np.array([30.0, 60, 0]), np.array([1.0, 2, 3])
    X = rng.normal(centres[classes, None], deviations[classes, None], (len(classes), 4))
    model = case.make(None, covariance_type="diag").fit(X)
    for by, order in ("weight", [1, 2, 0]), ("mean", [2, 0, 1]), ("variance", [0, 1, 2]):
        assert_allclose(model.reorder(by).means_[:, 0], centres[order], atol=1)


@pytest.mark.parametrize("other", MODELS, ids=lambda each: each.name)
@each_estimator(MODELS)
def test_reorder_matches_any_model_by_the_names_of_columns(case, other):
    table = case.table()
    frame = pd.DataFrame(table.X, columns=NAMES)
    model = case.make(table).fit(frame)
    like = Case(other, {}, 1).make(table).fit(frame[["b", "c", "a", "d"]]).reorder(CYCLE)
    assert_array_equal(model.reorder(like).predict(frame), like.predict(frame[[*"bcad"]]))


@each_estimator(MODELS)
def test_a_refused_reorder_changes_nothing(case):
    table = case.table()
    frame = pd.DataFrame(table.X, columns=NAMES)
    model = case.make(table).fit(frame)
    before = pickle.dumps(model)
    for by in ([0, 1], [0, 1, 1], [1, 2, 3], [0.0, 1, 2], [[0, 1, 2]], "size", None):
        with pytest.raises(ValueError, match="integers from 0 to 2 in some order"):
            model.reorder(by)
    with pytest.raises(ValueError, match="same size"):
        model.reorder(case.make(table, n_components=1).fit(frame))
    with pytest.raises(ValueError, match="same columns"):
        model.reorder(case.make(table).fit(frame.rename(columns={"a": "z"})))
    with pytest.raises(ValueError, match="not fitted"):
        model.reorder(case.make(table))
    with pytest.raises(ValueError, match="not fitted"):
        case.make(table).reorder("mean")
    assert pickle.dumps(model) == before
