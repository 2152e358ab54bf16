"""Similar and dissimilar pairs of rows, from class labels or as given."""

from collections.abc import Hashable

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Array


def class_codes(y: ArrayLike, n_rows: int) -> Array:
    """Labels of any hashable type, as integers from 0."""
    if isinstance(y, list | tuple) and all(isinstance(each, Hashable) for each in y):
        labels: Array = np.fromiter(y, dtype=np.object_)
    else:
        labels = np.asarray(y)
    if labels.ndim == 2 and labels.shape[1] == 1:
        labels = labels[:, 0]
    if labels.shape != (n_rows,):
        raise ValueError(
            f"y must have a label for each of {n_rows} rows; got shape {labels.shape}."
        )
    known: dict[Hashable, int] = {}
    codes = np.array([known.setdefault(label, len(known)) for label in labels.tolist()])
    for label, code in known.items():
        if label is None or str(label == label) != "True" or label in (np.inf, -np.inf):  # NaN, NA
            raise ValueError(f"y contains {label} at row {codes.tolist().index(code)}: no label.")
    if len(known) == 1:
        raise ValueError("y has only 1 class, so no pair of rows is dissimilar.")
    if len(known) == n_rows:
        raise ValueError("Every row is in a class of its own, so no pair of rows is similar.")
    return codes


def check_pairs(pairs: ArrayLike, y: ArrayLike, n_rows: int) -> tuple[Array, Array]:
    """Row indices of shape (m, 2), and whether each pair is similar."""
    pairs, y = np.asarray(pairs), np.asarray(y)
    if pairs.ndim != 2 or pairs.shape[1] != 2 or pairs.dtype.kind not in "iu":
        raise ValueError(
            f"pairs must be integers of shape (m, 2); got {pairs.dtype} {pairs.shape}."
        )
    outside = ((pairs < 0) | (pairs >= n_rows)).any(axis=1)
    if outside.any():
        at = outside.argmax()
        raise ValueError(f"pairs[{at}] is {pairs[at]}, but X has rows 0 to {n_rows - 1}.")
    if y.shape != (len(pairs),) or y.dtype.kind not in "biuf" or not np.isin(y, (1, 0, -1)).all():
        raise ValueError(
            "With pairs, y must be 1 for each similar pair, and 0 or -1 for the others."
        )
    similar = y == 1
    if similar.all() or not similar.any():
        raise ValueError("Both similar and dissimilar pairs are needed.")
    return pairs, similar


def sample_pairs(codes: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """All pairs if there are at most `count`; else equally many of each kind, uniformly."""
    n = len(codes)
    if n * (n - 1) // 2 <= count:
        pairs = np.transpose(np.triu_indices(n, 1))
        return pairs, codes[pairs[:, 0]] == codes[pairs[:, 1]]
    # In the order of classes, a row's class is one run of positions.
    order, sizes = np.argsort(codes, kind="stable"), np.bincount(codes)
    size, first = np.repeat(sizes, sizes), np.repeat(np.cumsum(sizes) - sizes, sizes)
    i = rng.choice(n, count // 2, p=(size - 1) / (size - 1).sum())
    j = first[i] + (i - first[i] + rng.integers(1, size[i])) % size[i]
    k = rng.choice(n, count // 2, p=(n - size) / (n - size).sum())
    other = (first[k] + size[k] + rng.integers(n - size[k])) % n
    pairs = order[np.column_stack([np.r_[i, k], np.r_[j, other]])]
    return pairs, np.arange(len(pairs)) < len(i)


def class_scatters(X: Array, codes: Array) -> tuple[Array, Array]:
    """The sums of d d^T over all similar and all dissimilar pairs, without listing any."""
    X = X - X[0]  # which makes a constant column exactly zero
    n, sizes = len(X), np.bincount(codes)
    means = np.zeros((len(sizes), X.shape[1]))
    np.add.at(means, codes, X)
    means /= sizes[:, None]
    within, between = X - means[codes], means - sizes @ means / n
    similar = (within.T * sizes[codes]) @ within
    return similar, (within.T * (n - sizes[codes])) @ within + n * (between.T * sizes) @ between


def pair_scatter(X: Array, pairs: Array) -> Array:
    total = np.zeros((X.shape[1],) * 2)
    for start in range(0, len(pairs), 4096):
        i, j = pairs[start : start + 4096].T
        differences = X[i] - X[j]
        total += differences.T @ differences
    return total
