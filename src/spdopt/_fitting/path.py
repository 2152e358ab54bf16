"""Rough fits for many numbers of components, each begun from its neighbour."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from .._models.errors import DegenerateError
from .._models.mixture import Mixture
from .problems.likelihood import MixtureProblem
from .sampler import Sampler
from .search.score import Candidate


def model_path(
    problem: MixtureProblem, counts: Sequence[int], best: dict[int, Candidate]
) -> Iterator[None]:
    """Up by splits, and down again by merges. It pauses twice for each count.

    The problem has the largest count. `best` gets the better result for each, unless both
    degenerate.
    """
    sampler = Sampler(problem.source, problem.config, problem.setting.rng)
    starter = problem.starter(sampler)
    # The way down begins with k-means, which gives components to outliers as splits do not.
    origins: list[Mixture | None] = []
    for make in (lambda: starter.candidate(starter.methods()[0]), starter.one_component):
        try:
            origins.append(make())
        except DegenerateError:
            origins.append(None)
    for current, order in zip(origins[::-1], (counts, counts[::-1]), strict=True):
        search = current and problem.search(sampler, current)
        for K in order:
            if search and current:
                with suppress(DegenerateError):
                    new = search.refit(search.resized(current, K).mixture)
                    if K not in best or search.score.accepts(new, best[K]):
                        best[K] = new
                    current = best[K].mixture
            yield
