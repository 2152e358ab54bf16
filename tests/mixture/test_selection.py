"""Choosing the number of components and the covariance type."""

import sys

import dask.array as da
import numpy as np
import pytest
from helpers import assert_same_model, blobs, data_file
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_equal
from sklearn.datasets import load_iris

from spdopt import GaussianMixture, plot, select_n_components

TYPES = ["full", "tied", "diag", "spherical", "tied-diag", "tied-spherical"]


def drawn_from(kind, n=1500):
    rng = np.random.default_rng(0)
    factors = {
        "full": rng.standard_normal((3, 3, 3)),
        "tied": np.tile(rng.standard_normal((3, 3)), (3, 1, 1)),
        "diag": np.eye(3) * (1 + 2 * np.eye(3))[:, None],
        "spherical": np.eye(3) * np.array([1, 2, 0.5])[:, None, None],
        "tied-diag": np.tile(np.diag([1, 2, 0.5]), (3, 1, 1)),
        "tied-spherical": np.tile(np.eye(3), (3, 1, 1)),
    }[kind]
    labels = np.arange(n) % 3
    noise = np.einsum("nij,nj->ni", factors[labels], rng.standard_normal((n, 3)))
    return 1e3 * (15 * np.eye(3)[labels] + noise)


def test_the_true_type_and_number_win(kind):
    X = drawn_from(kind)
    model, table = select_n_components(X, 5, covariance_type="all", random_state=0)
    assert (model.covariance_type, model.n_components) == (kind, 3)
    assert list(table["covariance_type"]) == list(np.repeat(TYPES, 5))
    assert list(table["n_components"]) == [1, 2, 3, 4, 5] * 6 and table["converged"].all()
    assert table["bic"].min() == pytest.approx(model.bic(X), rel=1e-12)
    assert (
        model.get_params() == GaussianMixture(3, covariance_type=kind, random_state=0).get_params()
    )


@pytest.mark.parametrize("options", [{}, {"prior": "auto"}, {"n_init": 2}, {"prior": "pooled"}])
def test_the_rows_are_as_good_as_separate_fits(options):
    X, counts = blobs(3000, 2, 9, separation=1.5), [1, 3, 9]
    table = select_n_components(X, counts, random_state=0, **options).table
    separate = [GaussianMixture(K, random_state=0, **options).fit(X).bic(X) for K in counts]
    assert_allclose(table["bic"][::2], separate[::2], atol=0.5)


def test_icl_counts_clusters_where_bic_counts_components(rng):
    x = np.r_[rng.normal(0, 1, 2000), rng.normal(0, 3, 2000), rng.normal(40, 1, 2000)][:, None]
    weights = rng.integers(0, 3, len(x))
    options = {"sample_weight": weights, "random_state": 0}
    assert select_n_components(x, 4, **options).model.n_components == 3
    assert select_n_components(x, 4, criterion="icl", **options).model.n_components == 2
    model, table = select_n_components(x, [3], criterion="icl", **options)
    certainty = weights @ np.log(model.predict_proba(x).max(axis=1))
    assert table["icl"][0] == pytest.approx(model.bic(x, weights) - 2 * certainty, rel=1e-12)


def test_threads_and_sources_change_nothing():
    X, options = drawn_from("diag", 40_000), {"covariance_type": TYPES[1:4], "random_state": 0}
    one, three = (select_n_components(X, 3, n_threads=n, **options) for n in (1, 3))
    assert_equal(one.table, three.table)
    assert_same_model(one.model, three.model)
    lazy = select_n_components(da.from_array(X, (15_000, 3)), 3, **options)
    assert_allclose(lazy.table["icl"], one.table["icl"], rtol=1e-10)


def test_beats_mclust_on_s2():
    with np.load(data_file("known_clusters.npz")) as sets:
        table = select_n_components(sets["s2"], range(14, 21), random_state=0).table
    assert table["bic"].min() < 264_445


@pytest.mark.parametrize("n", [3000, 60_000])
@pytest.mark.parametrize("seed", range(4))
def test_a_few_outliers_get_their_component(n, seed, rng):
    X = 8 * np.eye(3)[np.arange(n) % 3, :2] + rng.standard_normal((n, 2))
    X[:4] += 1e4
    model = select_n_components(X, 5, random_state=seed).model
    assert model.bic(X) < GaussianMixture(4, random_state=0).fit(X).bic(X) + 1


@pytest.mark.parametrize("seed", range(3))
def test_the_winner_is_no_more_pinned_than_a_separate_fit(seed):
    X, options = load_iris().data, {"covariance_type": "diag", "random_state": seed}
    model = select_n_components(X, 15, **options).model
    separate = GaussianMixture(model.n_components, **options).fit(X)
    assert (model.covariances_ < 2e-6).sum() <= (separate.covariances_ < 2e-6).sum()


def test_a_generator_that_cannot_spawn():
    seed = np.random.Generator(np.random.Philox(key=3))
    assert select_n_components(blobs(separation=3), 4, random_state=seed).model.n_components == 3


def test_progress(capsys, monkeypatch):
    select_n_components(blobs(), 3, random_state=0)
    assert capsys.readouterr() == ("", "")
    select_n_components(blobs(), 3, verbose=1, random_state=0)
    assert "Sweep: 100%" in capsys.readouterr().err
    monkeypatch.setitem(sys.modules, "tqdm", None)
    select_n_components(blobs(), 3, verbose=1, random_state=0)
    assert "Step 9 of 9\nFitting" in capsys.readouterr().out


@pytest.mark.parametrize("criterion", ["bic", "icl"])
def test_the_plot_has_a_curve_for_each_type(criterion):
    options = {"covariance_type": TYPES[:3], "criterion": criterion, "random_state": 0}
    result = select_n_components(blobs(separation=0.6), 4, **options)
    ax = plot.selection(result, ax=Figure().subplots())
    assert [line.get_label() for line in ax.lines] == [*TYPES[:3], "chosen"]
    assert_allclose(
        ax.lines[1].get_ydata(), result.table[criterion][4:8] - result.table[criterion].min()
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariance_type": "every"}, "'all'; got 'every'"),
        ({"covariance_type": ["full", "ful"]}, "Each of covariance_type"),
        ({"covariance_type": []}, "no type"),
        ({"criterion": "mdl"}, "'icl'"),
        ({"n_components": 21}, "n_samples = 20"),
        ({"n_components": 2.5}, "n_components must be an integer"),
        ({"tol": -1}, "tol"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        select_n_components(blobs(20), **options)
