"""Tables about missing values."""

from functools import partial

import numpy as np
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer
from sklearn.preprocessing import scale

from spdopt import GaussianMixture, MixtureImputer

from .benchmarks import data
from .benchmarks.iterations import our_iteration
from .benchmarks.mixture import some
from .measure import figure, header, ms, race, row, spread, timed, with_threads


def missing():
    """One iteration at N = 1e6, d = 10, K = 5, over the time of one on complete rows."""
    header("missing", "full, ms", "over complete", "diag, ms", "over complete")
    rng, (n, d) = np.random.default_rng(0), (data.rows(1e6), 10)
    masks = {
        "a fifth, at random": rng.random((n, d)) < 0.2,
        "a fifth, in 5 patterns": (np.arange(d) // 2 == np.arange(5)[:, None])[
            rng.integers(5, size=n)
        ],
    }
    for name, mask in masks.items():
        cells = []
        for kind in ("full", "diag"):
            X, start = data.dense_problem(n, d, 5, kind)
            rows = {"whole": X, "holed": np.where(mask, np.nan, X)}
            seconds = race({key: our_iteration(X, start, rows=each) for key, each in rows.items()})
            cells += ms(seconds["holed"]), spread(seconds["holed"] / seconds["whole"])
        row(name, *cells)


def imputation():
    """Standardised MAGIC with a fifth of its entries hidden; medians over three seeds."""
    header("imputer", "root mean square error", "s")
    X, runs = scale(data.problem("MAGIC")[0]), {}
    for seed in some(range(3)):
        hidden = np.random.default_rng(seed).random(X.shape) < 0.2
        mixture = GaussianMixture(10, missing="marginalize", random_state=seed)
        imputers = {
            "`MixtureImputer(10)`": MixtureImputer(10, random_state=seed).fit_transform,
            "`GaussianMixture(10)`, `impute`": lambda rows, m=mixture: m.fit(rows).impute(rows),
            **{
                f"`IterativeImputer`, {count} thread(s)": with_threads(
                    count, IterativeImputer().fit_transform
                )
                for count in (1, 2)
            },
        }
        for name, impute in imputers.items():
            seconds, filled = timed(partial(impute, np.where(hidden, np.nan, X)))
            runs.setdefault(name, []).append((np.mean((filled - X)[hidden] ** 2) ** 0.5, seconds))
    for name, values in runs.items():
        error, seconds = np.median(values, axis=0)
        row(name, f"{error:.3f}", figure(seconds))


TABLES = (missing, imputation)
