from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .._typing import Array

class Guard:
    def __init__(self, begin: Callable[[], int], end: Callable[[], object]) -> None: ...
    def __enter__(self) -> int: ...
    def __exit__(self, kind: object, error: object, traceback: object) -> None: ...

def cholesky(X: Array) -> Array: ...
def is_above(A: Array, bound: float) -> bool: ...
def inverse(L: Array, out: Array | None = None) -> Array: ...
def congruence(L: Array, A: Array, transpose: bool = False, solve: bool = False) -> Array: ...
def transform_rows(L: Array, rows: Array) -> None: ...
def add_scatter(rows: Array, weights: Array | None, total: Array) -> None: ...
def retract(L: Array, A: Array, step: float, second_order: bool = True) -> tuple[Array, Array]: ...

KERNELS: tuple[str, ...]

class Pass:
    def __init__(
        self,
        kernel: str,
        means: Array,
        whiten: Array,
        offset: Array,
        direction: tuple[Array, ...] | None = None,
        screening: tuple[str, float, float] | None = None,
        standard: bool = False,
        holes: bool = False,
    ) -> None: ...
    def survivors(self, X: Array) -> float: ...
    def statistics(self, X: Array, weights: Array | None = None) -> Array: ...
    def likelihood(self, X: Array, weights: Array | None = None) -> float: ...
    def predict(
        self,
        X: Array,
        log_density: Array | None = None,
        probabilities: Array | None = None,
        labels: NDArray[np.int64] | None = None,
        scores: Array | None = None,
    ) -> float: ...

def two_loop(
    pairs: Array,
    duals: Array,
    rho: Array,
    newest: int,
    gamma: float,
    vector: Array,
) -> Array: ...

#: The noise variance of each column, kappa, rho, zeta, and the prior's centre and scale.
_Terms = tuple[Array, float, float, float, Array | None, Array | None]

class Model:
    log_weights: Array
    means: Array
    factors: Array
    whiten: Array
    def __init__(
        self,
        log_weights: Array,
        means: Array,
        factors: Array,
        whiten: Array,
        spherical: bool,
        penalty: _Terms,
    ) -> None: ...
    def offsets(self) -> tuple[Array, Array, float]: ...
    def complete(
        self, counts: Array, first: Array, second: Array, with_prior: bool
    ) -> tuple[Array, Array]: ...
    def maximise(
        self, counts: Array, first: Array, second: Array, total: float, factors: Array
    ) -> tuple[int, Array, Array]: ...
    def is_collinear(self) -> bool: ...

class Moving(Model):
    bound: Pass
    offset: Array
    def __init__(
        self,
        kernel: str,
        log_weights: Array,
        means: Array,
        factors: Array,
        spherical: bool,
        penalty: _Terms,
    ) -> None: ...

class Ascent(Moving):
    value: float
    steps: int
    finished: bool
    converged: bool
    floored: bool
    def aim(self, total: float, most: int, tol: float, goal: float) -> None: ...
    def absorb(self, statistics: Array) -> None: ...
    def run(self, X: Array, weights: Array | None, steps: int) -> None: ...

class Descent(Moving):
    def run(self, X: Array, edges: Array, steps: Array) -> bool: ...

CUT_PASSES: int

def best_cut(parent: Ascent, pair: Ascent, rows: Array, guess: Array) -> float: ...
def squares(L: Array, out: Array | None = None, transpose: bool = False) -> Array: ...
def is_upper_factor(U: Array) -> bool: ...
def survey(scores: Array, probabilities: Array, uniforms: Array) -> tuple[Array, Array, Array]: ...
def eigh(kernel: str, matrices: Array, with_vectors: bool) -> tuple[Array, Array | None]: ...
def factor_stack(
    kernel: str, matrices: Array, shrink: float, asymmetry: float, out: Array | None = None
) -> int: ...
