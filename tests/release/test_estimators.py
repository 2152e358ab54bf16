"""Every estimator that a release stored opens, gives the same answers, and can be fitted again."""

import inspect
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from release.estimators import LENGTHS, answers, fit, rows_for, unfitted
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score

import spdopt


class Stored:
    def __init__(self, folder):
        self.commit, self.folder = folder.parent.name, folder
        self.answers = json.loads((folder / "answers.json").read_text())
        with np.load(folder / "rows.npz") as archive:
            self.X, self.groups = archive["X"], archive["groups"]

    def opened(self, name, way="pickle"):
        path = self.folder / f"{name}.{way}"
        if way == "pickle":
            return pickle.loads(path.read_bytes())
        return CLASSES[name.split("_")[0]].load(path)


CLASSES = {
    "gaussian": spdopt.GaussianMixture,
    "bayesian": spdopt.BayesianGaussianMixture,
    "student": spdopt.StudentMixture,
    "factors": spdopt.FactorMixture,
    "hmm": spdopt.GaussianHMM,
    "classifier": spdopt.MixtureClassifier,
    "imputer": spdopt.MixtureImputer,
}
RELEASES = [Stored(folder) for folder in sorted(Path(__file__).parent.glob("*/estimators"))]
FILES = [
    (release, name, way)
    for release in RELEASES
    for name in release.answers
    for way in ("pickle", "npz")
    if way == "pickle" or not name.startswith("imputer")  # which has no `save`
]


def each_file(wanted=lambda name: True):
    cases = [case for case in FILES if wanted(case[1])]
    ids = [f"{release.commit}-{name}-{way}" for release, name, way in cases]
    return pytest.mark.parametrize(("release", "name", "way"), cases, ids=ids)


each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.commit)


def assert_answers(model, X, expected, tolerance=1e-10):
    found = answers(model, X)
    for key, value in expected.items():
        assert np.shape(found[key]) == np.shape(value), key
        if np.asarray(value).dtype.kind == "f":
            assert_allclose(found[key], value, rtol=tolerance, atol=tolerance / 100, err_msg=key)
        else:
            assert_array_equal(found[key], value, err_msg=key)


def with_stored_defaults(model):
    """A stored chain has the prior of 1 that was then the default, and keeps it as given."""
    is_open = model.get_params().get("startprob_prior", 1.0) is None
    return model.set_params(startprob_prior=1.0) if is_open else model


def expected_of(release, name, way):
    """A saved file, unlike a pickle, does not keep `set_output`."""
    expected = release.answers[name]
    return expected if way == "pickle" else {k: v for k, v in expected.items() if k != "container"}


@each_file()
def test_it_gives_the_same_answers(release, name, way):
    model = release.opened(name, way)
    assert type(model) is CLASSES[name.split("_")[0]]
    assert set(model.get_params(deep=False)) == set(inspect.signature(type(model)).parameters)
    assert repr(clone(model)) == repr(model)
    assert_answers(model, release.X, expected_of(release, name, way))


@each_file()
def test_it_can_be_stored_again(release, name, way, tmp_path):
    model = release.opened(name, way)
    assert_answers(pickle.loads(pickle.dumps(model)), release.X, expected_of(release, name, way))
    if hasattr(model, "save"):
        model.save(tmp_path / "again")
        again = type(model).load(tmp_path / "again")
        assert_answers(again, release.X, expected_of(release, name, "npz"))


@each_file(lambda name: name in unfitted() and "stream" not in name)
def test_a_new_fit_is_that_of_a_new_estimator(release, name, way):
    old, new = release.opened(name, way), with_stored_defaults(unfitted()[name])
    for model in (old, new):
        fit(name, model, release.X, release.groups)
    expected = answers(new, release.X)
    if way == "npz":
        expected.pop("container", None)
    assert_answers(old, release.X, expected)


@each_release
def test_unfitted_estimators_fit_as_new_ones(release):
    new = {name: with_stored_defaults(model) for name, model in unfitted().items()}
    for name, old in release.opened("unfitted").items():
        assert repr(old) == repr(new[name])
        for model in (old, new[name]):
            fit(name, model, release.X, release.groups)
        assert_answers(old, release.X, answers(new[name], release.X))


@each_file(
    lambda name: (
        name.startswith(("gaussian", "bayesian", "student", "factors")) and "stream" not in name
    )
)
def test_a_mixture_is_a_warm_start_at_its_optimum(release, name, way):
    model, expected = release.opened(name, way), release.answers[name]
    fit(name, model.set_params(warm_start=True, random_state=1), release.X, release.groups)
    assert model.converged_
    assert model.lower_bound_ == pytest.approx(expected["lower_bound_"], abs=1e-3)
    assert_allclose(model.means_, expected["means_"], atol=0.01)


@each_file(lambda name: name.startswith("hmm"))
def test_a_chain_goes_on_from_its_attributes(release, name, way):
    model, expected = release.opened(name, way), release.answers[name]
    rows = rows_for(model, release.X)
    before = model.score(rows if "feature_names_in_" in expected else release.X, LENGTHS)
    if model.covars_prior is None:  # which then meant none
        model.set_params(covars_prior=0.0)
    fit(name, model.set_params(init_params=""), release.X, release.groups)
    assert model.monitor_.converged and model.score(rows, LENGTHS) > before - 1e-3
    assert_allclose(model.means_, expected["means_"], atol=0.01 if name in unfitted() else 1)


@each_file(lambda name: "young_stream" in name)
def test_a_young_stream_goes_on_with_the_rows_that_it_kept(release, name, way):
    model = release.opened(name, way)
    rows = rows_for(model, release.X)
    # These are all of the first group, and enough for a new start. Only kept rows show the second.
    model.partial_fit(rows[30:][release.groups[30:] == 0])
    assert adjusted_rand_score(release.groups, model.predict(rows)) > 0.9
    assert model.weights_.min() == pytest.approx(15 / 75, abs=0.1)


@each_release
def test_a_monitor(release):
    monitor, expected = release.opened("monitor"), release.answers["hmm_full"]
    assert monitor.converged and monitor.iter == expected["n_iter_"]
    assert list(monitor.history) == expected["history"]
    assert (monitor.tol, monitor.n_iter) == (1e-3, 1000)
    assert pickle.loads(pickle.dumps(monitor)) == monitor


@each_release
def test_a_selection_of_student_mixtures(release):
    stored = release.opened("selection")
    for selection in (stored, pickle.loads(pickle.dumps(stored))):
        assert isinstance(selection, spdopt.Selection)
        model, table = selection
        assert isinstance(model, spdopt.StudentMixture) and len(table["bic"]) == 6
        assert model.bic(release.X) == pytest.approx(table["bic"].min(), rel=1e-10)
        assert model.fit(release.X).bic(release.X) == pytest.approx(table["bic"].min(), abs=0.1)
