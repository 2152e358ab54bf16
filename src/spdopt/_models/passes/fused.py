"""The compiled pass, which does all three stages on a tile of rows while that is in the cache."""

from dataclasses import dataclass

import numpy as np

from ..._config import choose_kernel, choose_screen, forced_pass
from ..._core import Pass
from ..._rows import Batch, Source
from ..._typing import Array
from .density import Density, Purpose, Scorer
from .general import AddUp, Kernel, Stages
from .tails import by_missing
from .tied import Prewhitened, TiedPass

#: For so few rows, copying the model costs more than the pass.
FEW_ROWS = 8


def row_cost(K: int, matrix_shape: tuple[int, ...]) -> int:
    """Roughly the multiply-adds that a row takes in a pass."""
    d = matrix_shape[0]
    return K * ((8 * d if len(matrix_shape) == 1 else (d + 1) * (d + 4)) + 32)


def kernel_for(matrix_shape: tuple[int, ...]) -> str:
    return choose_kernel(matrix_shape[0], diagonal=len(matrix_shape) == 1)


@dataclass(eq=False)
class _Compiled(Scorer):
    """It has a fused pass for every latent part."""

    offset: Array
    means: Array
    whiten: Array

    @property
    def row_cost(self) -> int:
        return row_cost(len(self.means), self.whiten.shape[1:])

    def _tails(self, has_missing: bool) -> tuple[Array, Array | None, Array] | None:
        return None

    def _dense(self, density: Density, has_missing: bool) -> Pass:
        whiten = np.ascontiguousarray(self.whiten)
        return Pass(
            kernel_for(whiten.shape[1:]),
            self.means,
            whiten,
            density.offset,
            has_missing=has_missing,
            assigned=density.labelled,
            background=density.background,
            tails=self._tails(has_missing),
        )

    def fused(self, density: Density, purpose: Purpose) -> Kernel:
        return self._dense(density, purpose.has_missing)

    def stages(self, density: Density, purpose: Purpose) -> Stages:
        kernel = self._dense(density._replace(background=None, labelled=True), purpose.has_missing)

        def scored(batch: Batch) -> tuple[Array, AddUp]:
            scores = np.empty((len(batch.rows), len(self.means)))
            kernel.predict(batch.rows, scores=scores)
            return scores, lambda r: kernel.statistics(batch.rows, None, None, r.copy())[1:]

        return scored


def _has_short_cuts(density: Density, has_missing: bool) -> bool:
    return not (has_missing or density.labelled) and density.background is None


@dataclass(eq=False)
class GaussianScorer(_Compiled):
    """Beside plain weights it also has the screen, and whitens once for a tied covariance."""

    #: For a Hessian product, which only the pass with short cuts has.
    direction: tuple[Array, ...] | None = None
    prewhitened: Prewhitened | None = None

    @property
    def row_cost(self) -> int:
        K, d = self.means.shape
        if self.prewhitened is None:
            return row_cost(K, self.whiten.shape[1:])
        return row_cost(1, (d, d)) + row_cost(K, (d,)) // 2

    def may_be_sparse(self, source: Source) -> bool:
        shape = self.whiten.shape[1:]
        return choose_screen(len(self.means), shape, source.size_hint, moments=True) is not None

    def suited(self, density: Density, source: Source) -> Scorer:
        K, d = self.means.shape
        pays = (K - 2) * d * d > 40 * (K + d + 8) and source.size_hint > FEW_ROWS
        if not pays or self.whiten.shape != (1, d, d) or forced_pass() == "general":
            return self
        if not _has_short_cuts(density, source.has_missing):
            return self
        once = Prewhitened.of(self.means, np.ascontiguousarray(self.whiten[0]))
        return GaussianScorer(self.offset, self.means, self.whiten, self.direction, once)

    def finish(self, flat: Array) -> None:
        if self.prewhitened is not None:
            self.prewhitened.finish(flat)

    def fused(self, density: Density, purpose: Purpose) -> Kernel:
        if not _has_short_cuts(density, purpose.has_missing):
            return self._dense(density, purpose.has_missing)
        means, whiten, direction, once = self.means, self.whiten, self.direction, self.prewhitened
        K, d = means.shape
        if once is not None:
            means, whiten = once.means, np.ones((1, d))
            direction = direction and once.direction(*direction)
        elif purpose.n_rows > FEW_ROWS:  # it may be a view of a fitted model's upper triangles
            whiten = np.ascontiguousarray(whiten)
        shape, screening = whiten.shape[1:], None
        screen = choose_screen(K, shape, purpose.n_rows, purpose.with_sums)
        if screen and not purpose.with_tables:
            name, most = screen
            # Between unit spheres, the dense pass is twice as fast.
            screening = name, density.cut, most / 2 if once is not None and most < K else most
        arrays = means, whiten, density.offset, direction
        inner = Pass(kernel_for(shape), *arrays, screening, standard=once is not None)
        return inner if once is None else TiedPass(once, inner, direction is None)


@dataclass(eq=False)
class StudentScorer(_Compiled):
    """Its sums end with those of `tails` in pass.h."""

    df: Array
    #: What is added to half of each squared distance.
    ridge_terms: Array

    def _tails(self, has_missing: bool) -> tuple[Array, Array | None, Array]:
        table = by_missing(self.df, self.means.shape[1]) if has_missing else None
        return self.df, table, -self.ridge_terms

    def em_weights(self, scores: Array, offset: Array, components: Array) -> Array:
        """Under these, a component's rows are all but Gaussian."""
        fall = scores[np.arange(len(scores)), components] - offset[components]
        return np.exp(2 * fall.clip(max=0) / (self.df[components] + self.means.shape[1]))
