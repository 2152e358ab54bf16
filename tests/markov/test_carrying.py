"""`start` and `score_steps`, against the enumeration of all paths."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from spdopt import GaussianHMM, StudentHMM

X = np.random.default_rng(0).normal(1, 2, (7, 1))
BEFORE = np.array([0.7, 0, 0.3])


@pytest.fixture(params=[GaussianHMM, StudentHMM])
def model(request):
    new = request.param(3, missing="marginalize")
    new.startprob_ = np.array([0, 1.0, 0])
    new.transmat_ = np.array([[0.8, 0.2, 0], [0.1, 0.6, 0.3], [0.3, 0.2, 0.5]])
    new.means_, variances = np.array([[0.0], [1], [3]]), np.array([[1.0], [4], [0.5]])
    if request.param is GaussianHMM:
        new.covars_ = variances
    else:
        new.scales_, new.df_ = variances, np.array([3.0, 5, 8])
    return new


def joint(model, rows, before):
    """Of the rows and every path, which begins with the state before them."""
    if isinstance(model, StudentHMM):
        densities = stats.t.pdf(rows, model.df_, model.means_[:, 0], model.scales_[:, 0] ** 0.5)
    else:
        densities = stats.norm.pdf(rows, model.means_[:, 0], model.covars_[:, 0, 0] ** 0.5)
    paths = np.array([*product(range(3), repeat=len(rows) + 1)])
    emitted = np.nan_to_num(densities, nan=1)[np.arange(len(rows)), paths[:, 1:]]
    steps = model.transmat_[paths[:, :-1], paths[:, 1:]] * emitted
    table = (before[paths[:, 0]] * steps.prod(axis=1)).reshape(3, -1).sum(axis=0)
    return paths[: len(table), 1:], table


def test_against_all_paths(model):
    rows = np.where(np.arange(7)[:, None] == 3, np.nan, X)
    paths, table = joint(model, rows, BEFORE)
    posteriors = np.tensordot(table / table.sum(), np.eye(3)[paths], 1)
    totals = np.log([joint(model, rows[:n], BEFORE)[1].sum() for n in range(1, 8)])
    assert_allclose(model.score_steps(rows, start=BEFORE), np.diff(totals, prepend=0), atol=1e-12)
    assert_allclose(model.score(rows, start=BEFORE), totals[-1])
    assert_allclose(model.score_samples(rows, start=BEFORE)[0], totals[-1])
    assert_allclose(model.predict_proba(rows, start=BEFORE), posteriors, atol=1e-12)
    assert_allclose(model.filter(rows, start=BEFORE)[-1], posteriors[-1], atol=1e-12)
    assert_allclose(model.forecast(rows, start=BEFORE).weights_, posteriors[-1] @ model.transmat_)
    assert_allclose(model.decode(rows, start=BEFORE)[0], np.log(table.max()))
    assert_array_equal(model.predict(rows, start=BEFORE), paths[table.argmax()])
    assert_array_equal(model.decode(rows, None, "map", BEFORE)[1], posteriors.argmax(axis=1))
    assert_array_equal(model.startprob_, [0, 1, 0])


def test_a_carried_filter_is_that_of_the_whole_series(model):
    start = model.filter(X[:4])[-1]
    assert_allclose(model.filter(X[4:], start=start), model.filter(X)[4:])
    assert_allclose(model.score_steps(X[4:], start=start), model.score_steps(X)[4:])


@pytest.mark.parametrize("start", [None, BEFORE, "stationary"])
def test_each_sequence_has_the_start(model, start):
    apart = [model.score_steps(rows, start=start) for rows in (X[:3], X[3:])]
    assert_allclose(steps := model.score_steps(X, [3, 4], start), np.concatenate(apart))
    assert_allclose(steps.sum(), model.score(X, [3, 4], start))


def test_a_stationary_start(model):
    values, vectors = np.linalg.eig(model.transmat_.T)
    shares = vectors[:, values.real.argmax()].real
    assert_allclose(
        model.filter(X, start="stationary"), model.filter(X, start=shares / sum(shares))
    )


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ([0.5, 0.5], r"each of the 3 states.*shape \(2,\)"),
        (np.eye(3), r"filter\(past\)\[-1\]"),
        (1, "each of the 3 states"),
        ([1, 1, 1], "start must sum to 1"),
        ([1.5, -0.5, 0], r"start\[1\] is -0.5"),
        ([1, np.nan, 0], r"start\[1\] is nan"),
        ("uniform", "'stationary'"),
    ],
)
def test_a_bad_start(model, start, message):
    with pytest.raises(ValueError, match=message):
        model.filter(X, start=start)


def test_changes_in_place_are_obeyed_and_checked(model):
    model.score(X)
    model.means_[0] += 1
    assert_allclose(model.score(X, start=BEFORE), np.log(joint(model, X, BEFORE)[1].sum()))
    for value, message in (0.5, "sum to 1"), (np.nan, "must be finite"), (-0.2, "negative"):
        model.transmat_[0, 0] = value
        with pytest.raises(ValueError, match=message):
            model.score(X)
