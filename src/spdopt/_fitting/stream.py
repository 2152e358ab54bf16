"""Learning from a stream, one part at a time."""

from dataclasses import replace
from typing import NamedTuple, NotRequired, TypedDict

import numpy as np

from .._models.ellipsoids.m_step import with_jitter
from .._models.mixture import Mixture
from .._models.prior import MixturePrior
from .._rows import RowSource, Source
from .._typing import Array
from .._validation import as_generator
from ..solvers import SGD
from .config import FitConfig, check_enough_rows
from .converge.converge import Run
from .converge.sgd import epoch_draws, sgd_steps, shuffled
from .fit import FitResult
from .problems.likelihood import MixtureProblem, Plan
from .sampler import Sampler


class Stream(TypedDict):
    """The state of `partial_fit`, in plain numbers so that it can be saved."""

    seed: int
    calls: int
    #: The weight that counts as one row.
    unit: float
    #: All the weight that has been learnt from.
    weight: float
    #: While they are too few for a final start: the rows so far, their weights, and how many of
    #: them the last start had.
    early: NotRequired[tuple[Array, Array, int]]


class StreamModel(NamedTuple):
    """What a stream's model has from its earlier parts. None is for the next part to decide."""

    mixture: Mixture
    prior: MixturePrior | None
    resolution: Array | None
    stream: Stream | None


def new_stream(source: Source, config: FitConfig, seed: int, *, consumed: bool) -> Stream:
    """One that has learnt from these rows already, or has them as its first part."""
    mass = source.mass
    repeats = mass.integral and mass.total == epoch_draws(mass, mass.total, config.tuning)
    unit = 1.0 if repeats else mass.total / mass.positive_rows
    return Stream(seed=seed, calls=0, unit=unit, weight=source.weight if consumed else 0.0)


def _start(source: Source, config: FitConfig, rng: np.random.Generator) -> StreamModel:
    problem = Plan(config).problem(source, rng)
    mixture = problem.searched(problem.first_start or problem.start(rng)).mixture
    return StreamModel(problem.widened(mixture), problem.prior, problem.setting.resolution, None)


def _early_rows(
    source: Source, config: FitConfig, stream: Stream, rng: np.random.Generator
) -> Source | None:
    """Keep a young stream's rows. Returns them if they have doubled since its last start.

    A start from a few rows has components on single rows, which no later step can spread.
    """
    enough = Sampler(source, config, rng).wanted(config.n_components) * config.tuning.stream_share
    rows, weights, started_with = stream.pop("early")
    if source.mass.integral or source.mass.rows > enough:
        new = source.draw(int(min(source.mass.rows, 2 * enough)), rng)
        new_weights = np.full(len(new), source.weight / len(new))
    else:
        new, given, _ = source.weighted_rows()
        new_weights = np.asarray(given)
    rows, weights = np.r_[rows, new], np.r_[weights, new_weights]
    due = len(rows) >= min(2 * started_with, enough)
    if len(rows) < enough:
        stream["early"] = rows, weights, len(rows) if due else started_with
    kept = RowSource(rows, weights, source.n_threads, allow_nan=source.allow_nan)
    kept.look_for_missing()
    return kept if due else None


def _one_pass(
    problem: MixtureProblem, mixture: Mixture, stream: Stream, rng: np.random.Generator
) -> Mixture:
    """Of SGD, with rows drawn by weight.

    A stream has no end to aim a schedule at, so the steps fall as one over the rows seen.
    """
    source, tuning, solver = problem.source, problem.tuning, problem.config.solver
    options = solver if isinstance(solver, SGD) else SGD()
    batch = options.batch_size or tuning.sgd_batch // 2
    penalty = problem.penalty.for_sample(1 / (stream["weight"] + source.weight))
    worth = source.weight / stream["unit"]
    draws = epoch_draws(source.mass, worth, tuning)
    pieces = -(-draws // max(source.max_sample(), batch))
    for piece in range(pieces):
        rows = next(shuffled(source, -(-draws // pieces), rng))
        edges = np.linspace(0, len(rows), -(-len(rows) // batch) + 1).astype(np.int64)
        each = worth / pieces / len(rows)  # the rows that one drawn row stands for
        seen = stream["weight"] / stream["unit"] + worth * piece / pieces + each * edges[:-1]
        sizes = options.step_size / (1 + seen / (tuning.stream_steps * len(mixture.means) * batch))
        sizes = np.maximum(sizes, options.final_step_size) * each * np.diff(edges) / batch
        mixture = sgd_steps(
            mixture, penalty, rows, edges, np.minimum(sizes, options.step_size), tuning
        )
    return mixture


def follow_stream(
    source: Source, config: FitConfig, learnt: StreamModel | None
) -> tuple[FitResult, Stream]:
    """Learn from the next part of a stream."""
    if learnt is None or learnt.stream is None:
        first = int(as_generator(config.random_state).integers(2**63))
        stream = new_stream(source, config, first, consumed=False)
    else:
        stream = learnt.stream.copy()
    seed = [stream["seed"], stream["calls"]]
    rng = np.random.default_rng([*seed, 1])
    if learnt is None:
        check_enough_rows(source, config.n_components)
        stream["early"] = np.empty((0, source.n_features)), np.empty(0), 0
    if "early" in stream and (kept := _early_rows(source, config, stream, rng)):
        learnt = _start(kept if learnt else source, config, rng)
    assert learnt is not None
    if isinstance(config.resolution, str) and learnt.resolution is not None:
        config = replace(config, resolution=learnt.resolution)
    if config.prior and learnt.prior:
        config = replace(config, prior=learnt.prior)
    problem = Plan(config).problem(source, rng)
    mixture = _one_pass(problem, learnt.mixture, stream, np.random.default_rng(seed))
    mixture = mixture.with_ellipsoids(with_jitter(mixture.ellipsoids))
    end = problem.objective().gaussian(problem.penalty).at(mixture)
    stream["calls"] += 1
    stream["weight"] += source.weight
    return FitResult(problem, Run(end, [end.score()], None)), stream
