"""Tables about stacks of matrices."""

from functools import partial

import spdopt

from .benchmarks.means import connectomes
from .measure import better, header, ms, peer, race, row, spread


def means():
    """The 86 connectomes of size 28, with each library's default tolerance."""
    from pyriemann.geometry.distance import pairwise_distance
    from pyriemann.geometry.mean import gmean

    header("task", "metric", "ms", "pyRiemann")
    X = connectomes()
    tasks = {
        "mean": (spdopt.mean, gmean),
        "pairwise": (spdopt.pairwise_distances, pairwise_distance),
    }
    for task, (ours, theirs) in tasks.items():
        for metric, name in {
            "affine-invariant": "riemann",
            "bures-wasserstein": "wasserstein",
        }.items():
            contenders = {
                "ours": partial(ours, X, metric=metric),
                **peer("peer", partial(theirs, X, metric=name)),
            }
            seconds = race(contenders)
            row(
                task, metric, ms(seconds["ours"]), spread(better(seconds, "peer") / seconds["ours"])
            )
    quotient = partial(spdopt.mean, X, "correlation-quotient", tol=1e-8)
    row("mean", "correlation-quotient", ms(race({"ours": quotient}, rounds=3)["ours"]), "-")


TABLES = (means,)
