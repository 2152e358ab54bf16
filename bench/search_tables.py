"""Tables about the optimum that a fit finds, beside the release."""

import shutil
import subprocess
import tempfile

import numpy as np
from scipy.spatial.distance import cdist
from sklearn import datasets
from sklearn.metrics import adjusted_rand_score

from spdopt import select_n_components
from spdopt.datasets import make_mixture

from . import jobs
from .benchmarks import data
from .benchmarks.mixture import some
from .measure import figure, header, row, spread, timed
from .release import current, released

REAL = ("MAGIC", "phoneme", "gvhd", "wine", "shuttle", "pixels")


def _clear_clusters():
    for name in some(["s1", "s2", "a1", "a3", "unbalance", "d31", "birch1"]):
        yield name, *data.known_clusters(name)
    for K, d in some([(20, 10), (50, 5), (100, 3), (200, 2)]):
        options = {"separation": 1.5, "eccentricity": 4, "random_state": K}
        yield f"generated, d = {d}", *make_mixture(150 * K, d, K, **options)


def clusters():
    """Default fits, of ten, that match every true centre to its own component."""
    header("data", "K", "0.1", "now", "0.1, s", "now, s")
    for name, X, labels in _clear_clusters():
        centres = np.array([X[labels == label].mean(axis=0) for label in np.unique(labels)])
        K, found, seconds = len(centres), [], []
        for run in (released, current):
            fits = [run(jobs.fit, X, K, seed) for seed in some(range(10))]
            nearest = [cdist(centres, fit.means) for fit in fits]
            found.append(sum(all(len(set(D.argmin(a))) == K for a in (0, 1)) for D in nearest))
            seconds.append(figure(np.median([fit.seconds for fit in fits])))
        row(name, K, *found, *seconds)


def _parted(name):
    X = np.random.default_rng(0).permutation(data.problem(name)[0])
    return np.split(X, [len(X) * 4 // 5])


def held_out():
    """Median held-out score of five default fits, over that of the release's ten and their best."""
    header("data", "K", "over its default", "over its best of ten", "time over its default")
    for name in some(REAL):
        X, rest = _parted(name)
        for K in some([5, 10, 20, 50]):
            theirs, ours = [], []
            for seed in some(range(10)):
                theirs.append(released(jobs.fit, X, K, seed, rest))
                ours += [current(jobs.fit, X, K, seed, rest)] if seed % 2 == 0 else []
            seconds, _, scores = np.median([[fit[:3] for fit in ours]], axis=1)[0]
            usual, best = (
                np.median([fit[:3] for fit in theirs], axis=0),
                max(theirs, key=lambda f: f.score),
            )
            gains = (f"{scores - other:+.3f}" for other in (usual[2], best.held_out))
            row(name, K, *gains, spread(seconds / usual[0]))


def thorough():
    """One thorough fit beside the release's n_init=100."""
    header("data", "K", "score over it", "held out", "its s", "ours")
    for name, K in some(
        [("MAGIC", 7), ("phoneme", 10), ("gvhd", 10), ("wine", 7), ("shuttle", 5), ("pixels", 5)]
    ):
        X, rest = _parted(name)
        theirs = released(jobs.fit, X, K, 0, rest, n_init=2 if data.QUICK else 100)
        ours = current(jobs.fit, X, K, 0, rest, search="thorough")
        gains = (f"{ours[i] - theirs[i]:+.3f}" for i in (1, 2))
        row(name, K, *gains, figure(theirs.seconds), figure(ours.seconds))


def patches():
    """When a default fit passes the held-out score of the release's 100 iterations."""
    header("K, type", "its score", "its s", "passed after, s", "sooner", "our final score", "our s")
    X, rest = data.patches_and_others()
    for K, kind in some([(256, "diag"), (32, "full")]):
        seconds, _, score = released(jobs.trace, X, K, rest, covariance_type=kind, max_iter=100)[-1]
        ours = current(jobs.trace, X, K, rest, covariance_type=kind)
        passed = min(ours[ours[:, 2] >= score, 0], default=np.inf)
        cells = figure(seconds), figure(passed), spread(seconds / passed)
        row(f"{K}, {kind}", f"{score:.2f}", *cells, f"{ours[-1, 2]:.2f}", figure(ours[-1, 0]))


def _labelled_sets():
    for name in ("s2", "s3", "s4", "a3", "d31"):
        yield name, *data.known_clusters(name)
    for name in ("iris", "wine", "digits", "breast_cancer"):
        yield name, *getattr(datasets, f"load_{name}")(return_X_y=True)
    for name in ("glass", "new_thyroid"):
        yield name, *data.labelled(f"{name}.csv")


def agreement():
    """The adjusted Rand index with the labels, as a mean over five seeds."""
    header("data", "0.1", "default", '`prior="pooled"`')
    contenders, table = [(released, {}), (current, {}), (current, {"prior": "pooled"})], []
    for name, X, labels in _labelled_sets():
        K, seeds = len(set(labels)), some(range(5))
        fits = [
            [run(jobs.fit, X, K, seed, **options) for seed in seeds] for run, options in contenders
        ]
        table.append(
            [np.mean([adjusted_rand_score(labels, f.labels) for f in each]) for each in fits]
        )
        row(name, *(f"{index:.2f}" for index in table[-1]))
    row("mean", *(f"{index:.3f}" for index in np.mean(table, axis=0)))


_MCLUST = """suppressMessages(library(mclust)); set.seed(0); X <- as.matrix(read.table("{}"))
models <- c("EII", "VII", "EEI", "VVI", "EEE", "VVV")
seconds <- system.time(bic <- mclustBIC(X, 1:20, models, verbose = FALSE))[["elapsed"]]
cat(seconds, -max(bic, na.rm = TRUE))"""


def _mclust(X):
    if data.QUICK or not shutil.which("Rscript"):
        return np.nan, np.nan
    with tempfile.NamedTemporaryFile() as file:
        np.savetxt(file.name, X)
        return map(
            float, subprocess.check_output(["Rscript", "-e", _MCLUST.format(file.name)]).split()
        )


def selection():
    """K = 1 to 20 and six types, over three seeds, beside R's mclust if it is installed."""
    header("data", "mclust's BIC", "ours", "its s", "ours", "sooner")
    for name, X in some([("s2", data.known_clusters("s2")[0]), ("gvhd", data.problem("gvhd")[0])]):
        theirs, their_bic = _mclust(X)
        options = {"n_components": 20, "covariance_type": "all"}
        runs = [timed(select_n_components, X, random_state=s, **options) for s in some(range(3))]
        ours, bic = np.transpose([(seconds, result.table["bic"].min()) for seconds, result in runs])
        times = figure(theirs), figure(np.median(ours)), spread(theirs / ours)
        row(name, f"{their_bic:,.0f}", f"{np.median(bic):,.0f}", *times)


TABLES = (clusters, held_out, thorough, patches, agreement, selection)
