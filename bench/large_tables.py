"""Tables about data beyond one array."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from spdopt import GaussianMixture

from .benchmarks import data
from .benchmarks.iterations import our_iteration
from .benchmarks.mixture import some
from .measure import figure, header, ms, race, row, spread, timed

# In a process of its own, so that the cap covers the interpreter and all libraries too.
_CAPPED_FIT = """
import resource, sys, time, tracemalloc
resource.setrlimit(resource.RLIMIT_DATA, (10**9, 10**9))
import numpy as np
from spdopt import GaussianMixture

X, model = np.load(sys.argv[1], mmap_mode="r"), GaussianMixture(5, random_state=0)
seconds = []
for call in (model.fit, model.score, model.predict):
    began = time.perf_counter()
    call(X)
    seconds.append(time.perf_counter() - began)
tracemalloc.start()
model.fit(X)
print(*seconds, model.n_passes_, tracemalloc.get_traced_memory()[1] / 1e6)
"""


def _write_rows(path, n, d):
    """Fresh rows of one mixture, a million at a time."""
    truth = GaussianMixture(5, random_state=0).fit(data.synthetic(1e5, d, 5))
    truth.set_params(random_state=np.random.default_rng(0))
    file = np.lib.format.open_memmap(path, "w+", np.float32, (n, d))
    for start in range(0, n, 10**6):
        file[start : start + 10**6] = truth.sample(min(10**6, n - start))[0]
    file.flush()


def memory_map():
    """Default fits of float32 files (K = 5) in the page cache, with allocation capped at 1 GB."""
    header("N, d", "file, GB", "fit, s", "score, s", "predict, s", "passes", "fit's peak, MB")
    for n, d in some([(data.rows(5e6), 10), (data.rows(5e7), 10)]):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "rows.npy"
            _write_rows(path, n, d)
            output = subprocess.check_output([sys.executable, "-c", _CAPPED_FIT, path], text=True)
            row(
                f"{n:,}, {d}",
                *map(figure, (path.stat().st_size / 1e9, *map(float, output.split()))),
            )


def dask():
    """One iteration at N = 2e7, d = 10, K = 5, float32, in 16 blocks; over the time in memory."""
    import dask.array as da
    from distributed import Client

    header("scheduler", "ms", "in memory, ms", "ratio")
    X, start = data.dense_problem(1e6, 10, 5)
    X = np.tile(X.astype("f4"), (20, 1))

    def compare(name, blocks):
        seconds = race({"memory": our_iteration(X, start), "dask": our_iteration(blocks, start)})
        row(
            name,
            ms(seconds["dask"]),
            ms(seconds["memory"]),
            spread(seconds["dask"] / seconds["memory"]),
        )

    compare("threads", da.from_array(X, chunks=(len(X) // 16, -1), name=False))
    with Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as client:
        parts = np.split(X, 16)
        futures = client.scatter(parts, hash=False)
        compare(
            "two worker processes",
            da.concatenate([da.from_delayed(f, parts[0].shape, X.dtype) for f in futures]),
        )


def dask_overhead():
    """One iteration over tiny blocks (d = 10, K = 5), beside Dask's own sum of the same array."""
    import dask.array as da
    from distributed import Client

    header("scheduler", "blocks", "ms a block", "over `sum`")
    start = data.dense_problem(1000, 10, 5)[1]

    def compare(name):
        for count in some([500, 8000]):
            blocks = da.zeros((20 * count, 10), chunks=(20, -1)).persist()
            ours, theirs = our_iteration(blocks, start), lambda A=blocks: A.sum().compute()
            seconds = race({"ours": ours, "sum": theirs}, rounds=3 if count < 1000 else 1)
            row(name, count, ms(seconds["ours"] / count), spread(seconds["ours"] / seconds["sum"]))

    compare("threads")
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None):
        compare("two worker processes")


def _with_start(n, d, K):
    X = data.synthetic(n, d, K, shuffle=False)
    return X, data.kmeans_start(X[:: max(len(X) // 50_000, 1)], K) | {"random_state": 0}


def against_time():
    """Likelihood against time at N = 1e7, d = 10, K = 5, sorted rows, from one start."""
    header("solver", "s", "passes", "a row below the best")
    X, start = _with_start(1e7, 10, 5)
    settings = [("sgd", {"max_iter": n}) for n in (2, 5)] + [("sgd", {})]
    settings += [("lbfgs", {"tol": tol}) for tol in (1e-3, 1e-6)]
    settings += [("em", {})]
    fits = [
        timed(GaussianMixture(solver=name, **options, **start).fit, X) for name, options in settings
    ]
    best = max(model.lower_bound_ for _, model in fits)
    for (name, options), (seconds, model) in zip(settings, fits, strict=True):
        label = ", ".join([name, *(f"{key}={value:g}" for key, value in options.items())])
        row(label, figure(seconds), figure(model.n_passes_), f"{best - model.lower_bound_:.0e}")


TABLES = (memory_map, dask, dask_overhead, against_time)
