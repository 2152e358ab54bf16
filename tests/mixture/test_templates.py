"""`estimator=` in the classifier, the imputer and selection; and the classifier on large data."""

import tracemalloc
import warnings

import dask
import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from spdopt import (
    BayesianGaussianMixture,
    FactorMixture,
    GaussianHMM,
    GaussianMixture,
    MixtureClassifier,
    MixtureImputer,
    StudentHMM,
    StudentMixture,
    select_n_components,
)

CLASSES = np.arange(600) % 2
#: Each class has two clusters, at opposite corners of a square.
CORNERS = 8.0 * np.array([[0, 0, 0], [0, 1, 1], [1, 1, 2], [1, 0, 3]])
ROWS = CORNERS[np.arange(600) % 4] + np.random.default_rng(0).normal(size=(600, 3))
TEMPLATES = [
    GaussianMixture(2, covariance_type="tied", random_state=0),
    BayesianGaussianMixture(n_components=2, random_state=0),
    StudentMixture(2, df=4.0, random_state=0),
    FactorMixture(2, 1, random_state=0),
]


def name_of(model):
    return type(model).__name__


@pytest.mark.parametrize("template", TEMPLATES, ids=name_of)
def test_the_classifier_fits_and_saves_a_copy_for_each_class(template, tmp_path):
    model = MixtureClassifier(estimator=template).fit(ROWS[:400], CLASSES[:400])
    assert model.score(ROWS[400:], CLASSES[400:]) == 1
    assert not hasattr(template, "means_")
    model.save(tmp_path / "model.npz")
    again = MixtureClassifier.load(tmp_path / "model.npz")
    assert_array_equal(again.predict_log_proba(ROWS), model.predict_log_proba(ROWS))
    assert type(again.estimator) is type(template)
    for k, mixture in enumerate(again.mixtures_):
        assert type(mixture) is type(template)
        assert_allclose(np.sort(mixture.means_[:, 2]), CORNERS[k::2, 2], atol=0.4)


def test_student_classes_give_bayes_rule_on_scipy_s_fits(rng):
    y = np.repeat([0, 1], [600, 400])
    x = np.r_[rng.standard_t(2, 600), 3 + 2 * rng.standard_t(4, 400)]
    model = MixtureClassifier(prior=None, estimator=StudentMixture(tol=1e-10, random_state=0))
    new = np.linspace(-30, 30, 61)
    joint = np.transpose(
        [np.mean(y == k) * stats.t.pdf(new, *stats.t.fit(x[y == k])) for k in (0, 1)]
    )
    found = model.fit(x[:, None], y).predict_proba(new[:, None])
    assert_allclose(found, joint / joint.sum(axis=1, keepdims=True), atol=1e-3)


def test_the_classifier_s_changed_parameters_overrule_the_template_s():
    template = StudentMixture(1, df=30.0, covariance_type="spherical", random_state=0)
    model = MixtureClassifier("bic", max_components=3, estimator=template).fit(ROWS, CLASSES)
    for each in model.mixtures_:
        assert (each.n_components, each.df, each.covariance_type) == (2, 30, "spherical")


def test_a_template_without_a_prior_gets_the_wrapper_s():
    holed = np.where(np.arange(600)[:, None] % 7 == np.arange(3), np.nan, ROWS)
    template = GaussianMixture(2, random_state=0)
    own, given = MixtureClassifier(2, random_state=0), MixtureClassifier(estimator=template)
    assert_array_equal(*(each.fit(ROWS, CLASSES).predict_proba(ROWS) for each in (own, given)))
    assert MixtureImputer(estimator=template).fit(holed).mixture_.prior == "shrink"


def test_bic_may_stand_in_the_template():
    model = MixtureClassifier(estimator=GaussianMixture("bic", random_state=0)).fit(ROWS, CLASSES)
    assert_array_equal(model.n_components_, [2, 2])


@pytest.mark.parametrize("cls", [GaussianMixture, StudentMixture, FactorMixture])
def test_the_background_of_a_narrow_class_does_not_take_the_others(cls):
    X = ROWS * np.where(CLASSES, 1, 0.05)[:, None] + [30, 0, 0] * CLASSES[:, None]
    model = MixtureClassifier(estimator=cls(2, background=True, random_state=0)).fit(X, CLASSES)
    assert model.score(X, CLASSES) == 1
    assert_array_equal(*(each.background_bounds_ for each in model.mixtures_))


@pytest.mark.parametrize("template", TEMPLATES, ids=name_of)
def test_every_template_can_keep_gross_rows(template):
    X = ROWS.copy()
    X[0] = -9999
    with pytest.warns(UserWarning, match="to keep them, use prior=None"):
        MixtureClassifier(estimator=template).fit(X, CLASSES)
    with warnings.catch_warnings(record=True, action="always") as caught:
        MixtureClassifier(prior=None, estimator=template).fit(X, CLASSES)
    assert not any("gross" in str(each.message) for each in caught)


def test_a_group_of_types_is_cut_to_those_of_the_template():
    table = select_n_components(ROWS, 1, covariance_type="all", estimator=TEMPLATES[3]).table
    assert set(table["covariance_type"]) == {"tied", "tied-diag", "diag", "spherical"}


def test_shrunk_noise_is_not_charged_for_its_few_rows(rng):
    X = rng.normal(size=(150, 100)) + 2 * rng.normal(size=(3, 100))[np.arange(150) % 3]
    model, table = select_n_components(X, 4, estimator=FactorMixture(1, 1, random_state=0))
    assert model.n_components == 3
    assert table["bic"].min() == pytest.approx(model.bic(X))


