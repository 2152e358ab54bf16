import copy
import io
import pickle

import dask.array as da
import numpy as np
import pytest
from helpers import PARAMETERS, blobs, objective_of, real_data, unconverged
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.mixture import BayesianGaussianMixture as Reference
from sklearn.utils.estimator_checks import parametrize_with_checks

from spdopt import BayesianGaussianMixture, GaussianMixture, plot
from spdopt._rows import RowSource

POSTERIOR = (*PARAMETERS, "weight_concentration_", "mean_precision_", "degrees_of_freedom_")
PRIOR = ("weight_concentration", "mean_precision", "mean", "degrees_of_freedom", "covariance")
X = blobs(900, 3, 3, separation=1)


@pytest.fixture(params=["full", "tied", "diag", "spherical"])
def kind(request):
    return request.param


@pytest.fixture(params=["dirichlet_process", "dirichlet_distribution"])
def options(request, kind):
    return {"covariance_type": kind, "weight_concentration_prior_type": request.param}


def fit(rows=X, K=6, weights=None, **options):
    model = BayesianGaussianMixture(**{"n_components": K, "random_state": 0, **options})
    return model.fit(rows, sample_weight=weights)


def priors_of(model):
    return {f"{name}_prior": getattr(model, f"{name}_prior_") for name in PRIOR}


def assert_same(ours, theirs, tolerance):
    for name in (*POSTERIOR, *(f"{each}_prior_" for each in PRIOR), "lower_bound_"):
        a, b = (np.asarray(getattr(model, name)) for model in (ours, theirs))
        assert a.shape == b.shape or name == "lower_bound_", name  # which theirs may wrap
        assert_allclose(a, b, rtol=0, atol=tolerance * np.abs(b).max(), err_msg=name)


@pytest.mark.parametrize("scale", [1, 1e5])
@pytest.mark.parametrize("given", [False, True])
def test_em_gives_scikit_learn_s_iterates(options, scale, given):
    rows = scale * (X + 3)
    if given:
        shapes = {"diag": np.ones(3), "spherical": 2.0}
        options["covariance_prior"] = scale**2 * shapes.get(
            options["covariance_type"], np.eye(3) + 1
        )
        options |= {"mean_prior": np.ones(3), "mean_precision_prior": 0.1, "reg_covar": 0.01}
        options |= {"degrees_of_freedom_prior": 7.5, "weight_concentration_prior": 3.0}
    options |= {"n_components": 5, "warm_start": True, "tol": 0}
    ours = BayesianGaussianMixture(solver="em", **options)
    with unconverged():
        theirs = Reference(max_iter=1, random_state=0, **options).fit(rows[:500])
        vars(ours).update({k: copy.deepcopy(v) for k, v in vars(theirs).items() if k.endswith("_")})
        for steps in (1, 12):
            for model in (ours, theirs):
                model.set_params(max_iter=steps).fit(rows)
            assert_same(ours, theirs, 1e-9)
            assert_allclose(
                ours.lower_bounds_, np.ravel(getattr(theirs, "lower_bounds_", ours.lower_bounds_))
            )
    for method in ("predict", "predict_proba", "score_samples", "score"):
        assert_allclose(getattr(ours, method)(rows), getattr(theirs, method)(rows), atol=1e-8)
    assert_allclose(ours.score_components(rows), theirs._estimate_weighted_log_prob(rows), 1e-8)


def test_em_stops_where_scikit_learn_does():
    ours = fit(solver="em", max_iter=0, warm_start=True).set_params(max_iter=900, tol=1e-3)
    theirs = ours.to_sklearn().fit(X)
    assert ours.fit(X).n_iter_ == theirs.n_iter_ > 20
    assert_same(ours, theirs, 1e-8)


@pytest.mark.parametrize("scale", [1e-2, 1e8])
def test_the_gradient_of_the_bound(options, scale):
    model = BayesianGaussianMixture(n_components=4, max_iter=0, random_state=0, **options)
    source = RowSource(scale * X[:40])
    full = objective_of(model, source)
    start = full.project(model.fit(source.X)._origin().mixture)
    for objective in (full, full.on(RowSource(source.X[:25]))):
        here = objective.at(start)
        here = objective.trial(here, here.gradient, 0.3).iterate
        direction = here.gradient + 0.1 * objective.at(start).gradient
        ahead, behind = (objective.trial(here, direction, step).value for step in (1e-5, -1e-5))
        assert here.gradient @ direction == pytest.approx((ahead - behind) / 2e-5, rel=1e-5)


