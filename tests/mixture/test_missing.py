import dask.array as da
import numpy as np
import pandas as pd
import pytest
from containers import ABSENT
from helpers import (
    assert_same_model,
    blobs,
    data_file,
    full_covariances,
    objective_of,
    shared_start,
    unconverged,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp
from scipy.stats import multivariate_normal
from sklearn.metrics import adjusted_rand_score

from spdopt import GaussianMixture, select_n_components
from spdopt._rows import as_source
from spdopt.datasets import make_mixture


def holed(X, share=0.25, seed=0):
    return np.where(np.random.default_rng(seed).random(X.shape) < share, np.nan, X)


def fit(X, K=3, weights=None, **options):
    options = {"n_components": K, "random_state": 0, "missing": "marginalize", **options}
    return GaussianMixture(**options).fit(X, sample_weight=weights)


def reference(model, X):
    """For each row and component: the log density, the completed row, and its covariance."""
    (K, d), n = model.means_.shape, len(X)
    scores, rows, spreads = np.zeros((n, K)), np.zeros((n, K, d)), np.zeros((n, K, d, d))
    for k, (mean, C) in enumerate(zip(model.means_, full_covariances(model), strict=True)):
        for i, x in enumerate(X):
            o = ~np.isnan(x)
            gain = np.linalg.solve(C[np.ix_(o, o)], C[o]).T
            rows[i, k], spreads[i, k] = mean + gain @ (x - mean)[o], C - gain @ C[o]
            scores[i, k] = (
                multivariate_normal.logpdf(x[o], mean[o], C[np.ix_(o, o)]) if o.any() else 0
            )
    return scores + np.log(model.weights_), rows, spreads


def em_step(model, X, weights):
    scores, rows, spreads = reference(model, X)
    r = np.exp(scores - logsumexp(scores, axis=1, keepdims=True))
    r *= (weights * ~np.isnan(X).all(axis=1))[:, None]
    counts, kind, eye = r.sum(axis=0), model.covariance_type, np.eye(X.shape[1])
    means = np.einsum("nk,nkd->kd", r, rows) / counts[:, None]
    S = np.einsum("nk,nki,nkj->kij", r, rows - means, rows - means) + np.einsum(
        "nk,nkij->kij", r, spreads
    )
    S = S.sum(axis=0, keepdims=True) / counts.sum() if "tied" in kind else S / counts[:, None, None]
    if "spherical" in kind:
        S = np.trace(S, axis1=1, axis2=2)[:, None, None] / len(eye) * eye
    return counts / counts.sum(), means, (S * eye if "diag" in kind else S) + 1e-6 * eye


@pytest.mark.parametrize(
    ("n", "d", "share"), [(300, 1, 0.3), (330, 4, 0.4), (40, 11, 0.2), (35, 70, 0.5)]
)
def test_densities_and_em_s_step_against_scipy(kind, kernel, n, d, share, rng):
    whole = blobs(n + 9 * d, d, 2, separation=0.3) * 50 + 1e4
    X, weights, start = holed(whole[:n], share), rng.integers(0, 3, n), shared_start(whole, 2, kind)
    X[3], weights[3] = np.nan, 2
    model = GaussianMixture(max_iter=0, missing="marginalize", **start).fit(whole)
    scores = reference(model, X)[0]
    rows = logsumexp(scores, axis=1)
    assert_allclose(model.score_components(X), scores, rtol=0, atol=1e-10)
    assert_allclose(model.score_samples(np.asfortranarray(X)), rows, rtol=0, atol=1e-10)
    assert_allclose(model.predict_proba(X), np.exp(scores - rows[:, None]), atol=1e-10)
    assert_array_equal(model.predict(X), scores.argmax(axis=1))
    counted = weights * ~np.isnan(X).all(axis=1)
    assert model.score(X, None, weights) == pytest.approx(
        np.average(rows, weights=counted), abs=1e-10
    )

    objective = objective_of(
        model.set_params(solver="em"), source := as_source(X, weights, 1, True)
    )
    assert source.has_missing
    new, expected = objective.at(model._origin().mixture).em_update(), em_step(model, X, weights)
    vars(model).update(new.attributes())
    for ours, theirs in zip(
        (model.weights_, model.means_, full_covariances(model)), expected, strict=True
    ):
        assert_allclose(ours, np.broadcast_to(theirs, ours.shape), rtol=1e-9, atol=1e-8)


def test_long_chunks_with_many_patterns_on_every_kernel(kind, kernel, monkeypatch):
    whole = blobs(40_000, 12, 2).astype("f4")
    model, X = fit(whole, 2, max_iter=0, covariance_type=kind), holed(whole, 0.4)

    def statistics():
        return model._origin().mixture.density().statistics(as_source(X, None, 2, True))

    found = statistics()
    monkeypatch.setenv("SPDOPT_KERNEL", "blas")
    assert_allclose(found, statistics(), rtol=1e-10, atol=1e-8)


def test_far_tight_and_collinear_components(kernel):
    C = np.array([[1, 1, 0.5], [1, 1 + 1e-10, 0.5], [0.5, 0.5, 1]]) * 1e-4
    model = GaussianMixture.from_parameters(
        [0.5, 0.5], [[1e9] * 3, [0] * 3], [C, C], missing="marginalize"
    )
    X = np.array([[np.nan, np.nan, 1e9 + 2**-7], [np.nan, 2**-7, np.nan]])
    expected = multivariate_normal.logpdf(2**-7, 0, 1e-4) + np.log(0.5)
    assert_allclose(model.score_samples(X), expected, rtol=1e-9)


def test_em_s_iterates(rng):
    whole = blobs(120)
    X, model = (
        holed(whole),
        GaussianMixture(max_iter=0, **(start := shared_start(whole, 3))).fit(whole),
    )
    for _ in range(4):
        model = GaussianMixture.from_parameters(*em_step(model, X, 1))
    with unconverged():
        assert_same_model(fit(X, solver="em", max_iter=4, tol=0, **start), model, 1e-10)


@pytest.mark.parametrize("prior", [None, "auto"])
def test_the_gradient(kind, prior, rng):
    X = holed(blobs(300)) * 1e-2
    model = fit(X, max_iter=0, covariance_type=kind, prior=prior)
    objective = objective_of(model, as_source(X, rng.random(300), 1, True))
    here = objective.at(model._origin().mixture)
    u = here.gradient + objective.trial(here, here.gradient, 1.0).iterate.gradient
    ahead, behind = (objective.trial(here, u, step).value for step in (1e-5, -1e-5))
    assert here.gradient @ u == pytest.approx((ahead - behind) / 2e-5, rel=1e-6)


@pytest.mark.parametrize("solver", ["lbfgs", "cg", "em"])
def test_a_monotone_pattern_has_a_closed_form_that_dropping_rows_misses(solver, rng):
    x = rng.normal(5, 2, 20_000)
    y = np.where(x < 5.5, 3 * x + rng.standard_normal(len(x)), np.nan)
    seen = ~np.isnan(y)
    slope, intercept = np.polyfit(x[seen], y[seen], 1)
    noise = np.var(y[seen] - slope * x[seen])
    model = fit(np.c_[x, y], 1, solver=solver, reg_covar=0, tol=1e-14)
    assert_allclose(model.means_[0], [x.mean(), intercept + slope * x.mean()], rtol=1e-6)
    expected = x.var() * np.outer([1, slope], [1, slope]) + np.diag([0, noise])
    assert_allclose(model.covariances_[0], expected, rtol=1e-5)
    assert abs(model.means_[0, 1] - 15) < 0.2 < 3 < abs(y[seen].mean() - 15)


def test_without_holes_the_option_changes_no_bit(kind, solver):
    X, options = blobs(20_000), {"covariance_type": kind, "solver": solver, "prior": "auto"}
    ours, plain = fit(X, **options), fit(X, missing="error", **options)
    assert_same_model(ours, plain)
    assert (ours.n_passes_, ours.bic(X)) == (plain.n_passes_, plain.bic(X))
    assert_array_equal(ours.score_samples(X), plain.score_samples(X))


@pytest.mark.parametrize(
    "options",
    [
        *(
            {"init_params": name}
            for name in ("auto", "split", "kmeans", "k-means++", "random_from_data")
        ),
        *({"covariance_type": kind} for kind in ("tied", "diag", "tied-spherical")),
        {"search": "thorough"},
        {"prior": "pooled"},
        {"prior": "auto", "solver": "cg"},
    ],
    ids=str,
)
def test_starts_search_and_priors_find_the_clusters(options):
    whole, labels = make_mixture(6000, 6, 9, separation=2, eccentricity=3, random_state=0)
    X = holed(1e4 * whole, 0.15)
    model = fit(X, 9, **options)
    assert model.converged_ and adjusted_rand_score(labels, model.predict(X)) > 0.9
    assert model.lower_bound_ == pytest.approx(model.score(X), abs=1e-9)


def test_selection():
    model, table = select_n_components(
        X := holed(blobs(3000, 4, separation=2)), 5, missing="marginalize", random_state=0
    )
    assert model.n_components == 3 and table["bic"].min() == pytest.approx(model.bic(X))


def test_threads_change_no_bit_and_one_late_hole_is_found():
    X = blobs(90_000, 4, separation=1.5)
    X[77_777, 1] = np.nan
    model = fit(X, n_threads=1)
    assert_same_model(fit(X, n_threads=3), model)
    for rows in (X, da.from_array(X, (20_000, 4))):
        assert np.isfinite(np.asarray(model.score_samples(rows))).all()
        assert model.score(rows) == pytest.approx(model.lower_bound_, abs=1e-9)


@pytest.mark.parametrize("container", [*ABSENT, "memmap", "zarr"])
def test_containers(store, container):
    X = holed(blobs(5000, separation=2), 0.1)
    rows = store(np.ma.masked_invalid(X) if container in ABSENT else X)
    model, expected = fit(rows), fit(X)
    assert_same_model(model, expected, 1e-7)
    assert_allclose(np.asarray(model.impute(rows)), expected.impute(X), atol=1e-6)
    assert model.bic(rows) == pytest.approx(expected.bic(X))


def test_a_row_with_nothing_observed_counts_for_nothing():
    X = holed(blobs(400, separation=2), 0.1)
    padded, start = np.r_[np.full((300, 3), np.nan), X], shared_start(blobs(400, separation=2), 3)
    ours, expected = fit(padded, prior="auto", **start), fit(X, prior="auto", **start)
    assert_same_model(ours, expected, 1e-7)
    assert_allclose([ours.lower_bound_, ours.bic(padded)], [expected.lower_bound_, expected.bic(X)])
    assert_allclose(ours.predict_proba(padded[:1])[0], ours.weights_)
    assert fit(padded).lower_bound_ == pytest.approx(fit(X).lower_bound_, abs=1e-5)


def test_errors_and_warnings():
    X = holed(blobs(200))
    frame, spoilt = pd.DataFrame(X, columns=list("abc")), X.copy()
    spoilt[150, 1] = np.inf
    for call, message in [
        (lambda: fit(X, missing="error"), "NaN at row .*missing='marginalize'"),
        (lambda: fit(X, missing="drop"), "missing must be one of"),
        (lambda: fit(spoilt), "infinity at row 150, column 1"),
        (lambda: fit(X).predict(spoilt), "infinity at row 150, column 1"),
        (lambda: fit(X).impute(spoilt), "infinity at row 150, column 1"),
        (lambda: fit(frame.assign(b=np.nan)), "Column 'b' of X has no observed entry"),
        (lambda: fit(X, weights=np.isnan(X[:, 2])), "Column 2 of X has no observed entry"),
        (lambda: fit(X * np.nan), "no observed entry"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    frame.loc[:99, "a"] = frame.loc[100:, "c"] = np.nan
    with pytest.warns(UserWarning, match="Columns 'a' and 'c' of X are never observed together"):
        fit(frame, 1)
    assert fit(frame, 1, covariance_type="diag").converged_


def test_pandas_na():
    X = holed(blobs(300, separation=2), 0.1)
    nullable = pd.DataFrame(X).astype("Float64")
    for frame in (nullable, nullable.astype(object)):
        assert_same_model(fit(frame), fit(X), 1e-12)


def test_nhanes_converges_with_the_defaults():
    frame = pd.read_csv(data_file("nhanes.csv.gz")).select_dtypes("number")
    model = fit(frame, 5)
    assert model.converged_ and model.lower_bound_ > fit(frame, 1).lower_bound_
    assert np.isfinite(model.impute(frame).to_numpy(float)).all()
