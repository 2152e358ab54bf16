from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from .._typing import Array

class Ellipsoids(Protocol):
    @property
    def structure(self) -> object: ...
    @property
    def means(self) -> Array: ...
    @property
    def factors(self) -> Array: ...
    @property
    def whiten(self) -> Array: ...

class Mixture(Ellipsoids, Protocol):
    @property
    def log_weights(self) -> Array: ...

class Penalty(Protocol):
    """It also has `kappa`, `rho`, `zeta`, `centre` and `scale`."""

    @property
    def reg_covar(self) -> float | Array: ...

class Hyperparameters(Protocol):
    """It also has `weight_concentration`, `mean_precision`, `degrees_of_freedom` and `n_rows`."""

    @property
    def stick_breaking(self) -> bool: ...

class Tuning(Protocol):
    """It also has the numbers of a trial split."""

    @property
    def trial_window(self) -> int: ...

class StepRule(Protocol):
    """It also has `tolerance`, `share`, `repeats` and `decimals`."""

    @property
    def gaps(self) -> int: ...

class Guard:
    def __init__(self, begin: Callable[[], int], end: Callable[[], object]) -> None: ...
    def __enter__(self) -> int: ...
    def __exit__(self, kind: object, error: object, traceback: object) -> None: ...

def environment(name: str) -> str | None: ...
def cholesky(X: Array) -> Array: ...
def is_above(A: Array, bound: float) -> bool: ...
def definiteness(X: Array, shrink: float, asymmetry: float) -> int: ...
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
        has_missing: bool = False,
        assigned: bool = False,
        background: Array | None = None,
        tails: tuple[Array, Array | None, Array] | None = None,
    ) -> None: ...
    def survivors(self, X: Array) -> float: ...
    def statistics(
        self,
        X: Array,
        weights: Array | None = None,
        labels: Array | None = None,
        responsibilities: Array | None = None,
    ) -> Array: ...
    def likelihood(
        self, X: Array, weights: Array | None = None, labels: Array | None = None
    ) -> float: ...
    def predict(
        self,
        X: Array,
        log_density: Array | None = None,
        probabilities: Array | None = None,
        labels: NDArray[np.int64] | None = None,
        scores: Array | None = None,
        known: Array | None = None,
    ) -> float: ...

def two_loop(
    pairs: Array,
    duals: Array,
    rho: Array,
    newest: int,
    gamma: float,
    vector: Array,
) -> Array: ...
def unflatten(flat: Array, K: int, matrix_shape: tuple[int, ...]) -> tuple[Array, Array, Array]: ...

class Penalised:
    log_weights: Array
    means: Array
    factors: Array
    whiten: Array
    def __init__(
        self,
        ellipsoids: Ellipsoids,
        penalty: Penalty,
        fixed: Array | None = None,
        log_weights: Array | None = None,
    ) -> None: ...
    def offsets(self) -> tuple[Array, Array, float]: ...
    def complete(
        self, counts: Array, first: Array, second: Array, with_prior: bool
    ) -> tuple[Array, Array]: ...
    def maximise(
        self,
        counts: Array,
        first: Array,
        second: Array,
        total: float,
        factors: Array,
        em_weights: Array | None = None,
    ) -> tuple[int, Array]: ...
    def is_collinear(self) -> bool: ...

def constrain_factors(
    factors: Array,
    counts: Array,
    previous: Array,
    equal: tuple[bool, bool, bool],
    sweeps: int,
    tolerance: float,
) -> None: ...

class MutableMixture(Penalised):
    bound: Pass
    offset: Array
    def __init__(
        self,
        kernel: str,
        mixture: Mixture,
        penalty: Penalty,
        fixed: Array | None = None,
        has_missing: bool = False,
        K: int = 0,
        assigned: bool = False,
    ) -> None: ...
    def make_variational(self, prior: Hyperparameters, tied: bool) -> None: ...

