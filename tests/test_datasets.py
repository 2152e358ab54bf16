import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import pdist

from spdopt.datasets import make_mixture


def test_separation_eccentricity_and_moments():
    options = {"separation": 0.7, "eccentricity": 6, "return_parameters": True}
    X, labels, truth = make_mixture(200_000, 4, 3, random_state=0, **options)
    values = np.linalg.eigvalsh(truth.covariances)
    assert_allclose(values[:, -1] / values[:, 0], 6)
    assert pdist(truth.means).min() == pytest.approx(0.7 * values.sum(axis=1).max() ** 0.5)
    for k in range(3):
        assert_allclose(X[labels == k].mean(axis=0), truth.means[k], atol=0.04)
        assert_allclose(np.cov(X[labels == k].T), truth.covariances[k], atol=0.1)


def test_sorted_and_seeded():
    X, labels = make_mixture(shuffle=False, random_state=1)
    assert_array_equal(labels, np.sort(labels))
    assert_array_equal(X, make_mixture(shuffle=False, random_state=1)[0])


def test_bad_argument():
    with pytest.raises(ValueError, match="eccentricity"):
        make_mixture(eccentricity=0.5)
