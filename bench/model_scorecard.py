"""The scorecard's problems for the other models, through the public interface alone."""

import numpy as np
import pandas as pd
from sklearn.datasets import load_digits
from sklearn.metrics import adjusted_rand_score
from sklearn.preprocessing import scale

from spdopt import (
    BayesianGaussianMixture,
    FactorMixture,
    GaussianHMM,
    GaussianMixture,
    MixtureImputer,
    StudentMixture,
)
from spdopt.datasets import make_mixture

from .benchmarks import data
from .benchmarks.mixture import some
from .measure import timed
from .scorecard import Result, finds_all, fit, labelled_sets, parted


def real_tables():
    with np.load(data.data_file("labelled_tables.npz")) as file:
        for name in some([n for n in file if n.startswith("real") and not n.endswith("labels")]):
            yield name, file[name].astype(float), file[f"{name}_labels"]


def _found_among_outliers(shares, seeds, cls, **options):
    """The outliers are uniform in a box three times as wide as the clusters."""
    for K, d in some([(3, 2), (6, 3), (10, 5)]):
        for share in shares:
            for seed in some(range(seeds)):
                X, labels = make_mixture(200 * K, d, K, separation=2, random_state=seed)
                rng, count = np.random.default_rng(seed), round(len(X) * share / (1 - share))
                outliers = X.mean(axis=0) + np.ptp(X, axis=0) * rng.uniform(-1.5, 1.5, (count, d))
                model, seconds = fit(np.r_[X, outliers], K, seed, cls, **options)
                yield Result(f"{K} {share}", finds_all(model, X, labels), seconds)


def student_found(seeds=4):
    """The share of fits that find every cluster beside 2% or 8% of outliers."""
    return _found_among_outliers((0.02, 0.08), seeds, StudentMixture)


def background_found(seeds=3):
    """The same, beside 5% to 70% of clutter."""
    return _found_among_outliers((0.05, 0.3, 0.7), seeds, GaussianMixture, background=True)


def student_held_out(seeds=2):
    """The score of held-out rows of real tables, over that of one component."""
    for name in some(["MAGIC", "phoneme", "gvhd", "wine"]):
        X, rest = parted(name)
        one = StudentMixture(resolution="auto").fit(X).score(rest)
        for seed in some(range(seeds)):
            model, seconds = fit(X, 6, seed, StudentMixture, resolution="auto")
            yield Result(name, model.score(rest) - one, seconds)


def _wide_tables():
    X, labels = data.sentence_embeddings(10_003)
    for first in some([0, 40]):
        chosen = (labels >= first) & (labels < first + 12)
        yield f"banking77 {first}", X[chosen], labels[chosen]
    digits = load_digits()
    yield "digits", digits.data + np.random.default_rng(0).random(digits.data.shape), digits.target


def _factor_fits(seeds):
    for name, X, labels in _wide_tables():
        is_held_out = np.arange(len(X)) % 5 == 0
        for seed in some(range(seeds)):
            model, seconds = fit(X[~is_held_out], len(set(labels)), seed, FactorMixture)
            yield name, model, X[is_held_out], labels[is_held_out], seconds


def factor_held_out(seeds=2):
    """The score of held-out rows, for each column."""
    for name, model, X, _, seconds in _factor_fits(seeds):
        yield Result(name, model.score(X) / X.shape[1], seconds)


def factor_agreement(seeds=2):
    """The adjusted Rand index of held-out rows."""
    for name, model, X, labels, seconds in _factor_fits(seeds):
        yield Result(name, adjusted_rand_score(labels, model.predict(X)), seconds)


def bayesian_agreement(seeds=2):
    """The adjusted Rand index, with three times as many components as there are classes."""
    for name, X, labels in [*labelled_sets(), *real_tables()]:
        for seed in some(range(seeds)):
            model, seconds = fit(X, 3 * len(set(labels)), seed, BayesianGaussianMixture)
            yield Result(name, adjusted_rand_score(labels, model.predict(X)), seconds)


def pooled_agreement(seeds=2):
    """The adjusted Rand index under prior="pooled"."""
    for name, X, labels in [*labelled_sets(), *real_tables()]:
        for seed in some(range(seeds)):
            model, seconds = fit(X, len(set(labels)), seed, prior="pooled")
            yield Result(name, adjusted_rand_score(labels, model.predict(X)), seconds)


def imputation_error(seeds=2):
    """The root mean square error, with a fifth of the entries of standardised tables hidden."""
    for name, X, _ in real_tables():
        X = scale(X[:: len(X) // 500 + 1])
        for seed in some(range(seeds)):
            hidden = np.random.default_rng(seed).random(X.shape) < 0.2
            imputer = MixtureImputer(4, random_state=seed)
            seconds, filled = timed(imputer.fit_transform, np.where(hidden, np.nan, X))
            yield Result(name, np.mean((filled - X)[hidden] ** 2) ** 0.5, seconds)


def _near_truth(truth, n_rows, seed):
    X, K = truth.sample(data.rows(n_rows), seed)[0], truth.n_components
    model, seconds = fit(X, K, seed, GaussianHMM)
    near = truth.set_params(init_params="").fit(X)
    return Result(f"{K} states", model.score(X) > near.score(X) - 10, seconds)


def chain_found(seeds=4):
    """The share of fits that come within 10 of the optimum that lies near the truth."""
    for d, K, staying, spread in some([(1, 4, 0.97, 1.5), (2, 8, 0.9, 2), (3, 6, 0.5, 1.5)]):
        for seed in some(range(seeds)):
            truth = data.random_chain(d, K, "diag", staying, spread, seed)
            yield _near_truth(truth, 5000, seed)


def overlapping_found(seeds=2):
    """The same for states that last long, and whose means are about a deviation apart."""
    shapes = [(2, 5, 200, 20_000), (2, 10, 200, 20_000), (2, 20, 200, 20_000), (6, 12, 50, 10_000)]
    for d, K, stay, n_rows in some([*shapes, (2, 10, 1000, 100_000)]):
        for seed in some(range(seeds)):
            truth = data.random_chain(d, K, "diag", 1 - 1 / stay, (2 / d) ** 0.5, seed)
            truth.covars_ = np.ones((K, d))
            yield _near_truth(truth, n_rows, seed)


def chain_held_out(seeds=2):
    """The score for each row of held-out utterances, over that of one state."""
    vowels = pd.read_csv(data.data_file("japanese_vowels.csv.gz"))
    parts = {}
    for split, rows in vowels.groupby("split"):
        lengths = rows.groupby("sequence", sort=False).size().to_numpy()
        parts[split] = rows.iloc[:, 2:14].to_numpy(), lengths
    one = GaussianHMM().fit(*parts["train"]).score(*parts["test"])
    for K in some([5, 12]):
        for seed in some(range(seeds)):
            seconds, model = timed(GaussianHMM(K, random_state=seed).fit, *parts["train"])
            gain = model.score(*parts["test"]) - one
            yield Result(f"vowels {K}", gain / len(parts["test"][0]), seconds)
