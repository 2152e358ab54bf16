"""Redraw the pictures of the manual: `python -m bench.figures`."""

import contextlib
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import sklearn.mixture
from scipy.spatial.distance import cdist

import spdopt

from .benchmarks.data import known_clusters

ROOT = Path(__file__).parents[1]


def search_chart():
    """Each library's median default fit, of eleven, to the 50 clusters of the set a3."""
    X, labels = known_clusters("a3")
    centres = np.array([X[labels == label].mean(axis=0) for label in np.unique(labels)])
    figure, axes = plt.subplots(1, 2, figsize=(9, 4.9), layout="constrained")
    for ax, name, library in zip(
        axes, ("scikit-learn", "spdopt"), (sklearn.mixture, spdopt), strict=True
    ):
        fits = [library.GaussianMixture(len(centres), random_state=s).fit(X) for s in range(11)]
        fit = sorted(fits, key=lambda model: model.score(X))[5]
        model = spdopt.GaussianMixture.from_parameters(fit.weights_, fit.means_, fit.covariances_)
        distances = cdist(centres, model.means_)
        covered = np.bincount(distances.argmin(axis=1), minlength=len(centres))
        sharers = np.bincount(distances.argmin(axis=0), minlength=len(centres))
        wrong = (covered > 1) | (sharers[distances.argmin(axis=0)] > 1)
        ax.scatter(*X.T, s=2, color="0.7", lw=0)
        spdopt.plot.mixture(model, ax=ax)
        for inner, outer, misplaced in zip(ax.patches[::2], ax.patches[1::2], wrong, strict=True):
            inner.remove()
            outer.set(edgecolor="C3" if misplaced else "C0", linestyle="-", lw=1.2 + misplaced)
        title = f"{name}: {wrong.sum() or 'none'} of {len(centres)} components misplaced"
        ax.set(title=title, xticks=[], yticks=[], xlabel="", ylabel="", aspect="equal")
    figure.savefig("search.png", dpi=90)


if __name__ == "__main__":
    with contextlib.chdir(ROOT / "docs" / "images"):
        for example in ("choose_components", "own_cost", "heavy_tails", "regimes"):
            runpy.run_path(str(ROOT / "examples" / f"{example}.py"))
        search_chart()
