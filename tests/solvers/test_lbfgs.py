import numpy as np
import pytest
from helpers import random_spd
from numpy.testing import assert_allclose

from spdopt import minimize
from spdopt.manifolds import SPD


def log_det(C):
    return {
        "fun": lambda X: np.vdot(X, C) - np.linalg.slogdet(X)[1],
        "jac": lambda X: C - np.linalg.inv(X),
    }


@pytest.mark.parametrize("mapping", ["cholesky", "inverse-sqrt", None])
@pytest.mark.parametrize("retraction", ["second-order", "exp", "euclidean"])
def test_finds_the_inverse(mapping, retraction):
    C = random_spd(50, 1e4)
    manifold = SPD(50, mapping=mapping, retraction=retraction)
    result = minimize(x0=np.eye(50), manifold=manifold, **log_det(C))
    assert result.success
    assert_allclose(result.x @ C, np.eye(50), atol=1e-6)
    assert_allclose(result.x, np.linalg.inv(C), atol=1e-8)


@pytest.mark.parametrize("retraction", ["second-order", "exp"])
def test_a_mapping_gives_the_iterates_of_its_transport(retraction):
    def iterates(**options):
        seen = []
        minimize(
            x0=random_spd(6, seed=1),
            manifold=SPD(6, retraction=retraction, **options),
            callback=lambda state: seen.append(state.x),
            max_iter=10,
            **log_det(random_spd(6, 100)),
        )
        return np.array(seen)

    runs = {name: iterates(mapping=name) for name in ("cholesky", "inverse-sqrt")}
    for name, mapped in runs.items():
        assert len(mapped) == 10
        assert_allclose(iterates(mapping=None, transport=name), mapped, atol=1e-10)
    assert np.abs(runs["cholesky"] - runs["inverse-sqrt"]).max() > 1e-4
