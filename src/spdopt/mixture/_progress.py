"""What `verbose` shows."""

import time
from typing import Any

from ._fit import Run


class Progress:
    """One restart's progress: a tqdm bar if that is installed, and plain lines if not."""

    def __init__(self, verbose: int, interval: int, restart: int) -> None:
        self.verbose, self.interval = verbose, interval
        self.began = time.perf_counter()
        self.bar: Any = None
        if not verbose:
            return
        try:
            from tqdm import tqdm
        except ImportError:
            print(f"Initialization {restart}")
        else:
            self.bar = tqdm(desc=f"Initialization {restart}")

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *error: object) -> None:
        if self.bar is not None:
            self.bar.close()

    def _details(self, run: Run) -> str:
        return f"lower bound {run.end.lower_bound():.6f}, {time.perf_counter() - self.began:.3f} s"

    def update(self, run: Run) -> None:
        nit = len(run.lower_bounds)
        if self.bar is not None:
            self.bar.set_postfix_str(f"lower bound {run.lower_bounds[-1]:.6f}", refresh=False)
            self.bar.update()
        elif self.verbose and nit % self.interval == 0:
            print(f"  Iteration {nit}" + (f": {self._details(run)}" if self.verbose > 1 else ""))

    def finish(self, run: Run) -> None:
        outcome = "converged" if run.converged else "did not converge"
        if self.bar is not None:
            self.bar.set_postfix_str(f"lower bound {run.end.lower_bound():.6f}, {outcome}")
        elif self.verbose:
            print(f"Initialization {outcome}: {self._details(run)}")
