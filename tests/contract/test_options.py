"""Options that combine give the right answer in silence, and the others are refused at once."""

from dataclasses import replace

import numpy as np
import pytest
from contract.answers import assert_right, labels, log_densities
from contract.cases import Case, each_case, each_estimator, is_batch
from contract.estimators import ALL_SOLVERS, ESTIMATORS, having
from contract.tables import K
from numpy.testing import assert_allclose, assert_array_equal

STARTS = ("auto", "split", "kmeans", "k-means++", "random", "random_from_data")


@each_case(8)
def test_a_right_fit_gives_no_warning(case):
    table = case.table()
    model = case.fit(table)
    assert_right(model, table)
    assert all(mixture.converged_ for mixture, _ in case.mixtures(model, table))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("estimator", having("lengths"), ids=lambda each: each.name)
def test_a_right_left_to_right_chain_gives_no_warning(estimator, seed):
    states = np.arange(3).repeat([2000, 500, 2000])
    X = np.random.default_rng(seed).normal(np.take([0, 5, 0], states))[:, None]
    model = estimator.cls(3, init_params="mc", random_state=seed)
    model.startprob_, model.transmat_ = np.eye(3)[0], [[0.9, 0.1, 0], [0, 0.9, 0.1], [0, 0, 1]]
    assert np.mean(model.fit(X).predict(X) == states) > 0.99


@each_case(3, having("labels"), only={"labels": [True]})
def test_labels_name_the_components(case):
    table = case.table()
    assert np.mean(labels(case.fit(table), table) == table.classes) > 0.99


@each_case(3, having("fixed"), only={"fixed": [True], "search": ["thorough"]})
def test_a_fixed_mean_stays_through_a_thorough_search(case):
    table = case.table()
    assert_array_equal(case.fit(table).means_[0], table.centres[0])


@each_case(
    2,
    having("fixed", "background"),
    only={"background": [True], "fixed": [True], "search": ["thorough"]},
    without=("labels",),
)
def test_a_background_takes_uniform_noise_beside_a_fixed_mean(case):
    table = case.table(n=600)
    table.X[:60] = np.random.default_rng(case.seed).uniform(-20, 40, (60, 4))
    model = case.fit(table)
    assert_array_equal(model.means_[0], table.centres[0])
    assert_right(model, table, slice(60, None))
    assert np.mean(labels(model, table)[:60] == -1) > 0.9


@pytest.mark.parametrize(
    "case",
    [
        Case(each, {"solver": solver})
        for each in having("fixed", "precisions_init")
        for solver in ("lbfgs", *each.options["solver"])
        if solver != "sgd"
    ],
    ids=str,
)
def test_with_everything_fixed_the_start_is_the_model(case):
    table = case.table()
    start = {"means_init": table.centres[:1], "precisions_init": [np.eye(4)]}
    model = case.fit(table, n_components=1, fixed=["means", "covariances"], **start)
    assert_array_equal(model.means_, table.centres[:1])


@pytest.mark.parametrize("init_params", STARTS)
@pytest.mark.parametrize(
    ("case", "part"),
    [
        pytest.param(Case(each, {}), part, id=f"{each.name}-{part}")
        for part in ("means_init", "weights_init", "precisions_init")
        for each in having(part, "init_params")
    ],
)
def test_every_kind_of_start_takes_a_given_part(case, part, init_params):
    table = case.table()
    value, attribute = {
        "means_init": (table.centres, "means_"),
        "weights_init": ([0.2, 0.3, 0.5], "weights_"),
        "precisions_init": ([2 * np.eye(4)] * K, "precisions_"),
    }[part]
    start = case.fit(table, max_iter=0, init_params=init_params, **{part: value})
    found = np.linalg.inv(start.scales_) if not hasattr(start, attribute) else None
    assert_allclose(getattr(start, attribute, found), value, atol=1e-9)


@each_case(3, having("warm_start"), where=is_batch, without=("search", "n_init", "shrinkage"))
def test_a_warm_start_goes_on_from_the_fitted_model(case):
    table = case.table(separation=3.0)
    model = case.fit(table, tol=1e-10)
    again = case.continued(model, table, tol=1e-6, random_state=case.seed + 1)
    assert_allclose(again.means_, model.means_, atol=2e-2)
    assert again.n_passes_ < model.n_passes_


def can_stream(case):
    return not replace(case, options=case.options | {"solver": "sgd"}).is_refused


@each_case(3, having("partial_fit"), where=can_stream)
def test_a_stream_finds_the_clusters(case):
    table = case.table(n=1200)
    model = case.make(table)
    for rows in np.split(np.arange(1200), 4):
        part = table.take(rows)
        model.partial_fit(part.X, **part.sides)
    assert_right(model, table)


@each_case(3, having("partial_fit"), where=lambda case: not can_stream(case), without=("labels",))
def test_partial_fit_is_absent_where_it_would_be_refused(case):
    assert not hasattr(case.make(case.table()), "partial_fit")


class Unreadable:
    def __getattr__(self, name):
        raise AssertionError("the data were looked at")


def refused_cases():
    for estimator in ESTIMATORS:
        for name, value in estimator.refused.items():
            yield Case(estimator, {name: value})
        for solver in ALL_SOLVERS[1:] if estimator.has("solver") else ():
            if solver not in estimator.options["solver"]:
                yield Case(estimator, {"solver": solver})
                continue
            for name, values in estimator.options.items():
                cases = (Case(estimator, {name: value, "solver": solver}) for value in values)
                yield from (case for case in cases if case.is_refused)


@pytest.mark.parametrize("case", list(refused_cases()), ids=str)
def test_a_refused_pair_is_refused_before_the_data_are_read(case):
    with pytest.raises(ValueError, match="does not support"):
        case.fit(replace(case.table(), X=Unreadable()))


NONSENSE = {
    "n_components": 0,
    "covariance_type": "round",
    "solver": "guess",
    "search": "hard",
    "prior": "flat",
    "missing": "ignore",
    "resolution": "fine",
    "reg_covar": -1.0,
    "tol": "tight",
    "max_iter": -1,
    "n_init": 0,
    "n_threads": 0,
    "df": -1.0,
    "background": -1.0,
}


@pytest.mark.parametrize(
    ("case", "option"),
    [
        pytest.param(Case(each, {}), option, id=f"{each.name}-{option}")
        for option in NONSENSE
        for each in having(option)
    ],
)
def test_a_bad_value_is_refused_by_name_before_the_data_are_read(case, option):
    with pytest.raises(ValueError, match=option):
        case.fit(replace(case.table(), X=Unreadable()), **{option: NONSENSE[option]})


@each_estimator(having("callback"))
def test_a_callback_gets_a_model_that_predicts(case):
    table, seen = case.table(separation=2.0), []
    model = case.fit(table, callback=lambda each: seen.append(log_densities(each, table).mean()))
    assert len(seen) == model.n_iter_
    assert_allclose(seen[-1], log_densities(model, table).mean(), atol=1e-3)
