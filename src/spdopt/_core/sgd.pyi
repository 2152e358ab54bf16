from .._typing import Array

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
