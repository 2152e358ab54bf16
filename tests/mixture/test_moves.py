"""The parts of the search, against plain NumPy."""

import numpy as np
import pytest
from helpers import blobs, full_covariances, penalised
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp, softmax, xlogy

from spdopt import GaussianMixture, _core
from spdopt._fitting.config import FitConfig
from spdopt._fitting.sampler import Sampler
from spdopt._fitting.search.assignments import Assignments
from spdopt._fitting.search.merge import Merges
from spdopt._fitting.search.score import LikelihoodScore
from spdopt._fitting.search.search import Schedule, Search
from spdopt._fitting.search.split import Splits
from spdopt._fitting.start.kmeans import kmeans
from spdopt._fitting.steps.short_em import short_em
from spdopt._fitting.tuning import tuned
from spdopt._models.covariance import STRUCTURES
from spdopt._models.ellipsoids.parameters import Ellipsoids
from spdopt._models.mixture import Mixture
from spdopt._models.objective.objective import MixtureObjective, WorkCounter
from spdopt._models.penalty import Penalty
from spdopt._rows import RowSource

TUNING = tuned()
CENTRES = np.array([[0.0, 0], [10, 0], [40, 0], [80, 0]])


def objective(X, weights=None):
    return MixtureObjective(RowSource(X, weights), Penalty(0.0), WorkCounter())


def score(mixture, sample):
    return mixture.density().likelihood(sample.source) / sample.total


def four_clusters(rng):
    return CENTRES.repeat(300, axis=0) + rng.standard_normal((1200, 2))


def search_from(sample, means, kind, rng):
    start = Mixture.gaussian(Ellipsoids.isotropic(STRUCTURES[kind], np.array(means, float), 3.0))
    search = Search(sample, LikelihoodScore(sample, start, TUNING), TUNING, rng)
    return search, search.refit(start)


def sorted_means(mixture):
    return mixture.means[mixture.means[:, 0].argsort()]


def test_assignments(rng):
    X, means = (
        rng.standard_normal((20_000, 3)) * rng.choice([1, 30], (20_000, 1)),
        rng.random((4, 3)),
    )
    scores = -np.square(X[:, None] - means).sum(axis=2) / 2
    r, ranks, entropy = softmax(scores, axis=1), np.empty((len(X), 3), np.int64), np.empty(len(X))
    losses = _core.assign(scores, r, np.ones(len(X)), rng.random(len(X)), 14.0, ranks, entropy)
    assert_array_equal(ranks[:, 1:], np.argsort(-scores, axis=1)[:, :2])
    assert_allclose(np.bincount(ranks[:, 0]), r.sum(axis=0), rtol=0.03)
    pair = np.take_along_axis(r, ranks[:, 1:], axis=1)
    assert_allclose(entropy, -xlogy(pair, pair / pair.sum(axis=1)[:, None]).sum(axis=1), atol=1e-4)
    without = [logsumexp(np.delete(scores, k, axis=1), axis=1).sum() for k in range(4)]
    # Where the best is far ahead, the second alone is counted on to take its place.
    runner_up, third = np.sort(scores, axis=1)[:, [2, 1]].T
    slack = np.log1p(2 * np.exp(third - runner_up))[r.max(axis=1) > 1 - 1e-4].sum()
    excess = losses - (logsumexp(scores, axis=1).sum() - without)
    assert excess.min() > 0 and excess.sum() < slack


@pytest.mark.parametrize("weighted", [False, True])
def test_prices_are_what_the_likelihood_loses(kind, weighted, rng):
    X = 100 * blobs(3000, 3, 2, separation=0.8)
    weights = np.where(X[:, 0] > X[:, 0].mean(), 3.5, 1) if weighted else None
    options = {"covariance_type": kind, "tol": 1e-10, "random_state": 0}
    model, sample = GaussianMixture(2, **options).fit(X, None, weights), objective(X, weights)
    mixture = model._origin().mixture
    merges = Merges(mixture, Assignments.of(sample, mixture, TUNING, rng), np.zeros(2), TUNING)
    results = [merges.merged, mixture.take([1]), mixture.take([0])]
    losses = [model.lower_bound_ - score(each.take([0]), sample) for each in results]
    assert_allclose(merges.costs, losses, rtol=0.01)
    if not kind.startswith("tied"):
        one = GaussianMixture(**options).fit(X, None, weights)
        assert_allclose(merges.merged.attributes()["covariances_"], one.covariances_, rtol=1e-4)


@pytest.mark.parametrize("kind", ["full", "diag", "spherical"])
def test_a_split_finds_the_double_cluster_and_gains_what_it_promises(kind, rng):
    sample = objective(four_clusters(rng))
    search, (mixture, before) = search_from(sample, [[40, 0], [5, 0], [80, 0]], kind, rng)
    assignments = Assignments.of(sample, mixture, TUNING, rng)
    splits = Splits(sample, mixture, assignments, search.score, TUNING, rng)
    assert splits.order[0] == 1 and splits.gains[[0, 2]].max() < 0.01
    larger = splits.make([1])
    assert_allclose(sorted_means(larger), CENTRES, atol=0.3)
    assert score(larger, sample) - before == pytest.approx(splits.gains[1], rel=0.1)


