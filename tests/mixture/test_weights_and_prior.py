import numpy as np
import pytest
from helpers import assert_same_model, blobs, full_covariances, penalised, shared_start
from numpy.testing import assert_allclose

from spdopt import GaussianMixture, MixturePrior


@pytest.mark.parametrize("init", ["kmeans", "k-means++", "random", "random_from_data"])
@pytest.mark.parametrize("n", [200, 6000])
def test_the_start_of_whole_weights_is_that_of_repetition(kind, init, n, rng):
    X, weights = blobs(n), rng.integers(0, 4, n)
    X[weights == 0] = 1e150
    options = {"covariance_type": kind, "init_params": init, "max_iter": 0, "random_state": 0}
    weighted = GaussianMixture(3, **options).fit(X, sample_weight=weights)
    assert_same_model(weighted, GaussianMixture(3, **options).fit(X.repeat(weights, axis=0)))


@pytest.mark.parametrize("prior", [None, "auto"])
def test_whole_weights_equal_repetition(kind, solver, prior, rng):
    X, weights = blobs(500, separation=1.5), rng.integers(0, 4, 500)
    repeated = X.repeat(weights, axis=0)
    options = {"covariance_type": kind, "solver": solver, "prior": prior, "random_state": 0}
    weighted = GaussianMixture(3, **options).fit(X, sample_weight=weights)
    plain = GaussianMixture(3, **options).fit(repeated)
    assert_same_model(weighted, plain, 1e-8)
    for method in ("score", "bic", "aic"):
        expected = getattr(plain, method)(repeated)
        assert getattr(weighted, method)(X, sample_weight=weights) == pytest.approx(expected)


@pytest.mark.parametrize("scale", [1e-30, 0.37, 1e30])
def test_the_scale_of_weights_does_not_matter(scale, rng):
    X, weights = blobs(100_000, separation=1.5), rng.random(100_000)
    weights[X[:, 0] > 0] *= 5
    options = {"tol": 1e-12, "random_state": 0, **shared_start(X, 3)}
    scaled = GaussianMixture(**options).fit(X, sample_weight=scale * weights)
    assert_same_model(scaled, GaussianMixture(solver="em", **options).fit(X, None, weights), 1e-5)


def map_em_step(X, model, mean, scale, kappa, rho, zeta):
    _, r = penalised(X, model.weights_, model.means_, full_covariances(model), 0)
    N, (n, d), K = r.sum(axis=1), X.shape, len(r)
    means = (r @ X + kappa * mean) / (N + kappa)[:, None]
    scatters = np.array(
        [
            (X - m).T * w @ (X - m) + scale + kappa * np.outer(m - mean, m - mean)
            for w, m in zip(r, means, strict=True)
        ]
    )
    each = scatters / (N + rho)[:, None, None]
    covariances = {
        "full": each,
        "tied": scatters.sum(axis=0) / (n + K * rho),
        "diag": np.einsum("kii->ki", each),
        "spherical": np.einsum("kii->k", each) / d,
        "tied-diag": np.einsum("kii->i", scatters) / (n + K * rho),
        "tied-spherical": np.einsum("kii->", scatters) / (n + K * rho) / d,
    }
    return (N + zeta) / (n + K * zeta), means, covariances[model.covariance_type]


@pytest.mark.parametrize("strong", [False, True])
def test_every_solver_reaches_the_fixed_point_of_map_em(kind, solver, strong):
    X = blobs(150, separation=1.2)
    prior, numbers = "auto", (X.mean(axis=0), 0.01 * np.cov(X.T, bias=True), 0.01, 0.01, 1)
    if strong:
        scale = 9 * np.eye(3) + 2
        prior, numbers = MixturePrior(np.ones(3), scale, 2, 4, 6), (np.ones(3), scale, 2, 9, 6)
    options = {"covariance_type": kind, "solver": solver, "reg_covar": 0, "tol": 1e-14}
    model = GaussianMixture(3, prior=prior, random_state=0, **options).fit(X)
    stepped = map_em_step(X, model, *numbers)
    for name, expected in zip(("weights_", "means_", "covariances_"), stepped, strict=True):
        assert_allclose(getattr(model, name), expected, atol=2e-6)
    assert model.lower_bound_ == pytest.approx(model.score(X), abs=1e-10)


def test_the_prior_prevents_collapse(kind, solver):
    X = np.vstack([blobs(60), np.full((30, 3), 40.0)])
    options = {"covariance_type": kind, "solver": solver, "reg_covar": 0, "random_state": 0}
    model = GaussianMixture(2, prior="auto", **options).fit(X)
    assert np.linalg.eigvalsh(full_covariances(model)).min() > 1e-4


def test_several_candidates_give_a_better_start():
    X = blobs(1500, 2, 12, separation=1.5)

    def scores(count):
        options = {"n_candidates": count, "max_iter": 0, "init_params": "k-means++"}
        return [
            GaussianMixture(12, random_state=s, **options).fit(X).lower_bound_ for s in range(5)
        ]

    assert np.mean(scores(15)) > np.mean(scores(2)) + 1e-3


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (lambda: "flat", "'auto' or a MixturePrior"),
        (lambda: MixturePrior(mean=[0]), r"mean must have shape \(3,\)"),
        (lambda: MixturePrior(scale=-np.eye(3)), "semidefinite"),
        (lambda: MixturePrior(mean_precision=0), "mean_precision"),
    ],
)
def test_bad_priors(prior, message):
    with pytest.raises(ValueError, match=message):
        GaussianMixture(prior=prior()).fit(blobs(20))
