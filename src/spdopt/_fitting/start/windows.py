"""A start from the order of the rows.

While a state lasts, the median of some consecutive rows is far less noisy than one row. So states
that overlap come apart, and a brief state stands out from single outliers.
"""

import numpy as np
from scipy import fft

from ..._models.objective.objective import MixtureObjective
from ..._rows import RowSource
from ..._typing import Array
from ..cells import nearest
from ..tuning import Tuning
from .kmeans import kmeans

_RUNS = 5  # of k-means, at most. More miss fewer brief states, and take longer.
_CLIPPED = 0.005  # of the rows on either side, so that outliers do not drown the autocorrelation


def _usual_stay(rows: Array) -> float:
    """In rows: the autocovariances while they are positive, added up, over the first."""
    gaps = rows.clip(*np.quantile(rows, [_CLIPPED, 1 - _CLIPPED], axis=0))
    size = fft.next_fast_len(len(rows), real=True)
    power = np.square(np.abs(fft.rfft(gaps - gaps.mean(axis=0), size, axis=0))).sum(axis=1)
    later = np.append(fft.irfft(power, size)[1:], 0)
    return float(later[: np.argmax(later <= 0)].sum() / later[0]) if later[0] > 0 else 1.0


def window_cells(
    sample: MixtureObjective, K: int, tuning: Tuning, rng: np.random.Generator
) -> Array:
    """Of complete rows in their order: each one's cell, in k-means on the medians of windows.

    A median's variance falls as one over the width, and the share of windows that hold a change of
    state rises with the width. So the best one is about the root of a stay's length.
    """
    rows, (n, d) = sample.rows.astype(np.float64), sample.rows.shape
    noise = np.abs(np.diff(rows, axis=0)).mean(axis=0)
    rows = (rows - rows[0]) / np.where(noise > 0, noise, np.inf)
    width = min(round(_usual_stay(rows) ** 0.5), n // K)
    medians = np.median(rows[: n // width * width].reshape(-1, width, d), axis=1)
    windows = RowSource(medians, None, sample.source.n_threads)
    # A brief state has few windows, so one run can miss it. They are cheap, as windows are few.
    runs = [kmeans(sample.on(windows), K, tuning, rng, True) for _ in range(min(width, _RUNS))]
    best = min(
        runs, key=lambda centres: np.square(medians - centres[nearest(windows, centres)]).sum()
    )
    cells = nearest(windows, best)
    return cells[np.minimum(np.arange(n) // width, len(cells) - 1)]
