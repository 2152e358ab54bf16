"""The best of several runs."""

from collections.abc import Callable
from contextlib import AbstractContextManager

import numpy as np

from ...solvers import Status
from ..model import CollapseError, Update
from ._fit import Fitter, Run, Watcher
from ._start import Starter


def best_run(
    fitter: Fitter,
    origin: Starter | Update,
    n_init: int,
    rng: np.random.Generator,
    watch: Callable[[int], AbstractContextManager[Watcher]],
) -> Run:
    """From a starter's starts; or one run that continues a model. A collapse ends only its run."""
    best, failure, warm = None, CollapseError(), isinstance(origin, Update)
    for restart in range(1 if warm else n_init):
        # A stream for each use, so that no solver changes a later restart's start.
        start_rng, run_rng = map(np.random.default_rng, rng.integers(2**63, size=2))
        try:
            with watch(restart) as watcher:
                if isinstance(origin, Update):
                    start = origin
                else:
                    start = origin.start(fitter.source, fitter.penalty, fitter.meter, start_rng)
                run = fitter.run(start, warm, run_rng, watcher)
                watcher.finish(run)
        except CollapseError as error:
            failure = error
            continue
        if best is None or run.end.value < best.end.value:
            best = run
        if run.status is Status.CALLBACK:
            break
    if best is None:
        raise ValueError(*failure.args)
    return best
