import numpy as np
from numpy.typing import NDArray

from .._typing import Array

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
