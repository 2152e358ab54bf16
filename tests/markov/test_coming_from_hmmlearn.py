"""Inputs, attributes and subclasses of programs that were written for hmmlearn."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from spdopt import GaussianHMM, StudentHMM

X = np.random.default_rng(0).normal(np.tile([0, 5], 3).repeat(20)[:, None], 1, (120, 2))
both = pytest.mark.parametrize("cls", [GaussianHMM, StudentHMM])


def assigned(cls=GaussianHMM, **options):
    model = cls(2, init_params="", **options)
    model.startprob_, model.transmat_ = np.array([0.9, 0.1]), np.array([[0.8, 0.2], [0.4, 0.6]])
    model.means_, model.covars_ = np.array([[0.0, 0], [4, 4]]), np.ones((2, 2))
    return model


@pytest.mark.parametrize(
    "lengths",
    [
        np.array([[50], [70]]),
        [[50, 70]],
        np.array([50, 70], object),
        pd.Series([50, 70], dtype="Int64"),
        np.array([50, 70], np.uint8),
    ],
)
def test_lengths_in_other_forms(lengths, hmmlearn):
    assert_allclose(assigned().score(X, lengths), assigned(hmmlearn.GaussianHMM).score(X, [50, 70]))


def test_empty_sequences_count_for_nothing():
    one, other = (assigned().fit(X, lengths) for lengths in ([0, 50, 0, 70, 0], [50, 70]))
    assert_array_equal(one.filter(X, [50, 0, 70]), other.filter(X, [50, 70]))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_weights_as_arrays(hmmlearn):
    options = {"means_weight": np.full((2, 1), 3.0), "covars_weight": np.array([4.0]), "n_iter": 2}
    theirs = assigned(hmmlearn.GaussianHMM, **options).fit(X)
    assert_allclose(assigned(solver="em", **options).fit(X).covars_, theirs.covars_)
    with pytest.raises(ValueError, match="one number for all states"):
        assigned(means_weight=[[1], [2]]).fit(X)


def test_sampling_from_the_last_state_and_the_global_generator():
    assert assigned().sample(3, 0, currstate=-1)[1][0] == 1
    with pytest.raises(ValueError, match="currstate"):
        assigned().sample(3, 0, currstate=-3)
    state, drawn = np.random.get_state(), []  # noqa: NPY002
    for _ in range(2):
        drawn.append(assigned().sample(3, np.random)[0])
        np.random.set_state(state)  # noqa: NPY002
    assert_array_equal(*drawn)


@both
def test_column_names_of_mixed_types_are_no_names(cls):
    frame = pd.DataFrame(X, columns=["a", 1])
    model = cls(2, random_state=0).fit(frame)
    assert not hasattr(model, "feature_names_in_") and model.score(frame) == model.score(X)


def test_n_features():
    model = GaussianHMM(2)
    assert not hasattr(model, "n_features")
    model.n_features = 2
    assert model.n_features == assigned().n_features == 2
    assert model.fit(X[:, :1]).n_features == 1


@both
@pytest.mark.parametrize("solver", ["lbfgs", "cg", "em"])
@pytest.mark.parametrize("rows", [X, X.round(), X[:40] / 5, X.repeat(20, axis=0)])
def test_the_history_shows_convergence(cls, solver, rows):
    model = cls(2, solver=solver, random_state=0).fit(rows)
    history = model.monitor_.history
    assert model.monitor_.converged and model.monitor_.iter == len(history) >= 2
    assert abs(history[-1] - history[-2]) < model.tol
    assert_allclose(history[-1], model.score(rows), atol=model.tol)


def test_the_history_shows_convergence_in_one_long_step():
    model = assigned(covars_prior=0).fit(X, labels=np.arange(120) // 20 % 2)
    assert model.n_iter_ == 1
    assert_allclose(model.monitor_.history, [model.monitor_.history[0]] * 2, atol=model.tol)


@pytest.mark.parametrize(
    ("hook", "users"),
    [
        ("_compute_log_likelihood", "fit score predict filter score_steps bic"),
        ("_do_mstep", "fit"),
        ("_init", "fit"),
        ("_decode_viterbi", "score predict filter score_steps bic"),
        ("_generate_sample_from_state", "sample"),
        ("_get_n_fit_scalars_per_param", "bic"),
    ],
)
@pytest.mark.parametrize("owner", ["class", "instance"])
def test_an_override_is_told_that_it_is_not_called(hook, users, owner, hmmlearn):
    assert hasattr(hmmlearn.GaussianHMM, hook)
    own = {hook: lambda *arguments: None}
    model = assigned(type("Own", (GaussianHMM,), own if owner == "class" else {}))
    vars(model).update(own if owner == "instance" else {})
    for name in ("score", "predict", "filter", "score_steps", "bic", "sample", "fit"):
        argument = 3 if name == "sample" else X
        if name in users.split():
            with pytest.warns(UserWarning, match=f"Own overrides {hook}, which spdopt never calls"):
                getattr(model, name)(argument)
        else:
            getattr(model, name)(argument)


def test_public_methods_with_hmmlearn_s_signatures_are_obeyed():
    class Own(GaussianHMM):
        def score_samples(self, X, lengths=None):
            score, posteriors = super().score_samples(X, lengths)
            return score, posteriors[:, ::-1]

        def decode(self, X, lengths=None, algorithm=None):
            return super().decode(X, lengths, "map")

    assert_array_equal(assigned(Own).predict(X), 1 - assigned(algorithm="map").predict(X))


@both
def test_lengths_take_the_place_of_y_in_a_pipeline(cls):
    scaled, lengths = StandardScaler().fit_transform(X), [20, 100]
    pipeline = make_pipeline(StandardScaler(), cls(2, random_state=0)).fit(X, lengths)
    model = cls(2, random_state=0).fit(scaled, lengths)
    assert pipeline.score(X, lengths) == model.score(scaled, lengths) != model.score(scaled)
    found = pipeline.predict_proba(X, lengths=lengths, start="stationary")
    assert_array_equal(found, model.predict_proba(scaled, lengths, "stationary"))
