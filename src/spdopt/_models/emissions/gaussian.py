"""Gaussian emissions."""

from typing import Self

import numpy as np

from ..._rows import Source
from ..._typing import Array
from ..block import Terms
from ..ellipsoids.m_step import m_step, unpack
from ..ellipsoids.parameters import Ellipsoids
from ..latent.base import Latent
from ..passes.fused import GaussianScorer
from .base import Emissions, Family, PenalisedScorer
from .elliptical import Conditionable, MomentSums


class GaussianFamily(Family):
    def project(self, start: Emissions, latent: Latent, source: Source) -> Emissions:
        return start if start.is_gaussian else Gaussian(start.ellipsoids)


class Gaussian(Conditionable[MomentSums]):
    is_gaussian, family = True, GaussianFamily()

    def with_ellipsoids(self, ellipsoids: Ellipsoids, parents: Array | None = None) -> Self:
        return type(self)(ellipsoids)

    def scorer(self) -> GaussianScorer:
        return self.ellipsoids.scorer()

    def penalised(self, terms: Terms) -> PenalisedScorer:
        offset, ridge_terms, log_prior = self.gaussian_terms(terms)
        root_terms, root_prior = self.root_terms(terms)
        ridge_terms += root_terms
        scorer = GaussianScorer(offset - ridge_terms, self.ellipsoids.means, self.ellipsoids.whiten)
        return PenalisedScorer(scorer, ridge_terms, log_prior - root_prior)

    def sums(self, flat: Array, terms: Terms) -> MomentSums:
        return MomentSums(self.ellipsoids, *unpack(self.ellipsoids, flat), terms)

    def maximise(self, sums: MomentSums) -> Self:
        return type(self)(m_step(self.ellipsoids, sums.moments, sums.terms))

    def draw(self, counts: Array, rng: np.random.Generator) -> Array:
        rows = self.ellipsoids.noise(counts, rng)
        for own, mean in zip(np.split(rows, counts.cumsum()), self.ellipsoids.means, strict=False):
            own += mean
        return rows

    def attributes(self) -> dict[str, Array]:
        ellipsoids, structure = self.ellipsoids, self.ellipsoids.structure
        upper = structure.transpose(ellipsoids.whiten)
        return {
            "means_": ellipsoids.means.copy(),
            "covariances_": ellipsoids.covariances(),
            "precisions_": structure.compact(structure.precisions(ellipsoids.whiten)),
            "precisions_cholesky_": structure.compact(upper.copy()),
        }

    def conditioned(self, rest: Ellipsoids, distances: Array, m: int) -> tuple[Self, Array]:
        return type(self)(rest), -distances / 2
