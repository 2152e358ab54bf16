"""One contract for every container of rows, small and large, clean and faulty."""

import _thread
import datetime
import threading
import time

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from containers import ABSENT
from helpers import assert_same_model, blobs
from numpy.testing import assert_allclose, assert_array_equal

from spdopt import GaussianMixture
from spdopt._rows import RowSource

X = blobs(6000, 4, 3, separation=2)
WEIGHTS = np.random.default_rng(0).integers(0, 3, len(X)).astype(float)


def fit(rows, weights=None):
    return GaussianMixture(3, random_state=0, n_threads=3).fit(rows, sample_weight=weights)


@pytest.mark.parametrize("dtype", ["f8", "f4", "i4"])
def test_equals_the_fit_of_an_array(store, dtype):
    array = (100 * X).astype(dtype)
    rows, weights, expected = store(array), store(WEIGHTS), fit(array, WEIGHTS)
    model = fit(rows, weights)
    assert_same_model(model, expected, 1e-9)
    assert_array_equal(np.asarray(model.predict(rows)), expected.predict(array))
    assert_allclose(np.asarray(model.predict_proba(rows)), expected.predict_proba(array), atol=1e-7)
    assert_allclose(model.bic(rows, weights), expected.bic(array, WEIGHTS), rtol=1e-11)
    assert_array_equal(np.asarray(rows), array)


def assert_refused(rows, message):
    model = GaussianMixture(3, max_iter=0).fit(X)
    if hasattr(rows, "columns"):
        model.feature_names_in_ = np.array([f"c{j}" for j in range(4)], object)
    for call in (fit, model.score, lambda data: np.asarray(model.predict(data))):
        with pytest.raises(ValueError, match=message):
            call(rows)


@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (-np.inf, "infinity")])
def test_a_bad_entry_is_located(store, value, word):
    spoilt = X.copy()
    spoilt[5001, 3] = value
    assert_refused(store(spoilt), f"{word} at row 5001, column 3")


@pytest.mark.parametrize("container", ABSENT)
def test_absent_entries_are_never_fitted(store, container):
    rows, weights = np.ma.array(X, copy=True), np.ma.array(WEIGHTS, copy=True)
    rows[5001, 3] = weights[4002] = np.ma.masked
    assert_refused(store(rows), f"{ABSENT[container]} at row 5001, column 3")
    with pytest.raises(ValueError, match=r"sample_weight(\[4002| has a masked entry at row 4002)"):
        fit(store(X), store(weights))


def test_bad_weights_and_shapes(store):
    rows = store(X)
    with pytest.raises(ValueError, match=r"sample_weight\[5999\] is -1"):
        fit(rows, store(np.append(WEIGHTS[1:], -1)))
    with pytest.raises(ValueError, match=r"one entry for each row, shape \(6000,\)"):
        fit(rows, store(WEIGHTS[1:]))
    with pytest.raises(ValueError, match=r"2-?D|2-dim"):
        fit(store(WEIGHTS))


def test_masks_in_lists_and_in_weights_beside_other_containers():
    masked = np.ma.masked_equal(X, X[7, 1])
    with pytest.raises(ValueError, match="masked entry at row 7, column 1"):
        fit(list(masked))
    for rows, weights in (
        (X, da.from_array(masked[:, 1] ** 2)),
        (da.asarray(X), masked[:, 1] ** 2),
    ):
        with pytest.raises(ValueError, match="masked entry at row 7"):
            fit(rows, weights)


DAY = datetime.datetime(2000, 1, 1)


@pytest.mark.parametrize("value", [DAY, DAY.date(), DAY.time(), DAY - DAY, "1", b"1"], ids=repr)
@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow", "batch"])
def test_columns_that_are_no_numbers_are_named(library, value):
    pa, columns = pytest.importorskip("pyarrow"), {"a": X[:9, 0], "odd": [value] * 9}
    makers = {"pandas": pd.DataFrame, "pyarrow": pa.table, "batch": pa.record_batch}
    with pytest.raises(ValueError, match="Column 'odd' of X holds text or dates"):
        fit(makers.get(library, pytest.importorskip("polars").DataFrame)(columns))


