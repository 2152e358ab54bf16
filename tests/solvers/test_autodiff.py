from unittest import mock

import numpy as np
import pytest
from helpers import random_spd
from numpy.testing import assert_allclose

from spdopt import check_hessian, minimize
from spdopt.manifolds import SPD, Euclidean, Product
from spdopt.solvers._function import FunctionIterate

NAMESPACES = {"autograd": "autograd.numpy", "jax": "jax.numpy", "torch": "torch"}


@pytest.fixture
def differenced():
    """Spies on the Hessian products that come from finite differences."""
    method = FunctionIterate._difference
    with mock.patch.object(
        FunctionIterate, "_difference", autospec=True, side_effect=method
    ) as spy:
        yield spy


@pytest.mark.parametrize("library", NAMESPACES)
def test_gaussian_likelihood(library, differenced):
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
    assert result.success and result.nhev and not differenced.called
    assert_allclose(np.linalg.inv(result.x[0]), np.cov(data.T, bias=True), atol=1e-7)
    assert_allclose(result.x[1], data.mean(axis=0), atol=1e-7)
    assert check_hessian(cost, x0, **options).error < 1e-6


@pytest.mark.parametrize("opaque", [False, True])
def test_jax_cost_with_a_custom_vjp(opaque, differenced):
    """Forward mode fails on any such cost; reverse mode too, if the rule leaves JAX."""
    jax = pytest.importorskip("jax")

    def inverse(X):
        return jax.pure_callback(np.linalg.inv, X, X) if opaque else jax.numpy.linalg.inv(X)

    @jax.custom_vjp
    def log_det(X):
        return jax.numpy.linalg.slogdet(X)[1]

    log_det.defvjp(lambda X: (log_det(X), X), lambda X, g: (g * inverse(X).T,))
    C = random_spd(3, 5)

    def cost(X):
        return (C * X).sum() - log_det(X)

    result = minimize(cost, np.eye(3), jac="jax", method="trust-region")
    assert result.success and result.nhev and differenced.called == opaque
    assert_allclose(result.x @ C, np.eye(3), atol=1e-7)
    assert check_hessian(cost, random_spd(3, 2), jac="jax")