class ShortEM(MutableMixture):
    value: float
    lower_bound: float
    steps: int
    finished: bool
    converged: bool
    jittered: bool
    def __init__(
        self,
        kernel: str,
        mixture: Mixture,
        penalty: Penalty,
        fixed: Array | None,
        has_missing: bool,
        window: int,
        K: int = 0,
        assigned: bool = False,
    ) -> None: ...
    def aim(self, total: float, most: int, tol: float, goal: float) -> None: ...
    def absorb(self, statistics: Array) -> None: ...
    def run(self, X: Array, weights: Array | None, labels: Array | None, steps: int) -> Array: ...
    def best(self) -> tuple[Array, Array, Array]: ...

class MinibatchSGD(MutableMixture):
    def run(self, X: Array, edges: Array, steps: Array, largest_share: float) -> bool: ...

SPLIT_STARTS: int

class Splitter:
    def __init__(
        self, kernel: str, mixture: Mixture, penalty: Penalty, held: bool, tuning: Tuning
    ) -> None: ...
    def run(
        self,
        rows: Array,
        edges: Array,
        anchors: Array,
        guesses: Array,
        begin: int,
        end: int,
        children: Mixture,
        gains: Array,
    ) -> None: ...

class StepFinder:
    def __init__(self, rule: StepRule) -> None: ...
    def run(self, columns: Array) -> Array: ...

def assign(
    scores: Array,
    probabilities: Array,
    weights: Array,
    uniforms: Array,
    depth: float,
    ranks: Array,
    entropy: Array,
) -> Array: ...
def members(
    ranks: Array, weights: Array, K: int, most: int, phase: float
) -> tuple[Array, Array]: ...
def neighbours(
    ranks: Array, entropy: Array, weights: Array, K: int, count: int, border: float
) -> tuple[Array, Array]: ...
def merge(mixture: Penalised, pairs: Array) -> tuple[Array, Array, Array, Array]: ...
def seed_centres(
    kernel: str, X: Array, weights: Array | None, uniforms: Array
) -> tuple[Array, float]: ...
def draw_missing(
    rows: Array, probabilities: Array, means: Array, whiten: Array, draws: Array
) -> None: ...
def posterior_terms(
    concentration: Array | tuple[Array, Array],
    mean_precision: Array,
    degrees_of_freedom: Array | float,
    d: int,
) -> tuple[float, Array]: ...
def squares(L: Array, out: Array | None = None, transpose: bool = False) -> Array: ...
def is_upper_factor(U: Array) -> bool: ...
def eigh(kernel: str, matrices: Array, with_vectors: bool) -> tuple[Array, Array | None]: ...
def factor_stack(
    kernel: str, matrices: Array, shrink: float, asymmetry: float, out: Array | None = None
) -> int: ...

class Recursions:
    K: int
    in_logs: bool
    least: float
    may_leak: bool
    def __init__(self, table: Array) -> None: ...
    def forward(
        self,
        marks: Array,
        table: Array,
        states: Array,
        carry: Array,
        log_density: Array | None = None,
    ) -> float: ...
    def backward(self, marks: Array, table: Array, states: Array, carry: Array) -> Array: ...
    def best_paths(
        self, marks: Array, scores: Array, predecessors: Array, carry: Array
    ) -> float: ...
    def trace_back(self, predecessors: Array, last: int, path: Array) -> None: ...
    def walk(self, uniforms: Array, first: int) -> Array: ...

NEGLIGIBLE_LEAK: float

def chain_lanes(kernel: str) -> int: ...

class Panels:
    totals: Array
    messages: Array
    leaks: Array
    remembers: Array
    def __init__(
        self,
        kernel: str,
        emissions: Pass,
        chain: Recursions,
        layout: Array,
        edges: Array,
        is_cut: Array | None,
        spare: list[Array],
        recursion: str,
        with_sums: bool,
        probabilities: Array | None,
        log_density: Array | None,
        path: Array | None,
    ) -> None: ...
    def run(
        self,
        X: Array,
        labels: Array | None,
        origin: int,
        chosen: Array,
        known: Array | None = None,
        only_filter: bool = False,
    ) -> None: ...
    def disagreements(self, first: int, end: int) -> Array: ...
