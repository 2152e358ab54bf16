"""Random draws given part of a row: `sample_missing`, and samples of conditionals."""

import numpy as np
import pytest
from scipy import stats

from spdopt import BayesianGaussianMixture, GaussianMixture
from spdopt.datasets import make_mixture

TYPES = ["full", "tied", "diag", "spherical", "tied-diag", "tied-spherical"]
X = make_mixture(500, 4, 3, separation=0.5, random_state=0)[0]


def full_covariances(model):
    C, kind = np.asarray(model.covariances_), model.covariance_type
    if "spherical" in kind or "diag" in kind:
        C = (C[..., None, None] if "spherical" in kind else C[..., None]) * np.eye(4)
    return np.broadcast_to(C, (3, 4, 4))


@pytest.mark.parametrize("kind", TYPES)
@pytest.mark.parametrize("hidden", [[1], [0, 2], [0, 1, 3]])
def test_draws_follow_the_conditional_distribution(kind, hidden, rng):
    model = GaussianMixture(3, covariance_type=kind, random_state=0).fit(X)
    row, seen = X.mean(axis=0), np.delete(np.arange(4), hidden)
    row[hidden], axis = np.nan, rng.standard_normal(len(hidden))
    parts = []
    for weight, mean, C in zip(model.weights_, model.means_, full_covariances(model), strict=True):
        known, across = C[np.ix_(seen, seen)], C[np.ix_(hidden, seen)]
        slope, share = across @ np.linalg.inv(known), stats.multivariate_normal(mean[seen], known)
        centre = mean[hidden] + slope @ (row - mean)[seen]
        variance = axis @ (C[np.ix_(hidden, hidden)] - slope @ across.T) @ axis
        parts.append((weight * share.pdf(row[seen]), axis @ centre, variance**0.5))
    shares, centres, deviations = np.transpose(parts)

    def cdf(t):
        return stats.norm.cdf(t[:, None], centres, deviations) @ shares / shares.sum()

    draws = model.sample_missing(np.tile(row, (200, 1)), 50, random_state=0)
    assert draws.shape == (50, 200, 4) and (draws[..., seen] == row[seen]).all()
    assert stats.kstest((draws[..., hidden] @ axis).ravel(), cdf).pvalue > 1e-3


@pytest.mark.parametrize("cls", [GaussianMixture, BayesianGaussianMixture])
def test_a_seed_gives_the_same_draws_on_any_threads(cls, rng):
    model = cls(n_components=3, random_state=0).fit(X)
    holes = np.where(rng.random((50_000, 4)) < 0.5, np.nan, np.tile(X, (100, 1))).astype("f4")
    one, two = (model.set_params(n_threads=n).sample_missing(holes, 2, 0) for n in (1, 2))
    assert np.array_equal(one, two)
    assert len(np.unique(one[:, np.isnan(holes)])) == 2 * np.isnan(holes).sum()
    assert not np.array_equal(*(model.sample_missing(holes[:50]) for _ in range(2)))


def test_blocks_of_a_dask_array_draw_their_own_noise():
    da = pytest.importorskip("dask.array")
    model = GaussianMixture(3, random_state=0).fit(X)
    draws = model.sample_missing(da.full((30, 4), np.nan, chunks=(10, 4)), 2, 0).compute()
    assert draws.shape == (2, 30, 4) and len(np.unique(draws)) == draws.size


def test_bad_input_is_named():
    model = GaussianMixture().fit(X)
    with pytest.raises(ValueError, match="n_draws"):
        model.sample_missing(X, 0)
    with pytest.raises(ValueError, match="infinity at row 0, column 1"):
        model.sample_missing([[np.nan, np.inf, 0, 0]])


def test_rubin_s_rules_cover_the_true_mean(rng):
    covered, n, m = [], 300, 20
    for seed in range(200):
        x = rng.standard_normal(n)
        y = np.where(rng.random(n) < 0.1 + 0.3 * (x > 0), np.nan, x + rng.standard_normal(n))
        model = GaussianMixture(missing="marginalize").fit(rows := np.column_stack([x, y]))
        draws = model.sample_missing(rows, m, seed)[..., 1]
        means = draws.mean(axis=1)
        variance = draws.var(axis=1, ddof=1).mean() / n + (1 + 1 / m) * means.var(ddof=1)
        covered.append(abs(means.mean()) < 1.96 * variance**0.5)
    assert 0.9 <= np.mean(covered) <= 0.99


def test_conditionals_of_a_seeded_model_draw_independently_and_reproducibly():
    model = GaussianMixture.from_parameters([1], [[0, 0]], [[[1, 2], [2, 5]]], random_state=0)
    x = np.linspace(-2, 2, 300)
    first, again = ([model.condition(0, v).sample()[0].item() for v in x] for _ in range(2))
    assert first == again and stats.kstest(first - 2 * x, "norm").pvalue > 1e-3
