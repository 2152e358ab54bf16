"""Starts that grow, and the search for a better optimum."""

import sys
import warnings
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
from helpers import (
    assert_same_model,
    blobs,
    data_file,
    full_covariances,
    may_be_pinned,
    real_data,
    unconverged,
)
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from sklearn.datasets import load_iris, load_wine
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score

from spdopt import GaussianMixture, MixturePrior
from spdopt._fitting.problems.likelihood import MixtureProblem
from spdopt._fitting.search.search import Search
from spdopt._fitting.tuning import tuned
from spdopt.datasets import make_mixture
from spdopt.solvers import LBFGS, SGD


def grid(side=5, each=60, gap=8.0, seed=0):
    """Round clusters of unit variance, and their centres."""
    centres = gap * np.indices((side, side)).reshape(2, -1).T
    rng = np.random.default_rng(seed)
    return centres.repeat(each, axis=0) + rng.standard_normal((each * side**2, 2)), centres


def missed(model, centres):
    """How many true centres have no component of their own."""
    distances = cdist(centres, model.means_)
    return len(centres) - min(len(set(distances.argmin(axis=axis))) for axis in (0, 1))


def misplaced(X, centres):
    """A start with two components in the first cluster, and one between the last two."""
    means = centres + 0.0
    means[-2], means[-1] = centres[-2:].mean(axis=0), centres[0] + 0.5
    return {"n_components": len(means), "means_init": means, "random_state": 0}


POOR = {"init_params": "random_from_data", "random_state": 0}


@pytest.mark.parametrize("name", ["s1", "s2", "a1", "a3", "unbalance", "d31"])
def test_the_default_finds_every_known_cluster(name):
    with np.load(data_file("known_clusters.npz")) as sets:
        X, labels = sets[name], sets[f"{name}_labels"]
    centres = np.array([X[labels == label].mean(axis=0) for label in np.unique(labels)])
    assert missed(GaussianMixture(len(centres), random_state=0).fit(X), centres) == 0


@pytest.mark.parametrize("scale", [1e-8, 1.0, 1e8])
@may_be_pinned
def test_the_search_mends_a_poor_start(kind, scale):
    X, centres = grid()
    options = {"covariance_type": kind, "reg_covar": 1e-6 * scale**2, **POOR}
    X, centres = scale * (X + 1e3), scale * (centres + 1e3)
    with unconverged():
        plain = GaussianMixture(25, search=None, **options).fit(X)
    model = GaussianMixture(25, **options).fit(X)
    assert missed(plain, centres) > 0 and missed(model, centres) == 0
    assert model.lower_bound_ == pytest.approx(model.score(X), abs=1e-9)
    assert model.n_passes_ > model.n_iter_ + 20 and model.n_iter_ == len(model.lower_bounds_)


@pytest.mark.parametrize("seed", range(4))
def test_a_few_long_clusters_that_kmeans_cuts_across(seed):
    rng = np.random.default_rng(seed)
    labels = np.arange(1500) % 3
    X = rng.standard_normal((1500, 2)) * [50, 1] + np.outer(labels, [0, 8])
    for options in ({}, {"init_params": "split", "search": None}, {"init_params": "kmeans"}):
        found = GaussianMixture(3, random_state=seed, **options).fit_predict(X)
        assert adjusted_rand_score(labels, found) > 0.99


def test_split_grows_every_type_from_one_component(kind):
    X, centres = grid(2, 200)
    model = GaussianMixture(4, covariance_type=kind, init_params="split", random_state=0).fit(X)
    assert missed(model, centres) == 0


@pytest.mark.parametrize("solver", ["cg", "trust-region", "sgd"])
def test_other_solvers_search_too(solver):
    X, centres = grid()
    assert missed(GaussianMixture(25, solver=solver, **POOR).fit(X), centres) == 0


@pytest.mark.parametrize("prior", ["auto", "pooled"])
def test_weights_and_priors(prior, rng):
    X, centres = grid()
    junk = rng.uniform(-50, 100, (500, 2))
    weights = np.r_[rng.uniform(0.5, 2, len(X)), np.zeros(500)]
    model = GaussianMixture(25, prior=prior, **POOR).fit(np.r_[X, junk], sample_weight=weights)
    assert missed(model, centres) == 0


