"""Tables about `FactorMixture`."""

import warnings

import numpy as np
import sklearn.mixture
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score

from spdopt import FactorMixture, GaussianMixture
from spdopt._blas import serial_blas
from spdopt._rows import RowSource

from .benchmarks import data
from .measure import figure, header, race, row, timed, traced_fit


def embeddings():
    """banking77: 8,000 rows to fit and 2,003 held out. The index is of the fitted rows."""
    warnings.filterwarnings("ignore", "reg_covar=1e-06 swamps")
    with np.load(data.data_file("banking77.npz")) as file:
        order = np.random.default_rng(0).permutation(len(file["labels"]))
        X, labels = file["X"][order].astype(float), file["labels"][order]
    n = data.rows(8000)
    header("model", "K", "held-out score", "adjusted Rand index", "s")
    for K in (20, 77):
        models = {"k-means": KMeans(K)}
        if K == 20:
            models['scikit-learn, "full"'] = sklearn.mixture.GaussianMixture(K)
        for kind in ("diag", "tied"):
            models[f'`GaussianMixture`, "{kind}"'] = GaussianMixture(K, covariance_type=kind)
        for kind, f in ("tied-diag", 8), ("tied", 8), ("tied", 12), ("tied", 24):
            models[f'{f} factors, "{kind}"'] = FactorMixture(K, f, kind)
        for name, model in models.items():
            seconds = timed(model.set_params(random_state=0).fit, X[:n])[0]
            score = "" if name == "k-means" else f"{model.score(X[n:]):.1f}"
            index = adjusted_rand_score(labels[:n], model.predict(X[:n]))
            row(name, K, score, f"{index:.2f}", figure(seconds))


def factor_pass():
    """On one thread, with 8 factors: the rate of a pass, as a share of dgemm's. Its arithmetic is
    one product with all means and loadings; and if tied, a whitening and a scatter of each row."""
    header("N, d, K", "tied", "tied-diag", "diag")
    square = np.ones((1500, 1500))
    for n, d, K in (8000, 384, 20), (20_000, 768, 100):
        X, cells = data.factor_rows(n, d, K, 8), []
        for kind in ("tied", "tied-diag", "diag"):
            model = FactorMixture(K, 8, kind, max_iter=3, random_state=0).fit(X)
            density, source = model._density(), RowSource(X)
            with serial_blas(1):
                work = {
                    "pass": lambda a=density, b=source: a.statistics(b),
                    "dgemm": lambda: square @ square,
                }
                seconds = race(work, 3)
            products = len(X) * d * (K * (9 + (kind == "diag")) + d * (kind == "tied"))
            cells.append(
                f"{np.median(products / seconds['pass'] / (1500**3 / seconds['dgemm'])):.0%}"
            )
        row(f"{len(X):,}, {d}, {K}", *cells)


def large_factors():
    """Default fits of 100 components to generated rows of 768 columns, in float32."""
    header("rows", "s", "iterations", "MB beyond the rows")
    for n in (10_000, 100_000):
        X = data.factor_rows(n, 768, 100, 8)
        row(*traced_fit(FactorMixture(100, random_state=0), X))


TABLES = (embeddings, factor_pass, large_factors)
