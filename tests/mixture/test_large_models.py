"""Many components, tied covariances and wide data: the short cuts change no answer."""

import tracemalloc

import dask.array as da
import numpy as np
import pytest
from helpers import (
    PARAMETERS,
    assert_same_model,
    blobs,
    full_covariances,
    may_be_pinned,
    penalised,
    shared_start,
    start_of,
    unconverged,
)
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.mixture import GaussianMixture as Reference

from spdopt import GaussianMixture, _core
from spdopt._models.objective.objective import MixtureObjective, WorkCounter
from spdopt._models.passes.tied import Prewhitened
from spdopt._models.penalty import Penalty
from spdopt._rows import RowSource

X = 30 * blobs(3000, 12, 24, separation=0.9) + 500
THEIRS = ["full", "tied", "diag", "spherical"]


@pytest.fixture
def using(monkeypatch):
    def choose(name):
        monkeypatch.setenv("SPDOPT_PASS", name)

    return choose


@pytest.mark.parametrize("kind", THEIRS)
@pytest.mark.parametrize("path", ["sparse", "dense"])
def test_em_keeps_scikit_learn_s_iterates(kernel, kind, path, using):
    using(path)
    options = {"max_iter": 10, "tol": 0, **shared_start(X, 24, kind)}
    with unconverged():
        ours, theirs = GaussianMixture(solver="em", **options).fit(X), Reference(**options).fit(X)
    assert_same_model(ours, theirs, 1e-8)


def test_em_moves_a_component_that_only_faint_responsibilities_reach(using, rng):
    using("sparse")
    x = rng.uniform(-1, 1, (4000, 1))
    options = {"covariance_type": "diag", "weights_init": [0.5, 0.5], "max_iter": 1}
    options |= {"means_init": [[0.0], [8.9]], "precisions_init": [[1.0], [1.0]]}
    with unconverged():
        ours, theirs = (
            GaussianMixture(2, solver="em", **options).fit(x),
            Reference(2, **options).fit(x),
        )
    assert ours.weights_[1] == pytest.approx(theirs.weights_[1], rel=1e-6)
    assert ours.means_[1] == pytest.approx(theirs.means_[1], rel=0.1)


def test_predictions_and_hessian_products(kernel, kind, using, rng):
    model, weights = (
        GaussianMixture(max_iter=0, **shared_start(X, 24, kind)).fit(X),
        rng.random(3000),
    )
    results = []
    for path in ("dense", "sparse"):
        using(path)
        here = MixtureObjective(RowSource(X, weights), Penalty(0.1), WorkCounter()).at(
            model._origin().mixture
        )
        results.append((model.predict(X), model.score_samples(X), here.hessian(here.gradient)))
    assert_array_equal(results[0][0], results[1][0])
    assert_allclose(results[1][1], results[0][1], rtol=0, atol=1e-9)
    assert_allclose(results[1][2], results[0][2], atol=1e-8 * np.abs(results[0][2]).max())


def test_threads_sources_and_weights(kind, tmp_path, rng):
    rows, weights = blobs(30_000, 12, 40, separation=1.2).astype("f4"), rng.integers(0, 3, 30_000)
    np.save(tmp_path / "X", rows)
    options = {"solver": "em", "max_iter": 2, **shared_start(rows, 40, kind)}

    def fit(data, weights=weights, **more):
        with unconverged():
            return GaussianMixture(**options, **more).fit(data, sample_weight=weights)

    model = fit(rows, n_threads=1)
    assert model._density().scorer.may_be_sparse(RowSource(rows)) == (len(_core.KERNELS) > 1)
    assert_same_model(fit(np.load(tmp_path / "X.npy", mmap_mode="r"), n_threads=3), model)
    assert_same_model(fit(da.from_array(rows, (11_000, 12))), model, 1e-9)
    assert_same_model(fit(rows.repeat(weights, axis=0), None), model, 1e-9)


@pytest.mark.parametrize("kind", ["diag", "tied"])
def test_memory_is_flat_in_the_rows(kind):
    rows, peaks = blobs(400_000, 16, 64, separation=1.5), []
    model = GaussianMixture(max_iter=0, n_threads=1, **shared_start(rows[:9000], 64, kind))
    for n in (200_000, 400_000):
        tracemalloc.start()
        model.fit(rows[:n])
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert max(peaks) < 12e6


