"""A mixture for each class."""

import io

import numpy as np
import pandas as pd
import pytest
from helpers import data_file, may_be_pinned
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import multivariate_normal
from sklearn.datasets import load_digits, load_iris, load_wine
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import StratifiedKFold
from sklearn.utils.estimator_checks import parametrize_with_checks

from spdopt import MixtureClassifier

X, Y = load_iris(return_X_y=True)


@parametrize_with_checks([MixtureClassifier(), MixtureClassifier("bic", "diag", max_components=2)])
def test_scikit_learn_s_checks(estimator, check):
    check(estimator)


def quadratic(rows, y, new, share):
    """The log joint densities of a quadratic discriminant, shrunk as scikit-learn's is."""
    for members in (rows[y == label] for label in np.unique(y)):
        C = (1 - share) * np.cov(members.T, bias=True) + share * np.eye(rows.shape[1])
        yield multivariate_normal(members.mean(axis=0), C).logpdf(new) + np.log(
            len(members) / len(y)
        )


def test_without_regularisation_it_is_the_quadratic_discriminant():
    model = MixtureClassifier(prior=None, resolution=None, reg_covar=0).fit(X[20:], Y[20:])
    assert_allclose(model.predict_joint_log_proba(X).T, [*quadratic(X[20:], Y[20:], X, 0)])


@pytest.mark.parametrize(
    "name", ["digits", "wine", "magic.csv.gz", "phoneme.csv", "wine_quality.csv"]
)
@pytest.mark.filterwarnings("ignore:The least populated class")
def test_it_is_as_accurate_as_the_better_discriminant(name):
    if "." in name:
        table = pd.read_csv(data_file(name))
        rows, y = table.iloc[:, :-1].to_numpy(), table.iloc[:, -1].to_numpy()
    else:
        rows, y = {"digits": load_digits, "wine": load_wine}[name](return_X_y=True)
    scores = []
    for a, b in StratifiedKFold(3, shuffle=True, random_state=1).split(rows, y):
        models = MixtureClassifier("bic", random_state=0), LinearDiscriminantAnalysis()
        found = [model.fit(rows[a], y[a]).predict(rows[b]) for model in models]
        for share in (0.01, 0.1, 0.5):
            found.append(np.unique(y)[np.argmax([*quadratic(rows[a], y[a], rows[b], share)], 0)])
        scores.append(np.mean(found == y[b][None], axis=1))
    ours, *theirs = np.mean(scores, axis=0)
    assert ours >= max(theirs) - 0.01


def test_bic_gives_each_class_its_size(rng):
    centres = np.array([[0, 0], [9, 9], [9, 0], [0, 9], [18, 9]]).repeat(300, axis=0)
    rows, y = centres + rng.standard_normal((1500, 2)), np.repeat(list("aabbb"), 300)
    model = MixtureClassifier("bic", "mclust", random_state=0).fit(rows, y)
    assert model.n_components_.tolist() == [2, 3] and model.score(rows, y) > 0.99
    assert [mixture.covariance_type for mixture in model.mixtures_] == ["EII", "EII"]


def test_small_classes_holes_and_awkward_columns(rng):
    rows = np.c_[X * [1, 1e6, 1, 1], X[:, 0], np.ones(150)]
    rows[rng.random(rows.shape) < 0.1] = np.nan
    rows[:50, 3], kept = np.nan, np.r_[0, 50:58, 100:150]
    model = MixtureClassifier(2, missing="marginalize", random_state=0).fit(rows[kept], Y[kept])
    assert model.score(rows, Y) > 0.75
    changed = rows.copy()
    changed[:, -1] = 50
    assert_array_equal(model.predict_proba(changed), model.predict_proba(rows))
    assert_allclose(model.predict_proba(np.full((1, 6), np.nan))[0], np.array([1, 8, 50]) / 59)


@pytest.mark.parametrize("names", [["x", "y", "z"], np.array(["x", "y", "z"], object), [7, -1, 3]])
def test_any_labels_survive_a_file(names):
    frame, y = pd.DataFrame(X, columns=list("abcd")), np.asarray(names)[Y]
    model = MixtureClassifier(2, random_state=0).fit(frame, y)
    model.save(file := io.BytesIO())
    again = MixtureClassifier.load(io.BytesIO(file.getvalue()))
    assert_array_equal(again.predict_proba(frame), model.predict_proba(frame))
    assert again.score(frame, y) > 0.95 and again.classes_.dtype == y.dtype


def test_a_class_that_never_has_some_column_is_still_predicted():
    rows = X + 100
    rows[Y == 2, 0] = np.nan
    assert MixtureClassifier(missing="marginalize").fit(rows, Y).score(X + 100, Y) > 0.9
    with pytest.raises(ValueError, match="Class 2 has no observed entry in column 0"):
        MixtureClassifier(missing="marginalize", prior=None).fit(rows, Y)


@may_be_pinned
def test_bic_without_a_prior_gives_no_orientation_to_a_few_rows():
    model = MixtureClassifier("bic", "mclust", prior=None, resolution=None, random_state=0)
    assert model.fit(X[::2], Y[::2]).score(X[1::2], Y[1::2]) > 0.9


def test_it_passes_on_the_warning_of_a_swamped_column():
    with pytest.warns(UserWarning, match="reg_covar=1e-06 swamps"):
        MixtureClassifier().fit(X * 1e-4, Y)


def test_a_failed_fit_keeps_the_model():
    model = MixtureClassifier().fit(X, Y)
    before, rows = model.predict_proba(X), X.copy()
    rows[120, 2] = np.inf
    with pytest.raises(ValueError, match="infinity at row 120, column 2"):
        model.fit(rows, Y)
    assert_array_equal(model.predict_proba(X), before)
