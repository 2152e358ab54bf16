"""Defaults give right answers where a strong optimiser could game the objective."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import sklearn.mixture
from helpers import blobs, data_file, may_be_pinned, real_data, unconverged
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import datasets
from sklearn.metrics import adjusted_rand_score
from sklearn.preprocessing import scale

from spdopt import BayesianGaussianMixture, GaussianMixture, MixtureImputer, select_n_components
from spdopt.datasets import make_mixture

bayesian_kinds = pytest.mark.parametrize("kind", ["full", "tied", "diag", "spherical"])


def bayesian(K, seed=0, **options):
    return BayesianGaussianMixture(n_components=K, random_state=seed, **options)


@bayesian_kinds
@pytest.mark.parametrize("K", [16, 48])
def test_clear_clusters_on_a_grid_are_not_merged(kind, K, rng):
    labels = np.arange(1600) % 16
    X = 12.0 * np.column_stack(np.divmod(labels, 4)) + rng.standard_normal((1600, 2))
    assert adjusted_rand_score(labels, bayesian(K, covariance_type=kind).fit_predict(X)) == 1


@pytest.mark.parametrize(
    ("kind", "extra"),
    [
        *product(["full", "tied"], ["constant", "zero", "copy", "copy in other units"]),
        *product(["diag"], ["constant", "zero"]),  # which takes a copy for further evidence
    ],
)
def test_a_redundant_column_changes_no_label(kind, extra):
    X = datasets.load_iris().data
    columns = {"constant": 0 * X[:, 0] + 5, "zero": 0 * X[:, 0], "copy": X[:, 1]}
    wider = np.column_stack([X, columns.get(extra, 1.8 * X[:, 1] + 32)])
    plain, other = (bayesian(6, covariance_type=kind).fit_predict(each) for each in (X, wider))
    assert adjusted_rand_score(plain, other) == 1 and len(set(plain)) > 1


@bayesian_kinds
def test_an_emptied_component_wins_no_row(kind, rng):
    model = bayesian(10, covariance_type=kind).fit(X := blobs(600, 2, 2, separation=4))
    anywhere = X.mean(axis=0) + rng.standard_normal((900, 2)) * np.geomspace(0.1, 1e4, 900)[:, None]
    emptied = model.mean_precision_ - model.mean_precision_prior_ < 0.1
    assert emptied.any() and not emptied[model.predict(anywhere)].any()


def test_the_default_prior_has_the_spread_within_the_clusters(rng):
    X = 1e3 * rng.integers(3, size=(3000, 1)) + rng.standard_normal((3000, 2)) * [2, 5]
    model = bayesian(6).fit(X)
    within = model.covariance_prior_ / model.degrees_of_freedom_prior_
    assert_allclose(within, np.diag([4, 25]), rtol=0.1, atol=0.5)
    theirs = bayesian(6, solver="em", max_iter=0).fit(X)
    assert_allclose(theirs.covariance_prior_, np.cov(X.T))
    assert (theirs.mean_precision_prior_, theirs.degrees_of_freedom_prior_) == (1, 2)


def test_given_priors_are_obeyed():
    priors = {"mean_precision": 3.0, "degrees_of_freedom": 9.0, "covariance": 7 * np.eye(3)}
    for name, value in (priors | {"mean": np.ones(3)}).items():
        model = bayesian(4, **{f"{name}_prior": value}).fit(blobs())
        assert_array_equal(getattr(model, f"{name}_prior_"), value)


def labelled_sets():
    for name in ("iris", "wine", "breast_cancer", "digits"):
        yield getattr(datasets, f"load_{name}")(return_X_y=True)
    for n, d, K in [(300, 2, 3), (2000, 2, 9), (500, 5, 4), (2000, 10, 6)]:
        for separation in (1, 3):
            yield make_mixture(n, d, K, separation=separation, random_state=n + d)


@pytest.mark.slow
@pytest.mark.parametrize("factor", [1, 3])
def test_bayesian_labels_beside_scikit_learn_s(factor):
    gains = []
    for X, labels in labelled_sets():
        options = {"n_components": factor * len(set(labels)), "random_state": 0}
        with unconverged():
            theirs = sklearn.mixture.BayesianGaussianMixture(**options).fit_predict(X)
        ours = BayesianGaussianMixture(**options).fit_predict(X)
        gains.append(adjusted_rand_score(labels, ours) - adjusted_rand_score(labels, theirs))
    assert np.mean(gains) > 0 and min(gains) > -0.15


@pytest.mark.parametrize(
    ("fixed", "free"),
    [(None, 44), ("means", 32), ("weights", 42), ({"covariances": [True, False, False]}, 34)],
    ids=str,
)
def test_criteria_charge_only_for_free_parameters(fixed, free):
    X = datasets.load_iris().data
    first = GaussianMixture(3, random_state=0).fit(X)
    start = {f"{n}_init": getattr(first, f"{n}_") for n in ("weights", "means", "precisions")}
    model = GaussianMixture(3, fixed=fixed, **start).fit(X)
    deviance = -2 * len(X) * model.score(X)
    assert model.bic(X) == pytest.approx(deviance + free * np.log(len(X)))
    assert model.aic(X) == pytest.approx(deviance + 2 * free)
    table = select_n_components(X, [3], fixed=fixed, **start).table
    entropy = -2 * np.log(model.predict_proba(X).max(axis=1)).sum()
    assert table["icl"][0] == pytest.approx(model.bic(X) + entropy, abs=0.1)


USES_OF_A_COUNT = {
    "selection": lambda X, w: select_n_components(X, 2, sample_weight=w, random_state=0),
    "bic": lambda X, w: GaussianMixture().fit(X).bic(X, w),
    "aic": lambda X, w: GaussianMixture().fit(X).aic(X, w),
    "prior": lambda X, w: GaussianMixture(prior="auto").fit(X, None, w),
    "bayesian": lambda X, w: bayesian(2).fit(X, None, w),
    "imputer": lambda X, w: MixtureImputer().fit(X, None, w),
}


@pytest.mark.parametrize("use", USES_OF_A_COUNT)
def test_normalised_weights_warn_and_counts_do_not(use, rng):
    counts, edges = np.histogram(rng.standard_normal(5000) / 50, 40)
    X = (edges[1:] + edges[:-1])[:, None] / 2
    USES_OF_A_COUNT[use](X, counts)
    for weights in (counts / 5000, counts / 5000 / np.diff(edges)):
        with pytest.warns(UserWarning, match="Scale the weights to sum to that"), unconverged():
            USES_OF_A_COUNT[use](X, weights)


@pytest.mark.parametrize("name", ["iris", "wine", "diabetes"])
@pytest.mark.parametrize("K", [3, 5])
def test_the_imputer_does_not_overfit_a_small_table(name, K, rng):
    X = scale(getattr(datasets, f"load_{name}")().data[:178])
    hidden = rng.random(X.shape) < 0.2
    holed = np.where(hidden, np.nan, X)
    one = MixtureImputer().fit_transform(holed)
    filled, deviation = MixtureImputer(K, random_state=0).fit(holed).mixture_.impute(holed, True)
    assert np.linalg.norm(filled - X) < 1.05 * np.linalg.norm(one - X)
    assert (np.abs(filled - X) < 1.96 * deviation)[hidden].mean() >= 0.8


@pytest.mark.slow
@may_be_pinned
def test_default_fits_reach_mclust_s_likelihood():
    kinds = {"EII": "tied-spherical", "VII": "spherical", "EEI": "tied-diag", "VVI": "diag"}
    kinds |= {"EEE": "tied", "VVV": "full"}
    reference, reached = pd.read_csv(data_file("mclust_reference.csv")).dropna(), []
    for name, code, K, likelihood, _ in reference[reference.model.isin(kinds)].to_numpy():
        X = real_data(name)
        for seed in range(3):
            model = GaussianMixture(K, covariance_type=kinds[code], random_state=seed).fit(X)
            reached.append(model.lower_bound_ * len(X) > likelihood - 1)
    assert np.mean(reached) >= 0.95


def test_entries_missing_by_another_column_s_value():
    reached = []
    for seed in range(10):
        X, _, truth = make_mixture(3000, 4, 3, random_state=seed, return_parameters=True)
        X[X[:, 0] > np.median(X[:, 0]), 1:3] = np.nan
        true = GaussianMixture.from_parameters(*truth, missing="marginalize")
        model = GaussianMixture(3, missing="marginalize", random_state=seed).fit(X)
        reached.append(model.score(X) >= true.score(X))
    assert sum(reached) >= 9


@pytest.mark.parametrize("first", [4, 10, 30])
@pytest.mark.parametrize("seed", range(3))
def test_a_stream_recovers_from_a_tiny_first_batch(first, seed):
    X = blobs(20_000, 3, 4, separation=1.5, seed=seed)
    model = GaussianMixture(4, random_state=seed)
    for part in np.split(X, np.arange(first, len(X), 200)):
        model.partial_fit(part)
    assert model.score(X) > GaussianMixture(4, random_state=seed).fit(X).score(X) - 0.02


@pytest.mark.parametrize(("n", "d"), [(30, 2), (200, 10)])
def test_the_shrinking_prior_keeps_distant_clusters(n, d, rng):
    X = rng.standard_normal((n, d)) + 100 * (np.arange(n) % 2)[:, None]
    model = GaussianMixture(2, prior="shrink", random_state=0).fit(X)
    assert_allclose(np.sort(model.means_[:, 0]), [0, 100], atol=1)
    assert np.diagonal(model.covariances_, 0, 1, 2).max() < 3


def test_a_copy_in_float32_is_still_a_copy():
    X = datasets.load_wine().data
    wider = np.column_stack([X, 2.54 * X[:, 0]]).astype("f4")
    assert adjusted_rand_score(*(bayesian(8).fit_predict(each) for each in (X, wider))) == 1


def test_selection_does_not_give_each_of_a_few_rows_a_component(rng):
    assert (
        select_n_components(rng.standard_normal((8, 1)), 8, random_state=0).model.n_components == 1
    )


def test_heavy_tailed_clusters_are_not_cut_into_cores_and_tails():
    stored = np.load(data_file("known_clusters.npz"))
    X, labels = stored["s4"], stored["s4_labels"]
    assert adjusted_rand_score(labels, bayesian(15).fit_predict(X)) > 0.55
