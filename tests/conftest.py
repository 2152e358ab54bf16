import numpy as np
import pytest
from hypothesis import settings

from spdopt._core import KERNELS

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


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
