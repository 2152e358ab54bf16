import numpy as np
import pytest
from helpers import assert_same_model, blobs, full_covariances, penalised, shared_start, unconverged
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning, NotFittedError

from spdopt import GaussianMixture
from spdopt._rows import RowSource
from spdopt.datasets import make_mixture
from spdopt.solvers import LBFGS, TrustRegion


def test_recovers_the_truth():
    X, _, truth = make_mixture(60_000, 3, 4, random_state=2, return_parameters=True)
    model = GaussianMixture(4, random_state=0).fit(X)
    order = np.linalg.norm(truth.means[:, None] - model.means_, axis=2).argmin(axis=1)
    assert_allclose(model.weights_[order], truth.weights, atol=0.01)
    assert_allclose(model.means_[order], truth.means, atol=0.1)
    assert_allclose(model.covariances_[order], truth.covariances, atol=0.4)


def test_one_component_is_the_sample_moments():
    X = blobs()
    model = GaussianMixture(reg_covar=0.5).fit(X)
    assert_allclose(model.means_[0], X.mean(axis=0), atol=1e-12)
    assert_allclose(model.covariances_[0], np.cov(X.T, bias=True) + 0.5 * np.eye(3), atol=1e-12)


@pytest.mark.parametrize(
    "solver", ["lbfgs", "cg", "trust-region", LBFGS(), LBFGS(5, "armijo"), TrustRegion()], ids=str
)
def test_reaches_the_optimum_of_em(kind, solver):
    X = blobs(separation=1.2)
    options = {"tol": 1e-13, "reg_covar": 0, "max_iter": 5000, **shared_start(X, 3, kind)}
    model = GaussianMixture(solver=solver, **options).fit(X)
    assert_same_model(model, GaussianMixture(solver="em", **options).fit(X), 1e-4)


def test_attributes_are_consistent():
    model = GaussianMixture(3, random_state=0).fit(blobs())
    U = model.precisions_cholesky_
    assert_array_equal(U, np.triu(U))
    assert_allclose(U @ U.swapaxes(1, 2), model.precisions_, atol=1e-14)
    assert_allclose(model.precisions_ @ model.covariances_, [np.eye(3)] * 3, atol=1e-13)
    assert_array_equal(model.covariances_, model.covariances_.swapaxes(1, 2))
    assert model.weights_.sum() == pytest.approx(1, abs=1e-15)


@pytest.mark.parametrize(
    ("kind", "shape", "free"), [("tied-diag", (3,), 3 + 12 + 3), ("tied-spherical", (), 1 + 12 + 3)]
)
def test_shapes_and_parameter_counts_of_the_new_types(kind, shape, free):
    X = blobs(K=4)
    model = GaussianMixture(4, covariance_type=kind, random_state=0).fit(X)
    assert model.covariances_.shape == model.precisions_.shape == shape
    assert_allclose(model.precisions_cholesky_**-2.0, model.covariances_)
    likelihood = penalised(X, model.weights_, model.means_, full_covariances(model), 0)[0]
    assert model.aic(X) == pytest.approx(2 * free - 2 * len(X) * likelihood, abs=1e-8)


def test_fit_predict():
    X, model = blobs(), GaussianMixture(3, random_state=0)
    assert_array_equal(model.fit_predict(X), model.predict_proba(X).argmax(axis=1))


def test_sample_has_the_model_s_moments(kind):
    model = GaussianMixture(3, covariance_type=kind, random_state=0).fit(blobs())
    X, labels = model.sample(150_000)
    assert_allclose(np.bincount(labels) / len(X), model.weights_, atol=0.01)
    for k, covariance in enumerate(full_covariances(model)):
        assert_allclose(X[labels == k].mean(axis=0), model.means_[k], atol=0.06)
        assert_allclose(np.cov(X[labels == k].T), covariance, atol=0.25)


def test_assigned_attributes_are_a_model():
    model = GaussianMixture(covariance_type="spherical")
    model.weights_, model.means_, model.precisions_cholesky_ = [1.0], [[1.0]], [0.5]
    assert model.score([[3.0]]) == pytest.approx(-0.5 - np.log(2 * np.sqrt(2 * np.pi)))


def test_any_assigned_factor_of_the_precision_will_do():
    X = blobs()
    model = GaussianMixture(3, random_state=0).fit(X)
    expected = model.score_samples(X)
    for factor in (np.linalg.cholesky(model.precisions_), -model.precisions_cholesky_):
        model.precisions_cholesky_ = factor
        assert_allclose(model.score_samples(X), expected, rtol=1e-12)


def test_sample_needs_only_covariances():
    model = GaussianMixture(random_state=0)
    model.weights_, model.means_, model.covariances_ = [1.0], [[1.0]], [[[100.0]]]
    assert model.sample(10_000)[0].std() == pytest.approx(10, rel=0.03)


def test_a_loop_of_single_warm_steps_converges_as_em_does(rng):
    X, counts = rng.standard_normal((500, 2)), []
    for solver in ("lbfgs", "em"):
        options = {"warm_start": True, "max_iter": 1, "tol": 1e-5, "random_state": 0}
        options |= {"init_params": "kmeans", "search": None}
        model = GaussianMixture(2, covariance_type="diag", solver=solver, **options)
        with unconverged():
            counts.append(next(i for i in range(500) if model.fit(X).converged_))
    assert counts[0] == counts[1]


