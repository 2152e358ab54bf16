"""The rows of docs/mclust.md, against what mclust 6.1.3 printed under R 4.5.3.

Each docstring has the R call. In those, X is `iris[, 1:4]`, y is `iris$Species`, and `tight` is
`emControl(tol=c(1e-12, 1e-12))`. Rows count from 1 in R, and from 0 here.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_iris

from spdopt import GaussianMixture, MixtureClassifier, MixturePrior, select_n_components

X, SPECIES = load_iris(return_X_y=True)
DOUBTFUL = [70, 83, 133]  # flowers between versicolor and virginica
#: mclustBIC(X, G=2, control=tight)
BIC_OF_TWO = {
    "EII": -1123.411,
    "VII": -1012.235,
    "EEI": -1042.968,
    "VEI": -956.282,
    "EVI": -1007.308,
    "VVI": -857.551,
    "EEE": -688.097,
    "VEE": -656.327,
    "EVE": -657.226,
    "VVE": -605.188,
    "EEV": -644.600,
    "VEV": -561.728,
    "EVV": -658.331,
    "VVV": -574.018,
}


def printed(total):
    """A log-likelihood or a criterion, to what the default `tol` and `reg_covar` leave of it."""
    return pytest.approx(total, abs=0.01)


def mixture(n_components, code="VVV", **options):
    return GaussianMixture(n_components, covariance_type=code, random_state=0, **options)


def order(model):
    """By sepal length, which is R's order in these fits."""
    return model.means_[:, 0].argsort()


@pytest.fixture(scope="module")
def vev():
    """fit <- Mclust(X, G=3, modelNames="VEV", control=tight)"""
    return mixture(3, "VEV").fit(X)


def test_the_chosen_model():
    """Mclust(X)"""
    model = select_n_components(X, 9, covariance_type="mclust", random_state=0).model
    assert (model.covariance_type, model.n_components) == ("VEV", 2)
    assert -model.bic(X) == printed(-561.728)


def test_the_tables_of_criteria():
    """mclustBIC(X, G=2, control=tight), and mclustICL likewise"""
    table = select_n_components(X, 2, covariance_type="mclust", random_state=0).table
    two = table["n_components"] == 2
    bic, icl = (
        dict(zip(table["covariance_type"][two], -table[name][two], strict=True))
        for name in ("bic", "icl")
    )
    expected = dict(BIC_OF_TWO)
    assert bic.pop("VVE") > expected.pop("VVE")  # mclust ends in a lower optimum
    assert bic == pytest.approx(expected, abs=0.1)
    assert [icl["EII"], icl["EEI"]] == pytest.approx([-1125.560, -1043.545], abs=0.1)


@pytest.mark.parametrize(("code", "bic"), [("EII", -516.515), ("VII", -426.211)])
def test_one_column(code, bic):
    """Mclust(X[, 3], G=2, modelNames="E", control=tight), and with "V" likewise"""
    column = X[:, [2]]
    assert -mixture(2, code).fit(column).bic(column) == printed(bic)


def test_likelihood_and_parameter_count(vev):
    """fit$loglik, fit$bic, fit$df"""
    loglik = len(X) * vev.score(X)
    assert loglik == printed(-186.073)
    assert -vev.bic(X) == printed(-562.551)
    assert vev.aic(X) / 2 + loglik == pytest.approx(38)


def test_parameters(vev):
    """fit$parameters: pro, mean[1, ] and variance$sigma[1, 1, ]"""
    assert_allclose(vev.weights_[order(vev)], [0.33333, 0.30002, 0.36665], atol=1e-3)
    assert_allclose(vev.means_[order(vev), 0], [5.006, 5.91451, 6.54634], atol=1e-3)
    assert_allclose(vev.covariances_[order(vev), 0, 0], [0.13327, 0.22539, 0.42954], atol=1e-3)


def test_assignments(vev):
    """table(fit$classification), fit$z[c(71, 78), ], fit$uncertainty[c(71, 78)]"""
    assert_array_equal(np.bincount(vev.predict(X))[order(vev)], [50, 45, 55])
    z = vev.predict_proba(X[[70, 77]])[:, order(vev)]
    assert_allclose(z, [[0, 0.12216, 0.87784], [0, 0.39838, 0.60162]], atol=3e-3)
    assert_allclose(1 - z.max(axis=1), [0.12216, 0.39838], atol=3e-3)


def test_the_density_is_not_a_logarithm(vev):
    """densityMclust(X, G=3, modelNames="VEV", control=tight)$density[c(1, 51, 101)]"""
    density = np.exp(vev.score_samples(X[[0, 50, 100]]))
    assert_allclose(density, [4.71046, 0.0841408, 0.0221409], rtol=3e-3)


def test_samples(vev):
    """set.seed(1); colMeans(sim("VEV", fit$parameters, 1e5))[-1]"""
    rows, _ = vev.sample(100_000)
    assert_allclose(rows.mean(axis=0), [5.848, 3.057, 3.765, 1.202], atol=0.03)


@pytest.mark.parametrize("background", [True, 1 / 4800])
def test_noise(background):
    """Mclust(rbind(X, far), G=2, modelNames="VVV", initialization=list(noise=151:156),
    control=tight), with and without Vinv=1/4800"""
    far = [[0, 0, 0, 0], [10, 0, 10, 0], [0, 8, 0, 6], [10, 8, 0, 6], [0, 8, 10, 0], [10, 0, 0, 6]]
    rows = np.r_[X, far]
    model = mixture(2, background=background).fit(rows)
    assert -model.bic(rows) == printed(-737.775)
    assert model.background_weight_ == pytest.approx(0.038655, abs=1e-4)
    assert_array_equal(np.flatnonzero(model.predict(rows) + 1 == 0), range(150, 156))


