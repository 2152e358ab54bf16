"""Hessian products of a Gaussian mixture in one pass: a short cut for differences of gradients."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._typing import Array
from ..block import Sums
from ..ellipsoids.geometry import PenalisedMoments, geometry_of
from ..ellipsoids.m_step import unpack
from ..emissions.elliptical import MomentSums
from ..latent.weights import Weights
from ..passes.density import Density
from ..passes.fused import GaussianScorer
from .chart import MixtureChart


def gaussian_hessian(
    chart: MixtureChart,
    vector: Array,
    density: Density,
    sums: tuple[Sums, Sums],
    run: Callable[[Density], Array],
) -> Array:
    """`sums` are the weights' and the emissions', and `run` makes a pass."""
    weights, ellipsoids, metric = chart.mixture.latent, chart.mixture.ellipsoids, chart.metric
    (counts, moments), scorer = sums, density.scorer
    assert isinstance(weights, Weights) and isinstance(moments, MomentSums)
    assert isinstance(scorer, GaussianScorer)
    geometry, penalty = geometry_of(ellipsoids, metric), moments.terms.penalty
    logits, change = chart.changes(vector)
    constant, linear, quadratic = geometry.density_slope(change)
    ridge = (quadratic * ellipsoids.whitened_ridge(penalty.reg_covar)).reshape(len(linear), -1)
    constant = constant + ridge.sum(axis=1) + weights.tangent(logits, metric)
    parts = constant, linear, ellipsoids.structure.as_kernel_form(quadratic)
    scorer = replace(scorer, direction=tuple(map(np.ascontiguousarray, parts)))
    # The derivative of the moments through the responsibilities alone.
    shifts = unpack(ellipsoids, run(density._replace(scorer=scorer))[1:])[0]
    completed = PenalisedMoments.of(ellipsoids, shifts, penalty, with_prior=False)
    return chart.covector(
        weights.hessian(logits, counts, shifts.counts, metric),
        geometry.curvature(change, moments.penalised) + geometry.gradient(completed),
        moments.terms.total,
    )
