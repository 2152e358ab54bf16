"""Tables about `GaussianHMM`."""

import logging
from contextlib import suppress

import numpy as np
import pandas as pd

from spdopt import GaussianHMM

from .benchmarks import data
from .benchmarks.mixture import some
from .measure import (
    better,
    figure,
    geometric_mean,
    header,
    peer,
    race,
    row,
    timed,
    traced_fit,
    with_threads,
)

_PARAMETERS = ("startprob_", "transmat_", "means_", "_covars_", "n_features")


def _theirs(K, kind, **options):
    from hmmlearn.hmm import GaussianHMM

    logging.getLogger("hmmlearn").setLevel(logging.ERROR)
    return GaussianHMM(K, kind, implementation="scaling", **options)


def _copied(source, target):
    vars(target).update({name: getattr(source, name) for name in _PARAMETERS})
    return target


def _iteration(fit, X, lengths):
    """Each library's seconds for one, as a difference between fits of two lengths."""
    options, contenders = {"init_params": "", "tol": -np.inf}, {}
    for steps in (1, 4):
        ours = _copied(
            fit,
            GaussianHMM(
                fit.n_components, fit.covariance_type, n_iter=steps, solver="em", **options
            ),
        )
        theirs = _copied(
            fit, _theirs(fit.n_components, fit.covariance_type, n_iter=steps, **options)
        )
        contenders["ours", steps] = lambda model=ours: model.fit(X, lengths)
        contenders |= peer(steps, lambda model=theirs: model.fit(X, lengths))
    seconds = race(contenders, 2)
    ours, theirs = seconds["ours", 4] - seconds["ours", 1], better(seconds, 4) - better(seconds, 1)
    return np.median(ours) / 3, np.median(theirs) / 3


def markov_speed():
    """Beside hmmlearn's "scaling", which runs until an iteration gains less than 0.01."""
    header(
        "data", "N, d, K", "iteration, ms", "faster", "fit, s", "sooner", "log-likelihood above its"
    )
    ratios = []
    for name in some(data.CHAINS):
        X, lengths, K, kind = data.sequences(name)
        fits = [timed(GaussianHMM(K, kind, random_state=seed).fit, X, lengths) for seed in range(3)]
        seconds, fit = sorted(fits, key=lambda pair: pair[0])[1]
        other = _theirs(K, kind, n_iter=1000, random_state=0)
        theirs = timed(with_threads(1, other.fit), X, lengths)[0]
        each, their_each = _iteration(fit, X, lengths)
        ratios.append((their_each / each, theirs / seconds))
        gain = fit.score(X, lengths) - other.score(X, lengths)
        faster, sooner = (f"{figure(ratio)}x" for ratio in ratios[-1])
        shape = f"{len(X):,}, {X.shape[1]}, {K} {kind}"
        row(name, shape, figure(1e3 * each), faster, figure(seconds), sooner, f"{gain:.1f}")
    faster, sooner = (f"{figure(geometric_mean(each))}x" for each in np.transpose(ratios))
    row("geometric mean", "", "", faster, "", sooner, "")


def _problems():
    rooms, vowels = (
        pd.read_csv(data.data_file(f"{n}.csv.gz")) for n in ("occupancy", "japanese_vowels")
    )
    days = rooms.groupby("sequence", sort=False).size().to_numpy()
    words = vowels.groupby(["sequence", "split"], sort=False).size().to_numpy()
    X = rooms.iloc[:, 2:6].to_numpy()
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    returns = 100 * data.table("us20_logreturns.csv")
    yield "occupancy", X, days, 6, "full"
    yield "occupancy", X, days, 4, "diag"
    yield "vowels", vowels.iloc[:, 2:14].to_numpy(), words, 5, "diag"
    yield "vowels", vowels.iloc[:, 2:14].to_numpy(), words, 9, "full"
    yield "20 stocks", returns, None, 3, "diag"
    yield "5 stocks", returns[:, :5], None, 2, "full"
    yield "generated, sticky", data.chain(5000, 1, 4, "diag", 0.97, 1), None, 4, "diag"
    yield "generated", data.chain(5000, 2, 8, "full", 0.9, 2, seed=1), None, 8, "full"
    yield "generated, short", data.chain(5000, 5, 6, "diag", 0.5, 1), [20] * 250, 6, "diag"
    yield "generated, restless", data.chain(5000, 3, 10, "diag", 0, 2), None, 10, "diag"


def _fair(model, X, lengths, steps):
    """The log-likelihood, with each state's discount for the rounding of the columns."""
    judge = _copied(model, _theirs(model.n_components, model.covariance_type))
    plain, discounts = (
        judge._compute_log_likelihood,
        np.linalg.inv(model.covars_).diagonal(0, 1, 2) @ steps**2 / 24,
    )
    judge._compute_log_likelihood, judge.implementation = (
        lambda rows: plain(rows) - discounts,
        "log",
    )
    return judge.score(X, lengths)


def markov_optima():
    """One default fit, less the best of ten hmmlearn seeds of up to 200 iterations, in total
    log-likelihood less the discount for rounding."""
    header("data", "states", "above the best", "above the median")
    for name, X, lengths, K, kind in some(_problems()):
        ours, scores = GaussianHMM(K, kind, random_state=0).fit(X, lengths), []
        for seed in some(range(10)):
            with suppress(ValueError):  # it has degenerated
                fit = with_threads(1, _theirs(K, kind, n_iter=200, random_state=seed).fit)(
                    X, lengths
                )
                scores.append(_fair(fit, X, lengths, ours.resolution_))
        gaps = _fair(ours, X, lengths, ours.resolution_) - np.array(scores)
        row(name, f"{K} {kind}", f"{gaps.min():.1f}", f"{np.median(gaps):.1f}")


def long_sequence():
    """A default fit of ten states to one sequence of one column."""
    header("rows", "s", "iterations", "MB beyond the rows")
    X = data.chain(10_000_000, 1, 10, "diag", 0.95, 8)
    row(*traced_fit(GaussianHMM(10, random_state=0), X))


TABLES = (markov_speed, markov_optima, long_sequence)
