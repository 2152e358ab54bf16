"""Problems that score a way of fitting, through the public interface alone.

Each function yields `Result`s. A design is judged by their means, and by the work of all.
"""

import time
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from sklearn import datasets
from sklearn.metrics import adjusted_rand_score

from spdopt import BayesianGaussianMixture, GaussianMixture
from spdopt.datasets import make_mixture

from .benchmarks import data
from .benchmarks.mixture import some

#: Real tables, with the step that their values were rounded to. Zero is too fine to matter.
REAL = {"MAGIC": 0, "phoneme": 1e-3, "gvhd": 1, "wine": 0, "shuttle": 1, "pixels": 1 / 255}
#: mclust's models whose covariances are free or tied, and the others.
FREE = ("EII", "VII", "EEI", "VVI", "EEE", "VVV")
CONSTRAINED = ("VEI", "EVI", "VEE", "EVE", "VVE", "EEV", "VEV", "EVV")


class Result(NamedTuple):
    name: str
    value: float
    seconds: float


def fit(X, K, seed, cls=GaussianMixture, **options):
    """The model, and its seconds."""
    began = time.perf_counter()
    model = cls(n_components=K, random_state=seed, **options).fit(X)
    return model, time.perf_counter() - began


def clear_clusters():
    for name in some(["s1", "s2", "a1", "a3", "unbalance", "d31", "birch1"]):
        yield name, *data.known_clusters(name)
    for K, d in some([(20, 10), (50, 5), (100, 3), (200, 2)]):
        options = {"separation": 1.5, "eccentricity": 4, "random_state": K}
        yield f"generated, d = {d}", *make_mixture(150 * K, d, K, **options)


def _awkward_clusters():
    """Those that k-means on a sample gets wrong."""
    rng = np.random.default_rng(1)
    labels = np.arange(1500) % 3
    yield "long", rng.standard_normal((1500, 2)) * [50, 1] + np.outer(labels, [0, 8]), labels
    labels = np.repeat(np.arange(4), [50_000, 50_000, 10, 10])
    centres = np.array([[0, 0], [8, 8], [1000, -1000], [-300, 0]])
    yield "rare", centres[labels] + rng.standard_normal((len(labels), 2)), labels
    labels = np.arange(3200) % 64
    yield "wide", rng.standard_normal((64, 64))[labels] + rng.standard_normal((3200, 64)), labels


def finds_all(model, X, labels):
    """Whether every cluster's centre belongs to a component of its own."""
    centres = np.array([X[labels == label].mean(axis=0) for label in np.unique(labels)])
    distances = cdist(centres / X.std(axis=0), model.means_ / X.std(axis=0))
    return all(len(set(distances.argmin(axis))) == len(centres) for axis in (0, 1))


def found(seeds=3):
    """The share of default fits that find every clear cluster."""
    for name, X, labels in [*clear_clusters(), *_awkward_clusters()]:
        kind = "spherical" if name == "wide" else "full"
        for seed in some(range(seeds)):
            model, seconds = fit(X, len(set(labels)), seed, covariance_type=kind)
            yield Result(name, finds_all(model, X, labels), seconds)


def parted(name):
    """Rows to fit, and a held-out fifth."""
    X = np.random.default_rng(0).permutation(data.problem(name)[0])
    return np.split(X, [len(X) * 4 // 5])


def fair_score(model, X, step):
    """Of the rows and the model, each blurred by the rounding: pinning to a value gains nothing."""
    blurred = model.covariances_ + np.eye(X.shape[1]) * step**2 / 12
    twin = GaussianMixture.from_parameters(model.weights_, model.means_, blurred)
    return twin.score(X + step * np.random.default_rng(0).uniform(-0.5, 0.5, X.shape))


def held_out(seeds=2):
    """The fair score of held-out rows of real tables, over that of one component."""
    for name in some(list(REAL)):
        X, rest = parted(name)
        one = fair_score(GaussianMixture().fit(X), rest, REAL[name])
        for K in some([5, 20]):
            for seed in some(range(seeds)):
                model, seconds = fit(X, K, seed)
                yield Result(f"{name} {K}", fair_score(model, rest, REAL[name]) - one, seconds)


def labelled_sets():
    for name in some(["s2", "s3", "s4", "a3", "d31"]):
        yield name, *data.known_clusters(name)
    for name in some(["iris", "wine", "digits", "breast_cancer"]):
        yield name, *getattr(datasets, f"load_{name}")(return_X_y=True)
    for name in some(["glass", "new_thyroid"]):
        yield name, *data.labelled(f"{name}.csv")


def agreement(seeds=4, **options):
    """The adjusted Rand index with known labels."""
    for name, X, labels in labelled_sets():
        for seed in some(range(seeds)):
            model, seconds = fit(X, len(set(labels)), seed, **options)
            yield Result(name, adjusted_rand_score(labels, model.predict(X)), seconds)


def mclust(seeds=5, codes=FREE):
    """The share of default fits that come within 1 of mclust's likelihood, or pass it."""
    tables = {
        "faithful": data.problem("Old Faithful")[0],
        "iris": data.problem("Iris")[0],
        "gvhd": data.problem("gvhd")[0],
        "new_thyroid": data.labelled("new_thyroid.csv")[0],
    }
    reference = pd.read_csv(data.data_file("mclust_reference.csv")).dropna()
    for _, (name, code, K, likelihood, _) in some(
        list(reference[reference.model.isin(codes)].iterrows())
    ):
        for seed in some(range(seeds)):
            model, seconds = fit(tables[name], K, seed, covariance_type=code)
            reached = model.lower_bound_ * len(tables[name]) > likelihood - 1
            yield Result(f"{name} {code} {K}", reached, seconds)


def unpinned(seeds=10):
    """The share of fits to small rounded tables in which no covariance is all but singular."""
    tables = [
        data.labelled("new_thyroid.csv")[0],
        *(data.problem(n)[0] for n in ("Iris", "Old Faithful")),
    ]
    for X in some(tables):
        for K in some([4, 6, 8]):
            for seed in some(range(seeds)):
                model, seconds = fit(X, K, seed)
                yield Result(
                    f"{len(X)} {K}", np.linalg.eigvalsh(model.covariances_).min() > 2e-6, seconds
                )


def true_number(seeds=6, sizes=(5000,), widths=(1, 2, 5, 20)):
    """The share of Bayesian fits in which 20 components end as the true 3 to 8."""
    for n in sizes:
        for d in widths:
            for seed in some(range(seeds)):
                true, options = 3 + seed % 6, {"separation": 5 if d == 1 else 2}
                X = make_mixture(n, d, true, random_state=seed, **options)[0]
                model, seconds = fit(X, 20, seed, BayesianGaussianMixture)
                yield Result(f"{n} x {d}", (model.weights_ > 0.01).sum() == true, seconds)
