from .._typing import Array

def two_loop(
    pairs: Array,
    duals: Array,
    rho: Array,
    newest: int,
    gamma: float,
    vector: Array,
) -> Array: ...
