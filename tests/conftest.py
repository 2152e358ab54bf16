import itertools
import signal
from contextlib import ExitStack

import numpy as np
import pytest
from containers import CONTAINERS
from hypothesis import settings

from spdopt._core import KERNELS

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(params=KERNELS)
def kernel(request, monkeypatch):
    """Each kernel that this machine runs, forced for the test."""
    monkeypatch.setenv("SPDOPT_KERNEL", request.param)
    return request.param


@pytest.fixture(params=["lbfgs", "cg", "trust-region", "em"])
def solver(request):
    return request.param


@pytest.fixture(params=["full", "tied", "diag", "spherical", "tied-diag", "tied-spherical"])
def kind(request):
    return request.param


@pytest.fixture
def hmmlearn():
    """Its module of models, for the tests that compare with them."""
    reason = "hmmlearn is not installed: from Python 3.14 it has no wheel, and needs a C++ compiler"
    return pytest.importorskip("hmmlearn.hmm", reason=reason)


@pytest.fixture(params=CONTAINERS)
def container(request):
    return request.param


@pytest.fixture(params=["small", "large"])
def store(request, container, tmp_path, monkeypatch):
    """Puts arrays in a container. If "large", they count as too large to read at once."""
    if request.param == "large":
        monkeypatch.setattr("spdopt._rows._input.COPY_BYTES", 0)
        monkeypatch.setattr("spdopt._rows._source.COPY_BYTES", 2**16)
    names = itertools.count()
    with ExitStack() as stack:
        yield lambda array: CONTAINERS[container](array, tmp_path / f"{next(names)}.data", stack)


def pytest_runtest_setup(item):
    if "pyriemann" in item.name and not hasattr(np.ndarray, "mT"):
        pytest.skip("pyRiemann needs NumPy 2, though it does not say so")