def test_the_imputer_gives_the_conditional_means_of_student_s_t(rng, tmp_path):
    scale = np.array([[1, 0.8], [0.8, 1]])
    X = stats.multivariate_t([0, 10], scale, df=1.5).rvs(3000, random_state=rng)
    X[::4, 1] = np.nan
    model = MixtureImputer(estimator=StudentMixture(random_state=0)).fit(X)
    model.save(tmp_path / "model.npz")
    again = MixtureImputer.load(tmp_path / "model.npz")
    assert again.mixture_.df_[0] == pytest.approx(1.5, rel=0.1)
    filled = again.transform([[-5, np.nan], [5, np.nan], [np.nan, 10]])
    assert_allclose(filled, [[-5, 6], [5, 14], [0, 10]], atol=0.2)


@pytest.mark.parametrize("template", TEMPLATES[:3], ids=name_of)
def test_the_imputer_fills_from_each_row_s_cluster(template):
    holed = ROWS.copy()
    holed[::5, 2] = np.nan
    model = MixtureImputer(4, estimator=template)
    errors = (model.fit_transform(holed) - ROWS)[::5, 2]
    assert type(model.mixture_) is type(template) and errors.std() < 1.2


@pytest.mark.parametrize("seed", range(2))
def test_selection_counts_heavy_tailed_clusters(seed):
    X = 15.0 * (np.arange(900) % 3)[:, None] + np.random.default_rng(seed).standard_t(2, (900, 1))
    template = StudentMixture(df="tied", covariance_type="diag", random_state=seed)
    model, table = select_n_components(X, 4, estimator=template)
    assert (model.n_components, model.df, model.covariance_type) == (3, "tied", "diag")
    assert table["bic"].min() == pytest.approx(model.bic(X), abs=0.1)


def test_selection_counts_clusters_of_factors(rng):
    X = np.c_[ROWS, np.zeros((600, 5))] + rng.normal(size=(600, 1)) + rng.normal(size=(600, 8))
    template = FactorMixture(n_factors=1, covariance_type="tied-diag", random_state=0)
    model = select_n_components(X, [2, 4, 6], estimator=template).model
    assert model.loadings_.shape == (4, 8, 1)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("cls", [GaussianHMM, StudentHMM])
def test_selection_counts_states_that_only_the_order_of_rows_shows(cls, seed):
    """Each sequence stays in one state, so any move between states crosses a sequence's end."""
    rng, lengths = np.random.default_rng(seed), np.full(30, 30)
    noise = rng.standard_t(3, 900) if cls is StudentHMM else rng.normal(size=900)
    X = (1.5 * (np.arange(30) % 3).repeat(lengths) + noise)[:, None]
    model, table = select_n_components(X, 4, estimator=cls(random_state=seed), lengths=lengths)
    assert type(model) is cls
    assert_allclose(model.means_.ravel(), [0, 1.5, 3], atol=0.25)
    assert_allclose(model.transmat_, np.eye(3), atol=0.01)
    n_parameters = 2 + 6 + 3 * (3 if cls is StudentHMM else 2)
    bic = n_parameters * np.log(900) - 2 * model.score(X, lengths)
    assert table["bic"].min() == pytest.approx(bic, abs=0.1)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (MixtureClassifier(estimator=GaussianHMM()), "one of spdopt's mixtures"),
        (MixtureClassifier("bic", estimator=BayesianGaussianMixture()), "no information criteria"),
        (MixtureImputer(estimator="student"), "one of spdopt's mixtures"),
        (MixtureImputer(estimator=FactorMixture()), "does not support missing values"),
    ],
)
def test_a_template_that_cannot_serve_is_refused(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(ROWS, CLASSES)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimator": BayesianGaussianMixture()}, "no information criteria"),
        ({"estimator": StudentMixture(), "family": "student"}, "takes the place of family"),
        ({"estimator": GaussianHMM(), "sample_weight": np.ones(600)}, "takes no sample_weight"),
        ({"lengths": [300, 300]}, "takes no lengths"),
    ],
)
def test_selection_refuses_what_its_template_cannot_do(options, message):
    with pytest.raises(ValueError, match=message):
        select_n_components(ROWS, 2, **options)


@pytest.mark.parametrize("container", ["memory map", "dask"])
def test_the_classifier_does_not_collect_the_rows(container, rng, tmp_path):
    """The table is one block many times over, so each class has that block's moments."""
    classes = np.arange(20_000) % 2
    block, repeats = rng.normal(size=(20_000, 40)) + 3 * classes[:, None], 20
    y, size = np.tile(classes, repeats), repeats * block.nbytes
    if container == "dask":  # each block is a new array, as if it had been read from a file
        X = da.concatenate([da.from_array(block)] * repeats).map_blocks(np.copy)
    else:
        X = np.lib.format.open_memmap(tmp_path / "X.npy", "w+", float, (len(y), 40))
        X.reshape(repeats, -1, 40)[:] = block
    model = MixtureClassifier(covariance_type="diag", random_state=0, n_threads=1)
    tracemalloc.start()
    try:
        with dask.config.set(scheduler="synchronous"):
            accuracy = model.fit(X, y).score(X, y)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < size / 2  # the rows of one class
    assert accuracy == 1
    for k, mixture in enumerate(model.mixtures_):
        assert_allclose(mixture.means_[0], block[classes == k].mean(axis=0), atol=1e-6)
        assert_allclose(mixture.covariances_[0], block[classes == k].var(axis=0), rtol=1e-3)
