"""The scorecard of the fitting design, with each of its mechanisms switched off in turn."""

from contextlib import nullcontext
from dataclasses import replace
from unittest.mock import patch

import numpy as np
from spdopt.mixture.fitting import _problem, _sampler, _score, _search, _start

from spdopt.mixture import fitting

from . import scorecard
from .measure import figure, header, row


def _tuned(**numbers):
    return patch.dict(fitting.TUNINGS, auto=replace(fitting.TUNINGS["auto"], **numbers))


def _never(owner, name, result=False):
    return patch.object(owner, name, lambda *_: result)


def _no_charge(mixture, *_):
    return np.zeros(len(mixture.means))


def _no_steps(rows):
    return np.zeros(rows.shape[1])


WITHOUT = {
    "nothing": nullcontext,
    "the search": lambda: _never(fitting.MixtureProblem, "searches"),
    "the grown start": lambda: patch.object(_start.Starter, "_grown", _start.Starter._kmeans),
    "moves in k-means": lambda: _tuned(kmeans_spare_share=-np.inf),
    "k-means on scaled columns": lambda: _tuned(unlike_scales=np.inf),
    "the pass for rare rows": lambda: _never(_sampler.Sampler, "find_rare_rows"),
    "rounding in the score": lambda: patch.object(_problem, "find_steps", _no_steps),
    "the charge for few rows": lambda: patch.object(_score, "overfit", _no_charge),
    "the margin of a move": lambda: _tuned(row_margin=0.0),
    "skipping hopeless starts": lambda: _never(_search.Search, "has_hope", True),
}
#: A heading, the problems, and the format of their mean.
MEASURES = (
    ("clusters found", scorecard.found, ".0%"),
    ("held-out score", scorecard.held_out, ".2f"),
    ("agreement with labels", scorecard.agreement, ".3f"),
    ("mclust reached", scorecard.mclust, ".0%"),
    ("not pinned", scorecard.unpinned, ".0%"),
)


def design():
    """Means over the problems of bench/scorecard.py, and the seconds of all their fits."""
    header("without", *(heading for heading, *_ in MEASURES), "seconds")
    for name, switch in WITHOUT.items():
        with switch():
            results = [list(problems()) for _, problems, _ in MEASURES]
        means = (
            format(np.mean([result.value for result in some]), spec)
            for some, (*_, spec) in zip(results, MEASURES, strict=True)
        )
        row(name, *means, figure(sum(result.seconds for some in results for result in some)))


TABLES = (design,)