@pytest.mark.parametrize("seed", [int, np.random.default_rng, np.random.RandomState])
def test_seeds_repeat(seed):
    a, b = (GaussianMixture(5, random_state=seed(3)).fit(blobs()) for _ in range(2))
    assert_same_model(a, b)


def test_global_random_state_is_untouched():
    before = np.random.get_state()[1:3]  # noqa: NPY002
    GaussianMixture(2).fit(blobs(separation=5)).sample(3)
    np.testing.assert_equal(np.random.get_state()[1:3], before)  # noqa: NPY002


def test_more_restarts_are_never_worse():
    X, options = (
        blobs(600, K=6),
        {"init_params": "random_from_data", "search": None, "random_state": 1},
    )
    scores = [GaussianMixture(6, n_init=n, **options).fit(X).lower_bound_ for n in (1, 3, 8)]
    assert scores == sorted(scores) and scores[-1] > scores[0]


def test_a_cut_short_fit_warns():
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        model = GaussianMixture(3, max_iter=2, random_state=0).fit(blobs(separation=0.3))
    assert (model.converged_, model.n_iter_) == (False, 2)


def test_warm_start_continues():
    X = blobs()
    model = GaussianMixture(3, solver="em", max_iter=2, warm_start=True, random_state=0)
    with unconverged():
        whole = GaussianMixture(3, solver="em", max_iter=4, random_state=0).fit(X)
        assert_same_model(model.fit(X).fit(X), whole, 1e-12)


def test_a_start_narrower_than_reg_covar_keeps_its_component():
    X = blobs(K=2, separation=8)
    start = shared_start(X, 2, "spherical") | {"precisions_init": [1.0, 2.0]}
    with pytest.warns(UserWarning, match="swamps"):
        assert GaussianMixture(reg_covar=1e4, **start).fit(X).weights_.min() > 0.1


@pytest.mark.parametrize("error", [KeyboardInterrupt, MemoryError])
def test_a_broken_off_fit_changes_nothing(error, monkeypatch):
    model = GaussianMixture(3, random_state=0).fit(blobs())
    before, X = dict(vars(model)), blobs(d=5)
    calls, total = iter(range(1)), RowSource.total

    def fail_late(*args):
        if next(calls, None) is None:
            raise error
        return total(*args)

    monkeypatch.setattr(RowSource, "total", fail_late)
    with pytest.raises(error):
        model.fit(X)
    assert vars(model).keys() == before.keys()
    assert all(getattr(model, name) is value for name, value in before.items())
    assert_array_equal(X, blobs(d=5))


@pytest.mark.parametrize("method", ["predict", "predict_proba", "score", "bic", "aic"])
def test_unfitted(method):
    with pytest.raises(NotFittedError):
        getattr(GaussianMixture(), method)(blobs())


BAD_OPTIONS = [
    ({"solver": "lbgfs"}, "solver must be one of 'lbfgs'.*'lbgfs'"),
    ({"covariance_type": "ful"}, "'full', 'tied', 'diag', 'spherical'"),
    ({"init_params": "km"}, "init_params"),
    ({"n_components": 2.0}, "n_components"),
    ({"tol": -1}, "tol"),
    ({"random_state": "x"}, "random_state"),
    ({"reg_covar": np.nan}, "reg_covar"),
    ({"n_threads": 0}, "n_threads"),
    ({"n_components": 21}, "n_components = 21, n_samples = 20"),
    ({"weights_init": [0.5, 0.6]}, "weights_init must sum to 1"),
    ({"weights_init": [1.5, -0.5]}, r"weights_init\[1\]"),
    ({"means_init": [[0, 0], [0, np.nan]]}, r"means_init\[1, 1\] is nan"),
    ({"means_init": [[0, 0]]}, r"means_init must have shape \(2, 2\)"),
    (
        {"precisions_init": [np.eye(2), [[1, 0.5], [0, 1]]]},
        r"precisions_init\[1\] is not symmetric",
    ),
    ({"precisions_init": [np.eye(2), [[1, 2], [2, 1]]]}, r"precisions_init\[1\].*eigenvalue -1"),
    ({"covariance_type": "diag", "precisions_init": [[1, 1], [0, 1]]}, r"precisions_init\[1, 0\]"),
]


@pytest.mark.parametrize(("options", "message"), BAD_OPTIONS)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        GaussianMixture(**{"n_components": 2, **options}).fit(blobs(20, 2))


@pytest.mark.parametrize(
    ("X", "message"),
    [(np.empty((0, 2)), "0 sample"), (np.empty((3, 0)), "0 feature"), (np.arange(5.0), "1D array")],
)
def test_bad_shapes(X, message):
    with pytest.raises(ValueError, match=message):
        GaussianMixture().fit(X)


@pytest.mark.parametrize(
    ("bad", "word"), [(np.nan, "NaN"), (-np.inf, "infinity"), (1e200, "1e.200")]
)
@pytest.mark.parametrize("n", [100, 150_000])
def test_the_first_bad_entry_is_named(bad, word, n):
    X = blobs(n)
    model = GaussianMixture(2, random_state=0).fit(X)
    X[n - 7, 2] = X[n - 3, 0] = bad
    for method in (model.fit, model.predict, model.score, model.predict_proba):
        with pytest.raises(ValueError, match=f"{word} at row {n - 7}, column 2"):
            method(X)
