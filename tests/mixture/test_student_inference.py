"""What follows from a mixture of Student's t, against SciPy, closed forms and simulation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats
from scipy.special import logsumexp, polygamma

from spdopt import StudentMixture

WEIGHTS, MEANS, DF = np.array([0.3, 0.7]), np.array([[0.0, 1, -1], [2, -1, 1]]), np.array([1.5, 6])
SCALES = np.array(
    [[[1, 0.5, 0.2], [0.5, 2, -0.6], [0.2, -0.6, 1.5]], [[2, -0.8, 0], [-0.8, 1, 0.3], [0, 0.3, 1]]]
)
#: For some types: the scales in their shape, and as full matrices.
TYPES = {
    "full": (SCALES, SCALES),
    "tied": (SCALES[0], SCALES[[0, 0]]),
    "diag": (np.einsum("kii->ki", SCALES), SCALES * np.eye(3)),
    "tied-spherical": (2.0, [2 * np.eye(3)] * 2),
}
each_type = pytest.mark.parametrize("name", TYPES)


def known(name="full"):
    return StudentMixture.from_parameters(WEIGHTS, MEANS, TYPES[name][0], DF, name)


def log_density(X, columns, name="full"):
    """Of those columns of X alone."""
    parts = [
        stats.multivariate_t(mean[columns], scale[np.ix_(columns, columns)], df)
        for mean, scale, df in zip(MEANS, TYPES[name][1], DF, strict=True)
    ]
    return logsumexp([part.logpdf(X[:, columns]) for part in parts], b=WEIGHTS[:, None], axis=0)


@each_type
def test_given_parameters_and_their_marginals_have_scipy_s_density(name, rng):
    X = 3 * rng.standard_cauchy((50, 3))
    assert_allclose(known(name).score_samples(X), log_density(X, [0, 1, 2], name), rtol=1e-10)
    found = known(name).marginal([2, 0]).score_samples(X[:, [2, 0]])
    assert_allclose(found, log_density(X, [2, 0], name), rtol=1e-10)


@pytest.mark.parametrize("df", [0, -1, np.nan, [3, 4, 5]])
def test_impossible_degrees_of_freedom_are_refused(df):
    with pytest.raises(ValueError, match="df"):
        StudentMixture.from_parameters(WEIGHTS, MEANS, SCALES, df)


@each_type
@pytest.mark.parametrize(("columns", "values"), [([1], [0.5]), ([2, 0], [-1, 2]), ([0], [1e4])])
def test_a_conditional_is_the_joint_density_over_the_marginal(name, columns, values, rng):
    X = 3 * rng.standard_cauchy((50, 3))
    X[:, columns] = values
    found = known(name).condition(columns, values).score_samples(np.delete(X, columns, axis=1))
    assert_allclose(found, log_density(X, [0, 1, 2], name) - log_density(X, columns, name), 1e-8)


@pytest.mark.parametrize("given", [[0.5, 0], [25, -10]], ids=["near", "far"])
def test_draws_of_a_missing_entry_follow_the_integrated_joint_density(given):
    draws = known().sample_missing(np.tile([*given, np.nan], (2000, 1)), 4, random_state=0)
    assert (draws[..., :2] == given).all()
    grid = np.sinh(np.linspace(-9, 9, 20_001))
    density = np.exp(log_density(np.c_[np.tile(given, (len(grid), 1)), grid], [0, 1, 2]))
    cdf = np.cumsum(density * np.gradient(grid))
    levels = np.interp(draws[..., 2].ravel(), grid, cdf / cdf[-1])
    assert stats.kstest(levels, "uniform").pvalue > 1e-3


def test_the_missing_entries_of_a_row_share_one_draw_of_their_spread():
    """Only then do their squared distances have an F distribution."""
    model = StudentMixture.from_parameters([1], [[0, 0, 0]], [1], 3, "spherical")
    draws = model.sample_missing(np.tile([4, np.nan, np.nan], (8000, 1)), random_state=0)[0]
    distances = np.sum(draws[:, 1:] ** 2, axis=1) / ((3 + 4**2) / (3 + 1))
    assert stats.kstest(distances / 2, stats.f(2, 3 + 1).cdf).pvalue > 1e-3


@pytest.mark.parametrize("word", ["scales", "covariances"])
def test_with_the_scale_fixed_the_rest_maximises_scipy_s_likelihood(word, rng):
    x = 1 + 1.5 * rng.standard_t(2, 500)
    options = {"precisions_init": [[[0.25]]], "fixed": word, "reg_covar": 0, "tol": 1e-12}
    model = StudentMixture(random_state=0, **options).fit(x[:, None])
    best = optimize.minimize(
        lambda p: -stats.t.logpdf(x, np.exp(p[0]), p[1], 2).mean(), [1, 0], tol=1e-8
    ).x
    assert_array_equal(model.scales_, [[[4]]])
    assert_allclose([model.df_[0], model.means_[0, 0]], [np.exp(best[0]), best[1]], rtol=1e-3)


@pytest.mark.parametrize("kind", ["observed", "sandwich"])
@pytest.mark.parametrize("df", [None, 4.0])
def test_standard_errors_are_those_of_fisher_s_information(kind, df):
    """The rows are quantiles, so that their information is the expected one."""
    n, v, scale = 10_000, 4.0, 9.0
    X = stats.t.ppf((np.arange(n) + 0.5) / n, v, 5, scale**0.5)[:, None]
    errors = StudentMixture(df=df, tol=1e-10, random_state=0).fit(X).standard_errors(X, kind)
    of_mean, of_scale = (v + 1) / (v + 3) / scale, v / (2 * (v + 3) * scale**2)
    of_df = (polygamma(1, v / 2) - polygamma(1, (v + 1) / 2)) / 4
    of_df -= (v + 5) / (2 * v * (v + 1) * (v + 3))
    between = -1 / ((v + 1) * (v + 3) * scale)
    variances = np.linalg.inv([[of_scale, between], [between, of_df]]).diagonal()
    expected = np.sqrt(np.r_[1 / of_mean, [1 / of_scale, 0] if df else variances] / n)
    assert_allclose([errors.means.item(), errors.scales.item(), errors.df.item()], expected, 0.02)


def test_standard_errors_are_the_spread_of_fits_to_new_samples():
    def rows(n, seed):
        rng = np.random.default_rng(seed)
        return (4.0 * (rng.random(n) < 0.6) + rng.standard_t(4, n))[:, None]

    def fit(X):
        return StudentMixture(2, "tied", means_init=[[0], [4]], random_state=0).fit(X)

    fits, many = [fit(rows(2000, seed)) for seed in range(80)], rows(16 * 2000, 80)
    errors = fit(many).standard_errors(many)
    for name in ("weights", "means", "scales", "df"):
        spread = np.std([getattr(each, f"{name}_") for each in fits], axis=0, ddof=1)
        assert_allclose(4 * getattr(errors, name), spread, rtol=0.25, err_msg=name)


def test_degrees_of_freedom_at_their_cap_have_an_infinite_error(rng):
    X = rng.uniform(size=(500, 1))
    errors = StudentMixture(random_state=0).fit(X).standard_errors(X)
    assert errors.df[0] == np.inf
    assert errors.means.item() == pytest.approx(X.std() / 500**0.5, rel=0.01)
