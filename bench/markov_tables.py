"""Tables about `GaussianHMM`."""

from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd

from spdopt import GaussianHMM

from .benchmarks import data
from .benchmarks.mixture import some
from .markov_peers import HAS_DYNAMAX, copied, dynamax_calls, hmmlearn_model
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


def _iteration(make, truth, X, lengths, threads=(None,)):
    """A library's seconds for one, as a difference between fits of two lengths."""
    options, fits = {"init_params": "", "tol": -np.inf}, {}
    for steps in (1, 5):
        for count in threads:
            model = make(truth.n_components, truth.covariance_type, n_iter=steps, **options)
            fits[steps, count] = with_threads(
                count, lambda m=model: copied(truth, m).fit(X, lengths)
            )
    seconds = race(fits, 3)
    return min(np.median(seconds[5, count] - seconds[1, count]) for count in threads) / 4


def markov_pass():
    """An EM iteration, and Viterbi: our milliseconds, and how many times as long the others take.
    The last column is the iteration's 3 K K multiply-adds a row, as a share of dgemm's rate."""
    peers = ["hmmlearn", *["dynamax, float32", "dynamax, float64"] * HAS_DYNAMAX]
    header("data", "N, d, K", "ms", *peers, "of dgemm")
    square = np.ones((1500, 1500))
    for name in some(data.CHAINS):
        truth, X, lengths = data.sequences(name)
        K, kind = truth.n_components, truth.covariance_type
        theirs = copied(truth, hmmlearn_model(K, kind))
        calls = {"ours": partial(truth.predict, X, lengths), "dgemm": lambda: square @ square}
        calls |= peer("hmmlearn", partial(theirs.predict, X, lengths))
        precisions = [np.float32, np.float64] * HAS_DYNAMAX
        for dtype in precisions:
            calls[dtype, 0], calls[dtype, 1] = dynamax_calls(truth, X, lengths, dtype)
        seconds = race(calls, 3)
        ours = (
            _iteration(partial(GaussianHMM, solver="em"), truth, X, lengths),
            np.median(seconds["ours"]),
        )
        others = [
            (
                _iteration(hmmlearn_model, truth, X, lengths, (1, 2)),
                np.median(better(seconds, "hmmlearn")),
            )
        ]
        others += [[np.median(seconds[dtype, task]) for task in (0, 1)] for dtype in precisions]
        rate = 3 * np.count_nonzero(truth.transmat_) * len(X) / ours[0]
        row(
            name,
            f"{len(X):,}, {X.shape[1]}, {K} {kind}",
            " / ".join(figure(1e3 * each) for each in ours),
            *(" / ".join(f"{figure(r)}x" for r in np.divide(each, ours)) for each in others),
            f"{rate / (1500**3 / np.median(seconds['dgemm'])):.0%}",
        )


def markov_short_calls():
    """Microseconds for ten rows of three columns, under four states."""
    header("method", "type", "spdopt", "hmmlearn")
    for kind in ("diag", "full"):
        ours = data.random_chain(3, 4, kind)
        theirs, X = copied(ours, hmmlearn_model(4, kind)), ours.sample(10, 0)[0]
        for method in ("score", "predict", "predict_proba"):
            seconds = race(
                {i: partial(getattr(m, method), X) for i, m in enumerate((ours, theirs))}
            )
            row(f"`{method}`", kind, *(figure(1e6 * np.median(each)) for each in seconds.values()))


def markov_fit():
    """A default fit, beside hmmlearn's until an iteration gains less than 0.01."""
    header("data", "s", "hmmlearn, s", "sooner", "log-likelihood above its")
    ratios = []
    for name in some(data.FITTED_CHAINS):
        truth, X, lengths = data.sequences(name)
        K, kind = truth.n_components, truth.covariance_type
        fits = [timed(GaussianHMM(K, kind, random_state=seed).fit, X, lengths) for seed in range(3)]
        seconds, fit = sorted(fits, key=lambda pair: pair[0])[1]
        other = hmmlearn_model(K, kind, n_iter=1000, random_state=0)
        theirs = timed(with_threads(1, other.fit), X, lengths)[0]
        ratios.append(theirs / seconds)
        gain = fit.score(X, lengths) - other.score(X, lengths)
        row(name, figure(seconds), figure(theirs), f"{figure(ratios[-1])}x", f"{gain:.1f}")
    row("geometric mean", "", "", f"{figure(geometric_mean(ratios))}x", "")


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
    yield "20 stocks", returns, None, 3, "diag"
    yield "5 stocks", returns[:, :5], None, 2, "full"
    yield "generated, sticky", data.chain(5000, 1, 4, "diag", 0.97, 1), None, 4, "diag"
    yield "generated", data.chain(5000, 2, 8, "full", 0.9, 2, seed=1), None, 8, "full"
    yield "generated, short", data.chain(5000, 5, 6, "diag", 0.5, 1), [20] * 250, 6, "diag"
    yield "generated, restless", data.chain(5000, 3, 10, "diag", 0, 2), None, 10, "diag"


def _fair(model, X, lengths, steps):
    """The log-likelihood, with each state's discount for the rounding of the columns."""
    judge = copied(model, hmmlearn_model(model.n_components, model.covariance_type))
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
                fit = with_threads(1, hmmlearn_model(K, kind, n_iter=200, random_state=seed).fit)(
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


TABLES = (markov_pass, markov_short_calls, markov_fit, markov_optima, long_sequence)
