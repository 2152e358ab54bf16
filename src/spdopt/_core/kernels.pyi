import numpy as np
from numpy.typing import NDArray

from .._typing import Array

def cholesky(X: Array) -> Array: ...
def inverse(L: Array) -> Array: ...
def congruence(L: Array, A: Array, transpose: bool = False, solve: bool = False) -> Array: ...
def retract(L: Array, A: Array, step: float, second_order: bool = True) -> tuple[Array, Array]: ...

KERNELS: tuple[str, ...]

class Pass:
    def __init__(
        self,
        kernel: str,
        means: Array,
        whiten: Array,
        offset: Array,
        direction: tuple[Array, Array, Array] | None = None,
    ) -> None: ...
    def statistics(self, X: Array, weights: Array | None = None) -> Array: ...
    def likelihood(self, X: Array, weights: Array | None = None) -> float: ...
    def predict(
        self,
        X: Array,
        log_density: Array | None = None,
        probabilities: Array | None = None,
        labels: NDArray[np.int64] | None = None,
    ) -> float: ...

def two_loop(
    pairs: Array,
    duals: Array,
    rho: Array,
    newest: int,
    gamma: float,
    vector: Array,
) -> Array: ...

class Descent:
    logits: Array
    means: Array
    factors: Array
    def __init__(
        self,
        kernel: str,
        logits: Array,
        means: Array,
        factors: Array,
        spherical: bool,
        reg_covar: float,
        prior: tuple[float, float, float, Array, Array] | None,
    ) -> None: ...
    def run(self, X: Array, edges: Array, steps: Array) -> bool: ...

def eigh(kernel: str, matrices: Array, with_vectors: bool) -> tuple[Array, Array | None]: ...
