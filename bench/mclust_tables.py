"""Tables about the models from mclust."""

import shutil
import subprocess

import numpy as np
import pandas as pd
from sklearn.datasets import load_iris

from spdopt import GaussianMixture, select_n_components
from spdopt._models.covariance import MCLUST, STRUCTURES

from .benchmarks import data
from .benchmarks.mixture import some
from .measure import figure, geometric_mean, header, row, timed

_MCLUST = """suppressMessages(library(mclust)); X <- read.csv(commandArgs(TRUE)[1]); set.seed(1)
seconds <- system.time(fit <- Mclust(X, verbose=FALSE))[3]
cat(seconds, fit$modelName, fit$G, round(-fit$bic))"""


def _rows(name):
    if name == "iris":
        return load_iris().data
    return data.labelled(f"{name}.csv")[0] if name == "new_thyroid" else data.table(f"{name}.csv")


def mclust_optima():
    """Default fits beside mclust's total log-likelihoods, over five seeds."""
    header("data", "fits", "within 1 or above", "more than 1 above")
    reference = pd.read_csv(data.data_file("mclust_reference.csv")).dropna()
    for name, cases in reference.groupby("data"):
        X, gaps = _rows(name), []
        for case in cases.itertuples():
            for seed in some(range(5)):
                fit = GaussianMixture(case.G, covariance_type=case.model, random_state=seed).fit(X)
                gaps.append(fit.lower_bound_ * len(X) - case.loglik)
        row(name, len(gaps), *(f"{np.mean(np.array(gaps) > bound):.0%}" for bound in (-1, 1)))


def mclust_selection():
    """All fourteen models with 1 to 9 components, on gvhd. `Mclust` needs Rscript on the path."""
    header("", "s", "model", "K", "BIC")
    seconds, found = timed(
        select_n_components, _rows("gvhd"), 9, covariance_type="mclust", random_state=0
    )
    best = found.model
    row(
        "spdopt",
        figure(seconds),
        best.covariance_type,
        best.n_components,
        round(found.table["bic"].min()),
    )
    if shutil.which("Rscript") and not data.QUICK:
        command = ["Rscript", "-e", _MCLUST, data.data_file("gvhd.csv")]
        row("`Mclust`", *subprocess.check_output(command, text=True).split())


def constrained_solvers():
    """EM's passes and time over those of L-BFGS, from one k-means start to within 1e-6 a row of the
    end: geometric means over gvhd, MAGIC and generated overlapping clusters."""
    header("model", "passes", "time")
    problems = [(_rows("gvhd"), 9), (data.labelled("magic.csv.gz")[0], 5)]
    problems.append((data.synthetic(50_000, 5, 5, separation=0.3), 5))
    for code in some(code for code in MCLUST if STRUCTURES[code].is_constrained):
        ratios = []
        for X, K in problems:
            start = data.start_at(X, data.kmeans_start(X, K)["means_init"], code)
            costs = []
            for solver in ("em", "lbfgs"):
                model = GaussianMixture(
                    solver=solver, tol=1e-9, max_iter=3000, random_state=0, **start
                )
                bounds = np.array(model.fit(X).lower_bounds_)
                model.max_iter = int(np.argmax(bounds > bounds[-2:].max() - 1e-6)) + 1
                costs.append((timed(model.fit, X)[0], model.n_passes_))
            ratios.append(np.divide(*costs)[::-1])
        row(code, *(f"{figure(geometric_mean(each))}x" for each in np.transpose(ratios)))


TABLES = (mclust_optima, mclust_selection, constrained_solvers)
