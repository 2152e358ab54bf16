import pickle

import numpy as np
import pytest
from helpers import (
    assert_same_model,
    blobs,
    full_covariances,
    labelled_start,
    may_be_pinned,
    penalised,
    shared_start,
    unconverged,
)
from numpy.testing import assert_allclose

from spdopt import GaussianMixture, MixturePrior
from spdopt._fitting.converge.sgd import sgd_steps
from spdopt.datasets import make_mixture
from spdopt.solvers import SGD


@pytest.mark.parametrize("step", [1.0, 0.3])
@pytest.mark.parametrize("with_prior", [False, True])
def test_one_step_is_the_paper_s(kernel, kind, step, with_prior):
    X, (n, d, K) = blobs(50), (50, 3, 3)
    start = GaussianMixture(max_iter=0, **shared_start(X, K, kind)).fit(X)
    kappa, zeta, centre, scale = 2.0 * with_prior, 3.0 * with_prior, np.ones(d), np.eye(d) + 1
    prior = MixturePrior(centre, scale, kappa, None, zeta) if with_prior else None
    options = {"solver": SGD(n, 1, step), "prior": prior, "reg_covar": 0.05}
    with unconverged():
        model = GaussianMixture(**options, **shared_start(X, K, kind)).fit(X)

    old = full_covariances(start)
    _, r = penalised(X, start.weights_, start.means_, old, 0.05)
    Y, c = np.column_stack([X, np.ones(n)]), np.append(centre, 1)
    B = kappa * np.outer(c, c) + np.pad(scale, (0, 1)) * with_prior
    changes, means = [], []
    for k in range(K):
        m = np.append(start.means_[k], 1)
        S = np.pad(old[k], (0, 1)) + np.outer(m, m)
        M = Y.T * r[k] @ Y + B + r[k].sum() * 0.05 * np.pad(np.eye(d), (0, 1))
        S = (1 - step / 2 * (r[k].sum() + kappa) / n) * S + step / 2 * M / n
        means.append(S[:d, d])
        changes.append(S[:d, :d] - np.outer(means[k], means[k]) - old[k])
    changes = {
        "full": changes,
        "tied": np.sum(changes, axis=0),
        "diag": np.einsum("kii->ki", changes),
        "spherical": np.einsum("kii->k", changes) / d,
        "tied-diag": np.einsum("kii->i", changes),
        "tied-spherical": np.einsum("kii->", changes) / d,
    }
    pull = r.mean(axis=1) - start.weights_ + zeta * (1 - K * start.weights_) / n
    weights = start.weights_ * np.exp(step * pull)
    assert_allclose(model.weights_, weights / weights.sum(), atol=1e-13)
    assert_allclose(model.means_, means, atol=1e-12)
    assert_allclose(model.covariances_, start.covariances_ + changes[kind], atol=1e-11)


@pytest.mark.parametrize("shuffle", [True, False])
def test_ends_near_the_batch_optimum(kind, shuffle):
    X, labels = make_mixture(300_000, 5, 4, separation=0.6, shuffle=shuffle, random_state=0)
    options = {"random_state": 0, **labelled_start(X, labels, kind)}
    model = GaussianMixture(solver="sgd", **options).fit(X)
    assert model.converged_ and model.lower_bound_ == pytest.approx(model.score(X))
    assert model.lower_bound_ > GaussianMixture(**options).fit(X).lower_bound_ - 2e-3


def test_the_paper_s_batch_size_with_weights_and_prior(rng):
    X, weights = blobs(20_000, 5, 3, separation=1), rng.random(20_000)
    weights[X[:, 0] > 0] *= 4
    options = {"random_state": 0, "prior": "auto", **shared_start(X, 3)}
    fits = [
        GaussianMixture(solver=solver, **options).fit(X, sample_weight=weights)
        for solver in (SGD(batch_size=5, n_epochs=20), "lbfgs")
    ]
    assert fits[0].n_iter_ == 20
    assert fits[0].lower_bound_ == pytest.approx(fits[1].lower_bound_, abs=5e-3)


@may_be_pinned
def test_iterates_stay_positive_definite_under_long_steps(kind):
    smallest = []

    def watch(model):
        smallest.append(np.linalg.eigvalsh(full_covariances(model)).min())

    solver = SGD(batch_size=1, n_epochs=30, step_size=50, schedule="constant")
    with unconverged():
        GaussianMixture(2, covariance_type=kind, solver=solver, callback=watch, random_state=0).fit(
            blobs(40)
        )
    assert len(smallest) == 30 and min(smallest) > 0


