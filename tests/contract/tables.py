"""Three clusters in runs, which suit a mixture, a chain and a classifier alike."""

from dataclasses import dataclass, replace

import numpy as np

K = 3
# Every column tells all three apart, so a row with holes still has one right label.
CORNERS = np.array([[0.0, 1, 2, 0], [1, 2, 0, 2], [2, 0, 1, 1]])
NAMES = ["a", "b", "c", "d"]


@dataclass(frozen=True)
class Table:
    X: np.ndarray
    complete: np.ndarray  # X before its holes were made
    classes: np.ndarray
    centres: np.ndarray
    sample_weight: np.ndarray | None = None
    labels: np.ndarray | None = None
    lengths: list[int] | None = None

    @property
    def sides(self):
        """What a fit takes beside the rows."""
        names = ("sample_weight", "labels", "lengths")
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def mapped(self, change):
        """With the same change to the rows and the centres."""
        names = ("X", "complete", "centres")
        return replace(self, **{name: change(getattr(self, name)) for name in names})

    def take(self, rows):
        names = ("X", "complete", "classes", "sample_weight", "labels")
        present = [name for name in names if getattr(self, name) is not None]
        return replace(self, lengths=None, **{name: getattr(self, name)[rows] for name in present})


def clusters(seed, uses=(), n=300, separation=10.0, df=None):
    """`uses` may name "holes", "sample_weight", "labels" and "lengths". `df` gives heavy tails."""
    rng, d = np.random.default_rng(seed), CORNERS.shape[1]
    run = min(max(n // 15, 1), 20)
    order = rng.permuted(np.tile(np.arange(K), (n // (K * run) + 1, 1)), axis=1)
    classes = order.ravel().repeat(run)[:n]
    mixing = np.eye(d) + 0.2 * rng.standard_normal((K, d, d))
    noise = np.einsum("nij,nj->ni", mixing[classes], rng.standard_normal((n, d)))
    if df is not None:
        noise *= np.sqrt(df / rng.chisquare(df, (n, 1)))
    centres = separation * CORNERS
    complete = centres[classes] + noise
    holes = rng.random((n, d)) < 0.12
    holes[holes.sum(axis=1) > d - 2] = False
    sides = {
        "sample_weight": rng.integers(1, 4, n).astype(float),
        "labels": np.where(np.arange(n) % 7 == 0, classes, -1),
        "lengths": [1, n // 3, n - 1 - n // 3],
    }
    X = np.where(holes, np.nan, complete) if "holes" in uses else complete.copy()
    return Table(X, complete, classes, centres, **{n: sides[n] for n in sides if n in uses})
