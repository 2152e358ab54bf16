"""Mixtures of Student's t distributions."""

import io
import pickle

import numpy as np
import pytest
from helpers import blobs, may_be_pinned, objective_of, real_data
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import logsumexp
from sklearn.metrics import adjusted_rand_score
from sklearn.utils.estimator_checks import parametrize_with_checks

from spdopt import GaussianMixture, MixturePrior, StudentMixture, datasets, select_n_components
from spdopt._models.covariance import MCLUST, STRUCTURES
from spdopt._rows import as_source


def heavy(n=2000, d=3, K=3, df=4.0, separation=3, seed=0):
    X, labels, truth = datasets.make_mixture(
        n, d, K, separation=separation, random_state=seed, return_parameters=True
    )
    df, centres = np.broadcast_to(df, K)[labels], truth.means[labels]
    stretch = np.sqrt(df / np.random.default_rng(seed).chisquare(df))
    return centres + (X - centres) * stretch[:, None], labels, truth


def scales(model):
    structure, (K, d) = STRUCTURES[model.covariance_type], model.means_.shape
    return np.broadcast_to(structure.dense(structure.expand(model.scales_, K, d)), (K, d, d))


def log_terms(model, x):
    seen, parts = ~np.isnan(x), zip(model.means_, scales(model), model.df_, strict=True)
    terms = [
        stats.multivariate_t(m[seen], S[seen][:, seen], df).logpdf(x[seen]) for m, S, df in parts
    ]
    return np.log(model.weights_) + terms


@parametrize_with_checks([StudentMixture(), StudentMixture(df="tied", covariance_type="diag")])
@may_be_pinned
def test_scikit_learn_s_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("holes", [0, 0.3])
def test_densities_are_scipy_s(kernel, kind, holes, rng):
    X = heavy(300, d=4, df=[1, 5, 30])[0]
    X[:, 1:][rng.random((300, 3)) < holes] = np.nan
    model = StudentMixture(3, covariance_type=kind, missing="marginalize", random_state=0).fit(X)
    model.df_, X[0, 0] = np.array([0.7, 6.5, 900]), 1e30
    terms = np.array([log_terms(model, x) for x in X[:40]])
    assert_allclose(model.score_components(X[:40]), terms, rtol=1e-10)
    assert_allclose(model.score_samples(X[:40]), logsumexp(terms, axis=1), rtol=1e-10)


@given(
    code=st.sampled_from(MCLUST),
    df=st.sampled_from([None, "tied", 3.0]),
    holes=st.sampled_from([0, 0.2]),
    prior=st.sampled_from([None, MixturePrior(mean_precision=2, degrees_of_freedom=3)]),
    start=st.sampled_from([0.8, 5, 3000]),
)
def test_gradients_are_differences(code, df, holes, prior, start):
    rng, X = np.random.default_rng(0), heavy(200, separation=1)[0]
    X[rng.random(X.shape) < holes] = np.nan
    options = {"covariance_type": code, "missing": "marginalize", "prior": prior, "reg_covar": 0.1}
    model = StudentMixture(3, df, max_iter=0, random_state=0, **options).fit(X)
    model.df_[:] = start
    objective = objective_of(model, as_source(X, rng.random(200), 1, True))
    here = objective.at(model._origin().mixture)
    own = here.mixture.emissions.n_free + 3  # the tails and the sizes
    for direction in (here.gradient, np.r_[0 * here.gradient[:-own], rng.standard_normal(own)]):
        ahead, behind = (objective.trial(here, direction, step).value for step in (2e-6, -2e-6))
        assert_allclose(here.gradient @ direction, (ahead - behind) / 4e-6, rtol=1e-4, atol=1e-6)


def test_one_column_gives_scipy_s_fit(rng):
    x = 3 + 2 * rng.standard_t(2.5, 3000)
    model, (df, centre, scale) = StudentMixture(reg_covar=0).fit(x[:, None]), stats.t.fit(x)
    assert_allclose(
        [*model.df_, *model.means_[0], *model.scales_.ravel()], [df, centre, scale**2], 3e-3
    )


