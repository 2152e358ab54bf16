"""Data, and plain NumPy and SciPy references, shared by the tests."""

import os
import warnings
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp
from scipy.stats import Covariance, multivariate_normal
from sklearn.datasets import load_iris, load_sample_image
from sklearn.exceptions import ConvergenceWarning

import spdopt

# With pyRiemann's name for each.
ALL_METRICS = {
    "affine-invariant": "riemann",
    "bures-wasserstein": "wasserstein",
    "log-euclidean": "logeuclid",
    "log-cholesky": "logchol",
    "euclidean": "euclid",
    "correlation-quotient": None,
}
PARAMETERS = ("weights_", "means_", "covariances_", "precisions_", "precisions_cholesky_")


def data_file(name):
    folder = os.environ.get("SPDOPT_DATA")
    if not folder:
        pytest.skip("set SPDOPT_DATA to the folder of real data sets (see docs/contributing.md)")
    return Path(folder) / name


@cache
def real_data(name):
    if name == "pixels":
        return load_sample_image("china.jpg").reshape(-1, 3) / 255
    if name == "iris":
        return load_iris().data
    files = {"wine": "wine_quality.csv", "magic": "magic.csv.gz", "shuttle": "shuttle.csv.gz"}
    table = pd.read_csv(data_file(files.get(name, f"{name}.csv")))
    return (table if name in ("faithful", "gvhd") else table.iloc[:, :-1]).to_numpy(float)


def random_spd(n, condition=10.0, seed=0):
    Q = np.linalg.qr(np.random.default_rng(seed).standard_normal((n, n)))[0]
    X = Q * np.geomspace(1, condition, n) @ Q.T
    return (X + X.T) / 2


def spd_stack(m, n, dtype=float, seed=0):
    rng = np.random.default_rng(seed)
    F = rng.standard_normal((m, n, 2 * n + 1))
    F = F + 1j * rng.standard_normal(F.shape) if dtype is complex else F
    return F @ F.conj().swapaxes(1, 2) / n


def correlations(m, n, dtype=float):
    X = spd_stack(m, n, dtype)
    deviations = np.sqrt(np.einsum("kii->ki", X).real)
    return X / deviations[:, :, None] / deviations[:, None, :]


def equicorrelation(n, r):
    return (1 - r) * np.eye(n) + r


def blobs(n=1500, d=3, K=3, separation=0.7, seed=0, **options):
    return spdopt.datasets.make_mixture(
        n, d, K, separation=separation, random_state=seed, **options
    )[0]


@contextmanager
def unconverged():
    """For fits that are cut short on purpose."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        yield


@contextmanager
def degenerate():
    """For fits that may end pinned to a value or to a few rows, which is tested elsewhere."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* is pinned to ")
        yield


may_be_pinned = pytest.mark.filterwarnings("ignore:.* is pinned to ")


def objective_of(model, source):
    """The cost that the estimator would minimise on these rows."""
    return model._plan(source).problem(source, 0).objective()


def start_of(model):
    """The arguments that start either library's estimator at a fitted model."""
    return {
        "n_components": len(model.weights_),
        "covariance_type": model.covariance_type,
        "weights_init": model.weights_,
        "means_init": model.means_,
        "precisions_init": model.precisions_,
    }


def shared_start(X, K, kind="full", seed=0):
    options = {
        "covariance_type": kind,
        "init_params": "kmeans",
        "max_iter": 0,
        "random_state": seed,
    }
    return start_of(spdopt.GaussianMixture(K, **options).fit(X))


def labelled_start(X, labels, kind="full"):
    """One in the basin of the true clusters."""
    means = np.array([X[labels == label].mean(axis=0) for label in np.unique(labels)])
    options = {"covariance_type": kind, "means_init": means, "max_iter": 0, "random_state": 0}
    return start_of(spdopt.GaussianMixture(len(means), **options).fit(X))


def full_covariances(model):
    (K, d), C = model.means_.shape, model.covariances_
    if model.covariance_type in ("full", "tied"):
        return np.broadcast_to(C, (K, d, d))
    rows = 1 if model.covariance_type.startswith("tied") else K
    return np.broadcast_to(C.reshape(rows, -1), (K, d))[:, :, None] * np.eye(d)


def penalised(X, weights, means, covariances, reg_covar):
    """The mean of the objective that the Riemannian solvers maximise, and its responsibilities."""
    columns = [
        np.log(w)
        + multivariate_normal(m, Covariance.from_cholesky(np.linalg.cholesky(C))).logpdf(X)
        - reg_covar / 2 * np.trace(np.linalg.inv(C))
        for w, m, C in zip(weights, means, covariances, strict=True)
    ]
    rows = logsumexp(columns, axis=0)
    return rows.mean(), np.exp(columns - rows)


def assert_same_model(a, b, tolerance=0.0):
    for name in PARAMETERS:
        expected = getattr(b, name)
        atol = tolerance * np.abs(expected).max()
        np.testing.assert_allclose(getattr(a, name), expected, rtol=0, atol=atol, err_msg=name)
