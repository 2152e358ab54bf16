"""Rows that are held to their components."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from helpers import full_covariances
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_iris

from spdopt import GaussianMixture, datasets

IRIS, SPECIES = load_iris(return_X_y=True)
FIFTH = np.where(np.arange(150) % 5 == 0, SPECIES, -1)


@pytest.mark.parametrize("seed", range(3))
def test_mclust_s_value(seed, solver):
    model = GaussianMixture(3, solver=solver, random_state=seed)
    assert (model.fit_predict(IRIS, labels=FIFTH) != SPECIES).sum() == 3
    assert_allclose(model.lower_bound_ * 150, -182.2063, atol=2e-3)


@pytest.mark.parametrize("kind", ["full", "tied", "diag"])
def test_all_labels_give_the_classes_moments(kind, rng):
    labels, weights = rng.permutation(np.arange(150) % 4), rng.random(150)
    model = GaussianMixture(4, covariance_type=kind, reg_covar=0, random_state=0)
    model.fit(IRIS, sample_weight=weights, labels=labels)
    members = [(IRIS[labels == k], weights[labels == k]) for k in range(4)]
    shares = np.bincount(labels, weights) / weights.sum()
    C = np.array([np.cov(rows.T, aweights=w, bias=True) for rows, w in members])
    C = {"full": C, "tied": [np.tensordot(shares, C, 1)] * 4, "diag": C * np.eye(4)}[kind]
    assert_allclose(model.weights_, shares)
    assert_allclose(model.means_, [np.average(rows, 0, w) for rows, w in members])
    assert_allclose(full_covariances(model), C, atol=1e-9)


def test_no_label_is_the_plain_fit():
    one, other = (
        GaussianMixture(3, random_state=0).fit(IRIS, labels=x) for x in (None, [-1] * 150)
    )
    assert_allclose(one.lower_bound_, other.lower_bound_, atol=1e-7)


@pytest.mark.parametrize("options", [{}, {"search": "thorough"}, {"init_params": "k-means++"}])
@pytest.mark.parametrize("n", [2000, 60_000])
def test_one_label_for_some_clusters_names_them_among_many_rows(options, n):
    X, truth = datasets.make_mixture(n, 2, 8, separation=3, random_state=1)
    labels = np.full(n, -1)
    for k in range(6):
        labels[np.flatnonzero(truth == k)[0]] = k
    found = GaussianMixture(8, random_state=0, **options).fit(X, labels=labels).predict(X)
    assert np.mean(found[truth < 6] == truth[truth < 6]) > 0.98


def test_labels_decide_between_two_clusterings(rng):
    corners = rng.integers(2, size=(2000, 2))
    X = corners * [8, 10] + rng.standard_normal((2000, 2))
    labels = np.where(np.arange(2000) < 400, corners[:, 0], -1)
    found = GaussianMixture(2, random_state=0).fit(X, labels=labels).predict(X)
    assert np.mean(found == corners[:, 0]) > 0.99


def test_every_container(store):
    X, truth = datasets.make_mixture(20_000, 2, 3, separation=1, random_state=0)
    labels = np.where(np.arange(20_000) % 7 == 0, truth, -1)
    expected = GaussianMixture(3, random_state=0, tol=1e-9).fit(X, labels=labels)
    model = GaussianMixture(3, random_state=0, tol=1e-9)
    found = np.asarray(model.fit_predict(store(X), labels=store(labels)))
    assert_allclose(model.means_, expected.means_, atol=1e-3)
    assert_array_equal(found[::7], truth[::7])


def test_a_shuffled_dask_frame_keeps_labels_and_weights_with_their_rows(rng):
    table = pd.DataFrame(IRIS).add_prefix("c").assign(y=FIFTH, w=1 + FIFTH % 2, key=rng.random(150))
    frame, columns = dd.from_pandas(table, 3).shuffle("key"), list(table)[:4]
    one, other = (
        GaussianMixture(3, random_state=0).fit(t[columns], sample_weight=t.w, labels=t.y)
        for t in (table, frame)
    )
    assert_allclose(one.means_, other.means_, atol=1e-3)


def test_with_holes_a_constraint_and_a_background(rng):
    X = np.r_[IRIS, rng.uniform(-5, 15, (30, 4))]
    X[rng.random(X.shape) < 0.05] = np.nan
    model = GaussianMixture(3, covariance_type="VEV", missing="marginalize", background=True)
    found = model.set_params(random_state=0).fit_predict(X, labels=np.r_[FIFTH, [-1] * 30])
    assert np.mean(found == np.r_[SPECIES, [-1] * 30]) > 0.93


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (SPECIES + 1, r"labels\[100\] is 3; a label must be a whole number from 0 to"),
        (SPECIES - 2, r"labels\[0\] is -2"),
        (SPECIES / 2, r"labels\[50\] is 0.5"),
        (np.where(SPECIES, np.nan, 0), r"labels\[50\] is nan"),
        (SPECIES[:9], "labels must have one entry for each row"),
        (SPECIES.astype(str), "labels must hold real numbers"),
        (pd.Series(["a"] * 150), "labels must hold real numbers"),
    ],
)
def test_bad_labels(labels, message):
    with pytest.raises(ValueError, match=message):
        GaussianMixture(3).fit(IRIS, labels=labels)
