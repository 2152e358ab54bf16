import numpy as np
import pytest
from helpers import random_spd
from numpy.testing import assert_allclose

from spdopt import check_hessian, minimize
from spdopt.manifolds import SPD, Euclidean, Product

NAMESPACES = {"autograd": "autograd.numpy", "jax": "jax.numpy", "torch": "torch"}


@pytest.mark.parametrize("library", NAMESPACES)
def test_gaussian_likelihood(library):
    xp = pytest.importorskip(NAMESPACES[library])
    data = np.random.default_rng(0).standard_normal((50, 3)) @ random_spd(3, 3) + 1
    rows = xp.from_numpy(data) if library == "torch" else data

    def cost(point, batch=slice(None)):
        precision, mean = point
        centred = -mean + rows[batch]
        return ((centred @ precision) * centred).sum(1).mean() - xp.linalg.slogdet(precision)[1]

    options = {"jac": library, "manifold": Product(SPD(3), Euclidean(3))}
    x0 = np.eye(3), np.zeros(3)
    result = minimize(cost, x0, method="trust-region", n_terms=50, **options)
    assert result.success and result.njev == result.nfev  # so no product was differenced
    assert_allclose(np.linalg.inv(result.x[0]), np.cov(data.T, bias=True), atol=1e-7)
    assert_allclose(result.x[1], data.mean(axis=0), atol=1e-7)
    assert check_hessian(cost, x0, **options).error < 1e-6
