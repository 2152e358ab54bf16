"""Which compiled kernel runs."""

from importlib.metadata import version

from ._blas import blas_controller, serial_blas
from ._core import KERNELS, environment
from ._validation import check_option

# The most features for which each tile kernel beats a BLAS for the same instruction set.
_TILE_FEATURES = {"avx512": 256, "avx2": 160, "baseline": 24}
_SCREENED_ROWS = 256  # fewer do not repay the packing of the screen


def _forced_kernel() -> str | None:
    forced = environment("SPDOPT_KERNEL")
    if forced:
        check_option("On this machine the environment variable SPDOPT_KERNEL", forced, KERNELS)
    return forced


def choose_kernel(n_features: int, diagonal: bool) -> str:
    """For a mixture pass: the one named by SPDOPT_KERNEL, or else the fastest."""
    best = KERNELS[0]
    suits = diagonal or n_features <= _TILE_FEATURES.get(best, 0)
    return _forced_kernel() or (best if suits else "blas")


def forced_pass() -> str | None:
    """The one named by SPDOPT_PASS. With "general", no kernel is fused."""
    forced = environment("SPDOPT_PASS")
    if forced:
        check_option("The environment variable SPDOPT_PASS", forced, ("dense", "sparse", "general"))
    return forced


def choose_screen(
    K: int, matrix_shape: tuple[int, ...], n_rows: float, moments: bool
) -> tuple[str, float] | None:
    """The sparse pass's kernel, and the most survivors a row at which it beats the dense pass.

    None if it cannot. A survivor costs about twice what a pair does in the dense pass, the screen
    a sixth of that pass, and each row a few pairs more.
    """
    forced, d = forced_pass(), matrix_shape[0]
    each_row = 4 + 12 / d if len(matrix_shape) == 1 else 0.3 + 24 / d
    most = (0.42 if moments else 0.3) * K - each_row
    if forced != "sparse" and (forced or most < 1.2 or n_rows < _SCREENED_ROWS):
        return None
    kernel = _forced_kernel() or KERNELS[0]
    return None if kernel == "blas" else (kernel, K if forced else most)


def choose_chain_kernel() -> str | None:
    """For the recursions of a Markov chain. None if there is no vector kernel."""
    kernel = _forced_kernel() or KERNELS[0]
    return None if kernel == "blas" else kernel


def choose_eigensolver(count: int, n: int) -> str:
    """For a stack of matrices. The lanes need filling, unless LAPACK's own overhead is larger
    still; and their matrices must fit the cache."""
    return _forced_kernel() or (KERNELS[0] if n <= (64 if count >= 4 else 8) else "blas")


def show_config() -> None:
    """Print versions, BLAS libraries, threads and the mixture kernel in use.

    Set the environment variable ``SPDOPT_KERNEL`` to one of the available kernels to
    force it. It is read at every pass.

    Examples
    --------
    >>> import spdopt
    >>> spdopt.show_config()  # doctest: +ELLIPSIS
    spdopt: ...
    kernel in use: ...
    """
    for package in ("spdopt", "numpy", "scipy", "scikit-learn"):
        print(f"{package}: {version(package)}")
    for library in blas_controller().info():
        print("BLAS:", library["internal_api"], library["version"], library.get("architecture", ""))
    with serial_blas() as n_threads:
        print(f"threads: {n_threads}")
    print("kernels available:", ", ".join(KERNELS))
    kernel = choose_kernel(1, diagonal=False)
    if _forced_kernel():
        kernel += " (forced by SPDOPT_KERNEL)"
    elif kernel != "blas":
        kernel += f"; blas for full covariances of more than {_TILE_FEATURES[kernel]} features"
    print("kernel in use:", kernel)
