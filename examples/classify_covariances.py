"""Classify covariance matrices by their nearest class mean, as is done for EEG."""

import numpy as np

import spdopt

rng = np.random.default_rng(0)
labels = np.arange(300) % 2
sources = rng.standard_normal((300, 8, 60))
sources[labels == 1, 0] *= 1.5  # one source is stronger in the second class
signals = np.geomspace(1, 100, 8)[:, None] * rng.standard_normal((8, 8)) @ sources
covariances = signals @ signals.transpose(0, 2, 1) / 60
train, test = covariances[:200], covariances[200:]

for metric in ("affine-invariant", "log-euclidean", "bures-wasserstein", "euclidean"):
    means = [spdopt.mean(train[labels[:200] == k], metric) for k in (0, 1)]
    predicted = spdopt.pairwise_distances(test, means, metric).argmin(axis=1)
    print(f"{metric:18} accuracy {np.mean(predicted == labels[200:]):.2f}")