@may_be_pinned
def test_a_sample_serves_large_data_on_any_source_and_threads(tmp_path, monkeypatch):
    # So that the sample is a part, and the test short.
    monkeypatch.setattr("spdopt._fitting.config.tuned", lambda *_: replace(tuned(), fresh_starts=1))
    X, centres = grid(4, 3000)
    X[777] = 1e6  # whose component the sample cannot see
    start = misplaced(X, centres)
    start |= {"n_components": 17, "means_init": np.r_[start["means_init"], X[777:778]]}
    np.save(tmp_path / "X", X)

    def fit(rows, **options):
        return GaussianMixture(search="thorough", **start, **options).fit(rows)

    model = fit(X, n_threads=1)
    assert missed(model, np.r_[centres, X[777:778]]) == 0
    assert_same_model(fit(np.load(tmp_path / "X.npy", mmap_mode="r"), n_threads=3), model)
    assert_same_model(fit(da.from_array(X, (20_000, 2))), model, 1e-8)


def test_threads_change_no_bit_of_a_default_fit(kind):
    X = blobs(6000, 12, 9, separation=0.5)
    options = {"covariance_type": kind, "random_state": 0}
    assert_same_model(*(GaussianMixture(9, n_threads=n, **options).fit(X) for n in (1, 3)))


@pytest.mark.parametrize(
    "options",
    [
        {"means_init": grid(3)[1]},
        {"weights_init": np.full(9, 1 / 9)},
        {"solver": "em"},
        {"solver": LBFGS()},
        {"solver": SGD(n_epochs=1)},
        {"max_iter": 0},
        {"warm_start": True},
    ],
    ids=lambda options: next(iter(options)),
)
def test_auto_leaves_these_fits_alone(options, monkeypatch):
    X, model = grid(3)[0], GaussianMixture(9, random_state=0, **options)
    if model.warm_start:
        model.fit(X)
    monkeypatch.setattr(MixtureProblem, "improve", None)
    with unconverged():
        assert np.isfinite(model.fit(X).lower_bound_)


@pytest.mark.parametrize("solver", ["lbfgs", "em", LBFGS()], ids=str)
def test_thorough_also_improves_given_and_warm_starts(solver):
    X, centres = grid(3)
    model = GaussianMixture(solver=solver, **misplaced(X, centres)).fit(X)
    assert missed(model, centres) == 1
    assert missed(model.set_params(search="thorough", warm_start=True).fit(X), centres) == 0


@pytest.mark.parametrize("init", ["auto", "split"])
def test_a_search_that_finds_nothing_leaves_the_optimum(init):
    # The solver goes on from the search's own EM steps, so the paths differ, but not their end.
    X = blobs(60_000, 5, 4, separation=1)
    options = {"init_params": init, "tol": 1e-12, "random_state": 0}
    plain, model = (GaussianMixture(4, search=s, **options).fit(X) for s in (None, "auto"))
    assert_same_model(model, plain, 1e-6)
    assert model.lower_bound_ == pytest.approx(plain.lower_bound_, abs=1e-12)
    if init == "split":  # which is always searched, and is the same start for both
        assert model.n_passes_ > plain.n_passes_


def gains_of_the_search(X, K):
    fits = [
        [
            GaussianMixture(K, search=search, init_params="kmeans", random_state=seed).fit(X)
            for search in (None, "auto")
        ]
        for seed in range(5)
    ]
    assert all(np.diff(auto.lower_bounds_).min(initial=0) > -1e-5 for _, auto in fits)
    return np.array([auto.lower_bound_ - plain.lower_bound_ for plain, auto in fits])


@may_be_pinned
def test_more_search_is_better_on_real_data():
    gains = gains_of_the_search(real_data("phoneme"), 7)
    assert gains.min() > -1e-4 and gains.mean() > 0.02