def test_splits_go_by_weight_and_not_by_rows(rng):
    X = np.r_[four_clusters(rng)[:600], four_clusters(rng)[:600] + np.array([0, 50])]
    for heavy in (0, 1):
        sample = objective(X, np.where(np.arange(1200) // 600 == heavy, 9.5, 1))
        search, best = search_from(sample, [[5, 0], [5, 50]], "full", rng)
        means = search.resized(best.mixture, 3).mixture.means
        assert (np.abs(means[:, 1] - 50 * heavy) < 1).sum() == 2


@pytest.mark.parametrize(
    ("means", "schedule"),
    [
        ([[30, 0]], Schedule(4, forced=True)),
        ([[5, 0], [60, 0]], Schedule(4)),
        ([*CENTRES, *CENTRES + 1], Schedule(4, forced=True)),
        ([[5, 0], [39, 0], [41, 0], [80, 0]], Schedule()),
    ],
    ids=["growth", "growth that must gain", "merging", "exchange"],
)
def test_each_schedule_ends_at_the_clusters(kind, means, schedule, rng):
    search, start = search_from(objective(four_clusters(rng)), means, kind, rng)
    assert_allclose(sorted_means(search.run(start, schedule).mixture), CENTRES, atol=0.3)


def test_moves_that_lose_are_not_kept(rng):
    search, best = search_from(objective(four_clusters(rng)), CENTRES, "full", rng)
    assert all(search.run(best, Schedule(target)) is best for target in (None, 1, 8))


def test_members_are_picked_by_weight(rng):
    ranks, weights = rng.integers(3, size=(9000, 3)), np.tile([0, 1, 3.0], 3000)
    picks, edges = _core.members(ranks, weights, 4, 400, 0.5)
    assert_array_equal(edges, [0, 400, 800, 1200, 1200])
    assert_array_equal(ranks[picks, 0], np.arange(3).repeat(400))
    assert_allclose(np.bincount(picks % 3) / 1200, [0, 0.25, 0.75], atol=0.04)


def test_neighbours_are_the_pairs_that_share_the_most(rng):
    ranks = rng.permuted(np.tile(np.arange(5), (300, 1)), axis=1)[:, :3].copy()
    entropy, weights, shared = rng.random(300), rng.random(300), np.zeros((5, 5))
    np.add.at(shared, tuple(np.sort(ranks[:, 1:]).T), entropy)
    sizes, (i, j) = np.bincount(ranks[:, 1], weights), np.triu_indices(5, 1)
    best = np.argsort(np.minimum(sizes[i], sizes[j]) / shared[i, j])[:4]
    pairs, found = _core.neighbours(ranks, entropy, weights, 5, 4, 0.0)
    assert_array_equal(pairs, np.column_stack([i, j])[best])
    assert_allclose(found, shared[i, j][best])


def test_seeding_against_numpy(kernel, rng):
    X, weights, uniforms = rng.standard_normal((500, 3)), rng.random(500), rng.random((6, 3))
    nearest, odds, chosen = np.inf, weights, []
    for k, some in enumerate(uniforms):
        drawn = odds.cumsum().searchsorted(some[: 3 if k else 1] * odds.sum())
        options = np.minimum(np.square(X[drawn, None] - X).sum(axis=2), nearest)
        chosen.append(drawn[best := (options @ weights).argmin()])
        nearest, odds = options[best], options[best] * weights
    centres, squares = _core.seed_centres(kernel, X, weights, uniforms)
    assert_array_equal(centres, X[chosen])
    assert squares == pytest.approx(odds.sum())


def test_relocation_mends_what_lloyd_cannot():
    centres = 4.0 * np.indices((8, 8)).reshape(2, -1).T
    X = centres.repeat(40, axis=0) + np.random.default_rng(0).standard_normal((2560, 2)) / 2

    def finds_all(seed, relocate):
        found = kmeans(objective(X), 64, TUNING, np.random.default_rng(seed), relocate)
        return np.linalg.norm(centres[:, None] - found, axis=2).min(axis=1).max() < 0.5

    plain, moved = (sum(finds_all(seed, each) for seed in range(8)) for each in (False, True))
    assert plain <= 4 and moved == 8


def test_rare_rows_join_every_sample_with_their_due_weight(rng):
    X = rng.standard_normal((400_000, 2))
    X[::100_000] += 1e4
    full = objective(X)
    sampler = Sampler(full.source, FitConfig(STRUCTURES["full"], 2, 0.0), rng)
    assert sampler.find_rare_rows(full.on(sampler.take()), np.array([[-1.0, 0], [1, 0]]))
    for sample in (sampler.take(), sampler.take(500), sampler.draw(30_000)):
        rows, weights, _ = sample.arrays()
        far = rows[:, 0] > 1e3
        assert far.sum() == 4 and weights[far].sum() / weights.sum() == pytest.approx(1e-5)


@pytest.mark.parametrize("n", [300, 60_000])
def test_momentum_reaches_em_s_optimum_in_no_more_steps(kernel, kind, n):
    X = blobs(n, separation=0.5)
    options = {"covariance_type": kind, "init_params": "kmeans", "reg_covar": 0, "random_state": 0}
    start = GaussianMixture(3, max_iter=0, **options).fit(X)
    em = GaussianMixture(3, solver="em", tol=1e-9 if n < 1000 else 1e-4, **options).fit(X)
    end = short_em(objective(X), start._origin().mixture, TUNING, em.n_iter_)
    vars(start).update(end.mixture.attributes())
    exact = penalised(X, start.weights_, start.means_, full_covariances(start), 0)[0]
    assert exact + 1e-12 >= end.value > em.lower_bound_ - 1e-4
