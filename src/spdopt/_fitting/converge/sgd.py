"""Feeding minibatches to the compiled SGD."""

from collections.abc import Iterator

import numpy as np

from ..._core import MinibatchSGD
from ..._models.ellipsoids.parameters import Ellipsoids
from ..._models.errors import DegenerateError
from ..._models.mixture import Mixture
from ..._models.objective.objective import MixtureIterate, MixtureObjective
from ..._models.penalty import Penalty
from ..._rows import LEAST_WORK, Mass, Source
from ..._typing import Array
from ..._validation import as_generator
from ..._warnings import warn
from ...solvers import SGD
from ...solvers._toolkit import Stepper
from ..sampler import Sampler
from ..tuning import Tuning

_WORK_BETWEEN_INTERRUPTS = 1e9
_ENTRIES = 2**16  # at least, of the rows that one call works through


def epoch_draws(mass: Mass, rows: float, tuning: Tuning) -> int:
    """The draws that make one pass over data which is worth this many rows."""
    least = mass.positive_rows
    return int(np.clip(np.ceil(rows), least, tuning.sgd_most_draws * least))


def shuffled(source: Source, size: int, rng: np.random.Generator) -> Iterator[Array]:
    """Endless samples from all over the source, so that its order does not matter."""
    rows = None
    while True:
        if rows is None or not (source.mass.integral and size >= source.mass.total):
            rows = source.draw(size, rng)
        yield rows.take(rng.permutation(len(rows)), axis=0)


def sgd_steps(
    mixture: Mixture, penalty: Penalty, rows: Array, edges: Array, steps: Array, tuning: Tuning
) -> Mixture:
    """Step i uses rows edges[i] to edges[i + 1]. `penalty` is that for one unit of weight."""
    has_missing = bool(np.isnan(rows.max()))
    sgd = MinibatchSGD(mixture.ellipsoids.kernel, mixture, penalty, None, has_missing)
    # An update costs about as much as 2 d rows.
    work = mixture.row_cost * (edges[1] + 2 * rows.shape[1]) + LEAST_WORK // 8
    each = max(int(_WORK_BETWEEN_INTERRUPTS // work), 1)
    for first in range(0, len(steps), each):
        some = edges[first : first + each + 1], steps[first : first + each]
        if not sgd.run(rows, *some, tuning.sgd_forgetting):
            raise DegenerateError
    return Mixture.gaussian(Ellipsoids(mixture.structure, sgd.means, sgd.factors), sgd.log_weights)


class StochasticStepper(Stepper[MixtureIterate]):
    """An iteration is a share of the schedule. It is scored on a fixed sample."""

    objective: MixtureObjective

    def __init__(
        self, options: SGD, full: MixtureObjective, start: Mixture, sampler: Sampler
    ) -> None:
        source, self.options, self.full = full.source, options, full
        tuning = self.tuning = sampler.config.tuning
        rng = sampler.rng if options.random_state is None else as_generator(options.random_state)
        super().__init__(full.on(sampler.take()))
        least = 0 if source.mass.integral else tuning.least_rows
        size = min(max(source.mass.rows, least), source.max_sample())
        usual = max(tuning.sgd_batch, start.n_parameters // tuning.sgd_batch_parameters)
        self.batch = options.batch_size or min(usual, size)
        if source.mass.integral and self.batch > source.mass.rows:
            warn(
                f"SGD's batch_size={self.batch} exceeds the {source.mass.rows} rows of X, so each "
                "step uses all of them."
            )
            self.batch = source.mass.rows
        per_epoch = -(-epoch_draws(source.mass, source.mass.rows, tuning) // self.batch)
        usual = int(np.clip(3 * per_epoch, *tuning.sgd_round_steps))
        self.per_round, self.done = per_epoch if options.n_epochs else usual, 0
        self.rounds = min(options.n_epochs or tuning.sgd_rounds, sampler.config.max_iter)
        self.samples = shuffled(source, size, rng)
        self.rows = np.empty((0, source.n_features))

    def restart(self) -> None:
        """The schedule goes on."""

    def _next_rows(self, most_steps: int) -> Array:
        """Whole minibatches. Small data is shuffled many times over, to make few calls."""
        wanted = min(most_steps * self.batch, max(self.batch, _ENTRIES // self.rows.shape[1]))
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
        penalty = full.penalty.for_sample(1 / full.total)
        while self.done < stop:
            rows = self._next_rows(stop - self.done)
            edges = np.arange(0, len(rows) + 1, self.batch, dtype=np.int64)
            steps = self.options._step_sizes(
                self.done, len(edges) - 1, self.rounds * self.per_round
            )
            mixture = sgd_steps(mixture, penalty, rows, edges, steps, self.tuning)
            self.done += len(steps)
            full.counter.rows += len(rows)
        return self.objective.at(mixture)
