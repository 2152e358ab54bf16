"""What each release stored, by `save` or by pickle, opens whole and goes on working."""

import inspect
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import spdopt
from spdopt import BayesianGaussianMixture, GaussianMixture, plot, solvers
from spdopt.solvers._points import map_parts


class Release:
    def __init__(self, commit):
        self.commit, self.folder = commit, Path(__file__).parent / commit
        with np.load(self.folder / "answers.npz") as archive:
            self.answers = dict(archive)

    def unpickled(self, name):
        return pickle.loads((self.folder / f"{name}.pickle").read_bytes())

    def mixture(self, name, way):
        cls = BayesianGaussianMixture if name.startswith("bayesian") else GaussianMixture
        file = self.folder / f"mixture_{name}.npz"
        return cls.load(file) if way == "save" else self.unpickled(f"mixture_{name}")


RELEASES = [Release(name) for name in ("111ea73", "67ae328", "fcb039a")]
FIRST, *LATER = RELEASES
X = FIRST.answers["X"]  # which every release was given
FRAME = pd.DataFrame(X, columns=["a", "b", "c"])
HOLED = pd.DataFrame(LATER[0].answers["holed"], columns=FRAME.columns)
KINDS = ("full", "tied", "diag", "spherical")
MIXTURES = [(release, name) for release in RELEASES for name in (*KINDS, "prior", "stream")]
MIXTURES += [(each, name) for each in LATER for name in ("tied-diag", "tied-spherical", "pooled")]


@pytest.fixture(params=RELEASES, ids=lambda release: release.commit)
def release(request):
    return request.param


@pytest.fixture(params=LATER, ids=lambda release: release.commit)
def later(request):
    return request.param


@pytest.fixture(params=["pickle", "save"])
def way(request):
    return request.param


each_mixture = pytest.mark.parametrize(
    ("release", "name"), MIXTURES, ids=lambda value: getattr(value, "commit", value)
)


def assert_is_an_estimator(estimator):
    names = set(inspect.signature(type(estimator)).parameters)
    assert set(estimator.get_params()) == names <= set(vars(estimator))
    assert repr(estimator).startswith(type(estimator).__name__)
    assert repr(clone(estimator)) == repr(estimator)


@each_mixture
def test_a_mixture_predicts_the_same(release, name, way):
    model = release.mixture(name, way)
    assert_is_an_estimator(model)
    assert model.init_params == ("kmeans" if release is FIRST else "auto")
    assert_allclose(model.score_samples(FRAME), release.answers[f"{name} scores"], rtol=1e-12)
    assert_allclose(
        model.predict_proba(FRAME), release.answers[f"{name} probabilities"], rtol=1e-10
    )


@each_mixture
def test_a_mixture_continues_its_stream(release, name, way):
    model = release.mixture(name, way)
    assert_allclose(
        model.partial_fit(FRAME[90:]).means_, release.answers[f"{name} continued"], rtol=1e-10
    )


@each_mixture
def test_a_mixture_is_a_warm_start(release, name, way):
    model = release.mixture(name, way)
    before, means = release.answers[f"{name} scores"].mean(), model.means_
    prior = model.prior_ if name == "pooled" else model.prior  # which a fit estimates anew
    model.set_params(warm_start=True, prior=prior).fit(FRAME)
    assert model.converged_ and model.lower_bound_ > before - 1e-4
    assert_allclose(model.means_, means, atol=1 if name == "stream" else 0.01)


@each_mixture
def test_a_mixture_can_be_stored_again(release, name, way, tmp_path):
    model = release.mixture(name, way)
    model.save(tmp_path / "again")
    for again in (GaussianMixture.load(tmp_path / "again"), pickle.loads(pickle.dumps(model))):
        assert_allclose(again.score_samples(FRAME), release.answers[f"{name} scores"], rtol=1e-12)


