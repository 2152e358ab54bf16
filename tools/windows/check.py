"""Build the vector kernels with clang-cl, and check them under Wine against the tests' NumPy.

Usage: python tools/windows/check.py, where spdopt, its extra `test`, meson and ninja are installed.
It needs Debian's clang, lld, llvm, wine and wine64. A few declarations stand in for Microsoft's
headers and import libraries, and no compiler's run-time library is linked.
"""

import ctypes
import itertools
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose

from spdopt._core import Pass

ROOT = Path(__file__).resolve().parents[2]
NAME, DENSE, SPARSE, EIGH, FACTOR = range(5)
CROSS = """[binaries]
c = ['{folder}/clang-cl', '--target=x86_64-pc-windows-msvc', '/GS-', '/imsvc{folder}/include']
ar = 'llvm-lib'
[host_machine]
system = 'windows'
cpu_family = 'x86_64'
cpu = 'x86_64'
endian = 'little'
"""
# All that the kernels, and Clang's intrinsics, take from the C library.
HEADERS = {
    "string.h": "void *memcpy(void *, const void *, size_t), *memset(void *, int, size_t);",
    "math.h": "double exp(double), log(double), sqrt(double), fabs(double), fmax(double, double);\n"
    '#define INFINITY __builtin_inff()\n#define NAN __builtin_nanf("")',
    "stdlib.h": "void *malloc(size_t), free(void *);",
    "malloc.h": "void *_aligned_malloc(size_t, size_t), _aligned_free(void *);",
}
IMPORTS = {
    "ucrtbase": "_exit _read _setmode _write malloc memcpy memset exp log sqrt fabs fmax",
    "ntdll": "__chkstk",
}


def fields(kind, names):
    return [(name, kind) for name in names.split()]


class Request(ctypes.Structure):
    """server.c's, with the structures of pass.h laid out flat."""

    _fields_ = (
        *fields(ctypes.c_int64, "bytes task kernel"),
        ("name", ctypes.c_char * 16),
        ("result", ctypes.c_double),
        *fields(ctypes.c_int64, "d K diagonal means whiten whiten_stride transposed offset"),
        *fields(ctypes.c_int32, "standard has_missing"),
        *fields(ctypes.c_int64, "u0 u1 u2 screen"),
        ("depth", ctypes.c_double),
        *fields(ctypes.c_int64, "assigned background df peaks by_missing"),
        *fields(ctypes.c_int64, "data n row_stride column_stride is_float32 weights known given"),
        *fields(ctypes.c_int64, "counts first second log_density probabilities scores labels"),
        ("tails", ctypes.c_int64),
    )


def build(folder):
    def run(*command):
        subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)

    shutil.copytree(ROOT / "tools/windows", folder, dirs_exist_ok=True)
    shutil.copytree(ROOT / "src/spdopt/_core/vectorised", folder / "vectorised")
    shutil.copy(ROOT / "meson.options", folder)
    (folder / "clang-cl").symlink_to(shutil.which("clang"))
    (folder / "cross.ini").write_text(CROSS.format(folder=folder))
    (folder / "include").mkdir()
    for name, text in HEADERS.items():
        (folder / "include" / name).write_text(f"#include <stddef.h>\n{text}\n")
    run("meson", "setup", "build", "--cross-file", "cross.ini")
    run("ninja", "-C", "build")
    for library, names in IMPORTS.items():
        (folder / "imports.def").write_text(
            "\n".join([f"LIBRARY {library}.dll", "EXPORTS", *names.split()])
        )
        run("llvm-dlltool", "-m", "i386:x86-64", "-d", "imports.def", "-l", f"{library}.a")
    options = "/nodefaultlib", "/entry:start", "/subsystem:console", "/machine:x64"
    run("lld-link", *options, "/out:server.exe", *folder.rglob("*.a"))


