"""What `verbose` shows."""

import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Self

from .._fitting.converge.converge import Run
from .._fitting.fit import FitResult

if TYPE_CHECKING:
    from tqdm import tqdm

_SECONDS_BETWEEN_MOVES = 1.0  # that are shown as plain lines


class StepCounter:
    """A tqdm bar if that is installed, and plain lines if not."""

    def __init__(self, verbose: int, title: str, total: int | None = None) -> None:
        self.verbose, self.total, self.done = verbose, total, 0
        self.bar: tqdm | None = None
        if not verbose:
            return
        try:
            import tqdm as bars
        except ImportError:
            print(title)
        else:
            self.bar = bars.tqdm(desc=title, total=total)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self.bar is not None:
            self.bar.close()

    def advance(self) -> None:
        self.done += 1
        if self.bar is not None:
            self.bar.update()
        elif self.verbose:
            print(f"  Step {self.done} of {self.total}")


class Progress(StepCounter):
    """One restart's progress. It passes each iteration on to `then`."""

    def __init__(
        self, verbose: int, interval: int, restart: int, then: Callable[[FitResult], object]
    ) -> None:
        self.interval, self.then = interval, then
        self.began, self.moves = time.perf_counter(), 0
        self.next_line = self.began + _SECONDS_BETWEEN_MOVES
        super().__init__(verbose, f"Initialization {restart}")

    def _details(self, run: Run) -> str:
        return f"lower bound {run.end.lower_bound():.6f}, {time.perf_counter() - self.began:.3f} s"

    def update(self, result: FitResult) -> None:
        run = result.run
        nit = len(run.lower_bounds)
        if self.bar is not None:
            self.bar.set_postfix_str(f"lower bound {run.lower_bounds[-1]:.6f}", refresh=False)
            self.bar.update()
        elif self.verbose and nit % self.interval == 0:
            print(f"  Iteration {nit}" + (f": {self._details(run)}" if self.verbose > 1 else ""))
        self.then(result)

    def searching(self, score: float) -> None:
        self.moves += 1
        text = f"search, move {self.moves}: {score:.6f} on its sample"
        if self.bar is not None:
            self.bar.set_postfix_str(text)
        elif self.verbose and time.perf_counter() > self.next_line:
            self.next_line = time.perf_counter() + _SECONDS_BETWEEN_MOVES
            print(f"  {text}")

    def finish(self, run: Run) -> None:
        outcome = "converged" if run.converged else "did not converge"
        outcome += f" after a search of {self.moves} moves" if self.moves else ""
        if self.bar is not None:
            self.bar.set_postfix_str(f"lower bound {run.end.lower_bound():.6f}, {outcome}")
        elif self.verbose:
            print(f"Initialization {outcome}: {self._details(run)}")
