"""With scikit-learn's tools, other containers, progress output and the sweep over K."""

import sys

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_model, blobs, may_be_pinned
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from spdopt import GaussianMixture, MixturePrior, select_n_components
from spdopt.solvers import LBFGS


@parametrize_with_checks([GaussianMixture(), GaussianMixture(covariance_type="diag", prior="auto")])
@may_be_pinned
def test_scikit_learn_s_checks(estimator, check):
    check(estimator)


def test_pipeline_grid_search_and_clone():
    model = GaussianMixture(random_state=0, solver=LBFGS(7), prior=MixturePrior(mean=np.zeros(3)))
    assert clone(model).solver == LBFGS(7)
    grid = {"gaussianmixture__n_components": [1, 2, 3]}
    search = GridSearchCV(make_pipeline(StandardScaler(), model), grid, n_jobs=2, cv=3)
    assert search.fit(blobs(separation=3)).best_params_ == {"gaussianmixture__n_components": 3}


def read_only(X):
    X = X.copy()
    X.flags.writeable = False
    return X


def unaligned(X):
    return np.frombuffer(b"\0" + X.tobytes(), offset=1).reshape(X.shape)


CONTAINERS = [
    pd.DataFrame,
    np.ndarray.tolist,
    np.asfortranarray,
    np.ma.array,
    read_only,
    unaligned,
    lambda X: X.astype(int),
    lambda X: X.astype("f4"),
    lambda X: X.astype(">f8"),
    lambda X: X.astype(object),
    lambda X: X.repeat(2, axis=0).repeat(2, axis=1)[::2, ::2],
]


@pytest.mark.parametrize("convert", CONTAINERS)
@pytest.mark.parametrize("in_chunks", [False, True])
def test_containers_change_nothing(convert, in_chunks, monkeypatch):
    X = (10 * blobs(5000)).round()
    expected = GaussianMixture(3, random_state=0).fit(X)
    if in_chunks:  # as if too large to convert at once
        monkeypatch.setattr("spdopt._rows._input.COPY_BYTES", 0)
    model = GaussianMixture(3, random_state=0).fit(convert(X))
    assert_same_model(model, expected)
    assert (model.predict(convert(X)) == expected.predict(X)).all()


def test_feature_names():
    frame = pd.DataFrame(blobs(), columns=["a", "b", "c"])
    model = GaussianMixture().fit(frame)
    assert list(model.feature_names_in_) == ["a", "b", "c"]
    with pytest.raises(ValueError, match="feature names"):
        model.predict(frame[["b", "a", "c"]])
    assert not hasattr(model.fit(blobs()), "feature_names_in_")


def test_verbose(capsys, monkeypatch):
    model = GaussianMixture(3, random_state=0).fit(blobs())
    assert capsys.readouterr() == ("", "")
    model.set_params(verbose=2, verbose_interval=2).fit(blobs())
    assert f"Initialization 0: {model.n_iter_}it" in capsys.readouterr().err
    monkeypatch.setitem(sys.modules, "tqdm", None)
    model.fit(blobs())
    lines = capsys.readouterr().out.splitlines()
    assert (
        lines[1].startswith("  Iteration 2: lower bound") and len(lines) == model.n_iter_ // 2 + 2
    )
    assert lines[-1].startswith("Initialization converged")


@pytest.mark.parametrize("criterion", ["bic", "aic"])
def test_select_n_components(criterion, rng):
    X, weights = blobs(separation=2), rng.integers(0, 2, 1500)
    model, table = select_n_components(
        X, 5, criterion=criterion, sample_weight=weights, random_state=0
    )
    assert list(table["n_components"]) == [1, 2, 3, 4, 5]
    assert table[criterion].min() == pytest.approx(getattr(model, criterion)(X[weights > 0]))
    assert table["bic"].argmin() == 2
    with pytest.raises(ValueError, match="no number"):
        select_n_components(X, [])