class Server:
    def __init__(self, folder):
        environment = os.environ | {"WINEPREFIX": str(folder / "wine"), "WINEDEBUG": "-all"}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self.process = subprocess.Popen(["wine", folder / "server.exe"], env=environment, **pipes)
        self.address = int.from_bytes(self.process.stdout.read(8), "little")
        names = (self.ask(task=NAME, kernel=index).name.decode() for index in itertools.count())
        self.kernels = list(itertools.takewhile(bool, names))

    def ask(self, outputs=None, **inputs):
        """The request after the kernel has run. The arrays of `outputs` are filled."""
        request, image, places = Request(), bytearray(ctypes.sizeof(Request)), {}
        for name, value in (inputs | (outputs or {})).items():
            if isinstance(value, np.ndarray):
                places[name] = len(image)
                image += value.tobytes() + bytes(-value.nbytes % 8)
                value = self.address + places[name]
            setattr(request, name, 0 if value is None else value)
        request.bytes = len(image)
        image[: ctypes.sizeof(Request)] = bytes(request)
        self.process.stdin.write(image)
        self.process.stdin.flush()
        image = self.process.stdout.read(len(image))
        for name, array in (outputs or {}).items():
            array.flat = np.frombuffer(image, array.dtype, array.size, places[name])
        return Request.from_buffer_copy(image)


def remote_pass(server):
    class RemotePass:
        """What the tests use of `spdopt._core.Pass`."""

        def __init__(
            self, name, means, whiten, offset, direction=None, screening=None, has_missing=0
        ):
            self.sizes = (len(means), means.size, whiten.size)
            self.model = {
                "task": SPARSE if screening else DENSE,
                "kernel": server.kernels.index(name),
                **dict(zip("Kd", means.shape, strict=True)),
                **dict(zip(["u0", "u1", "u2"], direction or (), strict=False)),
                "diagonal": whiten.ndim == 2,
                "whiten_stride": whiten[0].size * (len(whiten) > 1),
                "depth": screening[1] if screening else 0,
                "means": means,
                "whiten": whiten,
                "offset": offset,
                "has_missing": has_missing,
            }

        def likelihood(self, X, weights, **outputs):
            rows = {"data": X, "n": len(X), "is_float32": X.itemsize == 4, "weights": weights}
            strides = {"row_stride": X[0].nbytes, "column_stride": X.itemsize}
            return server.ask(outputs, **self.model, **rows, **strides).result

        def statistics(self, X, weights):
            sums = dict(zip(["counts", "first", "second"], map(np.zeros, self.sizes), strict=True))
            return np.concatenate([[self.likelihood(X, weights, **sums)], *sums.values()])

        def predict(self, X, log_density, probabilities, labels):
            self.likelihood(
                X, None, log_density=log_density, probabilities=probabilities, labels=labels
            )

    return RemotePass


def check(server, name):
    sys.path.insert(0, str(ROOT / "tests"))
    from core import test_pass, test_sparse

    test_pass.Pass = test_sparse.Pass = remote = remote_pass(server)
    rng = np.random.default_rng(0)
    for d in [*range(1, 32), 70, 131, 200]:
        n, K = int(rng.integers(1, 700)), int(rng.integers(1, 30))
        options = {"dtype": "df"[d % 2], "weighted": d % 3 == 0, "hessian": d % 4 > 1}
        for form in test_sparse.FORMS:
            test_sparse.check(name, n, d, K, form, **options)
        for form in ("full", "shared", "diagonal"):
            test_pass.check(name, n, d, K, form, **options)
            # The suite holds the BLAS path, which shares no code with these, to SciPy.
            model = test_pass.model(rng, K, d, form)
            X = np.where(rng.random((n // 8 + 1, d)) < 0.3, np.nan, rng.standard_normal(d))
            ours, truth = (
                remote(name, *model, has_missing=True),
                Pass("blas", *model, has_missing=True),
            )
            assert_allclose(ours.statistics(X, None), truth.statistics(X, None), 1e-10, 1e-10)
        if d <= 64:
            F = rng.standard_normal((K, d, 2 * d))
            A, values, out = F @ F.swapaxes(1, 2), np.zeros((K, d)), np.zeros((K, d, d))
            stack = {"kernel": server.kernels.index(name), "K": K, "d": d, "whiten": A}
            assert server.ask({"first": values, "second": out}, task=EIGH, **stack).result
            assert_allclose(np.sort(values), np.linalg.eigvalsh(A), atol=1e-11)
            assert_allclose(out * values[:, None] @ out.swapaxes(1, 2), A, atol=1e-11)
            assert server.ask({"second": out}, task=FACTOR, **stack).result
            assert_allclose(out, np.linalg.cholesky(A), atol=1e-11)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as work:
        build(Path(work))
        server = Server(Path(work))
        with server.process:
            assert "baseline" in server.kernels
            for kernel in server.kernels:
                check(server, kernel)
                print(f"{kernel}: both passes, missing values and decompositions agree")
