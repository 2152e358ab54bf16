"""Fit a Gaussian mixture to a real data set, then to a million synthetic rows."""

import time

from sklearn.datasets import load_iris

from spdopt import GaussianMixture
from spdopt.datasets import make_mixture


def report(name, X, n_components):
    began = time.perf_counter()
    model = GaussianMixture(n_components, random_state=0).fit(X)
    seconds = time.perf_counter() - began
    print(
        f"{name}: {X.shape[0]:,} x {X.shape[1]}, {n_components} components, {seconds:.3f} s, "
        f"log-likelihood {model.score(X):.5f} a row, converged: {model.converged_}"
    )


report("Iris", load_iris().data, 3)
report("Synthetic", make_mixture(1_000_000, 10, 5, separation=0.2, random_state=0)[0], 5)
