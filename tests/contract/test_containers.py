"""Every container gives the same model, and what belongs to a row or a column stays with it."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from containers import ABSENT, CONTAINERS
from contract.answers import assert_right, log_densities, outputs
from contract.cases import Case, any_advice, each_case
from contract.estimators import CLASSIFIERS, ESTIMATORS, having
from contract.tables import NAMES, K
from numpy.testing import assert_allclose

from spdopt import MixturePrior

pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning")  # of a Dask shuffle's files

QUICK = ("solver", "search", "n_init", "n_components")
SHUFFLED = ["c", "a", "d", "b"]


def stored(table, store, X):
    names = ["classes", *(name for name in table.sides if name != "lengths")]
    return replace(table, X=store(X), **{name: store(getattr(table, name)) for name in names})


@pytest.mark.parametrize("store", ["large"], indirect=True)
@each_case(1, without=QUICK, container=CONTAINERS)
def test_a_container_gives_the_array_s_model(case, container, store):
    table = case.table(n=900)  # two chunks of storage
    X = np.ma.masked_invalid(table.X) if container in ABSENT and container != "dask" else table.X
    held = stored(table, store, X if np.isnan(table.X).any() else table.X)
    model, plain = case.fit(held), case.fit(table)
    expected = log_densities(plain, table)
    assert_allclose(np.asarray(log_densities(model, held)), expected, atol=2e-2)


def shuffled_frame(table):
    """One whose order of rows changes from one computation to the next."""
    dd = pytest.importorskip("dask.dataframe")
    keys = np.random.default_rng(0).integers(0, 50, len(table.X))
    sides = {name: value for name, value in table.sides.items() if name != "lengths"}
    left = pd.DataFrame(table.X, columns=NAMES).assign(key=keys, classes=table.classes, **sides)
    right = dd.from_pandas(pd.DataFrame({"key": range(50), "other": 1.0}), 2)
    frame = dd.from_pandas(left, 4).merge(right, on="key", broadcast=False)
    return replace(table, X=frame[NAMES], **{name: frame[name] for name in ["classes", *sides]})


def named(table):
    return replace(table, X=pd.DataFrame(table.X, columns=NAMES))


@pytest.fixture
def several_workers():
    with pytest.importorskip("dask").config.set(num_workers=4):
        yield


@pytest.mark.usefixtures("several_workers")
@each_case(
    1,
    having("sample_weight"),
    only={"sample_weight": [True], "labels": [True]},
    without=(*QUICK, "means_init", "fixed"),
)
def test_weights_labels_and_classes_stay_on_the_rows_of_a_shuffled_frame(case):
    table = case.table(n=600)
    heavy = table.complete[:, 3] > table.centres[table.classes, 3]  # so that the weights matter
    table = replace(table, sample_weight=np.where(heavy, 9.0, 1.0))
    frame, local = shuffled_frame(table), named(table)
    model, plain = (case.fit(each, tol=1e-3) for each in (frame, local))
    # Weights on other rows would move the mean of the heavy rows by about 0.4.
    found, expected = (log_densities(each, local)[heavy].mean() for each in (model, plain))
    assert_allclose(found, expected, atol=0.02)
    if table.labels is not None:
        assert np.mean(model.predict(local.X) == table.classes) > 0.99


@pytest.mark.usefixtures("several_workers")
@each_case(1, CLASSIFIERS, without=(*QUICK, "sample_weight"))
def test_classes_stay_on_the_rows_of_a_shuffled_frame(case):
    table = case.table(n=3000)
    frame, local = shuffled_frame(table), named(table)
    model = case.fit(frame)
    assert_allclose([each.means_[0] for each in model.mixtures_], table.centres, atol=0.2)
    assert case.fit(local).score(frame.X, frame.classes) > 0.99


@pytest.mark.usefixtures("several_workers")
@each_case(1, having("lengths"), without=(*QUICK, "labels", "lengths"))
def test_a_chain_warns_of_a_shuffled_frame_or_refuses_it(case):
    frame = shuffled_frame(case.table())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.filterwarnings("error", ".*shuffle")
        with pytest.raises((ValueError, UserWarning), match="shuffle"):
            case.fit(frame)


def by_column(table):
    """For each option that has an entry for each column: its value in any order of the columns,
    and the options that make it count."""
    means = pd.DataFrame(table.centres + 0.5, columns=NAMES)
    vector = pd.Series([0.5, 1.0, 2.0, 3.0], NAMES)
    matrix = pd.DataFrame(np.diag(vector) + 0.2, NAMES, NAMES)
    full = {"covariance_type": "full"}
    return {
        "means_init": (lambda at: means[at], {}),
        "resolution": (lambda at: vector[at], {}),
        "precisions_init": (lambda at: [matrix.loc[at, at]] * K, full),
        "prior": (lambda at: MixturePrior(vector[at], matrix.loc[at, at], 5), {}),
        "mean_prior": (lambda at: vector[at], {"mean_precision_prior": 5}),
        "covariance_prior": (lambda at: matrix.loc[at, at], full),
        "means_prior": (lambda at: means[at], {"means_weight": 20}),
        "covars_prior": (lambda at: matrix.loc[at, at], {"covariance_type": "tied"}),
    }


def unlabelled(value):
    if isinstance(value, MixturePrior):
        return replace(value, mean=np.asarray(value.mean), scale=np.asarray(value.scale))
    return np.asarray(value)


BY_COLUMN = pytest.mark.parametrize(
    ("case", "option"),
    [
        pytest.param(Case(each, {}), option, id=f"{each.name}-{option}")
        for option in by_column(Case(ESTIMATORS[0], {}).table())
        for each in having(option)
    ],
)


@BY_COLUMN
def test_labelled_options_are_matched_by_name(case, option):
    table = case.table()
    (value, others), local = by_column(table)[option], named(table)
    with any_advice():
        found, expected = (
            case.fit(local, max_iter=1, **others, **{option: each})
            for each in (value(SHUFFLED), unlabelled(value(NAMES)))
        )
    assert_allclose(log_densities(found, local), log_densities(expected, local), rtol=1e-8)


@BY_COLUMN
def test_options_labelled_with_other_names_are_refused(case, option):
    table = case.table()
    value, others = by_column(table)[option]
    renamed = replace(table, X=pd.DataFrame(table.X, columns=["z", *NAMES[1:]]))
    with pytest.raises(ValueError, match="is labelled"):
        case.fit(renamed, **others, **{option: value(NAMES)})


@each_case(1, without=QUICK)
def test_a_frame_s_names_are_kept_and_checked(case):
    table = named(case.table())
    model = case.fit(table)
    assert list(model.feature_names_in_) == NAMES
    for method in outputs(model, table.X):
        with pytest.raises(ValueError, match="feature names"):
            getattr(model, method)(table.X[SHUFFLED])


@each_case(2, without=QUICK)
def test_the_layout_and_precision_of_an_array_change_nothing(case):
    table = case.table().mapped(lambda rows: rows.astype(np.float32).astype(float))
    model = case.fit(table)
    assert_right(model, table)
    expected, strided = log_densities(model, table), table.X.repeat(2, axis=1)[:, ::2]
    for X in (np.asfortranarray(table.X), strided, table.X.tolist(), table.X.astype(np.float32)):
        assert_allclose(log_densities(case.fit(replace(table, X=X)), table), expected, atol=2e-2)
