import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import sqrtm
from sklearn.datasets import load_digits, load_iris, load_wine
from sklearn.model_selection import cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from spdopt import MetricLearner, minimize
from spdopt.metric_learning._pairs import sample_pairs
from spdopt.problems import GeometricMetricLearning

X, y = load_iris(return_X_y=True)
PAIRS = np.transpose(np.triu_indices(len(X), 1))
SAME = y[PAIRS[:, 0]] == y[PAIRS[:, 1]]
DIFFERENCES = X[PAIRS[:, 0]] - X[PAIRS[:, 1]]
S, D = (DIFFERENCES[mask].T @ DIFFERENCES[mask] for mask in (SAME, ~SAME))
every_loss = pytest.mark.parametrize("loss", ["geometric", "logistic"])


@parametrize_with_checks([MetricLearner(), MetricLearner("logistic")])
def test_scikit_learn_s_checks(estimator, check):
    check(estimator)


def test_geometric_closed_form():
    for standardize, units in [(False, np.ones(4)), (True, X.std(axis=0, ddof=1))]:
        model = MetricLearner(regularization=0, standardize=standardize).fit(X, y)
        scale = np.outer(units, units)
        expected = np.linalg.solve(S / scale, sqrtm(S / scale @ (D / scale))).real
        assert_allclose(model.get_mahalanobis_matrix() * scale, expected, atol=1e-10)


def test_regularised_geometric_loss_is_minimised():
    M = (
        MetricLearner(regularization=300, standardize=False, tol=1e-10)
        .fit(X, y)
        .get_mahalanobis_matrix()
    )
    assert_allclose(M, minimize(GeometricMetricLearning(S, D, 300)).x, atol=1e-7)


@every_loss
def test_pairs_and_any_labels_give_the_same_metric(loss):
    model = MetricLearner(loss)
    expected = model.fit(X, y).get_mahalanobis_matrix()
    for labels in (np.array(["a", "b", "c"])[y], [("x", 1.5, (7, 1))[k] for k in y], list(y)):
        assert_array_equal(model.fit(X, labels).get_mahalanobis_matrix(), expected)
    model.fit(X, np.where(SAME, 1, -1), pairs=PAIRS)
    assert_allclose(model.get_mahalanobis_matrix(), expected, atol=1e-9)
    gap = np.diff(model.transform(X[:2]), axis=0)[0]
    assert gap @ gap == pytest.approx((X[0] - X[1]) @ expected @ (X[0] - X[1]))


@every_loss
def test_distances_ignore_units(loss):
    units = np.array([1e-4, 1, 1e3, 5])
    plain, scaled = (MetricLearner(loss).fit(Z, y).get_mahalanobis_matrix() for Z in (X, X * units))
    assert_allclose(scaled * np.outer(units, units), plain, atol=1e-4)


@every_loss
def test_improves_nearest_neighbours_on_unscaled_wine(loss):
    data, knn = load_wine(return_X_y=True), KNeighborsClassifier()
    learnt = cross_val_score(make_pipeline(MetricLearner(loss), knn), *data).mean()
    assert learnt > cross_val_score(knn, *data).mean() + 0.05


@every_loss
def test_constant_and_dependent_columns(loss):
    digits, labels = load_digits(return_X_y=True)
    model = MetricLearner(loss, max_pairs=4000, random_state=0).fit(digits[:900], labels[:900])
    assert np.linalg.eigvalsh(model.get_mahalanobis_matrix())[0] > 0
    knn = KNeighborsClassifier().fit(model.transform(digits[:900]), labels[:900])
    assert knn.score(model.transform(digits[900:]), labels[900:]) > 0.9

    padded = np.column_stack([X, np.full(len(X), 0.1)])
    M = MetricLearner(loss).fit(padded, y).get_mahalanobis_matrix()
    assert_allclose(M[:4, :4], MetricLearner(loss).fit(X, y).get_mahalanobis_matrix(), atol=1e-8)
    wide = np.random.default_rng(0).standard_normal((9, 20))
    assert np.linalg.eigvalsh(MetricLearner(loss).fit(wide, np.arange(9) % 3).components_)[0] > 0


def test_sampled_pairs_are_of_their_kind_and_cover_all(rng):
    codes = rng.permutation(np.repeat([0, 1, 2], [1, 4, 7]))
    drawn = [sample_pairs(codes, 60, rng) for _ in range(100)]
    pairs, similar = map(np.concatenate, zip(*drawn, strict=True))
    assert_array_equal(codes[pairs[:, 0]] == codes[pairs[:, 1]], similar)
    assert (pairs[:, 0] != pairs[:, 1]).all()
    assert len(np.unique(np.sort(pairs), axis=0)) == 66


@every_loss
def test_memory_does_not_grow_with_the_number_of_pairs(loss, rng):
    labels = rng.integers(3, size=100_000)
    rows = rng.standard_normal((len(labels), 3)) + labels[:, None]
    tracemalloc.start()
    MetricLearner(loss, random_state=0).fit(rows, labels)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * rows.nbytes


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((X, np.zeros(150)), "1 class"),
        ((X, np.arange(150)), "no pair of rows is similar"),
        ((X, np.where(y, y, np.nan)), "nan at row 0"),
        ((X, y[1:]), "each of 150 rows"),
        ((0 * X, y), "nothing to learn"),
        ((X, [1, 0], [[0, 1], [0, 150]]), r"pairs\[1\]"),
        ((X, [1, 2], [[0, 1], [0, 2]]), "0 or -1"),
        ((X, [1, 1], [[0, 1], [0, 2]]), "Both"),
        ((np.column_stack([X, y]), y), "positive regularization"),
    ],
)
def test_a_failed_fit_names_the_cause_and_changes_nothing(arguments, message):
    model = MetricLearner(regularization=0).fit(X[:, :2], y)
    with pytest.raises(ValueError, match=message):
        model.fit(*arguments)
    assert model.transform(X[:, :2]).shape == (150, 2)
