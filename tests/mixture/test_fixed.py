import numpy as np
import pytest
from helpers import blobs, full_covariances, objective_of, penalised, shared_start
from numpy.testing import assert_allclose, assert_array_equal

from spdopt import GaussianMixture, MixturePrior
from spdopt._rows import RowSource
from spdopt.solvers import LBFGS

X = 1e3 * blobs(2000, separation=1) + 1e5
SOME = np.array([True, False, False])
CASES = [
    "means",
    ("weights", "covariances"),
    {"weights": SOME, "means": ~SOME},
    {"covariances": SOME, "means": SOME},
    ["weights", "means", "covariances"],
]


def masks(fixed):
    names = [fixed] if isinstance(fixed, str) else fixed
    given = names if isinstance(names, dict) else dict.fromkeys(names, True)
    return (
        np.zeros(3, bool) | given.get(name, False) for name in ("weights", "means", "covariances")
    )


@pytest.mark.parametrize("fixed", CASES, ids=str)
def test_held_parts_stay_and_the_rest_is_optimal(kind, solver, fixed):
    start, (weights, means, covariances) = shared_start(X, 3, kind), masks(fixed)
    before = GaussianMixture(max_iter=0, **start).fit(X)
    model = GaussianMixture(solver=solver, tol=1e-13, max_iter=9000, fixed=fixed, **start)
    if "tied" in kind and covariances.any() != covariances.all():
        with pytest.raises(ValueError, match="tied covariance cannot be fixed for only some"):
            model.fit(X)
        return
    model.fit(X)
    assert_array_equal(model.weights_[weights], start["weights_init"][weights])
    assert_array_equal(model.means_[means], start["means_init"][means])
    C = full_covariances(model)
    assert_allclose(C[covariances], full_covariances(before)[covariances], rtol=1e-13)

    r = penalised(X, model.weights_, model.means_, C, 1e-6)[1]
    counts, gaps = r.sum(axis=1), X - model.means_[:, None]
    ratios = (counts / model.weights_)[~weights]
    assert_allclose(ratios, ratios[:1].repeat(len(ratios)), rtol=1e-5)
    assert_allclose((np.einsum("kn,knd->kd", r, gaps) / counts[:, None])[~means], 0, atol=0.02)
    S = np.einsum("kn,kni,knj->kij", r, gaps, gaps)
    S = S.sum(axis=0, keepdims=True) / len(X) if "tied" in kind else S / counts[:, None, None]
    if "spherical" in kind:
        S = np.trace(S, axis1=1, axis2=2)[:, None, None] / 3 * np.eye(3)
    S = np.broadcast_to(S * np.eye(3) if "diag" in kind else S, C.shape)
    assert_allclose(C[~covariances], S[~covariances], atol=1e-4 * C.max())


@pytest.mark.parametrize("fixed", CASES[2:4], ids=str)
def test_derivatives_and_the_prior(fixed):
    options = {
        "fixed": fixed,
        "prior": MixturePrior(mean_precision=30, degrees_of_freedom=9, weight_count=50),
    }
    model = GaussianMixture(max_iter=0, **options, **shared_start(X, 3)).fit(X)
    objective = objective_of(model, RowSource(X))
    here = objective.at(model._origin().mixture)
    u = here.gradient / here.grad_norm
    ahead, behind = (objective.trial(here, u, step).value for step in (1e-4, -1e-4))
    assert here.gradient @ u == pytest.approx((ahead - behind) / 2e-4, rel=1e-6)
    assert u @ here.hessian(u) == pytest.approx((ahead + behind - 2 * here.value) / 1e-8, rel=1e-4)
    fits = [
        model.set_params(solver=s, max_iter=5000, tol=1e-13).fit(X).means_ for s in ("em", LBFGS())
    ]
    assert_allclose(*fits, atol=0.05)


def test_on_samples_and_after_a_warm_start():
    rows, means = blobs(300_000, separation=0.5), np.eye(3)
    model = GaussianMixture(3, random_state=0, warm_start=True).fit(rows)
    model.set_params(fixed={"means": SOME}, means_init=means)
    for warm in (True, False):
        assert_array_equal(model.set_params(warm_start=warm).fit(rows).means_[0], means[0])
        assert model.converged_ and (model.means_[1] != means[1]).all()


def test_a_held_covariance_may_have_one_row():
    rows, options = (
        np.r_[blobs(99, 2, 1), [[1e3, 1e3]]],
        {"reg_covar": 0, "fixed": {"covariances": [False, True]}},
    )
    model = GaussianMixture(
        2, means_init=[[0, 0], [990, 990]], precisions_init=[np.eye(2)] * 2, **options
    )
    assert_allclose(model.fit(rows).means_[1], 1e3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fixed": "mean"}, "Each name in fixed"),
        ({"fixed": 3}, "fixed must be"),
        ({"fixed": {"means": [0, 2]}}, "mask of 3"),
        ({"fixed": "weights"}, "needs weights_init"),
        ({"fixed": "means", "solver": "sgd"}, "batch solver"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        GaussianMixture(3, means_init=X[:3], **options).fit(X)
    with pytest.raises(ValueError, match="partial_fit does not support fixed"):
        GaussianMixture(3, means_init=X[:3], fixed="means").partial_fit(X)
