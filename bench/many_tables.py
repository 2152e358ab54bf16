"""Tables about large models: many components, or many columns."""

from functools import partial

import numpy as np
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture as Reference

from spdopt import GaussianMixture

from .benchmarks import data
from .benchmarks.mixture import some
from .measure import figure, header, ms, race, row, spread, timed, with_threads
from .one_pass import one_pass
from .scorecard import fit


def _sgemm(n, d, K, kind):
    """One float32 product that is large enough to give every row's score for every component."""
    inner, outer = {"full": (d, K * d), "diag": (2 * d, K)}.get(kind, (d, K))
    size = min(n, max(2**23 // outer, 256))
    A, B, C = (np.ones(shape, "f4") for shape in ((size, inner), (inner, outer), (size, outer)))
    return min(timed(np.matmul, A, B, out=C)[0] for _ in range(5)) * n / size


def many():
    """One pass, from a model eight EM steps in."""
    header("N, d, K, type", "ms", "time over one `sgemm`")
    for shape in some(data.LARGE_SHAPES):
        X, start = data.image_problem(*shape)
        seconds = np.median([one_pass(X, start) for _ in some(range(7))])
        name = f"{len(X):,}, {', '.join(map(str, shape[1:]))}"
        row(name, ms(seconds), spread(seconds / _sgemm(len(X), *shape[1:])))


def components():
    """One pass as K grows: 100,000 patches with d = 35 and diagonal covariances."""
    header("K", "ms", "ns a row and component")
    for K in some([64, 256, 1024, 4096]):
        X, start = data.image_problem(100_000, 35, K, "diag")
        seconds = np.median([one_pass(X, start) for _ in range(3)])
        row(K, ms(seconds), figure(1e9 * seconds / len(X) / K))


def patches():
    """Default fits of 100,000 patches, scored on 30,000 others. Ours has three seeds."""
    header("K, type", "scikit-learn, s", "spdopt, s", "speed-up", "held-out score gain")
    X, rest = data.patches_and_others()
    for K, kind in some([(256, "diag"), (32, "full")]):
        reference, theirs = fit(X, K, 0, Reference, covariance_type=kind)
        fits = [fit(X, K, seed, covariance_type=kind) for seed in some(range(3))]
        ours, scores = np.transpose([(seconds, model.score(rest)) for model, seconds in fits])
        cells = figure(theirs), figure(np.median(ours)), spread(theirs / ours)
        row(f"{K}, {kind}", *cells, f"{np.median(scores) - reference.score(rest):+.2f}")


def quantiser():
    """A default fit of 1e6 generated rows, d = 128, with 1024 spherical components."""
    header("seconds", "passes", "true centres without a component")
    X, centres = data.many_spheres(1e6, 128, 1024)
    model, seconds = fit(X, len(centres), 0, covariance_type="spherical")
    row(figure(seconds), figure(model.n_passes_), len(centres) - len(set(model.predict(centres))))


def wide():
    """Default fits of unit vectors, over three seeds."""
    kinds, indices = ("full", "tied", "diag", "spherical"), {}
    problems = [("generated", *data.embeddings(n, d, K), K) for n, d, K in some(data.WIDE_SHAPES)]
    problems += [("banking77", *data.sentence_embeddings(2000), 20)]
    header("data, N, d, K", *kinds)
    for name, X, labels, K in problems:
        name, cells = f"{name}, {len(X)}, {X.shape[1]}, {K}", []
        for kind in kinds:
            runs, counts = [], (2, 1)
            for seed in some(range(3)):
                tried = {
                    c: with_threads(c, fit)(X, K, seed, Reference, covariance_type=kind)
                    for c in counts
                }
                # The first seed shows which suits it.
                counts = (min(tried, key=lambda c, tried=tried: tried[c][1]),)
                both = tried[counts[0]], fit(X, K, seed, covariance_type=kind)
                theirs, ours = (adjusted_rand_score(labels, model.predict(X)) for model, _ in both)
                runs.append((both[0][1] / both[1][1], ours - theirs))
            cells.append(spread(np.median(runs, axis=0)[0]))
            indices.setdefault(name, []).append(f"{np.mean(runs, axis=0)[1]:+.2f}")
        row(name, *cells)
    header("adjusted Rand index over scikit-learn's", *kinds)
    for name, cells in indices.items():
        row(name, *cells)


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


TABLES = (many, components, patches, quantiser, wide, latency)
