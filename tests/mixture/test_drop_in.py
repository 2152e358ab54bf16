"""Other people's code, which was written for scikit-learn's mixtures."""

import inspect
import os
import re
import subprocess
import sys
from importlib import import_module

import numpy as np
import pandas as pd
import pytest
import sklearn.mixture
from helpers import assert_same_model, blobs, full_covariances
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import multivariate_normal
from sklearn.exceptions import ConvergenceWarning, NotFittedError

import spdopt
from spdopt import BayesianGaussianMixture, GaussianMixture

X = blobs(600)
both = pytest.mark.parametrize("cls", [GaussianMixture, BayesianGaussianMixture])


@both
def test_they_are_scikit_learn_s(cls):
    original, model = getattr(sklearn.mixture, cls.__name__), cls(n_components=3).fit(X)
    assert isinstance(model, original)
    assert set(inspect.signature(original).parameters) <= set(model.get_params())
    assert_allclose(np.exp(model._e_step(X)[1]), model.predict_proba(X), atol=1e-12)


def test_components_scores_and_to_sklearn(kind):
    frame, seed = pd.DataFrame(X, columns=list("abc")), np.random.default_rng(0)
    model = GaussianMixture(3, covariance_type=kind, random_state=seed).fit(frame)
    parts = zip(model.means_, full_covariances(model), strict=True)
    densities = np.transpose([multivariate_normal(m, C).logpdf(X) for m, C in parts])
    assert_allclose(model._estimate_log_prob(X), densities)
    for scores in (model.score_components(frame), model._estimate_weighted_log_prob(X)):
        assert_allclose(scores, densities + np.log(model.weights_))
    theirs = model.to_sklearn()
    assert type(theirs) is sklearn.mixture.GaussianMixture
    assert not np.shares_memory(theirs.means_, model.means_)
    assert_allclose(theirs.score_samples(frame), model.score_samples(frame))
    assert theirs.sample(5)[0].shape == (5, 3) and theirs.fit(frame).converged_


def test_from_parameters(kind):
    fitted = GaussianMixture(3, covariance_type=kind, random_state=0).fit(X)
    model = GaussianMixture.from_parameters(
        fitted.weights_, fitted.means_, fitted.covariances_, kind
    )
    assert_same_model(model, fitted, 1e-12)
    assert model.bic(X) == pytest.approx(fitted.bic(X))
    assert model.set_params(warm_start=True).fit(X).n_iter_ <= 3
    for changed, message in [
        ({"weights": [0.5, 0.6, 0]}, "weights must sum to 1"),
        ({"means": np.ones(3)}, "means must be a 2-D"),
        ({"covariances": -fitted.covariances_}, "covariances.* positive"),
        ({"covariances": np.ones((7, 7))}, "covariances must have shape"),
    ]:
        given = {
            "weights": fitted.weights_,
            "means": fitted.means_,
            "covariances": fitted.covariances_,
        }
        with pytest.raises(ValueError, match=message):
            GaussianMixture.from_parameters(**given | changed, covariance_type=kind)


@pytest.mark.parametrize("forced", ["dense", "sparse"])
@pytest.mark.parametrize("n", [1, 300])
def test_a_weight_of_zero_wins_nothing(kind, kernel, forced, n, monkeypatch):
    monkeypatch.setenv("SPDOPT_PASS", forced)
    model = GaussianMixture(3, covariance_type=kind, random_state=0).fit(X)
    model.means_[0], model.weights_ = 60.0, np.array([0, 0.5, 0.5])
    rows = np.full((n, 3), 60.0)
    assert not model.predict_proba(rows)[:, 0].any() and model.predict(rows).all()
    assert (model.score_components(rows)[:, 0] == -np.inf).all()
    expected = np.logaddexp.reduce(model.score_components(rows)[0, 1:])
    assert_allclose([model.score(rows), *model.score_samples(rows)], expected)
    model.weights_[0] = -0.1
    with pytest.raises(ValueError, match="weights_ must be positive or zero"):
        model.predict(rows)


def test_a_half_assigned_model_says_what_it_lacks():
    model = GaussianMixture(2)
    model.weights_, model.means_ = np.array([0.3, 0.7]), np.array([[0.0], [5.0]])
    with pytest.raises(NotFittedError, match=r"lacks precisions_cholesky_.*from_parameters"):
        model.predict([[1.0]])
    with pytest.raises(NotFittedError, match="lacks covariances_"):
        model.sample()


def test_sample_takes_a_whole_float():
    model = GaussianMixture(random_state=0).fit(X)
    assert_array_equal(model.sample(1e3)[0], model.sample(1000)[0])
    with pytest.raises(ValueError, match="n_samples"):
        model.sample(2.5)


@pytest.mark.parametrize("module", [spdopt, spdopt.solvers, spdopt.manifolds, spdopt.problems])
def test_getsource(module):
    classes = [each for name in module.__all__ if inspect.isclass(each := getattr(module, name))]
    assert classes and all(f"class {cls.__name__}" in inspect.getsource(cls) for cls in classes)


@both
def test_a_subclass_is_told_of_steps_that_are_not_called(cls):
    class Harmless(cls):
        def describe(self):
            return "mine"

    class Custom(Harmless):
        def _m_step(self, X, log_resp):
            raise AssertionError

    Harmless().fit(X)
    with pytest.warns(UserWarning, match="Custom overrides _m_step, which spdopt never calls"):
        Custom().fit(X)


@both
def test_the_convergence_warning_begins_as_filters_expect(cls):
    with pytest.warns(ConvergenceWarning, match="^Best performing initialization did not converge"):
        cls(n_components=3, max_iter=1, tol=0).fit(X)


#: scikit-learn's tests that fail with the import swapped.
DIFFERENT = {
    # They match the whole wording of a message.
    "test_check_weights",
    "test_check_means",
    "test_check_precisions",
    "test_regularisation",
    "test_sample",
    "test_gaussian_mixture_fit_convergence_warning",
    "test_bayesian_mixture_precisions_prior_initialisation",
    # Our default priors follow the clusters.
    "test_bayesian_mixture_mean_prior_initialisation",
    # It counts the calls of a private function.
    "test_gaussian_mixture_all_init_does_not_estimate_gaussian_parameters",
}


def test_scikit_learn_s_own_suite(tmp_path):
    import_module("sklearn.mixture.tests")
    (tmp_path / "swap.py").write_text(
        "import sklearn.mixture as theirs, spdopt\n"
        "ours = spdopt.GaussianMixture, spdopt.BayesianGaussianMixture\n"
        "theirs.GaussianMixture, theirs.BayesianGaussianMixture = ours\n"
    )
    options = [
        "-q",
        "-rf",
        "--tb=no",
        "-p",
        "swap",
        "-p",
        "no:cacheprovider",
        "-k",
        "not array_api",
    ]
    command = [sys.executable, "-m", "pytest", *options, "--pyargs", "sklearn.mixture"]
    environment = {name: value for name, value in os.environ.items() if "PYTEST" not in name}
    output = subprocess.run(
        command, cwd=tmp_path, env=environment, capture_output=True, text=True
    ).stdout
    assert int(re.search(r"(\d+) passed", output)[1]) > 50
    assert set(re.findall(r"^FAILED \S*::(\w+)", output, re.MULTILINE)) <= DIFFERENT
