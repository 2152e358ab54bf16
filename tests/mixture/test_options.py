"""Which options combine, and that none of them picks the algorithm in secret."""

from pathlib import Path

import numpy as np
import pytest
from helpers import assert_same_model, labelled_start
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_iris

import spdopt
from spdopt import BayesianGaussianMixture, GaussianMixture
from spdopt._estimators.options import BATCH_METHODS, METHODS
from spdopt.datasets import make_mixture
from spdopt.solvers import LBFGS

X, LABELS, TRUTH = make_mixture(1500, 3, 2, separation=3, random_state=0, return_parameters=True)
HOLED = np.where(np.random.default_rng(0).random(X.shape) < 0.2, np.nan, X)
OPTIONS = {
    "missing='marginalize'": {"missing": "marginalize"},
    "resolution": {"resolution": 0.1},
    "prior": {"prior": "auto"},
    "sample_weight": {},
    "search='thorough'": {"search": "thorough"},
    "labels": {},
    "background": {"background": True},
    "constrained covariances": {"covariance_type": "VEV"},
    "fixed": {"fixed": "means", "means_init": TRUTH.means},
    "BayesianGaussianMixture": {},
    "StudentMixture": {},
    "GaussianHMM": {},
    "StudentHMM": {},
    "FactorMixture": {},
}
BATCH_OPTIONS = ("fixed", "labels", "background", "constrained covariances")
#: The ways to fit that go with each option and estimator.
COMBINATIONS = {
    name: BATCH_METHODS
    if name in BATCH_OPTIONS
    else getattr(spdopt, name, GaussianMixture)._methods
    for name in OPTIONS
}
KNOWN = np.where(np.arange(len(X)) % 10, -1, LABELS)
ARGUMENTS = {
    "sample_weight": {"sample_weight": 1 + np.arange(len(X)) % 3},
    "labels": {"labels": KNOWN},
}


class Unreadable:
    def __getattr__(self, name):
        raise AssertionError("the data were looked at")


def assert_partial_fit_is_refused(model, option):
    assert not hasattr(model, "partial_fit")
    if hasattr(type(model), "partial_fit"):
        with pytest.raises(ValueError, match=f"does not support {option}"):
            model.partial_fit(Unreadable())
    else:
        assert option == type(model).__name__


@pytest.mark.parametrize("option", COMBINATIONS)
@pytest.mark.parametrize("method", METHODS)
def test_a_pair_works_or_is_refused_before_any_data_are_read(option, method):
    cls = getattr(spdopt, option, GaussianMixture)
    solver = {"a solver object": LBFGS(), "partial_fit": "lbfgs"}.get(method, method)
    model = cls(n_components=2, solver=solver, random_state=0, **OPTIONS[option])
    arguments = ARGUMENTS.get(option, {})
    if method in COMBINATIONS[option]:
        fit = model.partial_fit if method == "partial_fit" else model.fit
        fit(HOLED if option.startswith("missing") else X, **arguments)
        assert_allclose(np.sort(model.means_, axis=0), np.sort(TRUTH.means, axis=0), atol=0.5)
        if option == "labels":  # which say which component is which, either way round
            assert_allclose(model.means_, TRUTH.means, atol=0.5)
            swapped = np.where(KNOWN < 0, -1, 1 - KNOWN)
            assert_allclose(fit(X, labels=swapped).means_, TRUTH.means[::-1], atol=0.5)
    elif method != "partial_fit":
        with pytest.raises(ValueError, match=f"does not support {option}"):
            model.fit(Unreadable(), **arguments)
    elif option == "labels":
        with pytest.raises(TypeError, match="unexpected keyword argument 'labels'"):
            model.partial_fit(Unreadable(), **arguments)
    else:
        assert_partial_fit_is_refused(model, option)


def test_the_manual_prints_the_table():
    manual = (Path(__file__).parents[2] / "docs" / "mixtures.md").read_text(encoding="utf-8")
    for option, methods in COMBINATIONS.items():
        cells = ["yes" if method in methods else "no" for method in METHODS]
        assert " | ".join([option.replace("'", '"'), *cells]) + " |" in manual.replace("`", "")


@pytest.mark.parametrize("cls", [GaussianMixture, BayesianGaussianMixture])
@pytest.mark.filterwarnings("ignore")
def test_max_iter_only_cuts_the_same_path_short(cls):
    def bounds(max_iter):
        options = {"n_components": 5, "tol": 1e-12, "random_state": 0}
        return cls(max_iter=max_iter, **options).fit(load_iris().data).lower_bounds_

    longest = bounds(1000)
    assert len(longest) > 3
    for max_iter in (2, 3, 19, 20, 99, 100):
        found = bounds(max_iter)
        assert len(found) == min(max_iter, len(longest))
        assert_array_equal(found[:-1], longest[: len(found) - 1])


def test_a_thorough_search_moves_only_what_is_not_fixed(rng):
    centres = np.array([[0.0], [20], [30], [60]])
    rows = centres.repeat(200, axis=0) + rng.standard_normal((800, 1))
    start = {"means_init": [[25], [0.25], [59], [61]], "fixed": {"means": np.arange(4) == 1}}
    stuck = GaussianMixture(4, random_state=0, **start).fit(rows)
    model = GaussianMixture(4, search="thorough", random_state=0, **start).fit(rows)
    assert model.means_[1, 0] == 0.25 and model.lower_bound_ > stuck.lower_bound_ + 0.1
    assert_allclose(np.sort(model.means_, axis=0), centres, atol=0.3)


def test_with_missing_entries_all_solvers_agree(kind):
    options = {"missing": "marginalize", "tol": 1e-12, **labelled_start(X, LABELS, kind)}
    em = GaussianMixture(solver="em", **options).fit(HOLED)
    assert_same_model(GaussianMixture(solver="trust-region", **options).fit(HOLED), em, 1e-5)
    sgd = GaussianMixture(solver="sgd", random_state=0, **options).fit(HOLED)
    assert sgd.lower_bound_ == pytest.approx(em.lower_bound_, abs=1e-3)


def test_the_bayesian_mixture_with_missing_entries():
    model = BayesianGaussianMixture(n_components=6, missing="marginalize", random_state=0)
    assert (model.fit(HOLED).weights_ > 0.01).sum() == 2
    true = GaussianMixture.from_parameters(*TRUTH)
    errors = [np.linalg.norm(each.impute(HOLED) - X) for each in (model, true)]
    assert errors[0] < 1.02 * errors[1]
    assert_array_equal(model.marginal([2, 0]).means_, model.means_[:, [2, 0]])
    given = model.condition(0, X[0, 0])
    assert_allclose(given.weights_ @ given.means_, model.impute([[X[0, 0], np.nan, np.nan]])[0, 1:])
