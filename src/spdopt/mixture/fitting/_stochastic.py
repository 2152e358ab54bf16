"""Feeding minibatches to the compiled SGD."""

from collections.abc import Iterator

import numpy as np

from ..._core import Descent
from ..._rows import Mass, RowSource, Source
from ..._typing import Array
from ..._validation import as_generator
from ..._warnings import warn
from ...solvers import SGD
from ...solvers._toolkit import Stepper
from ..model import CollapseError, Mixture, MixtureIterate, MixtureObjective, Penalty

_ROUNDS = 20  # iterations into which the default schedule is cut
_MONITOR_ROWS = 2**14
_MOST_DRAWS = 64  # of one row in an epoch: larger weights take time and add no information


def epoch_draws(mass: Mass, rows: float) -> int:
    """The draws that make one pass over data which is worth this many rows."""
    return int(np.clip(np.ceil(rows), mass.positive_rows, _MOST_DRAWS * mass.positive_rows))


def shuffled(source: Source, size: int, rng: np.random.Generator) -> Iterator[Array]:
    """Endless samples from all over the source, so that its order does not matter."""
    rows = None
    while True:
        if rows is None or not (source.mass.whole_numbers and size >= source.mass.total):
            rows = source.draw(size, rng)
        yield rows.take(rng.permutation(len(rows)), axis=0)


def descend(
    mixture: Mixture, penalty: Penalty, weight: float, rows: Array, edges: Array, steps: Array
) -> Mixture:
    """`weight` is that of the data against which the prior is weighed."""
    density, (K, d) = mixture.density(), mixture.means.shape
    state = mixture.log_weights, mixture.means, mixture.factors, mixture.structure.spherical
    descent = Descent(mixture.kernel, *state, penalty.for_sample(1 / weight).terms(d))
    # Come back to Python often enough for Ctrl-C. An update costs about as much as 2 d rows.
    each = max(int(1e9 // (density.row_cost * (edges[1] + 2 * d) + 1e5 * K)), 1)
    for first in range(0, len(steps), each):
        if not descent.run(rows, edges[first : first + each + 1], steps[first : first + each]):
            raise CollapseError
    return Mixture(mixture.structure, descent.log_weights, descent.means, descent.factors)


class StochasticStepper(Stepper[MixtureIterate]):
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
        super().__init__(
            full.on(RowSource.sample_of(source, min(_MONITOR_ROWS, source.max_sample()), rng))
        )
        size = min(max(source.mass.rows, 1024), source.max_sample())
        size = min(size, source.mass.rows) if source.mass.whole_numbers else size
        # Smaller batches spend most of their time on the update; larger ones take too few steps.
        self.batch = options.batch_size or min(max(128, start.n_parameters // 16), size)
        if source.mass.whole_numbers and self.batch > source.mass.rows:
            warn(
                f"SGD's batch_size={self.batch} exceeds the {source.mass.rows} rows of X, so each "
                "step uses all of them."
            )
            self.batch = source.mass.rows
        per_epoch = -(-epoch_draws(source.mass, source.mass.rows) // self.batch)
        if options.n_epochs is None:
            rounds, per_round = _ROUNDS, int(np.clip(3 * per_epoch, 200, 2000))
        else:
            rounds, per_round = options.n_epochs, per_epoch
        self.rounds, self.per_round, self.done = min(rounds, max_iter), per_round, 0
        self.samples = shuffled(source, size, rng)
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

    def step(self, current: MixtureIterate) -> MixtureIterate:
        mixture, stop, full = current.mixture, self.done + self.per_round, self.full
        while self.done < stop:
            rows = self._next_rows(stop - self.done)
            edges = np.arange(0, len(rows) + 1, self.batch, dtype=np.int64)
            steps = self.options._step_sizes(
                self.done, len(edges) - 1, self.rounds * self.per_round
            )
            mixture = descend(mixture, full.penalty, full.total, rows, edges, steps)
            self.done += len(steps)
            full.meter.rows += len(rows)
        return self.objective.at(mixture)
