"""After a shuffle, Dask orders rows anew in each computation. What belongs to a row stays on it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from spdopt import GaussianMixture

dask, dd = pytest.importorskip("dask"), pytest.importorskip("dask.dataframe")
COLUMNS = ["x", "y"]
pytestmark = [
    pytest.mark.xdist_group("shuffles"),
    pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore:Port .* is already in use"),
]


@pytest.fixture(scope="module", params=["threads", "cluster"])
def scheduler(request):
    if request.param == "threads":
        yield
        return
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster),
    ):
        yield


@pytest.fixture(params=["merge", "set_index"])
def frame(request, scheduler, rng):
    n = 2000
    x = rng.normal(size=n) + 10 * (np.arange(n) % 2)
    left = pd.DataFrame({"key": rng.permutation(n), "x": x, "w": (x < 5) * 1.0})
    if request.param == "set_index":
        return dd.from_pandas(left.assign(y=rng.normal(size=n), key=left.key % 7), 4).set_index(
            "key"
        )
    right = pd.DataFrame({"key": np.arange(n), "y": rng.normal(size=n)})
    return dd.from_pandas(left, 4).merge(dd.from_pandas(right, 4), on="key")


def test_weights_stay_on_their_rows_in_passes_and_samples(frame):
    local = frame.compute()
    start = {"init_params": "random_from_data", "max_iter": 0}
    drawn = GaussianMixture(8, **start).fit(frame[COLUMNS], sample_weight=frame["w"])
    assert drawn.means_[:, 0].max() < 5
    model = GaussianMixture().fit(frame[COLUMNS], sample_weight=2 * frame["w"])
    assert_allclose(model.means_[0], np.average(local[COLUMNS], 0, local["w"]), atol=1e-9)
    expected = model.score(local[COLUMNS], sample_weight=local["w"])
    assert_allclose(model.score(frame[COLUMNS], sample_weight=frame["w"]), expected)


def test_outputs_line_up_with_the_frame(frame):
    model = GaussianMixture(2, random_state=0).fit(frame[COLUMNS].compute())
    holes = frame[COLUMNS].assign(y=np.nan)
    filled, deviation = model.impute(holes, return_std=True)
    outputs = {"label": model.predict(frame[COLUMNS]), "fill": filled["y"], "sd": deviation["y"]}
    local = frame.assign(**outputs, p=model.predict_proba(frame[COLUMNS])[1]).compute()
    assert_array_equal(local["label"], model.predict(local[COLUMNS]))
    assert_allclose(local["p"], model.predict_proba(local[COLUMNS])[:, 1])
    expected = model.impute(local[COLUMNS].assign(y=np.nan), return_std=True)
    assert_allclose(local[["fill", "sd"]].T, [each["y"] for each in expected])
    draws = model.sample_missing(holes, 2, 0).compute()
    assert_array_equal(draws[0, :, 0], draws[1, :, 0])
    assert len(np.unique(draws[..., 1])) == 2 * len(local)


def test_weights_that_cannot_be_lined_up_warn(frame):
    model = GaussianMixture.from_parameters([1], [[0, 0]], [1], "spherical")
    rows = frame[COLUMNS].to_dask_array()
    for weights in (frame["w"].to_dask_array(), frame["w"].compute().to_numpy()):
        with pytest.warns(UserWarning, match="may meet other rows"):
            model.score(rows, sample_weight=weights)
    with pytest.warns(UserWarning, match="may meet other rows"):
        model.score(rows.compute(), sample_weight=frame["w"])
    both = frame[[*COLUMNS, "w"]].to_dask_array()
    assert model.score(both[:, :2], sample_weight=both[:, 2]) > -4
