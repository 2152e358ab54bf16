"""Tables about stacks of matrices."""

from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import spdopt

from .benchmarks.mixture import some
from .measure import better, figure, header, peer, race, row, spread, timed

NAMES = {
    "affine-invariant": "riemann",
    "bures-wasserstein": "wasserstein",
    "log-euclidean": "logeuclid",
    "log-cholesky": "logchol",
    "euclidean": "euclid",
}


def _covariances(n):
    """Of signals from one random mixing, like EEG trials: 200, or 30 large ones."""
    rng, count = np.random.default_rng(n), 200 if n <= 64 else 30
    mixing = np.linalg.qr(rng.standard_normal((n, n)))[0] * np.geomspace(1, 20, n)
    signals = mixing @ (rng.standard_normal((count, n, 4 * n)) * rng.uniform(0.5, 2, (count, n, 1)))
    return signals @ signals.swapaxes(1, 2) / (4 * n)


def _speed_up(ours, theirs):
    seconds = race({"ours": ours, **peer("peer", theirs)}, rounds=3)
    return spread(np.median(better(seconds, "peer") / seconds["ours"]))


def means():
    """Speed-up over pyRiemann by matrix size, with each library's default tolerance."""
    from pyriemann.geometry.distance import pairwise_distance
    from pyriemann.geometry.mean import gmean
    from pyriemann.tangentspace import TangentSpace

    stacks = [_covariances(n) for n in some([8, 16, 32, 64, 256])]
    header("task", *(f"n = {len(X[0])}" for X in stacks))

    def compare(label, make):
        row(label, *(_speed_up(*make(X)) for X in stacks))

    for metric, name in NAMES.items():
        compare(
            f"{metric} mean",
            lambda X, a=metric, b=name: (partial(spdopt.mean, X, a), partial(gmean, X, metric=b)),
        )

    def calls(X, method):
        spaces = spdopt.TangentSpace().fit(X), TangentSpace()
        spaces[1].reference_ = spaces[0].reference_
        given = spaces[0].transform(X) if method == "inverse_transform" else X
        return (partial(getattr(space, method), given) for space in spaces)

    for method in ("transform", "inverse_transform"):
        compare(f"`TangentSpace.{method}`", partial(calls, method=method))
    compare(
        "affine-invariant distances",
        lambda X: (
            partial(f, X[: 480 // len(X[0]) + 4])
            for f in (spdopt.pairwise_distances, pairwise_distance)
        ),
    )


def _brief_speed_up(ours, theirs):
    """From the best of three turns, each of 30 ms or of one call. Slow calls get one turn."""
    best = np.full(2, np.inf)
    for _ in some(range(3)):
        for k, function in enumerate((ours, theirs)):
            spent = 0
            while spent < 0.03:
                seconds = timed(function)[0]
                best[k], spent = min(best[k], seconds), spent + seconds
        if best.sum() > 0.5:
            break
    return spread(best[1] / best[0])


def shapes():
    """pyRiemann's time over spdopt's, from one pair of matrices to many. Both have one thread."""
    from pyriemann.geometry.distance import distance, pairwise_distance
    from pyriemann.geometry.mean import gmean

    rng = np.random.default_rng(0)

    def draw(*shape, n):
        signals = rng.standard_normal((*shape, n, 2 * n + 2))
        return signals @ signals.swapaxes(-1, -2) / (2 * n + 2)

    def compare(label, ours, theirs, *data):
        calls = (
            (partial(ours, *data, metric=a), partial(theirs, *data, metric=b))
            for a, b in NAMES.items()
        )
        with threadpool_limits(1):
            row(label, data[0].shape[-1], *(_brief_speed_up(*pair) for pair in calls))

    header("task", "matrix size", *NAMES)
    for n in some([3, 32, 256]):
        compare("distance of one pair", spdopt.distance, distance, *draw(2, n=n))
    for count, n in some([(100, 3), (100_000, 3), (1000, 32), (10, 256)]):
        compare(f"distances of {count:,} pairs", spdopt.distance, distance, *draw(2, count, n=n))
    for count, n in some([(100, 3), (100, 32)]):
        label = f"all distances among {count} matrices"
        compare(label, spdopt.pairwise_distances, pairwise_distance, draw(count, n=n))
    for n in some([3, 32]):
        compare("mean of 8 matrices", spdopt.mean, gmean, draw(8, n=n))
    for count, n in some([(20, 16), (500, 3)]):
        compare(f"means of {count} stacks of 8 matrices", spdopt.mean, gmean, draw(count, 8, n=n))


def _alternating_projections(A, tol=1e-9):
    """Higham's method, with Dykstra's correction."""
    Y, correction, X = A, 0, 0
    while np.abs(X - Y).max() > tol:
        values, Q = np.linalg.eigh(Y - correction)
        X = Q * np.maximum(values, 0) @ Q.T
        correction, Y = X - (Y - correction), X.copy()
        np.fill_diagonal(Y, 1)


def nearest():
    """`nearest_correlation` of uniform entries, and of a rounded correlation matrix of rank n/3."""
    costs = "time in eigendecompositions", "speed-up over alternating projections"
    header("matrix", "n", "seconds", "Newton steps", *costs)
    rng = np.random.default_rng(0)
    for n in some([300, 2000]):
        upper = np.triu(rng.uniform(-1, 1, (n, n)), 1)
        rounded = np.corrcoef(rng.standard_normal((n, n // 3))).round(2)
        for name, A in {"uniform": upper + upper.T + np.eye(n), "rounded": rounded}.items():
            unit = min(timed(np.linalg.eigh, A)[0] for _ in range(2))
            runs = [
                timed(spdopt.nearest_correlation, A, return_result=True)
                for _ in range(600 // n + 1)
            ]
            seconds = np.median([run[0] for run in runs])
            slow = spread(timed(_alternating_projections, A)[0] / seconds) if n < 1000 else "-"
            row(name, n, figure(seconds), runs[0][1].nit, figure(seconds / unit), slow)


TABLES = (means, shapes, nearest)
