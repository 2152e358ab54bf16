"""Learning from a stream, one part at a time."""

from collections.abc import Callable
from typing import TypedDict

import numpy as np

from ..._rows import Mass
from ..._typing import Array, Seed
from ..._validation import as_generator
from ...solvers import SGD
from ..model import MixtureObjective, Update, floored
from ._fit import Fitter, Run
from ._start import Starter
from ._stochastic import descend, epoch_draws, shuffled

_STREAM_BATCH = 64


class Stream(TypedDict):
    """The state of `partial_fit`, in plain numbers so that it can be saved."""

    seed: int
    calls: int
    #: The weight that counts as one row.
    unit: float
    #: All the weight that has been learnt from.
    weight: float


def new_stream(mass: Mass, rng: np.random.Generator, *, consumed: bool) -> Stream:
    repeats = mass.whole_numbers and mass.total == epoch_draws(mass, mass.total)
    unit = 1.0 if repeats else mass.total / mass.positive_rows
    return Stream(seed=int(rng.integers(2**63)), calls=0, unit=unit, weight=mass.total * consumed)


def _stream_sizes(options: SGD, batch: int, K: int) -> Callable[[Array], Array]:
    """Step sizes after so many rows. A stream has no end to aim a schedule at, so they fall
    as 1 / rows, once each component has had steps enough to forget its start."""
    return lambda seen: np.maximum(
        options.step_size / (1 + seen / (20 * K * batch)), options.final_step_size
    )


def follow_stream(
    fitter: Fitter, origin: Starter | Update, stream: Stream | None, seed: Seed
) -> tuple[Run, Stream]:
    """One shuffled pass over the next part of a stream, with rows drawn by weight."""
    source, penalty = fitter.source, fitter.penalty
    if stream is None or isinstance(origin, Starter):
        rng = as_generator(seed)
        stream = new_stream(source.mass, rng, consumed=False)
    if isinstance(origin, Starter):
        start = origin.start(source, penalty, fitter.meter, rng)
        origin = start._replace(mixture=fitter.widened(start.mixture))
    mixture = origin.mixture
    options = fitter.solver if isinstance(fitter.solver, SGD) else SGD()
    rng = np.random.default_rng([stream["seed"], stream["calls"]])
    batch, weight = options.batch_size or _STREAM_BATCH, stream["weight"] + source.mass.total
    sizes = _stream_sizes(options, batch, len(mixture.means))
    worth = source.mass.total / stream["unit"]
    draws = epoch_draws(source.mass, worth)
    pieces = -(-draws // max(source.max_sample(), batch))
    for piece in range(pieces):
        rows = next(shuffled(source, -(-draws // pieces), rng))
        edges = np.linspace(0, len(rows), -(-len(rows) // batch) + 1).astype(np.int64)
        each = worth / pieces / len(rows)  # the rows that one drawn row stands for
        seen = stream["weight"] / stream["unit"] + worth * piece / pieces + each * edges[:-1]
        steps = np.minimum(sizes(seen) * each * np.diff(edges) / batch, options.step_size)
        mixture = descend(mixture, penalty, weight, rows, edges, steps)
    usable = floored(mixture)
    end = MixtureObjective(source, penalty, fitter.meter).at(usable)
    end.floored = origin.floored or usable is not mixture
    return Run(end, [end.score()], None), {**stream, "calls": stream["calls"] + 1, "weight": weight}