def test_the_default_prior():
    """Mclust(X, G=3, modelNames="VVV", prior=priorControl(), control=tight)"""
    K, d = 3, X.shape[1]
    prior = MixturePrior(scale=np.cov(X.T) / K ** (2 / d), degrees_of_freedom=d + 2, weight_count=0)
    model = mixture(K, prior=prior).fit(X)
    assert len(X) * model.score(X) == printed(-192.695)
    assert_allclose(model.weights_[order(model)], [0.33333, 0.31381, 0.35286], atol=1e-3)
    assert_allclose(model.covariances_[order(model), 0, 0], [0.10470, 0.22299, 0.33453], atol=1e-3)


@pytest.mark.parametrize(
    ("weights", "loglik", "bic"),
    [
        (1 + np.arange(150) % 3, -188.991, -598.450),
        (np.repeat([1, 9], [140, 10]), -153.606, -527.679),
    ],
)
def test_weights_count_as_if_their_mean_were_one(weights, loglik, bic):
    """me.weighted(X, "VVV", z=unmap(y), weights=weights, control=tight)"""
    weights = weights / weights.mean()
    means = [X[k == SPECIES].mean(axis=0) for k in range(3)]
    model = mixture(3, means_init=means).fit(X, sample_weight=weights)
    assert weights @ model.score_samples(X) == printed(loglik)
    assert -model.bic(X, sample_weight=weights) == printed(bic)


def test_some_labels():
    """MclustSSC(X, replace(y, 0:149 %% 5 != 0, NA), modelNames="VVV", control=tight)"""
    model = mixture(3)
    found = model.fit_predict(X, labels=np.where(np.arange(150) % 5 == 0, SPECIES, -1))
    assert len(X) * model.lower_bound_ == printed(-182.206)
    assert (found != SPECIES).sum() == 3


def test_a_plain_classifier():
    """MclustDA(X, y, G=1:2, modelNames="EEE", control=tight): each class's G and loglik"""
    plain = {"prior": None, "resolution": None, "random_state": 0}
    classifier = MixtureClassifier("bic", "EEE", max_components=2, **plain).fit(X, SPECIES)
    logliks = [50 * each.score(X[k == SPECIES]) for k, each in enumerate(classifier.mixtures_)]
    assert_array_equal(classifier.n_components_, [2, 1, 1])
    assert logliks == printed([55.024, -9.909, -58.591])


def test_a_classifier_that_tries_every_model():
    """predict(MclustDA(X, y), X): the misclassified rows, and their z[, "versicolor"]"""
    classifier = MixtureClassifier("bic", "mclust", prior=None, random_state=0).fit(X, SPECIES)
    assert_array_equal(classifier.n_components_, [1, 1, 1])  # mclust has 2, 1, 1
    assert_array_equal(np.flatnonzero(classifier.predict(X) != SPECIES), DOUBTFUL)
    versicolor = classifier.predict_proba(X[DOUBTFUL])[:, 1]
    assert_allclose(versicolor, [0.32845, 0.14736, 0.60229], atol=0.03)  # rounding is allowed for


def test_one_component_for_each_class():
    """da <- MclustDA(X, y, modelType="EDDA"); predict(da, X[c(71, 84, 134), ])$z[, 2]"""
    fits = [mixture(3, code).fit(X, labels=SPECIES) for code in BIC_OF_TWO]
    model = min(fits, key=lambda fit: fit.bic(X))
    assert model.covariance_type == "VEV"
    assert len(X) * model.score(X) == printed(-187.710)
    assert -model.bic(X) == printed(-565.824)
    assert_allclose(model.predict_proba(X[DOUBTFUL])[:, 1], [0.39604, 0.08160, 0.48958], atol=1e-3)


def test_the_sandwich_is_near_the_bootstrap():
    """set.seed(1); summary(MclustBootstrap(Mclust(X, G=2, modelNames="VVV")), what="se")"""
    model = mixture(2).fit(X)
    errors = model.standard_errors(X, "sandwich")
    means = [[0.05303, 0.05555, 0.02459, 0.01498], [0.06491, 0.03473, 0.08062, 0.04242]]
    assert_allclose(errors.weights, 0.03768, rtol=0.1)
    assert_allclose(errors.means[order(model)], means, rtol=0.1)
    assert_allclose(errors.covariances[order(model), 0, 0], [0.02285, 0.06014], rtol=0.1)


def test_imputation_draws_about_the_regression():
    """`imputeData` is random, so the truth here is least squares, and no output of R."""
    holed = X.copy()
    holed[::5, 0] = np.nan
    seen = ~np.isnan(holed[:, 0])
    design = np.c_[np.ones(len(X)), X[:, 1:]]
    slopes, squares, *_ = np.linalg.lstsq(design[seen], X[seen, 0], rcond=None)

    model = mixture(1, missing="marginalize").fit(holed)
    draws = model.sample_missing(holed, n_draws=1000, random_state=0)[:, ~seen, 0]
    residuals = draws - design[~seen] @ slopes
    assert_allclose(residuals.mean(axis=0), 0, atol=0.05)
    assert residuals.var() == pytest.approx(squares[0] / seen.sum(), rel=0.05)
