import pickle

import numpy as np
import pytest
from helpers import ALL_METRICS, random_spd, spd_stack
from numpy.testing import assert_allclose
from pyriemann.geometry.tangentspace import tangent_space
from pyriemann.tangentspace import TangentSpace as Reference
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from spdopt import TangentSpace, distance

METRICS = [name for name in ALL_METRICS if ALL_METRICS[name]]


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize(("count", "n"), [(1, 1), (3, 4), (21, 13), (5, 70)])
def test_against_pyriemann_and_back(metric, count, n, kernel):
    X, weights = spd_stack(count, n), np.arange(1.0, count + 1)
    ours = TangentSpace(metric)
    vectors = ours.fit_transform(X, sample_weight=weights)
    expected = Reference(ALL_METRICS[metric]).fit_transform(X, sample_weight=weights)
    assert_allclose(vectors, expected, atol=1e-7)
    assert_allclose(ours.inverse_transform(vectors), X, atol=1e-10)
    assert len(ours.get_feature_names_out()) == vectors.shape[1]


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize(
    ("fitted", "given"), [(complex, complex), (float, complex), (complex, float)]
)
def test_complex_against_pyriemann_and_back(metric, fitted, given):
    space, X = TangentSpace(metric).fit(spd_stack(6, 4, fitted)), spd_stack(5, 4, given, seed=1)
    vectors = space.transform(X)
    expected = tangent_space(X + 0j, space.reference_ + 0j, metric=ALL_METRICS[metric])
    assert_allclose(vectors, expected, atol=1e-10)
    assert_allclose(space.inverse_transform(vectors), X, atol=1e-10)
    if metric in ("affine-invariant", "euclidean"):
        lengths = np.linalg.norm(vectors.view(float), axis=1)
        assert_allclose(lengths, distance(X, space.reference_, metric), rtol=1e-10)


@pytest.mark.parametrize("scale", [1e-24, 1e24])
def test_lengths_are_distances_at_any_scale_and_condition(scale):
    X = scale * np.array([random_spd(6, 1e8, seed) for seed in range(9)])
    space = TangentSpace().fit(X)
    vectors = space.transform(X)
    assert_allclose(np.linalg.norm(vectors, axis=1), distance(X, space.reference_), rtol=1e-7)
    assert_allclose(vectors.mean(axis=0), 0, atol=1e-6)


def test_in_a_pipeline():
    X, y = spd_stack(40, 4), np.arange(40) % 2
    X[y == 1] *= np.outer(*[[10, 1, 1, 1]] * 2)
    pipeline = make_pipeline(TangentSpace(), LogisticRegression())
    assert cross_val_score(pipeline, X, y, cv=2).min() == 1
    assert (pickle.loads(pickle.dumps(clone(pipeline).fit(X, y))).predict(X) == y).all()


def test_bad_input():
    X = spd_stack(5, 3)
    with pytest.raises(NotFittedError):
        TangentSpace().transform(X)
    space = TangentSpace().fit(X)
    for call, argument, message in [
        (TangentSpace("riemann").fit, X, "metric must be one of"),
        (space.fit, X[0], r"shape \(m, n, n\)"),
        (space.fit, X + 1j, "Hermitian"),
        (space.transform, X[:, 1:, 1:], "size 2, but the mean has size 3"),
        (space.inverse_transform, np.ones((2, 5)), r"shape \(n_matrices, 6\)"),
        (space.inverse_transform, np.full((2, 6), 1e4), "overflows"),
    ]:
        with pytest.raises(ValueError, match=message):
            call(argument)
