"""Fit a file on disk in place, and the same rows as a stream that is saved along the way."""

import tempfile
from pathlib import Path

import numpy as np

from spdopt import GaussianMixture
from spdopt.datasets import make_mixture

with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    np.save(folder / "rows.npy", make_mixture(500_000, 5, 4, random_state=0)[0].astype("float32"))
    X = np.load(folder / "rows.npy", mmap_mode="r")

    whole = GaussianMixture(4, random_state=0).fit(X)
    print(f"memory map: {whole.score(X):.5f} a row, in {whole.n_passes_:.1f} passes")

    stream = GaussianMixture(4, random_state=0)
    for start in range(0, len(X), 50_000):
        stream.partial_fit(X[start : start + 50_000]).save(folder / "model.npz")
        stream = GaussianMixture.load(folder / "model.npz")
    print(f"stream:     {stream.score(X):.5f} a row, in one pass")
    del X  # Windows cannot remove a mapped file
