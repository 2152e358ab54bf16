"""Fitting hidden Markov models."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import data_file, may_be_pinned, spd_stack, unconverged
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score

from spdopt import GaussianHMM, GaussianMixture

NAMES = ("startprob_", "transmat_", "means_", "covars_")
their_types = pytest.mark.parametrize("form", ["full", "tied", "diag", "spherical"])


def truth(K=3, d=2, stay=0.8, spread=2.0, seed=0):
    rng, hmm = np.random.default_rng(seed), GaussianHMM(K, "full")
    hmm.startprob_ = np.full(K, 1 / K)
    hmm.transmat_ = stay * np.eye(K) + (1 - stay) * rng.dirichlet(np.ones(K), K)
    hmm.means_ = np.sort(spread * rng.standard_normal((K, d)), axis=0)
    hmm.covars_ = spd_stack(K, d, seed=seed) / 2
    return hmm


X, STATES = truth().sample(1200, 0)
LENGTHS = [1, 599, *[20] * 30]


def started(library, form, **options):
    hmm, like = library(3, form, init_params="", **options), truth()
    hmm.startprob_, hmm.transmat_, hmm.means_ = (
        like.startprob_,
        truth(stay=0.4).transmat_,
        like.means_ + 0.3,
    )
    C = 2 * like.covars_
    hmm.covars_ = {"full": C, "tied": C[0], "diag": C.diagonal(0, 1, 2), "spherical": C[:, 0, 0]}[
        form
    ]
    return hmm


def priors(form):
    scale = {"full": spd_stack(3, 2), "tied": np.eye(2)}.get(form, np.arange(1.0, 7).reshape(3, 2))
    chain = {"startprob_prior": [2, 1, 3], "transmat_prior": 1 + 5 * np.eye(3)}
    emissions = {"means_prior": np.arange(6.0).reshape(3, 2), "means_weight": 3, "covars_weight": 7}
    return (
        {name: np.asarray(value) for name, value in chain.items()}
        | emissions
        | {"covars_prior": scale}
    )


@their_types
@pytest.mark.parametrize(
    "options",
    [{}, {"params": "mc"}, {"params": "sm"}, {"transmat_prior": 0.5}, "priors", {"n_iter": 500}],
)
def test_em_gives_hmmlearn_s_iterates(form, options, hmmlearn):
    options = {"n_iter": 8, "tol": 1e-2} | (priors(form) if options == "priors" else options)
    theirs = started(hmmlearn.GaussianHMM, form, **options).fit(X, LENGTHS)
    with unconverged():
        ours = started(GaussianHMM, form, solver="em", **options).fit(X, LENGTHS)
    for name in (*NAMES[:3], "_covars_" if "c" in ours.params else "means_"):
        assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-8, atol=1e-10)
    assert_allclose(ours.monitor_.history, theirs.monitor_.history, rtol=1e-10)
    assert ours.monitor_.iter == theirs.monitor_.iter


@their_types
@pytest.mark.parametrize("case", ["plain", "priors", "zeros", "holes", "labels"])
def test_gradients_are_differences(form, case, rng):
    hmm = started(
        GaussianHMM,
        form,
        missing="marginalize",
        reg_covar=0.1,
        **priors(form) if case == "priors" else {},
    )
    if case == "zeros":
        hmm.transmat_ = np.array([[0.8, 0.2, 0], [0, 0.5, 0.5], [0.3, 0, 0.7]])
    rows = np.where(rng.random(X.shape) < 0.3 * (case == "holes"), np.nan, X)
    labels = np.where(rng.random(1200) < 0.1, STATES, -1) if case == "labels" else None
    source = hmm._rows(rows, 1, lengths=LENGTHS, labels=labels)
    problem = hmm._plan(source).problem(source, rng)
    objective = problem.objective()
    here = objective.at(problem.project(problem.start(rng).mixture))
    direction = here.gradient * rng.random()
    direction[:12] = rng.standard_normal(12)
    ahead, behind = (objective.trial(here, direction, step).value for step in (1e-7, -1e-7))
    assert_allclose(here.gradient @ direction, (ahead - behind) / 2e-7, rtol=1e-5)


@their_types
@pytest.mark.parametrize("solver", ["lbfgs", "cg"])
def test_hmmlearn_gains_nothing_from_a_converged_fit(form, solver, hmmlearn):
    ours = GaussianHMM(3, form, solver=solver, random_state=0).fit(X, LENGTHS)
    theirs = hmmlearn.GaussianHMM(3, form, covars_prior=0, n_iter=200, tol=1e-9, init_params="")
    for name in (*NAMES[:3], "_covars_"):
        setattr(theirs, name, getattr(ours, name))
    assert_allclose(ours.monitor_.history[-1], theirs.score(X, LENGTHS))
    assert (
        ours.monitor_.converged
        and theirs.fit(X, LENGTHS).score(X, LENGTHS) < ours.score(X, LENGTHS) + 0.01
    )


def test_it_says_when_it_has_not_converged():
    with pytest.warns(ConvergenceWarning, match="Raise n_iter"):
        assert not started(GaussianHMM, "full", n_iter=2).fit(X).monitor_.converged


@pytest.mark.parametrize("seed", range(3))
def test_known_parameters_are_found_in_one_order(seed):
    known = truth(5, stay=0.95, spread=1.5, seed=2)
    fit = GaussianHMM(5, "full", random_state=seed).fit(known.sample(60_000, 0)[0])
    for name, tolerance in ("transmat_", 0.01), ("means_", 0.1), ("covars_", 0.1):
        assert_allclose(getattr(fit, name), getattr(known, name), atol=tolerance)


@pytest.mark.parametrize("seed", range(3))
def test_a_left_to_right_chain_keeps_its_zeros_and_finds_its_order(seed):
    known = truth(4, spread=3)
    known.means_, known.startprob_ = known.means_[[2, 0, 3, 1]], np.eye(4)[0]
    known.transmat_ = 0.9 * np.eye(4) + 0.1 * np.eye(4, k=1) + np.diag([0, 0, 0, 0.1])
    rows = np.concatenate([known.sample(50, i)[0] for i in range(60)])
    hmm = GaussianHMM(4, "full", init_params="mc", random_state=seed)
    hmm.startprob_, hmm.transmat_ = known.startprob_, (np.eye(4) + np.eye(4)[[1, 2, 3, 3]]) / 2
    hmm.fit(rows, [50] * 60)
    assert_array_equal(hmm.transmat_ == 0, known.transmat_ == 0)
    assert_allclose(hmm.means_, known.means_, atol=0.3)


def test_an_unreachable_state_stays_finite():
    hmm = started(GaussianHMM, "full")
    hmm.startprob_, hmm.transmat_ = [0.5, 0.5, 0], [[0.9, 0.1, 0], [0.1, 0.9, 0], [0.2, 0.3, 0.5]]
    with pytest.warns(ConvergenceWarning, match="ended empty"):
        hmm.fit(X)
    assert_allclose(hmm.transmat_[2], [0.2, 0.3, 0.5])
    assert np.isfinite(hmm.score(X)) and not hmm.predict_proba(X)[:, 2].any()


def test_sequences_of_one_row_give_a_mixture():
    hmm = GaussianHMM(3, "full", random_state=0).fit(X, np.ones(1200, int))
    assert_allclose(hmm.transmat_.sum(axis=1), 1)
    mixture = GaussianMixture(3, random_state=0).fit(X)
    assert_allclose(hmm.score(X, [1] * 1200), 1200 * mixture.score(X), atol=0.1)


def test_labels_name_the_states():
    names = np.array([2, 0, 1])[STATES]
    hmm = GaussianHMM(3, "full", random_state=0).fit(X, labels=names)
    counts = np.histogram2d(names[:-1], names[1:], np.arange(4))[0]
    assert_allclose(hmm.transmat_, counts / counts.sum(axis=1, keepdims=True), atol=1e-6)
    assert_allclose(hmm.means_, [X[names == k].mean(axis=0) for k in range(3)], atol=1e-6)
    few = clone(hmm).fit(X, labels=np.where(np.arange(1200) % 60 == 0, names, -1))
    assert np.mean(few.predict(X) == hmm.predict(X)) > 0.95
    hmm.set_params(init_params="smc").transmat_ = np.eye(3)
    with pytest.raises(ValueError, match="whose given probability is zero"):
        hmm.fit(X, labels=names)


def test_holes_keep_their_place_in_time(rng):
    known = truth(stay=0.9, spread=3)
    rows = known.sample(50_000, 0)[0]
    rows[rng.random(rows.shape) < 0.5] = np.nan
    fit = GaussianHMM(3, "full", missing="marginalize", random_state=0).fit(rows)
    assert_allclose(fit.transmat_, known.transmat_, atol=0.01)
    assert_allclose(fit.covars_, known.covars_, atol=0.1)


@pytest.mark.parametrize("form", ["full", "tied", "diag", "VEV"])
@may_be_pinned
def test_awkward_columns(form):
    rows, states = truth(spread=6, stay=0.95).sample(2000, 0)
    table = 1e3 * np.c_[np.ones(2000), rows.round(), rows[:, 0].round()]
    hmm = GaussianHMM(3, form, random_state=0).fit(table)
    assert adjusted_rand_score(states, hmm.predict(table)) > 0.95
    assert (np.diff(hmm.means_[:, 1]) > 0).all()


def test_threads_files_and_assignments_change_no_bit(kind):
    rows, lengths = pd.DataFrame(truth().sample(40_000, 0)[0], columns=["a", "b"]), [400] * 100
    one, two = (
        GaussianHMM(3, kind, random_state=0, n_threads=n).fit(rows, lengths) for n in (1, 2)
    )
    two.save(file := io.BytesIO())
    others = [two, GaussianHMM.load(io.BytesIO(file.getvalue())), pickle.loads(pickle.dumps(two))]
    two.covars_ = one.covars_  # in the shape that it is read in
    for other in others:
        assert_array_equal(other.predict_proba(rows, lengths), one.predict_proba(rows, lengths))


def test_containers(store):
    rows = truth().sample(5000, 0)[0]
    one, other = (GaussianHMM(3, random_state=0).fit(each) for each in (rows, store(rows)))
    assert_allclose(other.score(store(rows)), one.score(rows), atol=0.01)


def test_an_interrupted_fit_keeps_the_model():
    def interrupt(_):
        raise KeyboardInterrupt

    hmm = started(GaussianHMM, "full", callback=interrupt)
    before = hmm.score(X)
    with pytest.raises(KeyboardInterrupt):
        hmm.fit(X)
    assert hmm.score(X) == before and not hasattr(hmm, "converged_")


def test_an_overwritten_attribute_is_logged(caplog):
    started(GaussianHMM, "diag").set_params(init_params="t").fit(X)
    assert caplog.messages == ["transmat_ will be overwritten, as init_params has 't'."]


@pytest.mark.parametrize(
    ("name", "columns", "K", "form", "theirs"),
    [("occupancy", 4, 6, "full", 27_007), ("japanese_vowels", 12, 5, "diag", 48_807.3)],
)
@may_be_pinned  # Light is often exactly 0
def test_hmmlearn_s_best_seed_is_reached_under_the_fair_score(name, columns, K, form, theirs):
    table = pd.read_csv(data_file(f"{name}.csv.gz"))
    rows = table.iloc[:, 2 : 2 + columns].to_numpy()
    rows = (rows - rows.mean(axis=0)) / rows.std(axis=0) if name == "occupancy" else rows
    keys = ["sequence"] if name == "occupancy" else ["sequence", "split"]
    lengths = table.groupby(keys, sort=False).size().to_numpy()
    hmm = GaussianHMM(K, form, random_state=0).fit(rows, lengths)
    discounts = np.linalg.inv(hmm.covars_).diagonal(0, 1, 2) @ hmm.resolution_**2 / 24
    assert (
        hmm.score(rows, lengths) - hmm.predict_proba(rows, lengths).sum(axis=0) @ discounts > theirs
    )


@pytest.mark.parametrize("stay", [0.5, 0.9])
@pytest.mark.parametrize("levels", [[0, 5, 0], [0, 4, 0, 4], [4, 0, 4, 8, 4]])
def test_a_chain_that_cannot_go_back_finds_a_level_that_recurs(levels, stay):
    K = len(levels)
    states = np.arange(K).repeat([300, 40, 100, 60, 150][:K])
    series = np.random.default_rng(1).normal(np.take(levels, states))[:, None]
    hmm = GaussianHMM(K, init_params="mc", random_state=0)
    hmm.startprob_, hmm.transmat_ = np.eye(K)[0], stay * np.eye(K) + (1 - stay) * np.eye(K, k=1)
    hmm.transmat_[-1, -1] = 1
    assert np.mean(hmm.fit(series).predict(series) == states) > 0.99


@pytest.mark.parametrize("change", [{"n_components": 2}, {"covariance_type": "diag"}])
def test_a_fitted_model_is_fitted_again_with_other_shapes(change):
    hmm = GaussianHMM(3, "full", random_state=0).fit(X).set_params(**change)
    assert_array_equal(hmm.fit(X).covars_, clone(hmm).fit(X).covars_)


@pytest.mark.parametrize("order", [[2, 0, 1], [1, 2, 0], [0, 2, 1]])
def test_each_state_goes_to_its_own_prior(order):
    means = GaussianHMM(3, "full", random_state=0).fit(X).means_[order]
    hmm = GaussianHMM(3, "full", means_prior=means, means_weight=5, random_state=0).fit(X)
    assert_allclose(hmm.means_, means, atol=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_what_treats_states_alike_does_not_name_them(seed):
    plain = GaussianHMM(3, "full", random_state=0).fit(X)
    sticky = GaussianHMM(3, "full", transmat_prior=1 + np.eye(3), search="thorough")
    uniform = GaussianHMM(3, "full", init_params="tmc")
    uniform.startprob_ = np.full(3, 1 / 3)
    for hmm in (sticky, uniform):
        assert_allclose(hmm.set_params(random_state=seed).fit(X).means_, plain.means_, atol=0.02)


def test_a_series_on_a_small_scale_gets_the_same_states():
    usual, small = (GaussianHMM(3, random_state=0).fit(X * scale) for scale in (1, 1e-5))
    assert_allclose(small.covars_ * 1e10, usual.covars_, rtol=1e-2)


def test_a_faint_transition_that_would_grow_does_not_end_the_fit():
    series = np.random.default_rng(2).standard_t(5, size=(1500, 1))
    hmm = GaussianHMM(3, random_state=0).fit(series)
    score = hmm.score(series)
    assert hmm.set_params(init_params="", tol=1e-7).fit(series).score(series) < score + 0.1


@pytest.mark.parametrize("step", [0.02, 0.3])
def test_slopes_are_differences_along_a_long_step(step, rng):
    hmm = started(GaussianHMM, "diag")
    source = hmm._rows(X, 1, lengths=LENGTHS)
    problem = hmm._plan(source).problem(source, rng)
    objective = problem.objective()
    here = objective.at(problem.project(problem.start(rng).mixture))
    direction = np.r_[rng.standard_normal(12), 0 * here.gradient[12:]]
    behind, at, ahead = (objective.trial(here, direction, step + h) for h in (-1e-6, 0, 1e-6))
    assert_allclose(at.slope, (ahead.value - behind.value) / 2e-6, rtol=1e-4)


def test_a_variance_that_shrinks_to_nothing_is_refused():
    X = np.array([[1e6, np.nan]] * 2 + [[0.0, 1.0], [1.0, 3.0], [2.0, 0.0]])
    model = GaussianHMM(2, "spherical", solver="em", covars_prior=0, missing="marginalize")
    model.set_params(init_params="st", n_iter=1200, tol=-np.inf)
    model.means_, model.covars_ = [[1e6, 0], [1, 1]], [1, 1]
    with pytest.raises(ValueError, match="ill-defined"):
        model.fit(X)
