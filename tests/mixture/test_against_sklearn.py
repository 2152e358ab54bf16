import inspect

import numpy as np
import pytest
from helpers import (
    PARAMETERS,
    assert_same_model,
    blobs,
    full_covariances,
    penalised,
    real_data,
    shared_start,
    unconverged,
)
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.mixture import GaussianMixture as Reference

from spdopt import GaussianMixture


@pytest.fixture(params=["full", "tied", "diag", "spherical"])
def kind(request):
    """Those that scikit-learn has."""
    return request.param


@pytest.mark.parametrize("steps", [1, 2, 15])
def test_em_gives_the_same_iterates(kernel, kind, steps):
    X = blobs(3001, 7, 4, separation=0.3)
    options = {"max_iter": steps, "tol": 0, "reg_covar": 0.01, **shared_start(X, 4, kind)}
    with unconverged():
        ours, theirs = GaussianMixture(solver="em", **options).fit(X), Reference(**options).fit(X)
    assert_same_model(ours, theirs, 1e-10)
    assert ours.n_iter_ == theirs.n_iter_ == len(ours.lower_bounds_) == steps


@pytest.mark.parametrize("name", ["wine", "magic", "faithful"])
def test_em_gives_the_same_iterates_on_real_data(name):
    X = real_data(name)
    options = {"max_iter": 20, "tol": 0, **shared_start(X, 3)}
    with unconverged():
        assert_same_model(
            GaussianMixture(solver="em", **options).fit(X), Reference(**options).fit(X), 1e-8
        )


def test_methods_agree(kernel, kind):
    X, other = blobs(), blobs(seed=1)
    ours = GaussianMixture(3, covariance_type=kind, random_state=0).fit(X)
    theirs = Reference(3, covariance_type=kind)
    vars(theirs).update({name: getattr(ours, name) for name in PARAMETERS})
    for method in ("predict_proba", "score_samples", "score", "bic", "aic"):
        assert_allclose(getattr(ours, method)(other), getattr(theirs, method)(other), rtol=1e-10)
    assert_array_equal(ours.predict(other), theirs.predict(other))
    assert ours.lower_bound_ == pytest.approx(theirs.score(X), abs=1e-10)
    assert ours.lower_bounds_[-1] == ours.lower_bound_


def test_takes_every_parameter_and_has_every_attribute():
    ours, theirs = (inspect.signature(cls).parameters for cls in (GaussianMixture, Reference))
    changed = {name for name in theirs if ours[name].default != theirs[name].default}
    assert changed == {"tol", "max_iter", "init_params"}
    fitted = {name for name in vars(Reference().fit(blobs())) if name.endswith("_")}
    assert fitted <= set(vars(GaussianMixture().fit(blobs())))


@pytest.mark.parametrize(("name", "K"), [("wine", 7), ("magic", 7), ("faithful", 3), ("pixels", 8)])
def test_a_further_em_step_gains_nothing(name, K):
    X = real_data(name)
    model = GaussianMixture(K, random_state=0).fit(X)
    assert model.converged_
    before, r = penalised(X, model.weights_, model.means_, full_covariances(model), 1e-6)
    means = r @ X / r.sum(axis=1, keepdims=True)
    covariances = [np.cov(X.T, aweights=w, bias=True) + 1e-6 * np.eye(X.shape[1]) for w in r]
    after, _ = penalised(X, r.mean(axis=1), means, covariances, 1e-6)
    assert -1e-10 < after - before < 1e-5


@pytest.mark.parametrize(("name", "K"), [("wine", 2), ("magic", 3), ("faithful", 2), ("pixels", 2)])
def test_reaches_the_same_optimum(name, K):
    X = real_data(name)
    start = shared_start(X, K)
    theirs = Reference(tol=1e-6, max_iter=1000, **start).fit(X)
    ours = GaussianMixture(random_state=0, **start).fit(X)
    assert ours.score(X) == pytest.approx(theirs.score(X), abs=1e-3)
    assert ours.lower_bound_ == pytest.approx(ours.score(X), abs=1e-10)
