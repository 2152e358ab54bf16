"""Inputs with names or typed columns give what their plain arrays give."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from spdopt import BayesianGaussianMixture, GaussianMixture, MixturePrior, select_n_components

pl, pa = pytest.importorskip("polars"), pytest.importorskip("pyarrow")
NAMES, OTHER = ["a", "b", "c"], ["c", "a", "b"]
TABLE = pd.DataFrame(
    np.random.default_rng(0).normal(size=(200, 3)) @ [[1, 2, 0], [0, 1, 3], [0, 0, 5]] + [0, 5, 9],
    columns=NAMES,
)
MEANS, COVARIANCE = TABLE.iloc[:2], TABLE.cov()


def options(names, plain):
    def of(value):
        return value.to_numpy() if plain else value

    vector, means, matrix = TABLE.std()[names], MEANS[names], COVARIANCE.loc[names, names]
    return [
        (GaussianMixture, {"means_init": of(means)}),
        (GaussianMixture, {"means_init": of(pl.DataFrame(means.to_dict("list")))}),
        (GaussianMixture, {"means_init": [of(means.iloc[0]), of(means.iloc[1])]}),
        (GaussianMixture, {"precisions_init": [of(matrix), of(2 * matrix)]}),
        (GaussianMixture, {"precisions_init": of(matrix), "covariance_type": "tied"}),
        (GaussianMixture, {"precisions_init": of(means.abs()), "covariance_type": "diag"}),
        (GaussianMixture, {"resolution": of(vector)}),
        (GaussianMixture, {"prior": MixturePrior(of(vector), of(matrix), 5)}),
        (BayesianGaussianMixture, {"mean_prior": of(vector), "mean_precision_prior": 5}),
        (BayesianGaussianMixture, {"covariance_prior": of(matrix)}),
    ]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning", "ignore:.*pinned")
@pytest.mark.parametrize("case", range(10))
def test_parameters_are_matched_by_name_also_after_saving(case):
    (cls, plain), (_, labelled) = options(NAMES, True)[case], options(OTHER, False)[case]
    expected, found = (
        cls(n_components=2, max_iter=2, random_state=0, **each).fit(TABLE)
        for each in (plain, labelled)
    )
    assert_allclose(found.covariances_, expected.covariances_, rtol=1e-9)
    assert all(getattr(found, name) is value for name, value in labelled.items())
    found.save(file := io.BytesIO())
    again = cls.load(io.BytesIO(file.getvalue())).fit(TABLE)
    assert_allclose(again.covariances_, expected.covariances_, rtol=1e-9)


def test_selection_and_known_parameters_match_by_name():
    steps = TABLE.std()[OTHER]
    assert_allclose(select_n_components(TABLE, 1, resolution=steps).model.resolution_, TABLE.std())
    model = GaussianMixture.from_parameters([1], MEANS[:1], COVARIANCE.loc[OTHER, OTHER], "tied")
    assert_array_equal(model.covariances_, COVARIANCE)


def test_other_names_are_refused():
    with pytest.raises(ValueError, match=r"means_init is labelled \['z', 'b', 'c'\]"):
        GaussianMixture(2, means_init=MEANS.rename(columns={"a": "z"})).fit(TABLE)
    with pytest.raises(ValueError, match="values is labelled"):
        GaussianMixture().fit(TABLE).condition(["a", "b"], pd.Series({"a": 1, "c": 2}))


def test_conditions_are_matched_by_name():
    named, plain = GaussianMixture().fit(TABLE), GaussianMixture().fit(TABLE.to_numpy())
    expected = named.condition(["a", "b"], [1, -1]).means_
    for given in (
        named.condition(["a", "b"], pd.Series({"b": -1, "a": 1})),
        named.condition([0, 1], {"b": -1, "a": 1}),
        named.condition(["b", "a"], pd.Series([-1, 1])),
        named.condition(["a", "b"], next(pd.DataFrame({"b": [-1], "a": [1]}).itertuples(False))),
        plain.condition([0, 1], pd.Series({1: -1, 0: 1})),
        plain.condition([1, 0], pd.Series([-1, 1])),
    ):
        assert_allclose(given.means_, expected)


def test_a_batch_with_its_columns_in_another_order_is_refused():
    with pytest.raises(ValueError, match="feature names"):
        GaussianMixture().fit(TABLE).score(pa.RecordBatch.from_pandas(TABLE[OTHER]))


def test_weights_go_by_position_and_warn_of_another_order():
    model, weights = GaussianMixture().fit(TABLE), TABLE["a"].abs().sort_values()
    expected = model.score(TABLE, sample_weight=weights.to_numpy())
    with pytest.warns(UserWarning, match="index in another order"):
        assert model.score(TABLE, sample_weight=weights) == expected
    assert model.score(TABLE, sample_weight=weights.reset_index(drop=True)) == expected


VALUES = [1, 0, None, 1]
WHOLE = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]


def arrow_columns():
    floats = np.array(VALUES, float)
    yield from (pa.array(VALUES, name) for name in WHOLE)
    yield from (pa.array(floats.astype(f"f{size}"), from_pandas=True) for size in (2, 4, 8))
    yield pa.array([True, False, None, True])
    yield pa.array([Decimal(1), Decimal(0), None, Decimal(1)])
    yield pa.array(VALUES).dictionary_encode()


def frames():
    for column in arrow_columns():
        table = pa.table({"a": [0.5, 1, 2, 3], "b": column})
        yield from (table, table.to_batches()[0], table.to_pandas(types_mapper=pd.ArrowDtype))
    kinds = [name.replace("int", "Int").replace("uI", "UI") for name in WHOLE]
    kinds += ["Float32", "Float64"]
    for kind in [*kinds, "Float16", "Int128", "Boolean", "Decimal"]:
        if hasattr(pl, kind):
            target = pl.Decimal(10, 2) if kind == "Decimal" else getattr(pl, kind)
            yield pl.DataFrame({"a": [0.5, 1, 2, 3], "b": pl.Series(VALUES).cast(target)})
    for kind in [*kinds, "boolean", "float16", "category", "object"]:
        yield pd.DataFrame({"a": [0.5, 1, 2, 3], "b": pd.Series(VALUES, dtype=float).astype(kind)})


@pytest.fixture
def model():
    model = GaussianMixture.from_parameters([1], [[0, 10]], [[[1, 1], [1, 4]]])
    model.feature_names_in_ = np.array(["a", "b"], object)
    return model


@pytest.mark.parametrize("frame", list(frames()))
def test_every_numeric_type_equals_its_floats(model, frame):
    assert_allclose(np.asarray(model.impute(frame), float), [[0.5, 1], [1, 0], [2, 12], [3, 1]])


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_column_of_nulls_is_missing_and_text_is_refused(model, make):
    assert_allclose(np.asarray(model.impute(make({"a": [2.0], "b": [None]}))), [[2, 12]])
    with pytest.raises(ValueError, match="Column 'b' of X holds text"):
        model.impute(make({"a": [2.0, 1.0], "b": [None, "1"]}))


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
def test_integers_beyond_53_bits(make, rng):
    times = 17 * 10**17 + rng.integers(10**15, size=50)
    assert_allclose(GaussianMixture().fit(make({"ns": times})).means_, times.astype(float).mean())
