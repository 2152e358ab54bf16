"""How well each component suits the rows with each label, judged without the labels.

A table has a row for each label and a column for each component. It holds the sums of those rows'
log-probabilities, up to a constant for each label.
"""

from functools import partial

import numpy as np

from ..._core import LEAST_PROBABILITY
from ..._rows import Batch, RowSequences, Sequences, Source
from ..._typing import Array
from ..passes.density import Density, KernelTask, table_parts
from ..passes.general import Kernel
from ..passes.sequences import ChainPass


def labelled_rows(rows: Array, weights: Array | None, labels: Array | None) -> Batch:
    assert labels is not None
    known = labels >= 0 if weights is None else (labels >= 0) & (weights > 0)
    return Batch(rows, weights, labels).only(known)


def _add_up(
    n_columns: int, kernel: Kernel, rows: Array, weights: Array | None, labels: Array | None
) -> Array:
    rows, weights, labels = labelled_rows(rows, weights, labels)
    table = np.zeros((n_columns, n_columns))
    for part in table_parts(len(rows), n_columns):
        scores = np.empty((len(rows[part]), n_columns))
        kernel.predict(rows[part], scores=scores)
        scores *= 1 if weights is None else weights[part, None]
        np.add.at(table, np.asarray(labels, np.int64)[part], scores)
    return table


def of_single_rows(density: Density, source: Source) -> Array:
    """It has a row and a column for any background too."""
    add_up = partial(_add_up, density.n_columns)
    return source.total(KernelTask(density, np.inf, add_up, with_tables=True))


def _by_neighbours(density: Density, chain: Array, source: RowSequences) -> Array:
    K, edges = chain.shape[1], source.edges
    table = np.zeros((K, K))
    for part in table_parts(source.n_rows, K):
        batch = source.batch(part)
        labels = np.asarray(batch.labels, np.int64)
        if (known := labels >= 0).any():
            inner = edges[slice(*edges.searchsorted([part.start + 1, part.stop]))] - part.start
            lengths = np.diff(inner, prepend=0, append=len(labels))
            block = RowSequences(source.holding(batch), lengths)
            posteriors = ChainPass(density, chain, block).probabilities(smoothed=True)[1]
            np.add.at(table, labels[known], np.log(posteriors[known] + LEAST_PROBABILITY))
    return table


def of_sequences(density: Density, chain: Array, source: Source) -> Array:
    """Given the rows around each labelled one: its block, which `chain` begins afresh, so that
    memory does not grow with the source."""
    assert isinstance(source, Sequences)
    source.vet(np.nan)  # or else an error would count the rows from a block's first
    return source.over_blocks(partial(_by_neighbours, density, chain), partial(np.sum, axis=0))