def test_threads_change_no_bit():
    X = blobs(100_000)
    options = {"solver": SGD(n_epochs=2), "random_state": 0}
    assert_same_model(*(GaussianMixture(3, n_threads=n, **options).fit(X) for n in (1, 3)))


def test_a_stream_nears_the_batch_optimum(kind):
    X = blobs(200_000, 3, 3, separation=1)
    model = GaussianMixture(3, covariance_type=kind, random_state=0)
    for part in np.array_split(X, [1000, 1001, 1008, *range(5000, len(X), 5000)]):
        model.partial_fit(part)
    streamed = model.score(X)
    assert streamed > model.set_params(warm_start=True).fit(X).lower_bound_ - 2e-3


def test_a_stream_resumes_exactly(kind, tmp_path, rng):
    parts = [(part, rng.random(len(part))) for part in np.split(blobs(2000), 4)]
    straight, stored = (
        GaussianMixture(3, covariance_type=kind, prior="auto", random_state=0) for _ in "ab"
    )
    for X, weights in parts:
        straight.partial_fit(X, sample_weight=weights)
        pickle.loads(pickle.dumps(stored)).partial_fit(X, sample_weight=weights).save(
            tmp_path / "m"
        )
        stored = GaussianMixture.load(tmp_path / "m")
    assert_same_model(stored, straight)
    assert stored.n_iter_ == 4


def test_whole_weights_in_a_stream_equal_repetition(rng):
    weighted, repeated = GaussianMixture(3, random_state=0), GaussianMixture(3, random_state=0)
    for X in np.split(blobs(900), 3):
        weights = rng.integers(0, 4, len(X))
        weighted.partial_fit(X, sample_weight=weights)
        repeated.partial_fit(X.repeat(weights, axis=0))
    assert_same_model(weighted, repeated)


def test_weights_count_across_the_parts_of_a_stream():
    X, labels = make_mixture(60_000, 2, 2, separation=4, random_state=0)
    model = GaussianMixture(2, random_state=0).partial_fit(X[:500], sample_weight=0.01)
    for start in range(500, len(X), 100):
        for label, weight in enumerate([0.003, 0.009]):
            part = slice(start, start + 100)
            model.partial_fit(X[part][labels[part] == label], sample_weight=weight)
    assert_allclose(np.sort(model.weights_), [0.25, 0.75], atol=0.02)


def test_partial_fit_continues_a_fit_and_survives_a_bad_part():
    X = blobs(50_000, separation=2)
    model = GaussianMixture(3, random_state=0).fit(X)
    best, before = model.lower_bound_, pickle.dumps(model)
    for bad, message in [(np.full((5, 3), np.nan), "NaN at row 0"), (X[:, :2], "2 features")]:
        with pytest.raises(ValueError, match=message):
            model.partial_fit(bad)
    assert pickle.dumps(model) == before
    assert 0 < best - model.partial_fit(X[:100]).score(X) < 1e-3


def test_partial_fit_continues_an_assigned_model_and_warns_of_small_data():
    model = GaussianMixture(covariance_type="diag", random_state=0)
    model.weights_, model.means_, model.precisions_cholesky_ = [1.0], [[0.0]], [[1.0]]
    assert 0 < model.partial_fit([[1.0]]).means_.item() < 0.1
    with pytest.warns(UserWarning, match="swamps"):
        GaussianMixture().partial_fit(1e-5 * blobs())


def test_huge_counts_do_not_lengthen_an_epoch():
    with unconverged():
        model = GaussianMixture(solver=SGD(n_epochs=1)).fit(blobs(500), sample_weight=10**9)
    assert model.n_passes_ < 200


def batches(monkeypatch):
    """The sizes of the minibatches that the compiled steps are given from now on."""
    sizes = set()

    def spy(*arguments):
        sizes.update(np.diff(arguments[3]))
        return sgd_steps(*arguments)

    for module in ("converge.sgd", "stream"):
        monkeypatch.setattr(f"spdopt._fitting.{module}.sgd_steps", spy)
    return sizes


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
def test_a_batch_may_be_larger_than_a_sample(method, monkeypatch):
    monkeypatch.setattr("spdopt._rows._source.COPY_BYTES", 24 * 500)
    sizes, model = batches(monkeypatch), GaussianMixture(solver=SGD(2000, 2), random_state=0)
    with unconverged():
        getattr(model, method)(blobs(6000))
    assert sizes == {2000}


def test_a_batch_larger_than_the_data_is_lowered_with_a_warning(monkeypatch):
    sizes = batches(monkeypatch)
    with pytest.warns(UserWarning, match="batch_size=500 exceeds the 200 rows") as caught:
        GaussianMixture(solver=SGD(500), random_state=0).fit(blobs(200))
    assert sizes == {200} and caught[0].filename == __file__
