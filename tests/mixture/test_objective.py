"""The cost against SciPy's densities, and its derivatives against finite differences."""

import numpy as np
import pytest
from helpers import blobs, full_covariances, penalised, random_spd

from spdopt import GaussianMixture
from spdopt._models.objective.objective import MixtureObjective, WorkCounter
from spdopt._models.penalty import Penalty
from spdopt._rows import RowSource


def rough_model(X, kind):
    return GaussianMixture(3, covariance_type=kind, max_iter=0, random_state=0).fit(X)


def test_cost(kind):
    X = blobs()
    model = rough_model(X, kind)
    value = (
        MixtureObjective(RowSource(X), Penalty(0.1), WorkCounter())
        .at(model._origin().mixture)
        .value
    )
    expected, _ = penalised(X, model.weights_, model.means_, full_covariances(model), 0.1)
    assert -value == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("preconditioned", [True, False])
@pytest.mark.parametrize("with_prior", [True, False])
def test_derivatives(kernel, kind, preconditioned, with_prior, rng):
    X = blobs(300)
    scale = 5 * (random_spd(3) if kind in ("full", "tied") else np.arange(1.0, 4))
    penalty = Penalty(0.1, 7, 12, 9, np.ones(3), scale) if with_prior else Penalty(0.1)
    source = RowSource(X, rng.uniform(0, 2, 300))
    objective = MixtureObjective(source, penalty, WorkCounter(), preconditioned=preconditioned)
    first = objective.at(rough_model(X, kind)._origin().mixture)
    here = objective.trial(first, first.gradient, 0.5).iterate  # the augmented corner is not 1 here
    u, v = here.gradient / here.grad_norm, here.hessian(first.gradient)

    def cost(direction, step):
        return objective.trial(here, direction, step).value

    h = 1e-4
    for step in (0.0, 0.3):
        slope = (cost(v, step + h) - cost(v, step - h)) / (2 * h)
        assert objective.trial(here, v, step).slope == pytest.approx(slope, rel=1e-5)
    for direction in (u, u + v / np.linalg.norm(v)):
        curvature = (cost(direction, h) - 2 * here.value + cost(direction, -h)) / h**2
        assert direction @ here.hessian(direction) == pytest.approx(curvature, rel=1e-4)
    assert u @ here.hessian(v) == pytest.approx(v @ here.hessian(u), rel=1e-10)


def test_minus_the_preconditioned_gradient_is_the_em_step_to_first_order(kind):
    X = blobs()
    near = GaussianMixture(3, covariance_type=kind, solver="em", tol=1e-4, random_state=0).fit(X)
    objective = MixtureObjective(RowSource(X), Penalty(1e-6), WorkCounter())
    here = objective.at(near._origin().mixture)
    em, ours = here.em_update(), here.frame.move(-here.gradient, 1.0)[0].mixture
    for name in ("weights", "means", "factors"):
        step = np.abs(getattr(em, name) - getattr(here.mixture, name)).max()
        assert np.abs(getattr(ours, name) - getattr(em, name)).max() < 0.05 * step
