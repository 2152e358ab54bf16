"""asv: what L-BFGS spends on its memory in an iteration, mapped and unmapped."""

import numpy as np

from spdopt.manifolds import SPD
from spdopt.solvers._lbfgs import Memory

from .data import QUICK


def memory_update(n, mapping, length=10):
    """Transport the stored pairs to a new point, and find a direction there."""
    manifold = SPD(n, mapping=mapping, transport=None if mapping else "cholesky")
    rng = np.random.default_rng(0)
    frames = [manifold._at(manifold.random_point(rng)) for _ in range(2)]
    memory = Memory(length, n * n)
    for _ in range(length):
        s = frames[0].random_direction(rng)
        memory.push(s, s, 1.0, 1.0)

    def update():
        memory.carry(*frames)
        frames.reverse()
        memory.apply(frames[0], s)

    return update


class Recursion:
    params = ([10] if QUICK else [10, 50, 200, 500], ["cholesky", None])
    param_names = ("n", "mapping")

    def setup(self, n, mapping):
        self.update = memory_update(n, mapping)

    def time_update(self, *_):
        self.update()