@pytest.mark.parametrize("solver", ["lbfgs", "cg"])
def test_the_default_ends_at_a_fixed_point_with_scikit_learn_s_bound(options, solver):
    ours = fit(solver=solver, tol=1e-11, reg_covar=0, **options)
    options |= priors_of(ours)
    assert ours.converged_ and ours.lower_bounds_[-1] == ours.lower_bound_
    with unconverged():
        theirs = ours.to_sklearn().set_params(warm_start=True, max_iter=3, tol=0).fit(X)
        usual = Reference(n_components=6, random_state=0, **options).fit(X)
    assert_same(ours, theirs, 1e-4)
    assert ours.lower_bound_ == pytest.approx(theirs.lower_bound_, abs=1e-6)
    assert ours.lower_bound_ > usual.lower_bound_ - 1e-2


@pytest.mark.parametrize(("n", "d"), [(10_000, 2), (60_000, 1), (40_000, 5)])
@pytest.mark.parametrize("true", [3, 8])
def test_spare_components_are_emptied(n, d, true):
    model = fit(blobs(n, d, true, separation=4 if d == 1 else 2, seed=true), 20)
    assert model.converged_ and (model.weights_ > 0.01).sum() == true


def test_a_real_column_beats_scikit_learn_s_converged_bound():
    rows, options = real_data("magic")[::4, :1], {"weight_concentration_prior": 1e-3}
    theirs = Reference(n_components=10, max_iter=5000, random_state=0, **options).fit(rows)
    assert fit(rows, 10, **priors_of(theirs)).lower_bound_ >= theirs.lower_bound_ - 0.01


def test_weights_containers_and_threads(kind, rng, tmp_path):
    rows, weights = blobs(30_000, 3, 3, separation=1.5), rng.integers(0, 3, 30_000)
    options = {"covariance_type": kind, "tol": 1e-10}
    model = fit(rows, 5, weights, n_threads=1, **options)
    assert_same(fit(rows, 5, weights, n_threads=3, **options), model, 0)
    assert_same(fit(rows.repeat(weights, axis=0), 5, **options), model, 1e-4)
    np.save(tmp_path / "X", rows)
    for other in (np.load(tmp_path / "X.npy", mmap_mode="r"), da.from_array(rows, (9000, 3))):
        assert_same(fit(other, 5, weights, **options), model, 1e-4)


@pytest.mark.parametrize("n", [50, 5000])
def test_constant_and_two_valued_columns(kind, n):
    constant = fit(np.full((n, 1), 7.0), 10, covariance_type=kind)
    assert constant.means_[constant.weights_.argmax()] == pytest.approx(7)
    assert np.isfinite(constant.score([[7.0]])) and constant.weights_.max() > 0.9
    binary = fit(np.arange(n)[:, None] % 2.0, 10, covariance_type=kind)
    assert_allclose(np.sort(binary.means_[:2, 0]), [0, 1], atol=0.03)


def test_saving_and_pickling(options):
    model = fit(**options)
    model.save(file := io.BytesIO())
    assert b"spdopt.mixture" not in pickle.dumps(model)
    for other in (
        BayesianGaussianMixture.load(io.BytesIO(file.getvalue())),
        pickle.loads(pickle.dumps(model)),
    ):
        assert_same(other, model, 0)
        assert type(other.weight_concentration_) is type(model.weight_concentration_)
        assert_array_equal(other.score_samples(X), model.score_samples(X))
    with pytest.raises(ValueError, match=r"Use spdopt\.BayesianGaussianMixture\.load"):
        GaussianMixture.load(io.BytesIO(file.getvalue()))


def test_progress_callback_and_plot(capsys):
    seen = []
    model = fit(verbose=1, callback=lambda snapshot: seen.append(snapshot.weights_.sum()))
    assert "moves" in capsys.readouterr().err and seen == pytest.approx([1] * model.n_iter_)
    assert len(plot.mixture(model, X, ax=Figure().subplots()).patches) == 2 * 3


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"covariance_type": "tied-diag"}, "covariance_type"),
        ({"solver": "sgd"}, "solver"),
        ({"weight_concentration_prior_type": "beta"}, "dirichlet_process"),
        ({"weight_concentration_prior": 0}, "weight_concentration_prior.*above 0"),
        ({"degrees_of_freedom_prior": 2}, "greater than n_features - 1 = 2"),
        ({"mean_prior": [0, 0]}, r"mean_prior must have shape \(3,\)"),
        ({"covariance_prior": -np.eye(3)}, "covariance_prior is not positive definite"),
    ],
)
def test_bad_parameters(given, message):
    with pytest.raises(ValueError, match=message):
        fit(**given)


@parametrize_with_checks([BayesianGaussianMixture()])
def test_scikit_learn_s_checks(estimator, check):
    check(estimator)
