"""The data of the benchmarks."""

import os
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.linalg import helmert
from sklearn.cluster import KMeans
from sklearn.datasets import load_iris, load_sample_image

from spdopt import GaussianHMM, GaussianMixture
from spdopt.datasets import make_mixture

#: Set for a run that only shows that everything works.
QUICK = bool(os.environ.get("SPDOPT_BENCH_QUICK"))


class MissingData(NotImplementedError):
    """asv skips a benchmark whose set-up raises this."""


def data_file(name):
    if not os.environ.get("SPDOPT_DATA"):
        raise MissingData(f"{name} needs SPDOPT_DATA: see docs/contributing.md")
    return Path(os.environ["SPDOPT_DATA"]) / name


def labelled(name):
    table = pd.read_csv(data_file(name))
    return np.ascontiguousarray(table.iloc[:, :-1], dtype=float), table.iloc[:, -1].to_numpy()


def rows(n):
    return min(int(n), 5000) if QUICK else int(n)


def synthetic(n, d, K, separation=0.2, seed=0, **options):
    return make_mixture(rows(n), d, K, separation=separation, random_state=seed, **options)[0]


def table(name):
    return pd.read_csv(data_file(name)).select_dtypes("number").to_numpy(float)


def heavy_tailed(n, d, K, df, separation=1):
    X, labels, truth = make_mixture(
        rows(n), d, K, separation=separation, random_state=0, return_parameters=True
    )
    stretch = np.sqrt(df / np.random.default_rng(0).chisquare(df, len(X)))
    return truth.means[labels] + (X - truth.means[labels]) * stretch[:, None]


def factor_rows(n, d, K, f):
    """In float32, made a cluster at a time."""
    rng, n = np.random.default_rng(0), rows(n)
    X, labels = rng.standard_normal((n, d), np.float32), rng.integers(K, size=n)
    for k in range(K):
        own = np.flatnonzero(labels == k)
        X[own] += 0.3 * (
            rng.standard_normal(d)
            + rng.standard_normal((len(own), f)) @ rng.standard_normal((f, d))
        )
    return X


def random_chain(d, K, kind, staying=0.9, spread=1.5, seed=0):
    rng, model = np.random.default_rng(seed), GaussianHMM(K, kind)
    model.startprob_ = np.full(K, 1 / K)
    model.transmat_ = staying * np.eye(K) + (1 - staying) * rng.dirichlet(np.ones(K), K)
    model.means_, F = spread * rng.standard_normal((K, d)), rng.standard_normal((K, d, 2 * d))
    model.covars_ = (
        F @ F.swapaxes(1, 2) / (2 * d) if kind == "full" else rng.uniform(0.3, 2, (K, d))
    )
    return model


def chain(n, d, K, kind, staying=0.9, spread=1.5, seed=0):
    """Rows from a random hidden Markov model."""
    return random_chain(d, K, kind, staying, spread, seed).sample(rows(n), seed)[0]


#: Rows, columns, states, type, and the mean length of a sequence.
CHAINS = {
    "one long sequence": (500_000, 1, 4, "diag", 500_000),
    "16 full states": (100_000, 10, 16, "full", 25_000),
    "128 states": (50_000, 4, 128, "diag", 50_000),
    "thousands of short sequences": (150_000, 3, 5, "diag", 30),
    "a sparse chain": (100_000, 2, 16, "diag", 100_000),
}
#: A whole fit of the other takes a minute, and hmmlearn's would take hours.
FITTED_CHAINS = [name for name in CHAINS if name != "128 states"]


