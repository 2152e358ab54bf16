"""EM iterations of the optional peers. Each returns None if its peer is not installed."""

import os
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

from .measure import race


@cache
def _armadillo_program():
    folder = tempfile.TemporaryDirectory()
    source, program = Path(__file__).with_name("armadillo_em.cpp"), Path(folder.name) / "em"
    flags = ["-O3", "-march=native", "-fopenmp", "-DARMA_NO_DEBUG", "-larmadillo"]
    try:
        subprocess.run(["c++", source, "-o", program, *flags], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        return None
    return program, folder  # the folder lives as long as this cache


def armadillo_seconds(n, d, K):
    if _armadillo_program() is None:
        return None
    command = [_armadillo_program()[0], str(n), str(d), str(K)]
    environments = (os.environ | {"OPENBLAS_NUM_THREADS": count} for count in "12")
    return min(float(subprocess.check_output(command, env=env)) for env in environments)


def gmmx_seconds(X, start):
    """In float32, its default, and without the time to compile."""
    try:
        import gmmx
        import jax
    except ImportError:
        return None
    model = gmmx.GaussianMixtureModelJax.from_squeezed(
        means=start["means_init"].astype("f4"),
        covariances=np.linalg.inv(start["precisions_init"]).astype("f4"),
        weights=start["weights_init"].astype("f4"),
    )
    rows, fitter = jax.numpy.asarray(X, dtype="float32"), gmmx.EMFitter(max_iter=2, tol=0.0)

    def run():
        jax.block_until_ready(fitter.fit(rows, model).log_likelihood)

    run()
    return np.median(race({"gmmx": run}, rounds=3)["gmmx"]) / 2
