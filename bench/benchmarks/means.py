"""asv: means and distances of the connectomes."""

import numpy as np

import spdopt

from .data import data_file
from .mixture import some


def connectomes():
    return np.load(data_file("connectomes.npz"))["matrices"]


class Connectomes:
    params = some(
        ["affine-invariant", "bures-wasserstein", "log-euclidean", "correlation-quotient"]
    )
    param_names = ("metric",)

    def setup(self, metric):
        self.matrices = connectomes()

    def time_mean(self, metric):
        spdopt.mean(self.matrices, metric)

    def time_pairwise_distances(self, metric):
        spdopt.pairwise_distances(self.matrices[:30], metric=metric)
