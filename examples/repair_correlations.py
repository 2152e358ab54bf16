"""Correlations estimated pair by pair from gappy data are often invalid. Repair them."""

import numpy as np

import spdopt

rng = np.random.default_rng(0)
returns = rng.standard_normal((60, 3)) @ rng.standard_normal((3, 15)) + rng.normal(0, 0.5, (60, 15))
returns = np.ma.masked_where(rng.random(returns.shape) < 0.4, returns)
estimate = np.ma.corrcoef(returns, rowvar=False).data
seen = (~returns.mask).astype(float)

for name, matrix in {
    "estimate": estimate,
    "nearest": spdopt.nearest_correlation(estimate),
    "weighted by overlap": spdopt.nearest_correlation(estimate, weights=seen.T @ seen),
    "of rank 3": spdopt.nearest_correlation(estimate, rank=3),
}.items():
    smallest, moved = np.linalg.eigvalsh(matrix)[0], np.linalg.norm(matrix - estimate)
    print(f"{name:20} smallest eigenvalue {smallest:8.1e}, distance {moved:.3f}")