@pytest.mark.parametrize(
    "name", [*(f"bayesian_{each}" for each in (*KINDS, "em")), "fixed", "missing"]
)
def test_the_other_mixtures_score_the_same_and_continue(later, name, way):
    model, far = later.mixture(name, way), pd.DataFrame(later.answers["far"], columns=list("abc"))
    assert_is_an_estimator(model)
    assert_allclose(model.score_components(far), later.answers[f"{name} components"], rtol=1e-10)
    means, bound = model.means_, model.lower_bound_
    model.set_params(warm_start=True).fit(HOLED if name == "missing" else FRAME)
    assert model.lower_bound_ == pytest.approx(bound, rel=1e-5)
    assert_allclose(model.means_, means, atol=0.01)


def test_an_imputer_and_a_conditional(later):
    imputer, given = later.unpickled("imputer"), later.unpickled("conditional")
    assert_is_an_estimator(imputer)
    assert_allclose(imputer.transform(HOLED), later.answers["imputed"], rtol=1e-10)
    new = spdopt.MixtureImputer(2, random_state=0)
    assert_allclose(imputer.fit_transform(HOLED), new.fit_transform(HOLED), rtol=1e-12)
    assert_allclose(given.score_samples(FRAME[["b", "c"]]), later.answers["conditional"])


def test_a_tangent_space(later):
    tangent = later.unpickled("tangent")
    assert_is_an_estimator(tangent)
    assert_allclose(tangent.transform(later.answers["matrices"]), later.answers["tangent"])


def test_other_unfitted_estimators(later):
    imputer, bayesian = later.unpickled("unfitted_others")
    for estimator in (imputer, bayesian):
        assert_is_an_estimator(estimator)
    assert np.isfinite(imputer.fit_transform(HOLED)).all()
    assert_allclose(bayesian.fit(X).means_[0], X.mean(axis=0))


def test_an_unfitted_mixture(release):
    model = release.unpickled("unfitted")
    assert_is_an_estimator(model)
    assert model.fit(X).lower_bound_ == pytest.approx(
        release.answers["full scores"].mean(), abs=1e-4
    )


def test_a_metric_learner(release):
    learner = release.unpickled("learner")
    assert_is_an_estimator(learner)
    assert_allclose(learner.transform(X), release.answers["learnt"], rtol=1e-12)
    assert_allclose(
        learner.fit(X, release.answers["labels"]).transform(X), release.answers["learnt"], rtol=1e-8
    )


def test_a_selection(release):
    from matplotlib.figure import Figure

    model, table = selection = release.unpickled("selection")
    assert_is_an_estimator(model)
    assert isinstance(selection, spdopt.Selection)
    assert model.bic(X) == pytest.approx(table["bic"].min(), rel=1e-12)
    assert plot.selection(selection, ax=Figure().subplots()).lines


def test_a_result_and_other_reports(release):
    result, (check, spectrum, truth) = release.unpickled("result"), release.unpickled("reports")
    assert isinstance(result, spdopt.Result) and result.status is spdopt.Status.CONVERGED
    assert result.success and "tolerance" in result.message and "nfev" in repr(result)
    assert_allclose(result.x @ np.cov(X.T), np.eye(3), atol=1e-7)
    assert result.history[-1].fun == result.fun
    assert check.passed and spectrum.converged and truth.means.shape == (2, 3)


def test_manifolds(release):
    for manifold, x, u, expected in release.unpickled("manifolds"):
        assert repr(manifold).startswith(type(manifold).__name__)
        map_parts(
            lambda a, b: assert_allclose(a, b, atol=1e-12), manifold.retraction(x, u), expected
        )


def test_problems(release):
    for problem, cost in release.unpickled("problems").values():
        assert problem.cost(problem.x0) == pytest.approx(cost, rel=1e-12)
        assert spdopt.check_hessian(problem)
        assert spdopt.minimize(problem, max_iter=3).fun < cost


def test_solvers(release):
    for solver in release.unpickled("solvers"):
        assert solver == getattr(solvers, type(solver).__name__)()
        assert vars(solver) == vars(type(solver)())
