import numpy as np
from helpers import random_spd
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from spdopt._core import two_loop


@given(m=st.integers(1, 6), size=st.integers(1, 12), turn=st.integers(0, 5), flat=st.booleans())
def test_secant_equation_and_dense_bfgs(m, size, turn, flat):
    rng = np.random.default_rng([m, size])
    metric = np.eye(size) if flat else random_spd(size, seed=1)
    S = rng.standard_normal((m, size))
    Y = S @ random_spd(size) @ np.linalg.inv(metric)
    rho = 1 / np.einsum("ij,jk,ik->i", S, metric, Y)
    H = 0.3 * np.eye(size)
    for s, y, r in zip(S, Y, rho, strict=True):
        left = np.eye(size) - r * np.outer(s, metric @ y)
        right = np.eye(size) - r * np.outer(y, metric @ s)
        H = left @ H @ right + r * np.outer(s, metric @ s)

    pairs = np.roll(np.stack([S, Y], axis=1), turn, axis=0)
    ring = pairs, pairs @ metric, np.roll(rho, turn), (m - 1 + turn) % m, 0.3
    assert_allclose(two_loop(*ring, Y[-1]), S[-1], atol=1e-11)
    vector = rng.standard_normal(size)
    assert_allclose(two_loop(*ring, vector), H @ vector, atol=1e-11)
