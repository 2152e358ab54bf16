import numpy as np
import pytest
from geometries import METRICS, flatten
from helpers import blobs, penalised, shared_start
from numpy.testing import assert_allclose

from spdopt import GaussianMixture, MixturePrior, check_gradient, check_hessian, minimize
from spdopt.problems import MixtureLikelihood

X = blobs(300, 2, separation=1.2)
X = (X - X.mean(axis=0)) / X.std()
every_form = pytest.mark.parametrize("form", ["augmented", "precision", "unaugmented"])


@every_form
def test_cost_and_parameters(form):
    problem = MixtureLikelihood(X, 3, form, reg_covar=0.01, random_state=0)
    parameters = problem.parameters(problem.x0)
    assert -problem.cost(problem.x0) == pytest.approx(penalised(X, *parameters, 0.01)[0])
    assert_allclose(flatten(problem.point(*parameters)), flatten(problem.x0), atol=1e-12)


def test_the_augmented_layout_has_the_constant_last():
    S, _ = MixtureLikelihood(X[:, :1], 1).point([1], [[3]], [[[4]]])
    assert_allclose(S, [[[13, 3], [3, 1]]])


@every_form
@pytest.mark.parametrize("prior", [None, MixturePrior(None, np.eye(2), 3, 5, 2)])
def test_derivatives(form, prior):
    problem = MixtureLikelihood(X, 3, form, prior=prior, reg_covar=0.01, random_state=0)
    x = problem.manifold.random_point(0)
    # One direction may be all but level, and its difference mostly rounding.
    checks = [check_gradient(problem, x, random_state=seed) for seed in range(3)]
    claimed, measured = np.transpose([(each.claimed, each.measured) for each in checks])
    assert_allclose(claimed, measured, rtol=0, atol=1e-8 * np.abs(claimed).max())
    assert check_hessian(problem, x).error < 1e-5
    thirds = [flatten(problem.batch_gradient(x, batch)) for batch in np.arange(300).reshape(3, -1)]
    assert_allclose(np.mean(thirds, axis=0), flatten(problem.gradient(x)), atol=1e-12)


@every_form
@pytest.mark.parametrize(
    "geometry",
    [*({"metric": m} for m in METRICS), {"mapping": None}, {"mapping": "inverse-sqrt"}],
    ids=str,
)
def test_every_geometry_finds_em_s_optimum(form, geometry):
    start = shared_start(X, 3)
    em = GaussianMixture(solver="em", tol=1e-14, reg_covar=0, **start).fit(X)
    problem = MixtureLikelihood(X, 3, form, **geometry)
    covariances = np.linalg.inv(start["precisions_init"])
    x0 = problem.point(start["weights_init"], start["means_init"], covariances)
    result = minimize(problem, x0, method="trust-region")
    assert result.success and -result.fun == pytest.approx(em.lower_bound_, abs=1e-10)
    assert_allclose(problem.parameters(result.x).means, em.means_, atol=1e-5)
