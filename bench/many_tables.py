"""Tables about large models: many components, or many columns."""

from functools import partial

import numpy as np
from sklearn.mixture import GaussianMixture as Reference

from spdopt import GaussianMixture

from . import jobs
from .benchmarks import data
from .benchmarks.mixture import some
from .measure import figure, header, ms, race, row, spread, timed, with_threads
from .release import current, released


def _sgemm(n, d, K, kind):
    """One float32 product that is large enough to give every row's score for every component."""
    inner, outer = {"full": (d, K * d), "diag": (2 * d, K)}.get(kind, (d, K))
    size = min(n, max(2**23 // outer, 256))
    A, B, C = (np.ones(shape, "f4") for shape in ((size, inner), (inner, outer), (size, outer)))
    return min(timed(np.matmul, A, B, out=C)[0] for _ in range(5)) * n / size


def many():
    """One pass, from a model eight EM steps in; then on the dense shapes."""
    header("N, d, K, type", "0.1, ms", "ours", "speed-up", "ours over one `sgemm`")
    problems = [(shape, data.image_problem) for shape in some(data.LARGE_SHAPES)]
    problems += [((*shape, "full"), data.dense_problem) for shape in some(data.PASS_SHAPES)]
    for shape, make in problems:
        X, start = make(*shape)
        rounds = [
            [run(jobs.one_pass, X, start) for run in (released, current)] for _ in some(range(7))
        ]
        theirs, ours = np.transpose(rounds)
        gemm = (
            spread(np.median(ours) / _sgemm(len(X), *shape[1:]))
            if make is data.image_problem
            else "dense"
        )
        row(
            f"{len(X):,}, {', '.join(map(str, shape[1:]))}",
            ms(theirs),
            ms(ours),
            spread(theirs / ours),
            gemm,
        )


def components():
    """One pass as K grows: 100,000 patches with d = 35 and diagonal covariances."""
    header("K", "ms", "ns a row and component")
    for K in some([64, 256, 1024, 4096]):
        X, start = data.image_problem(100_000, 35, K, "diag")
        seconds = np.median([jobs.one_pass(X, start) for _ in range(3)])
        row(K, ms(seconds), figure(1e9 * seconds / len(X) / K))


def overtake():
    """When a default fit of patches at K = 256, diag, passes scikit-learn's final score."""
    header("scikit-learn, s", "its score", "passed after, s", "sooner")
    X, rest = data.patches_and_others()
    seconds, theirs = timed(Reference(256, covariance_type="diag", random_state=0).fit, X)
    options, score = {"covariance_type": "diag", "max_iter": 20}, theirs.score(X)
    traces = [jobs.trace(X, 256, rest, seed, **options) for seed in some(range(5))]
    passed = np.array([min(ours[ours[:, 1] >= score, 0], default=np.inf) for ours in traces])
    row(figure(seconds), f"{score:.2f}", figure(np.median(passed)), spread(seconds / passed))


def quantiser():
    """A default fit of 1e6 generated rows, d = 128, with 1024 spherical components."""
    header("seconds", "passes", "iterations", "true centres without a component")
    rng, K = np.random.default_rng(0), 16 if data.QUICK else 1024
    centres = rng.standard_normal((K, 128), "f4")
    X = centres[rng.integers(K, size=data.rows(1e6))]
    X += rng.standard_normal(X.shape, "f4")
    seconds, model = timed(GaussianMixture(K, covariance_type="spherical", random_state=0).fit, X)
    row(
        figure(seconds),
        figure(model.n_passes_),
        model.n_iter_,
        K - len(set(model.predict(centres))),
    )


def wide():
    """Default fits of unit vectors, over three seeds: speed-up, and our median score over its."""
    kinds = ("full", "tied", "diag", "spherical")
    header("N, d, K", *kinds)
    for n, d, K in some([(2000, 384, 5), (200, 768, 4), (300, 1536, 3)]):
        X, cells = data.embeddings(n, d, K), []
        for kind in kinds:
            runs, counts = [], (2, 1)
            for seed in some(range(3)):
                models = [
                    C(K, covariance_type=kind, random_state=seed)
                    for C in (GaussianMixture, Reference)
                ]
                theirs, count = min(
                    (with_threads(c, timed)(models[1].fit, X)[0], c) for c in counts
                )
                counts = (count,)  # the first seed shows which suits it
                runs.append((theirs / timed(models[0].fit, X)[0], *(m.score(X) for m in models)))
            ratios, ours, theirs = np.transpose(runs)
            cells.append(
                f"{spread(ratios)}, {round(np.median(ours) - np.median(theirs), 2) + 0:+g}"
            )
        row(f"{n}, {d}, {K}", *cells)


def latency():
    """`score_samples` of one row, with ten full covariances."""
    header("d", "µs", "speed-up")
    for d in some([16, 64, 256, 512]):
        X = np.random.default_rng(0).standard_normal((400, d))
        ours, theirs = (
            partial(C(10, max_iter=1, random_state=0).fit(X).score_samples, X[:1])
            for C in (GaussianMixture, Reference)
        )
        seconds = {  # the limit is set outside, as setting it takes longer than the call
            count: with_threads(count, race)({"ours": ours, "peer": theirs}, rounds=3)
            for count in (1, 2)
        }
        best = min((each["peer"] for each in seconds.values()), key=np.median)
        row(d, ms(1e3 * seconds[2]["ours"]), spread(best / seconds[2]["ours"]))


TABLES = (many, components, overtake, quantiser, wide, latency)