@pytest.mark.parametrize("solver", ["lbfgs", "cg", "em"])
def test_known_parameters_are_recovered(solver):
    X, _, truth = heavy(60_000, df=[1, 4, 10])
    model = StudentMixture(3, solver=solver, random_state=0).fit(X)
    order = np.argsort(model.df_)
    assert_allclose(model.df_[order], [1, 4, 10], rtol=0.1)
    assert_allclose(model.means_[order], truth.means, atol=0.1)
    assert_allclose(model.scales_[order], truth.covariances, atol=0.05 * truth.covariances.max())


@pytest.mark.parametrize(("df", "count"), [(None, 3), ("tied", 1), (4, 0)])
def test_the_forms_of_df(df, count):
    X = heavy()[0]
    model = StudentMixture(3, df, random_state=0).fit(X)
    assert len(set(model.df_)) == max(count, 1) and (count or model.df_[0] == 4)
    assert_allclose(model.aic(X), 2 * (29 + count) - 2 * len(X) * model.score(X))
    assert_allclose(model.lower_bound_, model.score(X))
    assert (model.set_params(df=7, warm_start=True).fit(X).df_ == 7).all()


def test_light_tails_run_to_the_cap(rng):
    X = rng.uniform(size=(3000, 3)) + 5 * rng.integers(2, size=(3000, 1))
    model = StudentMixture(2, random_state=0).fit(X)
    assert (model.df_ == 1e5).all() and model.n_iter_ < 15
    assert_allclose(model.score(X), GaussianMixture(2, random_state=0).fit(X).score(X), atol=5e-5)


@pytest.mark.parametrize("seed", range(4))
def test_gaussian_rows_give_the_gaussian_score(seed):
    X = blobs(10_000, separation=2, seed=seed)
    model, gaussian = (cls(3, random_state=0).fit(X) for cls in (StudentMixture, GaussianMixture))
    assert model.df_.min() > 40 and model.n_iter_ < 20
    assert -1e-5 < model.score(X) - gaussian.score(X) < 5e-4


def test_gross_outliers_take_no_component():
    found = []
    for seed, (K, d, far) in enumerate([(3, 2, 3), (5, 2, 1e3), (15, 3, 5), (6, 10, 1)] * 6):
        X, labels = datasets.make_mixture(2000, d, K, separation=3, random_state=seed)
        noise = far * np.ptp(X, axis=0) * np.random.default_rng(seed).uniform(-1, 1, (100, d))
        own = StudentMixture(K, random_state=seed).fit(np.r_[X, X.mean(axis=0) + noise]).predict(X)
        found.append(len({np.bincount(own[labels == k]).argmax() for k in range(K)}) == K)
    assert np.mean(found) >= 0.95


def test_a_rare_distant_cluster_is_no_outlier(rng):
    X = np.repeat([[0, 0], [12, 0], [80, 80]], [2000, 2000, 40], 0) + rng.standard_t(5, (4040, 2))
    assert_allclose(StudentMixture(3, random_state=0).fit(X).weights_.min(), 40 / 4040, rtol=0.1)


@pytest.mark.parametrize(("name", "theirs"), [("gvhd", -209_352.6), ("magic", -514_790)])
def test_studenttmixture_s_likelihood_is_reached(name, theirs):
    X = real_data(name)
    assert StudentMixture(5, random_state=0).fit(X).lower_bound_ * len(X) > theirs


@pytest.mark.parametrize("kind", ["full", "diag"])
def test_imputations_are_the_conditional_moments(kind):
    model = StudentMixture(3, 6, covariance_type=kind, random_state=0).fit(heavy(separation=0.5)[0])
    grid, known = np.sinh(np.linspace(-8, 8, 40_001)), model.means_[0, :2] + 2
    shares = np.exp(model.score_samples(np.c_[np.tile(known, (len(grid), 1)), grid]))
    mean = np.average(grid, weights=(shares := shares * np.gradient(grid)))
    expected = mean, np.average((grid - mean) ** 2, weights=shares) ** 0.5
    assert_allclose(np.array(model.impute([[*known, np.nan]], True))[:, 0, 2], expected, rtol=1e-6)
    model.df_[:] = 1
    assert model.impute([[0, np.nan, np.nan]], True)[1].tolist() == [[0, np.inf, np.inf]]


