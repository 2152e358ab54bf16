"""Which compiled kernel runs the mixture pass."""

import os
from importlib.metadata import version

from ._core.mixture import KERNELS
from ._threads import blas_controller, serial_blas
from ._validation import check_option

# The most features for which each tile kernel beats BLAS: see docs/performance.md.
_TILE_FEATURES = {"avx512": 224, "avx2": 160, "baseline": 24}


def choose_kernel(n_features: int, diagonal: bool) -> str:
    """The kernel named by SPDOPT_KERNEL, or else the fastest for this shape."""
    forced = os.environ.get("SPDOPT_KERNEL")
    if forced:
        check_option("On this machine the environment variable SPDOPT_KERNEL", forced, KERNELS)
        return forced
    best = KERNELS[0]
    return best if diagonal or n_features <= _TILE_FEATURES.get(best, 0) else "blas"


def show_config() -> None:
    """Print versions, BLAS libraries, threads and the mixture kernel in use.

    Set the environment variable ``SPDOPT_KERNEL`` to one of the available kernels to
    force it. It is read at every pass.
    """
    for package in ("spdopt", "numpy", "scipy", "scikit-learn"):
        print(f"{package}: {version(package)}")
    for library in blas_controller().info():
        print("BLAS:", library["internal_api"], library["version"], library.get("architecture", ""))
    with serial_blas() as n_threads:
        print(f"threads: {n_threads}")
    print("kernels available:", ", ".join(KERNELS))
    kernel = choose_kernel(1, diagonal=False)
    if os.environ.get("SPDOPT_KERNEL"):
        kernel += " (forced by SPDOPT_KERNEL)"
    elif kernel != "blas":
        kernel += f"; blas for full covariances of more than {_TILE_FEATURES[kernel]} features"
    print("kernel in use:", kernel)
