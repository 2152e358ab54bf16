from typing import Any

from .._typing import Array

def eigh(kernel: str, matrices: Array, with_vectors: bool) -> tuple[Array, Any]: ...
