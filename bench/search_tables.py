"""Tables about the optimum that a fit finds."""

import shutil
import subprocess
import tempfile

import numpy as np
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture as Reference

from spdopt import GaussianMixture, select_n_components

from .benchmarks import data
from .benchmarks.mixture import some
from .measure import figure, header, row, spread, timed, with_threads
from .scorecard import REAL, clear_clusters, fair_score, finds_all, fit, labelled_sets, parted

#: For scikit-learn, to which a second thread brings nothing on tables of this size.
_their_fit = with_threads(1, fit)


def clusters():
    """Default fits, of ten, that match every true centre to its own component."""
    header("data", "K", "scikit-learn, fits", "spdopt, fits", "scikit-learn, s", "spdopt, s")
    for name, X, labels in clear_clusters():
        K, seeds = len(set(labels)), some(range(10))
        both = [_their_fit(X, K, s, Reference) for s in seeds], [fit(X, K, s) for s in seeds]
        found = (sum(finds_all(model, X, labels) for model, _ in fits) for fits in both)
        row(name, K, *found, *(figure(np.median([s for _, s in fits])) for fits in both))


def held_out():
    """The median fair score of three default fits on held-out rows, over scikit-learn's."""
    counts = some([5, 10, 20, 50])
    header("data", *(f"K = {K}" for K in counts))
    for name in some(list(REAL)):
        (X, rest), gains = parted(name), []
        for K in counts:
            ours, theirs = (
                np.median(
                    [fair_score(run(X, K, s, cls)[0], rest, REAL[name]) for s in some(range(3))]
                )
                for run, cls in ((fit, GaussianMixture), (_their_fit, Reference))
            )
            gains.append(f"{ours - theirs:+.2f}")
        row(name, *gains)


def thorough():
    """One thorough fit beside scikit-learn's n_init=10, by the fair score on held-out rows."""
    header("data", "K", "score over scikit-learn's", "scikit-learn, s", "spdopt, s")
    for name, K in some([("MAGIC", 7), ("phoneme", 10), ("gvhd", 10), ("wine", 7), ("shuttle", 5)]):
        X, rest = parted(name)
        fits = _their_fit(X, K, 0, Reference, n_init=10), fit(X, K, 0, search="thorough")
        theirs, ours = (fair_score(model, rest, REAL[name]) for model, _ in fits)
        row(name, K, f"{ours - theirs:+.2f}", *(figure(seconds) for _, seconds in fits))


def agreement():
    """The adjusted Rand index with the labels, as a mean over five seeds."""
    header("data", "scikit-learn", "spdopt", '`prior="pooled"`')
    contenders, table = [{"cls": Reference}, {}, {"prior": "pooled"}], []
    for name, X, labels in labelled_sets():
        K, seeds = len(set(labels)), some(range(5))
        found = [[fit(X, K, s, **each)[0].predict(X) for s in seeds] for each in contenders]
        table.append([np.mean([adjusted_rand_score(labels, f) for f in each]) for each in found])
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
    header("data", "mclust's BIC", "spdopt's BIC", "mclust, s", "spdopt, s", "speed-up")
    for name, X in some([("s2", data.known_clusters("s2")[0]), ("gvhd", data.problem("gvhd")[0])]):
        theirs, their_bic = _mclust(X)
        options = {"n_components": 20, "covariance_type": "all"}
        runs = [timed(select_n_components, X, random_state=s, **options) for s in some(range(3))]
        ours, bic = np.transpose([(seconds, result.table["bic"].min()) for seconds, result in runs])
        times = figure(theirs), figure(np.median(ours)), spread(theirs / ours)
        row(name, f"{their_bic:,.0f}", f"{np.median(bic):,.0f}", *times)


TABLES = (clusters, held_out, thorough, agreement, selection)
