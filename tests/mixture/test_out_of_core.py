import subprocess
import sys

import numpy as np
import pytest
from helpers import blobs
from numpy.testing import assert_allclose

from spdopt import GaussianMixture
from spdopt._rows import RowSource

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
    count, chunk = source._chunks(GaussianMixture().fit(blobs(d=1))._density().scorer)
    assert chunk(count - 1)[0].start < n == chunk(count - 1)[0].stop
    assert source._indices(np.array([n - 0.5]))[0] == n - 1