@may_be_pinned
def test_more_search_is_better_on_generated_data():
    gains = gains_of_the_search(blobs(5000, 4, 25, separation=1, eccentricity=5), 25)
    assert gains.min() > 1e-3


@pytest.mark.parametrize(("K", "d"), [(20, 10), (50, 5), (100, 3)])
def test_the_default_finds_every_generated_cluster(K, d):
    options = {"separation": 1.5, "eccentricity": 4, "random_state": K, "return_parameters": True}
    X, _, truth = make_mixture(100 * K, d, K, **options)
    assert missed(GaussianMixture(K, random_state=0).fit(X), truth.means) == 0


@may_be_pinned
def test_the_search_gives_up_likelihood_that_is_owed_to_pinning():
    X = blobs(3000, 3, 4, separation=1, eccentricity=2).round()
    model = GaussianMixture(4, random_state=0).fit(X)
    unit = np.diag([1, 1, 1e6])[None]  # the start of a fifth, on one value of the last column
    start = {"means_init": np.r_[model.means_, model.means_[:1].round()]}
    start |= {"precisions_init": np.r_[model.precisions_, unit], "weights_init": np.full(5, 0.2)}
    plain, model = (
        GaussianMixture(5, search=s, random_state=0, **start).fit(X) for s in (None, "thorough")
    )
    least = [np.linalg.eigvalsh(full_covariances(each)).min() for each in (plain, model)]
    assert least[0] < 0.02 < least[1] and model.lower_bound_ < plain.lower_bound_


@pytest.mark.parametrize("seed", range(6))
def test_a_thorough_search_finds_no_component_on_a_handful_of_rows(seed):
    X = blobs(200, 2, 3, separation=1, seed=seed)
    plain, model = (
        GaussianMixture(4, search=s, random_state=seed).fit(X) for s in (None, "thorough")
    )
    assert model.weights_.min() * 200 > 8
    # The search may give up likelihood only to be rid of such a component.
    assert model.lower_bound_ >= plain.lower_bound_ or plain.weights_.min() * 200 < 8


@may_be_pinned
def test_default_fits_of_a_small_rounded_table_seldom_collapse():
    X = real_data("new_thyroid")
    fits = [GaussianMixture(6, random_state=seed).fit(X) for seed in range(20)]
    assert sum(np.linalg.eigvalsh(model.covariances_).min() < 2e-6 for model in fits) <= 2


def test_the_pooled_prior_beside_an_outlier_and_tiny_weights():
    X, labels = load_iris(return_X_y=True)
    model = GaussianMixture(4, prior="pooled", random_state=0).fit(np.r_[X, [[99_999] * 4]])
    assert adjusted_rand_score(labels, model.predict(X)) > 0.85
    with pytest.warns(UserWarning, match="Scale the weights"), unconverged():
        GaussianMixture(3, prior="pooled").fit(X, sample_weight=np.full(150, 1 / 150))


@pytest.mark.parametrize("seed", [1, 4])
def test_sgd_s_noise_does_not_hide_a_saddle(seed):
    options = {"solver": "sgd", "init_params": "random", "search": None, "random_state": seed}
    with pytest.warns(ConvergenceWarning, match="all but identical"):
        GaussianMixture(2, covariance_type="tied", **options).fit(real_data("faithful"))


def test_verbose_shows_the_moves(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "tqdm", None)
    monkeypatch.setattr("spdopt._estimators.progress._SECONDS_BETWEEN_MOVES", 0)
    GaussianMixture(25, verbose=1, **POOR).fit(grid()[0])
    output = capsys.readouterr().out
    assert "  search, move 1: -" in output and "converged after a search of" in output


def test_an_interrupt_in_the_search_changes_nothing(monkeypatch):
    X, model = grid()[0], GaussianMixture(25, **POOR)
    means = model.fit(X).means_

    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(Search, "_move", interrupt)
    with pytest.raises(KeyboardInterrupt):
        model.fit(X + 1)
    assert model.means_ is means


def test_an_unknown_search_is_refused():
    with pytest.raises(ValueError, match="search must be one of 'auto', 'thorough', None"):
        GaussianMixture(search=True).fit(blobs())