def test_samples_have_the_right_tails():
    model = StudentMixture(2, random_state=0).fit(heavy(K=2, df=[2, 9])[0])
    rows, labels = model.sample(20_000)
    for k, (mean, scale) in enumerate(zip(model.means_, model.scales_, strict=True)):
        gaps = rows[labels == k] - mean
        squares = np.sum(gaps * np.linalg.solve(scale, gaps.T).T, axis=1)
        assert stats.kstest(squares / 3, stats.f(3, model.df_[k]).cdf).pvalue > 0.01


def test_weights_are_repeats(rng):
    X, weights = heavy(600)[0], rng.integers(0, 4, 600)
    one, other = (StudentMixture(3, tol=1e-10, random_state=0) for _ in range(2))
    one.fit(X, sample_weight=weights), other.fit(X.repeat(weights, axis=0))
    assert_allclose(np.sort(one.df_), np.sort(other.df_), rtol=1e-3)


@pytest.mark.parametrize("prior", ["auto", "pooled", "shrink"])
def test_priors_are_not_inflated_by_cauchy_tails(prior):
    X, labels, truth = heavy(3000, df=1)
    model = StudentMixture(3, prior=prior, random_state=0).fit(X)
    assert model.scales_.max() < 2 * truth.covariances.max()
    assert adjusted_rand_score(labels, model.predict(X)) > 0.7


@may_be_pinned
@pytest.mark.parametrize("resolution", [None, "auto"])
def test_awkward_columns(kind, resolution):
    X, labels, _ = heavy(separation=5)
    table = np.c_[X.round(), np.full(len(X), 1e6), X[:, 0].round()] * 1e3
    model = StudentMixture(3, covariance_type=kind, resolution=resolution, random_state=0)
    assert adjusted_rand_score(labels, model.fit_predict(table)) > 0.9


def test_containers(store):
    X = heavy(6000)[0]
    one, other = (StudentMixture(3, random_state=0).fit(rows) for rows in (X, store(X)))
    assert_allclose(one.lower_bound_, other.lower_bound_, atol=1e-5)


def test_threads_and_files_change_no_bit():
    X = heavy(60_000, d=5)[0]
    one, two = (StudentMixture(3, random_state=0, n_threads=n).fit(X) for n in (1, 2))
    two.save(file := io.BytesIO())
    for other in (
        two,
        StudentMixture.load(io.BytesIO(file.getvalue())),
        pickle.loads(pickle.dumps(two)),
    ):
        assert_array_equal(other.score_samples(X), one.score_samples(X))


def test_selection_spends_no_component_on_tails():
    X = heavy(4000, df=3)[0]
    best = select_n_components(X, 6, family="student", random_state=0).model
    assert isinstance(best, StudentMixture) and best.n_components == 3
    assert select_n_components(X, 6, random_state=0).model.n_components > 3


@pytest.mark.parametrize("df", [0, -1, np.inf, "free", [3, 4]])
def test_a_bad_df(df):
    with pytest.raises(ValueError, match="df"):
        StudentMixture(2, df).fit(blobs(50))


def test_the_ridge_does_not_make_the_tails_heavier(rng):
    rows = stats.multivariate_t(np.zeros(6), df=8).rvs(4000, rng) * np.repeat([1, 1e-3], 3)
    exact, ridged = (StudentMixture(reg_covar=ridge).fit(rows).df_ for ridge in (0, 1e-6))
    assert 7 < exact < 9
    assert ridged > exact


def test_a_component_on_copies_of_one_row_is_reported(rng):
    rows = rng.standard_normal((600, 5)) + 8 * np.arange(3).repeat(200)[:, None]
    with pytest.warns(UserWarning, match="pinned"):
        StudentMixture(3, random_state=0).fit(np.r_[rows, rows[[0] * 100]])


@pytest.mark.parametrize("seed", range(10))
def test_a_small_distant_cluster_gets_its_component(seed):
    labels = np.repeat([0, 1, 2], [200, 200, 15])
    rows = np.random.default_rng(seed).normal(np.array([0, 8, 30])[labels, None], size=(415, 5))
    assert adjusted_rand_score(labels, StudentMixture(3, random_state=0).fit_predict(rows)) > 0.99
