"""Feeding minibatches to the compiled SGD, from a whole source or from a stream."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._core.sgd import Descent
from .._typing import Array
from .._validation import as_generator
from ..solvers import SGD
from ..solvers._base import Stepper
from ._em import CollapseError
from ._objective import MixtureIterate, MixtureObjective
from ._parameters import Mixture, count_parameters
from ._penalty import Penalty
from ._sources import Mass, Source

_ROUNDS = 20  # iterations into which the default schedule is cut
_MONITOR_ROWS = 2**14
_STREAM_BATCH = 64


def _shuffled(source: Source, size: int, rng: np.random.Generator) -> Iterator[Array]:
    """Endless samples from all over the source, so that its order does not matter."""
    rows = None
    while True:
        if rows is None or not (source.mass.whole_numbers and size >= source.mass.total):
            rows = source.sample(size, rng).X
        yield rows.take(rng.permutation(len(rows)), axis=0)


def _descend(
    mixture: Mixture, penalty: Penalty, weight: float, rows: Array, edges: Array, steps: Array
) -> Mixture:
    """`weight` is that of the data against which the prior is weighed."""
    prior: Any = None
    if penalty.scale is not None:
        p = penalty.for_sample(1 / weight)
        prior = p.kappa, p.rho, p.zeta, p.centre, p.scale
    density, (K, d) = mixture.density(), mixture.means.shape
    state = mixture.log_weights, mixture.means, mixture.factors
    descent = Descent(density.kernel, *state, mixture.kind == "spherical", penalty.reg_covar, prior)
    # Come back to Python often enough for Ctrl-C. An update costs about as much as 2 d rows.
    each = max(int(1e9 // (density.row_cost * (edges[1] + 2 * d) + 1e5 * K)), 1)
    for first in range(0, len(steps), each):
        if not descent.run(rows, edges[first : first + each + 1], steps[first : first + each]):
            raise CollapseError
    return Mixture(mixture.kind, descent.logits, descent.means, descent.factors)


class StochasticStepper(Stepper):
    """An iteration is a share of the schedule. It is scored on a fixed sample."""

    objective: MixtureObjective

    def __init__(
        self,
        options: SGD,
        full: MixtureObjective,
        start: Mixture,
        max_iter: int,
        rng: np.random.Generator,
    ) -> None:
        source, self.options, self.full = full.source, options, full
        rng = rng if options.random_state is None else as_generator(options.random_state)
        super().__init__(full.on(source.sample(min(_MONITOR_ROWS, source.max_sample()), rng)))
        # Smaller batches spend most of their time on the update; larger ones take too few steps.
        parameters = count_parameters(start.kind, *start.means.shape)
        size = min(max(source.mass.rows, 1024), source.max_sample())
        size = min(size, source.mass.rows) if source.mass.whole_numbers else size
        self.batch = min(options.batch_size or max(128, parameters // 16), size)
        per_epoch = -(-source.mass.epoch_rows // self.batch)
        if options.n_epochs is None:
            rounds, per_round = _ROUNDS, int(np.clip(3 * per_epoch, 200, 2000))
        else:
            rounds, per_round = options.n_epochs, per_epoch
        self.rounds, self.per_round, self.done = min(rounds, max_iter), per_round, 0
        self.samples = _shuffled(source, size, rng)
        self.rows = np.empty((0, source.n_features))

    def restart(self) -> None:
        """The schedule goes on."""

    def _next_rows(self, most_steps: int) -> Array:
        """Whole minibatches. Small data is shuffled many times over, to make few calls."""
        wanted = min(most_steps * self.batch, max(self.batch, 2**16 // self.rows.shape[1]))
        pieces, count = [self.rows], len(self.rows)
        while count < wanted:
            pieces.append(next(self.samples))
            count += len(pieces[-1])
        rows = np.concatenate(pieces) if len(pieces) > 1 else self.rows
        used = min(most_steps, len(rows) // self.batch) * self.batch
        self.rows = rows[used:]
        return rows[:used]

    def step(self, current: Any) -> MixtureIterate:
        mixture, stop, full = current.mixture, self.done + self.per_round, self.full
        while self.done < stop:
            rows = self._next_rows(stop - self.done)
            edges = np.arange(0, len(rows) + 1, self.batch, dtype=np.int64)
            steps = self.options._step_sizes(
                self.done, len(edges) - 1, self.rounds * self.per_round
            )
            mixture = _descend(mixture, full.penalty, full.total, rows, edges, steps)
            self.done += len(steps)
            full.meter.rows += len(rows)
        return self.objective.at(mixture)


def new_stream(mass: Mass, seed: int, *, consumed: bool) -> dict[str, Any]:
    """The state of `partial_fit`, in plain numbers so that it can be saved.

    `unit` is the weight that counts as one row, and `weight` is all that has been learnt from.
    """
    repeats = mass.total == mass.epoch_rows and mass.whole_numbers
    unit = 1.0 if repeats else mass.total / mass.positive_rows
    return {"seed": seed, "calls": 0, "unit": unit, "weight": mass.total * consumed}


def _stream_sizes(options: SGD, batch: int, K: int) -> Callable[[Array], Array]:
    """Step sizes after so many rows. A stream has no end to aim a schedule at, so they fall
    as 1 / rows, once each component has had steps enough to forget its start."""
    return lambda seen: np.maximum(
        options.step_size / (1 + seen / (20 * K * batch)), options.final_step_size
    )


def follow_stream(
    options: SGD, mixture: Mixture, penalty: Penalty, source: Source, stream: dict[str, Any]
) -> tuple[Mixture, dict[str, Any]]:
    """One shuffled pass over the next part of a stream, with rows drawn by weight."""
    rng = np.random.default_rng([stream["seed"], stream["calls"]])
    batch, weight = options.batch_size or _STREAM_BATCH, stream["weight"] + source.mass.total
    sizes = _stream_sizes(options, batch, len(mixture.means))
    worth = source.mass.total / stream["unit"]
    draws = int(np.clip(np.ceil(worth), source.mass.positive_rows, 64 * source.mass.positive_rows))
    pieces = -(-draws // source.max_sample())
    for piece in range(pieces):
        rows = next(_shuffled(source, -(-draws // pieces), rng))
        edges = np.linspace(0, len(rows), -(-len(rows) // batch) + 1).astype(np.int64)
        each = worth / pieces / len(rows)  # the rows that one drawn row stands for
        seen = stream["weight"] / stream["unit"] + worth * piece / pieces + each * edges[:-1]
        steps = np.minimum(sizes(seen) * each * np.diff(edges) / batch, options.step_size)
        mixture = _descend(mixture, penalty, weight, rows, edges, steps)
    return mixture, stream | {"calls": stream["calls"] + 1, "weight": weight}
