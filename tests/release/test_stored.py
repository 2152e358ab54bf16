"""What release 111ea73 stored, by `save` or by pickle, opens whole and goes on working."""

import inspect
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import spdopt
from spdopt import GaussianMixture, plot, solvers
from spdopt.solvers._points import map_parts

FOLDER = Path(__file__).parent / "111ea73"
with np.load(FOLDER / "answers.npz") as archive:
    ANSWERS = dict(archive)
X = ANSWERS["X"]
FRAME = pd.DataFrame(X, columns=["a", "b", "c"])


def unpickled(name):
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


@pytest.fixture(params=["full", "tied", "diag", "spherical", "prior", "stream"])
def name(request):
    return request.param


@pytest.fixture(params=["pickle", "save"])
def model(request, name):
    if request.param == "save":
        return GaussianMixture.load(FOLDER / f"mixture_{name}.npz")
    return unpickled(f"mixture_{name}")


def assert_is_an_estimator(estimator):
    names = set(inspect.signature(type(estimator)).parameters)
    assert set(estimator.get_params()) == names <= set(vars(estimator))
    assert repr(estimator).startswith(type(estimator).__name__)
    assert repr(clone(estimator)) == repr(estimator)


def test_a_mixture_predicts_the_same(model, name):
    assert_is_an_estimator(model)
    assert model.init_params == "kmeans"
    assert_allclose(model.score_samples(FRAME), ANSWERS[f"{name} scores"], rtol=1e-12)
    assert_allclose(model.predict_proba(FRAME), ANSWERS[f"{name} probabilities"], rtol=1e-10)


def test_a_mixture_continues_its_stream(model, name):
    assert_allclose(model.partial_fit(FRAME[90:]).means_, ANSWERS[f"{name} continued"], rtol=1e-10)


def test_a_mixture_is_a_warm_start(model, name):
    before, means = ANSWERS[f"{name} scores"].mean(), model.means_
    model.set_params(warm_start=True).fit(FRAME)
    assert model.converged_ and model.lower_bound_ > before - 1e-4
    assert_allclose(model.means_, means, atol=1 if name == "stream" else 0.01)


def test_a_mixture_can_be_stored_again(model, name, tmp_path):
    model.save(tmp_path / "again")
    for again in (GaussianMixture.load(tmp_path / "again"), pickle.loads(pickle.dumps(model))):
        assert_allclose(again.score_samples(FRAME), ANSWERS[f"{name} scores"], rtol=1e-12)


def test_an_unfitted_mixture():
    model = unpickled("unfitted")
    assert_is_an_estimator(model)
    assert model.fit(X).lower_bound_ == pytest.approx(ANSWERS["full scores"].mean(), abs=1e-4)


def test_a_metric_learner():
    learner = unpickled("learner")
    assert_is_an_estimator(learner)
    assert_allclose(learner.transform(X), ANSWERS["learnt"], rtol=1e-12)
    assert_allclose(learner.fit(X, ANSWERS["labels"]).transform(X), ANSWERS["learnt"], rtol=1e-8)


def test_a_selection():
    from matplotlib.figure import Figure

    model, table = selection = unpickled("selection")
    assert_is_an_estimator(model)
    assert isinstance(selection, spdopt.Selection)
    assert model.bic(X) == pytest.approx(table["bic"].min(), rel=1e-12)
    assert plot.selection(selection, ax=Figure().subplots()).lines


def test_a_result_and_other_reports():
    result, (check, spectrum, truth) = unpickled("result"), unpickled("reports")
    assert isinstance(result, spdopt.Result) and result.status is spdopt.Status.CONVERGED
    assert result.success and "tolerance" in result.message and "nfev" in repr(result)
    assert_allclose(result.x @ np.cov(X.T), np.eye(3), atol=1e-7)
    assert result.history[-1].fun == result.fun
    assert check.passed and spectrum.converged and truth.means.shape == (2, 3)


def test_manifolds():
    for manifold, x, u, expected in unpickled("manifolds"):
        assert repr(manifold).startswith(type(manifold).__name__)
        map_parts(
            lambda a, b: assert_allclose(a, b, atol=1e-12), manifold.retraction(x, u), expected
        )


def test_problems():
    for problem, cost in unpickled("problems").values():
        assert problem.cost(problem.x0) == pytest.approx(cost, rel=1e-12)
        assert spdopt.check_hessian(problem)
        assert spdopt.minimize(problem, max_iter=3).fun < cost


def test_solvers():
    for solver in unpickled("solvers"):
        assert solver == getattr(solvers, type(solver).__name__)()
        assert vars(solver) == vars(type(solver)())
