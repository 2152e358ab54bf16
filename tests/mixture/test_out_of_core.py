import subprocess
import sys

import h5py
import numpy as np
import pytest
import zarr
from helpers import assert_same_model, blobs
from numpy.testing import assert_allclose, assert_array_equal

from spdopt import GaussianMixture
from spdopt._rows import RowSource

X = blobs(150_000, 4, 3, separation=1).astype("f4")


@pytest.fixture(params=["memmap", "hdf5", "zarr"])
def store(request, tmp_path, monkeypatch):
    """Puts an array on disk, where it counts as too large to read at once."""
    monkeypatch.setattr("spdopt._rows._input.COPY_BYTES", 0)
    monkeypatch.setattr("spdopt._rows._source.COPY_BYTES", 2**20)
    with h5py.File(tmp_path / "data.h5", "w") as file:

        def put(name, array):
            chunks = (7000, *array.shape[1:])
            if request.param == "hdf5":
                return file.create_dataset(name, data=array, chunks=chunks)
            if request.param == "zarr":
                return zarr.array(array, chunks=chunks, store=str(tmp_path / name))
            np.save(tmp_path / name, array)
            return np.load(tmp_path / f"{name}.npy", mmap_mode="r")

        yield put


def test_equals_the_fit_in_memory(store, rng):
    weights = rng.integers(0, 3, len(X))
    expected = GaussianMixture(3, random_state=0).fit(X, sample_weight=weights)
    rows = store("X", X)
    model = GaussianMixture(3, random_state=0).fit(rows, sample_weight=store("w", weights))
    assert_same_model(model, expected, 1e-9)
    assert_array_equal(model.predict(rows), model.predict(X))
    assert_allclose(model.score(rows), model.score(X), rtol=1e-13)


def test_a_bad_entry_is_located(store):
    spoilt = X.copy()
    spoilt[140_001, 3] = np.inf
    with pytest.raises(ValueError, match="infinity at row 140001, column 3"):
        GaussianMixture(3).fit(store("X", spoilt))


CAPPED = """
import re, resource, sys
import numpy as np
from spdopt import GaussianMixture

X = np.load(sys.argv[1], mmap_mode="r")
model = GaussianMixture(2, random_state=0, n_threads=2).fit(X[:200_000])
used = int(re.search(r"VmData:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024
resource.setrlimit(resource.RLIMIT_DATA, (used + X.nbytes // 2,) * 2)
model.fit(X)
print(np.bincount(model.predict(X)).min() / len(X), model.score(X) - model.lower_bound_)
try:
    np.array(X)
except MemoryError:
    print("the cap holds")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap relies on Linux's RLIMIT_DATA")
@pytest.mark.parametrize("dtype", ["f4", "i4"])
def test_a_memory_map_under_a_cap_on_allocation(dtype, tmp_path):
    part = (100 * blobs(100_000, 20, 2, separation=3)).astype(dtype)
    file = np.lib.format.open_memmap(tmp_path / "X.npy", "w+", dtype, (3_000_000, 20))
    file.reshape(30, -1, 20)[:] = part
    file.flush()
    output = subprocess.check_output([sys.executable, "-c", CAPPED, file.filename], text=True)
    (tmp_path / "X.npy").unlink()
    numbers, verdict = output.splitlines()
    assert_allclose(list(map(float, numbers.split())), [0.5, 0], atol=0.01)
    assert verdict == "the cap holds"


def test_rows_beyond_32_bits():
    n = 2**32 + 5
    rows = np.broadcast_to(np.float32([[1.0]]), (n, 1))
    source = RowSource(rows)
    count, part = source._chunks(GaussianMixture().fit(X[:, :1])._mixture().density())
    assert part(count - 1).start < n <= part(count - 1).stop
    assert source._indices(np.array([n - 0.5]))[0] == n - 1