def test_polars_booleans_decimals_and_lazy_frames():
    pl = pytest.importorskip("polars")
    frame = pl.DataFrame({"a": [True, False, True, True], "b": [1, 2, 3, 6]})
    model = GaussianMixture().fit(frame.cast({"b": pl.Decimal(5, 2)}))
    assert_allclose(model.means_, [[0.75, 3]])
    with pytest.raises(ValueError, match="lazy frame"):
        fit(frame.lazy())


class Fragile:
    """A reader that notices when two threads are inside any of its kind."""

    inside = threading.Lock()

    def __init__(self, array, height=None):
        self.array, self.shape, self.dtype, self.height = array, array.shape, array.dtype, height
        self.reads = []

    @property
    def chunks(self):
        if self.height is None:
            raise NotImplementedError("irregular chunks")
        return (self.height, *self.shape[1:])

    def __getitem__(self, part):
        assert self.inside.acquire(blocking=False)
        time.sleep(1e-4)
        self.reads.append(part.start)
        self.inside.release()
        return self.array[part]


@pytest.fixture
def large(monkeypatch):
    monkeypatch.setattr("spdopt._rows._input.COPY_BYTES", 0)
    monkeypatch.setattr("spdopt._rows._source.COPY_BYTES", 2**16)


@pytest.mark.parametrize("height", [None, 2500])
def test_foreign_objects_are_read_by_one_thread_at_a_time(height, large):
    rows = Fragile(X, height)
    model = fit(rows, Fragile(WEIGHTS))
    assert_same_model(model, fit(X, WEIGHTS), 1e-9)
    rows.reads.clear()
    assert_array_equal(model.predict(rows), model.predict(X))
    assert sorted(rows.reads) == list(range(0, len(X), height or 512))


def test_threads_compute_while_one_reads(large, monkeypatch):
    model, rows, computed = fit(X), Fragile(X, 2500), threading.Semaphore(0)
    read, floats = Fragile.__getitem__, RowSource._floats

    def slow(self, part):
        assert part.start != 2500 or all(computed.acquire(timeout=30) for _ in range(3))
        return read(self, part)

    monkeypatch.setattr(Fragile, "__getitem__", slow)
    monkeypatch.setattr(RowSource, "_floats", lambda *a: (computed.release(), floats(*a))[1])
    assert model.score(rows) == pytest.approx(model.lower_bound_)


def test_ctrl_c_does_not_wait_for_a_large_storage_chunk(large, monkeypatch):
    if threading.current_thread() is not threading.main_thread():
        pytest.skip("only the main thread receives Ctrl-C")
    model, floats, sizes = fit(X).set_params(n_threads=1), RowSource._floats, []

    def interrupt(self, rows):
        sizes.append(len(rows))
        _thread.interrupt_main()
        return floats(self, rows)

    monkeypatch.setattr(RowSource, "_floats", interrupt)
    with pytest.raises(KeyboardInterrupt):
        model.score(Fragile(X, len(X)))
    assert len(sizes) == 1 and sizes[0] <= 512


@pytest.mark.parametrize("transposed", [False, True])
def test_xarray_over_zarr_decodes_each_chunk_once(transposed):
    zarr, xarray = pytest.importorskip("zarr", "3"), pytest.importorskip("xarray")
    reads, order = [], slice(None, None, -1 if transposed else 1)

    class Counting(zarr.storage.MemoryStore):
        async def get(self, key, *arguments, **options):
            reads.append(key)
            return await super().get(key, *arguments, **options)

    layout = {"shape": (600_000, 4)[order], "chunks": (300_000, 4)[order], "dtype": "f8"}
    group = zarr.open_group(store := Counting())
    group.create_array("x", dimension_names=["row", "column"][order], **layout)[:] = 1.0
    X = xarray.open_zarr(store, chunks=None, consolidated=False)["x"].transpose("row", "column")
    reads.clear()
    model = GaussianMixture.from_parameters([1], [[1] * 4], [1], "spherical")
    assert model.score(X) == pytest.approx(-2 * np.log(2 * np.pi))
    assert sum(key.startswith("x/c/") for key in reads) == 2