def sequences(name):
    """The model, rows from it, and their lengths. The sparse chain moves only to its neighbours."""
    n, d, K, kind, length = CHAINS[name]
    model, n = random_chain(d, K, kind, spread=2 / d**0.5), rows(n)
    if "sparse" in name:
        model.transmat_ = sum(
            p * np.roll(np.eye(K), k, 1) for k, p in {0: 0.9, 1: 0.07, -1: 0.03}.items()
        )
    cuts = np.random.default_rng(0).choice(n - 1, max(n // length, 1) - 1, replace=False)
    return model, model.sample(n, 0)[0], np.diff([0, *np.sort(cuts) + 1, n])


def pixels():
    X = load_sample_image("china.jpg").reshape(-1, 3) / 255
    return X[:: len(X) // rows(len(X))].copy()


def patches(n=200_000, side=6):
    """Grey patches in raster order, dithered, with the patch mean projected out."""
    rng = np.random.default_rng(0)
    grey = load_sample_image("china.jpg").mean(axis=2)
    windows = np.lib.stride_tricks.sliding_window_view(grey, (side, side)).reshape(-1, side**2)
    chosen = windows[np.sort(rng.choice(len(windows), rows(n), replace=False))]
    return (chosen + rng.random(chosen.shape)) / 255 @ helmert(side**2).T


def patches_and_others():
    """100,000 patches in grey levels, and 30,000 more."""
    X = 255 * np.random.default_rng(0).permutation(patches(130_000))
    return np.split(X, [len(X) * 10 // 13])


def embeddings(n, d, K):
    """Unit vectors in K weak clusters, and their labels."""
    rng = np.random.default_rng(0)
    labels = rng.integers(K, size=n)
    X = 0.4 * rng.standard_normal((K, d))[labels] + rng.standard_normal((n, d))
    return X / np.linalg.norm(X, axis=1, keepdims=True), labels


SMALL_ROWS = (50, 300, 2000, 10_000)
SMALL_KINDS = ("separate", "overlapping", "constant", "binary", "five-valued")


def small_table(n, d, K, kind):
    """Round clusters. The last three kinds say what the first column is instead."""
    rng, distance = (
        np.random.default_rng(n + d + K),
        {"separate": 8, "overlapping": 1.5}.get(kind, 3),
    )
    X = distance * rng.standard_normal((K, d))[rng.integers(K, size=n)] + rng.standard_normal(
        (n, d)
    )
    if values := {"constant": 1, "binary": 2, "five-valued": 5}.get(kind):
        X[:, 0] = rng.integers(values, size=n)
    return X


def sentence_embeddings(n):
    """So many rows of banking77, and their intents."""
    with np.load(data_file("banking77.npz")) as file:
        chosen = np.random.default_rng(0).permutation(len(file["labels"]))[: rows(n)]
        return file["X"][chosen].astype(float), file["labels"][chosen]


def many_spheres(n, d, K):
    """Rows in float32, and their centres."""
    rng = np.random.default_rng(0)
    centres = rng.standard_normal((16 if QUICK else K, d), "f4")
    X = centres[rng.integers(len(centres), size=rows(n))]
    X += rng.standard_normal(X.shape, "f4")
    return X, centres


def known_clusters(name):
    with np.load(data_file("known_clusters.npz")) as sets:
        return sets[name].astype(float), sets[f"{name}_labels"]


# Each gives its rows in their natural order, sorted by component or by place, and K.
PROBLEMS = {
    "pixels": lambda: (pixels(), 8),
    "patches": lambda: (patches(), 7),
    "d=2": lambda: (synthetic(300_000, 2, 5, shuffle=False), 5),
    "d=5": lambda: (synthetic(300_000, 5, 5, shuffle=False), 5),
    "d=10": lambda: (synthetic(300_000, 10, 5, shuffle=False), 5),
    "separated": lambda: (synthetic(200_000, 10, 5, separation=5), 5),
    "spheres": lambda: (synthetic(200_000, 5, 5, eccentricity=1), 5),
    "integers": lambda: (synthetic(200_000, 4, 5, separation=0.5).round(), 5),
    "shuttle": lambda: (labelled("shuttle.csv.gz")[0], 5),
    "wine": lambda: (labelled("wine_quality.csv")[0], 7),
    "MAGIC": lambda: (labelled("magic.csv.gz")[0], 7),
    "phoneme": lambda: (labelled("phoneme.csv")[0], 10),
    "gvhd": lambda: (pd.read_csv(data_file("gvhd.csv")).to_numpy(float), 10),
    "Old Faithful": lambda: (pd.read_csv(data_file("faithful.csv")).to_numpy(float), 2),
    "Iris": lambda: (load_iris().data, 3),
}
OVERLAPPING = ("pixels", "patches", "d=2", "d=5", "d=10")
PASS_SHAPES = ((10**6, 2, 5), (10**6, 10, 5), (200_000, 10, 32), (200_000, 35, 7), (10**5, 90, 7))
WIDE_SHAPES = ((2000, 384, 5), (200, 768, 4), (300, 1536, 3))
LARGE_SHAPES = (
    (100_000, 35, 256, "diag"),
    (50_000, 63, 100, "full"),
    (50_000, 120, 1024, "spherical"),
    (100_000, 63, 64, "tied"),
    (270_000, 3, 256, "full"),
)


@cache
def problem(name):
    return PROBLEMS[name]()


def start_at(X, centres, kind="full"):
    """The arguments that start either library's estimator from the cells of these centres."""
    options = {"covariance_type": kind, "means_init": centres}
    model = GaussianMixture(len(centres), max_iter=0, random_state=0, **options).fit(X)
    found = {"weights_init": model.weights_, "precisions_init": model.precisions_}
    return {"n_components": len(centres), **options, **found}


def kmeans_start(X, K, seed=0):
    """From the centres of scikit-learn's k-means on all rows."""
    return start_at(X, KMeans(K, n_init=1, random_state=seed).fit(X).cluster_centers_)


def image_problem(n, d, K, kind):
    """Shuffled patches, or pixels if d = 3, and a start that is eight EM steps from K of them."""
    X = pixels() if d == 3 else 255 * patches(n, round((d + 1) ** 0.5))
    X = np.random.default_rng(0).permutation(X)[:n]
    options = {"n_components": K, "covariance_type": kind}
    model = GaussianMixture(solver="em", max_iter=8, means_init=X[:K], random_state=0, **options)
    with warnings.catch_warnings(action="ignore"):
        model.fit(X)
    found = {
        name: getattr(model, name.removesuffix("init"))
        for name in ("weights_init", "means_init", "precisions_init")
    }
    return X, options | found


def dense_problem(n, d, K, kind="full"):
    """Rows and a start under which no responsibility is negligible: no work can be skipped."""
    rng = np.random.default_rng(0)
    precisions = {
        "full": np.tile(np.eye(d), (K, 1, 1)),
        "tied": np.eye(d),
        "diag": np.ones((K, d)),
        "spherical": np.ones(K),
    }
    return rng.standard_normal((rows(n), d)), {
        "n_components": K,
        "covariance_type": kind,
        "weights_init": np.full(K, 1 / K),
        "means_init": rng.standard_normal((K, d)) / d**0.5,
        "precisions_init": precisions[kind],
    }
