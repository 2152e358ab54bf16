import os
import signal

import cloudpickle
import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from helpers import assert_same_model, blobs, may_be_pinned
from numpy.testing import assert_allclose, assert_array_equal

from spdopt import GaussianMixture
from spdopt._blas import blas_controller
from spdopt._rows import RowSource
from spdopt.solvers import SGD

pytestmark = pytest.mark.xdist_group("dask")
X = blobs(90_000, 4, 3, separation=1, shuffle=False)
UNEVEN = (0, 30_000, 1, 0, 9_999, *[5000] * 10, 0)


def fit(data, weights=None, **options):
    return GaussianMixture(3, random_state=0, **options).fit(data, sample_weight=weights)


def unknown_sizes(array):
    return array[da.ones(len(array), chunks=array.chunks[:1]) > 0]


LAYOUTS = {
    "one block": lambda: da.from_array(X, chunks=-1),
    "uneven and empty": lambda: da.from_array(X, chunks=(UNEVEN, 4)),
    "chunked columns": lambda: da.from_array(X, chunks=(20_000, (1, 3))),
    "unknown sizes": lambda: unknown_sizes(da.from_array(X, chunks=(UNEVEN, 2))),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("weighted", [None, "numpy", "dask"])
def test_layouts_equal_the_fit_in_memory(layout, weighted, rng):
    data, weights = LAYOUTS[layout](), rng.integers(0, 3, len(X)) if weighted else None
    if weighted:
        weights[40_000:50_000] = 0
    lazy = unknown_sizes(da.from_array(weights, 7777)) if weighted == "dask" else weights
    chunks, model = repr(data.chunks), fit(data, lazy)
    assert_same_model(model, fit(X, weights), 1e-9)
    assert model.bic(data, lazy) == pytest.approx(model.bic(X, weights), rel=1e-12)
    assert repr(data.chunks) == chunks


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("method", ["predict", "predict_proba", "score_samples"])
def test_predictions_are_lazy(layout, method, monkeypatch):
    call = getattr(fit(X[::10]), method)
    with monkeypatch.context() as patch:
        patch.setattr(RowSource, "predict", None)
        patch.setattr(da.Array, "compute_chunk_sizes", None)
        lazy = call(LAYOUTS[layout]())
    assert isinstance(lazy, da.Array) and lazy.dtype == call(X).dtype
    assert_array_equal(lazy.compute(), call(X))


@pytest.mark.parametrize("solver", ["trust-region", "em", SGD(n_epochs=2)], ids=str)
def test_other_solvers(solver):
    options = {"solver": solver, "prior": "auto", "covariance_type": "diag"}
    assert_same_model(fit(da.from_array(X, (30_000, 4)), **options), fit(X, **options), 1e-8)


@may_be_pinned
def test_distant_rows_scalar_weights_and_mixed_frames():
    frame = pd.DataFrame(X).astype({1: "Float64"})
    frame[3] = frame[3] > 0
    frame.loc[77_777, 0] = 1e5
    model = fit(dd.from_pandas(frame, npartitions=3), 2.0)
    assert_same_model(model, fit(frame, 2.0), 1e-9)
    assert model.means_[:, 0].max() == pytest.approx(1e5)


def test_tasks_use_one_thread(monkeypatch):
    seen, total = set(), RowSource.total

    def spy(self, *args):
        seen.update([self.n_threads, *(lib["num_threads"] for lib in blas_controller().info())])
        return total(self, *args)

    model = fit(X[::10], n_threads=4)
    monkeypatch.setattr(RowSource, "total", spy)
    model.score(da.from_array(X, (30_000, 4)))
    assert seen == {1}


def test_a_pass_has_a_graph_of_a_few_layers():
    model, sizes = fit(X[::10]), []

    def count(graph, keys, **options):
        sizes.append(len(dict(graph.__dask_graph__())))
        return dask.get(graph, keys)

    with dask.config.set(scheduler=count):
        model.score(da.ones((640, 4), chunks=(1, 4)))
    assert len(sizes) == 1 and sizes[0] < 2 * 640


def test_parquet(tmp_path):
    frame = pd.DataFrame(X, columns=list("abcd"))
    dd.from_pandas(frame, npartitions=3).to_parquet(tmp_path)
    assert_same_model(fit(dd.read_parquet(tmp_path).to_dask_array()), fit(X), 1e-9)
    assert list(fit(dd.read_parquet(tmp_path)).feature_names_in_) == list("abcd")


@pytest.mark.parametrize(
    ("data", "weights", "message"),
    [
        (da.ones(5), None, "2-D"),
        (da.ma.masked_equal(da.eye(4), 1), None, "masked"),
        (da.ones((0, 2)), None, "empty"),
        (da.ones((5, 2)), da.ones(4), r"shape \(5,\)"),
        (da.ones((5, 2), chunks=2), da.from_array(np.r_[1, 1, 1, -1, 1]), r"sample_weight\[3\]"),
    ],
)
def test_bad_input(data, weights, message):
    with pytest.raises(ValueError, match=message):
        fit(data, weights)


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def distributed_rows(client):
    with dask.config.set(scheduler=client):
        yield da.from_array(X, (UNEVEN, 4)).map_blocks(np.copy).persist()


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore:Port .* is already in use")
class TestCluster:
    def test_equals_the_fit_in_memory(self, distributed_rows):
        model = fit(distributed_rows)
        assert_same_model(model, fit(X), 1e-9)
        assert_allclose(model.score_samples(distributed_rows).compute(), model.score_samples(X))

    def test_numpy_weights_are_sent_once(self, distributed_rows, rng, monkeypatch):
        weights, compute, sent = rng.random(len(X)), da.Array.compute, []

        def measure(array):
            sent.append(weights[50_000:50_100].tobytes() in cloudpickle.dumps(array.dask))
            return compute(array)

        monkeypatch.setattr(da.Array, "compute", measure)
        assert_same_model(fit(distributed_rows, weights), fit(X, weights), 1e-9)
        assert len(sent) > 3 and not any(sent)

    def test_a_bad_value_in_one_block(self, distributed_rows):
        model, spoilt = fit(X[::10]), distributed_rows.copy()
        spoilt[70_003, 2] = np.nan
        for call in (fit, lambda data: model.predict(data).compute()):
            with pytest.raises(ValueError, match="NaN at row 70003, column 2"):
                call(spoilt)

    def test_a_killed_worker_changes_nothing(self, client, distributed_rows):
        client.wait_for_workers(2)
        expected, victim = fit(distributed_rows), next(iter(client.run(os.getpid).values()))

        def kill(model):
            if model.n_iter_ == 1:
                os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))

        model = fit(distributed_rows, callback=kill)
        assert model.n_iter_ > 1 and victim not in client.run(os.getpid).values()
        assert_same_model(model, expected)