@pytest.mark.parametrize(("gap", "short_cut"), [(1, True), (20, True), (1e3, False), (1e9, False)])
@pytest.mark.parametrize("d", [20, 200])
def test_tied_moments_keep_their_digits_however_far_apart(kernel, gap, short_cut, d, rng):
    labels, mixing = np.arange(600) % 6, np.eye(d) + np.tril(rng.standard_normal((d, d))) / d
    means = 1e6 + gap * rng.standard_normal((6, d))
    rows, weights = means[labels] + rng.standard_normal((600, d)) @ mixing.T, rng.random(600)
    rows[0], weights[0] = 1e99, 0
    start = {"means_init": means, "precisions_init": np.eye(d), "weights_init": np.full(6, 1 / 6)}
    assert (Prewhitened.of(means, np.eye(d)) is not None) == short_cut
    with unconverged():
        model = GaussianMixture(6, covariance_type="tied", solver="em", max_iter=1, **start)
        model.fit(rows, sample_weight=weights)
    gaps = rows[1:, None] - means
    scores = -(gaps**2).sum(axis=2) / 2
    r = np.exp(scores - np.logaddexp.reduce(scores, axis=1)[:, None]) * weights[1:, None]
    gaps -= np.einsum("nk,nkd->kd", r, gaps) / r.sum(axis=0)[:, None]
    expected = (gaps * r[:, :, None]).reshape(-1, d).T @ gaps.reshape(-1, d) / r.sum()
    assert_allclose(model.covariances_, expected + 1e-6 * np.eye(d), rtol=0, atol=1e-10)


def test_the_tied_short_cut_has_the_same_hessian(monkeypatch, rng):
    mixture = GaussianMixture(max_iter=0, **shared_start(X, 24, "tied")).fit(X)._origin().mixture
    assert Prewhitened.of(mixture.means, mixture.whiten[0]) is not None
    objective = MixtureObjective(RowSource(X, rng.random(3000)), Penalty(0.1), WorkCounter())
    here = objective.at(mixture)
    product = here.hessian(here.gradient)
    monkeypatch.setattr(Prewhitened, "of", lambda *arguments: None)
    assert_allclose(objective.at(mixture).hessian(here.gradient), product, atol=1e-10)


@pytest.mark.parametrize("kind", THEIRS)
@pytest.mark.parametrize("n", [60, 900])
@may_be_pinned
def test_wide_fits(kind, n, rng):
    labels = np.arange(n) % 3
    rows = 0.02 * (rng.standard_normal((3, 270))[labels] + rng.standard_normal((n, 270)))
    options = {"covariance_type": kind, "random_state": 0}
    model = GaussianMixture(3, n_threads=1, **options).fit(rows)
    assert_same_model(GaussianMixture(3, n_threads=3, **options).fit(rows), model)
    theirs = Reference(**start_of(model)).fit(rows)
    assert_same_model(model, theirs, 1e-8)


@pytest.mark.parametrize("n", [1, 8, 9, 300])
def test_prediction_sees_changes_made_in_place(kernel, kind, n):
    model = GaussianMixture(max_iter=0, **shared_start(X, 24, kind)).fit(X)
    model.score_samples(X[:n])
    model.means_[:] += 3
    model.weights_[:] = model.weights_[::-1]
    model.precisions_cholesky_[...] *= 0.5
    model.covariances_[...] *= 4
    before = {name: getattr(model, name).copy() for name in PARAMETERS}
    score, r = penalised(X[:n], model.weights_, model.means_, full_covariances(model), 0)
    assert model.score_samples(X[:n]).mean() == pytest.approx(score, abs=1e-9)
    assert_allclose(model.predict_proba(X[:n]), r.T.reshape(n, -1), atol=1e-10)
    assert all(np.array_equal(getattr(model, name), before[name]) for name in PARAMETERS)


@may_be_pinned
def test_scoring_a_row_copies_no_matrix(rng):
    model = GaussianMixture(3, random_state=0).fit(rng.standard_normal((30, 400)))
    row = rng.standard_normal((1, 400))
    tracemalloc.start()
    model.score_samples(row)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < model.precisions_cholesky_.nbytes


def test_an_unknown_pass_is_refused(using):
    using("thin")
    with pytest.raises(ValueError, match="SPDOPT_PASS must be one of 'dense', 'sparse'"):
        GaussianMixture().fit(X)