def test_the_pooled_prior_is_a_mixture_prior_about_the_common_covariance(kind):
    X = 1e4 * grid(3, 400)[0]
    model = GaussianMixture(9, covariance_type=kind, prior="pooled", random_state=0).fit(X)
    prior = model.prior_
    scale = prior.scale if prior.scale.ndim == 2 else np.diag(prior.scale)
    assert isinstance(prior, MixturePrior) and prior.degrees_of_freedom + 4 == pytest.approx(40)
    assert_allclose(scale / 40 / 1e8, np.eye(2), atol=0.07)
    assert_allclose(model.partial_fit(X[::10]).prior_.scale, prior.scale)


def test_the_pooled_prior_finds_clusters_that_the_likelihood_blurs():
    with np.load(data_file("known_clusters.npz")) as sets:
        X, labels = sets["s3"], sets["s3_labels"]
    plain, pooled = (
        adjusted_rand_score(labels, GaussianMixture(15, prior=p, random_state=0).fit_predict(X))
        for p in (None, "pooled")
    )
    assert pooled > 0.7 > plain


def test_columns_in_unlike_units_with_more_parameters_than_rows():
    X, labels = load_wine(return_X_y=True)
    assert adjusted_rand_score(labels, GaussianMixture(3, random_state=0).fit_predict(X)) > 0.8


@may_be_pinned
def test_rough_means_leave_no_component_empty():
    for seed in range(30):
        rng = np.random.default_rng(seed)
        X = blobs(400, 2, 3, separation=2, seed=seed)
        guess = rng.uniform(X.min(axis=0), X.max(axis=0), (3, 2))
        assert GaussianMixture(3, means_init=guess).fit(X).weights_.min() > 1 / 400


@pytest.mark.parametrize("kind", ["full", "diag", "spherical"])
def test_equal_means_part_by_their_widths(kind, solver, rng):
    x = np.r_[rng.normal(0, 1, 3000), rng.normal(0, 5, 1000)][:, None]
    model = GaussianMixture(2, covariance_type=kind, solver=solver, means_init=[[0], [0]]).fit(x)
    assert_allclose(np.sort(model.covariances_.ravel()), [1, 25], rtol=0.12)


def test_sgd_from_a_random_start_leaves_the_saddle_or_says_so():
    X = blobs(20_000, 2, 2, separation=3)
    options = {"solver": "sgd", "init_params": "random", "covariance_type": "tied"}
    best = GaussianMixture(2, covariance_type="tied", random_state=0).fit(X).lower_bound_
    for seed in range(4):
        assert GaussianMixture(2, random_state=seed, **options).fit(X).lower_bound_ > best - 1e-2
    with pytest.warns(ConvergenceWarning, match="Components 0 and 1 ended all but identical"):
        GaussianMixture(2, search=None, random_state=0, **options).fit(X)


@may_be_pinned
def test_fewer_distinct_rows_than_components(kind, solver):
    x = np.tile([[3.0], [10.0]], (150, 1))
    with pytest.warns(ConvergenceWarning, match="(identical|empty).*fewer distinct rows"):
        GaussianMixture(5, covariance_type=kind, solver=solver, random_state=0).fit(x)


def test_a_given_component_far_from_all_rows_is_reported(solver):
    start = {"means_init": [[0.0], [1e3]], "precisions_init": [[[1.0]]] * 2}
    x = np.random.default_rng(0).standard_normal((200, 1))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = GaussianMixture(2, solver=solver, weights_init=[0.5, 0.5], **start).fit(x)
    assert model.weights_[1] < 1e-9
    assert ["1 of the 2 components ended empty, such as 1" in str(w.message) for w in caught] == [
        True
    ]


def test_many_clusters_in_many_columns_are_all_found(rng):
    centres = rng.standard_normal((128, 128))
    X = centres[np.arange(6400) % 128] + rng.standard_normal((6400, 128))
    model = GaussianMixture(128, covariance_type="tied-spherical", random_state=0).fit(X)
    assert len(set(model.predict(centres))) == 128
