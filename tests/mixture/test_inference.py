"""Imputation, marginals and conditionals."""

import numpy as np
import pandas as pd
import pytest
from helpers import blobs, full_covariances, may_be_pinned
from mixture.test_missing import fit, holed, reference
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from spdopt import GaussianMixture, MixtureImputer

WHOLE = blobs(600, 4, separation=0.5) * [0.1, 1, 100, 1] + 1e4
FRAME = pd.DataFrame(WHOLE, columns=list("abcd"), index=np.arange(600)[::-1])


def test_imputations_against_the_textbook_formulas(kind):
    model, X = fit(WHOLE, covariance_type=kind, missing="error"), holed(WHOLE[:90], 0.5)
    X[0] = np.nan
    scores, rows, spreads = reference(model, X)
    r = softmax(scores, axis=1)[:, :, None]
    means = (r * rows).sum(axis=1)
    variances = (r * (spreads.diagonal(0, 2, 3) + (rows - means[:, None]) ** 2)).sum(axis=1)
    (filled, std), absent = model.impute(X, return_std=True), np.isnan(X)
    assert_allclose(filled, means, rtol=1e-10)
    assert_allclose(std[absent] ** 2, variances[absent], rtol=1e-6)
    assert_array_equal(filled[~absent], X[~absent])
    assert not std[~absent].any()


def test_frames_keep_their_labels_and_whole_columns():
    frame = FRAME.assign(d=2**60 + np.arange(600) * 1025)
    frame.iloc[5, 1] = np.nan
    filled, std = (model := fit(frame)).impute(frame, return_std=True)
    pd.testing.assert_frame_equal(filled.drop(594), frame.drop(594), check_exact=True)
    assert std.loc[594, "b"] > 0 and filled.notna().all(axis=None)
    pl = pytest.importorskip("polars")
    assert model.impute(pl.from_pandas(frame)).equals(pl.from_pandas(filled))


@pytest.mark.parametrize(("known", "rest"), [(["c", "a"], ["b", "d"]), ([-1], ["a", "b", "c"])])
def test_marginals_and_conditionals_multiply_to_the_joint(kind, known, rest):
    model, row = fit(FRAME, covariance_type=kind), FRAME.iloc[[7]]
    part = model.marginal(known)
    names = list(part.feature_names_in_)
    at = FRAME.columns.get_indexer(names)
    assert_allclose(full_covariances(part), full_covariances(model)[:, at][:, :, at], rtol=1e-12)
    assert_array_equal(part.means_, model.means_[:, at])
    given = model.condition(known, row[names].to_numpy()[0])
    assert list(given.feature_names_in_) == rest and given.covariance_type == kind
    others = FRAME[rest][:20]
    joint = others.assign(**row[names].iloc[0])[list("abcd")]
    assert_allclose(
        given.score_samples(others) + part.score(row[names]), model.score_samples(joint)
    )
    filled = model.impute(row.assign(**dict.fromkeys(rest, np.nan)))
    assert_allclose(given.weights_ @ given.means_, filled[rest].iloc[0])
    assert_array_equal(given.sample(5)[0], given.sample(5)[0])


def test_a_weight_of_zero_stays_zero():
    model = GaussianMixture.from_parameters([0, 1], [[0, 0], [90, 90]], [1, 1], "spherical")
    assert_array_equal(model.condition(0, 0).weights_, [0, 1])
    assert model.impute([[0, np.nan]])[0, 1] == 90


@pytest.mark.parametrize(
    ("columns", "values", "message"),
    [
        ("z", 0, "no column 'z'"),
        (4, 0, "no column 4"),
        ([True], 0, "no column True"),
        ([], [], "one or more"),
        (["a", 0], [0, 0], "each once"),
        (range(4), np.zeros(4), "leaves none"),
        ("a", [1, 2], r"values must have shape \(1,\)"),
        ("a", np.nan, "finite"),
        ("a", 1e300, "overflows"),
    ],
)
def test_bad_columns(columns, values, message):
    with pytest.raises(ValueError, match=message):
        fit(FRAME, 2).condition(columns, values)


def test_the_imputer_in_a_pipeline():
    frame = FRAME.mask(np.isnan(holed(WHOLE, 0.1)))
    pipeline = make_pipeline(MixtureImputer(3, random_state=0), LinearRegression())
    pipeline.set_output(transform="pandas").fit(frame, FRAME.c)
    assert (
        list(pipeline[-1].feature_names_in_)
        == list(pipeline[0].get_feature_names_out())
        == list("abcd")
    )
    pd.testing.assert_frame_equal(pipeline[0].transform(frame), pipeline[0].mixture_.impute(frame))
    assert isinstance(MixtureImputer().fit_transform(frame), np.ndarray)


@parametrize_with_checks([MixtureImputer(), GaussianMixture(missing="marginalize")])
@may_be_pinned
def test_scikit_learn_s_checks(estimator, check):
    check(estimator)
