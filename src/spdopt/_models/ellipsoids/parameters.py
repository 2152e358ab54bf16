"""Centres and covariances, held as factors. Covariances are never formed while fitting."""

import math
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from ..._core import Penalised
from ..._typing import Array
from ..._validation import as_finite
from ..covariance import Structure
from ..passes.fused import GaussianScorer, kernel_for
from ..penalty import NO_PENALTY


class Ellipsoids:
    """Immutable. All emissions have them, as starts and moves work on nothing else.

    `factors` is a stack of the structure's matrices, and `whiten` holds their inverses. Either is
    computed when it is first needed.
    """

    def __init__(
        self,
        structure: Structure,
        means: Array,
        factors: Array | None,
        whiten: Array | None = None,
        *,
        jittered: bool = False,
        root: Array | None = None,
    ) -> None:
        self.structure, self.means, self._factors, self._whiten = structure, means, factors, whiten
        #: Whether the M-step that made them had to add jitter to a covariance.
        self.jittered = jittered
        #: After a step in the augmented geometry, its further parameter. That is 1 at an optimum.
        self.root = root

    @classmethod
    def of(cls, structure: Structure, means: Array, matrices: ArrayLike, name: str) -> "Ellipsoids":
        """From covariances in the attributes' shape. An error about them has this name."""
        array = as_finite(name, matrices)
        stack = structure.expand(array, *means.shape)
        with suppress(np.linalg.LinAlgError):  # the full check takes as long as the factors
            if structure.diagonal(stack).min() > 0 and (stack == structure.transpose(stack)).all():
                return cls(structure, means, np.ascontiguousarray(structure.factor(stack)))
        stack = structure.expand(structure.check_definite(name, array, array.shape), *means.shape)
        return cls(structure, means, np.ascontiguousarray(structure.factor(stack)))

    @classmethod
    def viewing(cls, structure: Structure, means: ArrayLike, upper: ArrayLike) -> "Ellipsoids":
        """From `precisions_cholesky_`. They may share its memory, and serve only to score rows."""
        means = np.ascontiguousarray(means, dtype=np.float64)
        upper = np.ascontiguousarray(structure.expand(upper, *means.shape), dtype=np.float64)
        return cls(structure, means, None, structure.whitening(upper))

    @classmethod
    def isotropic(cls, structure: Structure, means: Array, deviation: float = 1.0) -> "Ellipsoids":
        K, d = means.shape
        identities = structure.identity(d)[None].repeat(structure.n_matrices(K), axis=0)
        if deviation == 1:
            return cls(structure, np.ascontiguousarray(means), identities, identities)
        return cls(structure, np.ascontiguousarray(means), identities * deviation)

    @property
    def factors(self) -> Array:
        if self._factors is None:
            self._factors = self.structure.invert(self.whiten)
        return self._factors

    @property
    def whiten(self) -> Array:
        if self._whiten is None:
            self._whiten = self.structure.invert(self.factors)
        return self._whiten

    @property
    def kernel(self) -> str:
        return kernel_for(self.factors.shape[1:])

    @property
    def log_det_whiten(self) -> Array:
        return np.log(self.structure.diagonal(self.whiten)).sum(axis=1)

    def copy(self) -> "Ellipsoids":
        """One that owns its arrays, in the order that compiled steps need."""
        factors = None if self._factors is None else self._factors.copy()
        return Ellipsoids(self.structure, self.means.copy(), factors, self.whiten.copy())

    def centred_at(self, means: Array) -> "Ellipsoids":
        arrays = means, self._factors, self._whiten
        return Ellipsoids(self.structure, *arrays, jittered=self.jittered, root=self.root)

    def with_factors(self, factors: Array) -> "Ellipsoids":
        return Ellipsoids(
            self.structure, self.means, factors, jittered=self.jittered, root=self.root
        )

    def take(self, components: Array | list[int]) -> "Ellipsoids":
        factors = self.factors if self.structure.tied else self.factors[components]
        return Ellipsoids(self.structure, self.means[components], factors, jittered=self.jittered)

    def constrained(self, counts: Array, previous: Array | None = None) -> "Ellipsoids":
        """The nearest that obey the structure's constraint. See `Structure.constrain`."""
        factors = np.array(self.factors, order="C")
        previous = np.ascontiguousarray(self.factors if previous is None else previous)
        self.structure.constrain(factors, counts, previous)
        return self.with_factors(factors)

    def as_type(self, structure: Structure) -> "Ellipsoids":
        """The same, under a structure in which their own is nested."""
        factors = self.structure.dense(self.factors) if structure.is_square else self.factors
        shape = structure.n_matrices(len(self.means)), *factors.shape[1:]
        factors = np.array(np.broadcast_to(factors, shape), order="C")
        return Ellipsoids(structure, self.means, factors)

    def marginal(self, columns: Array) -> "Ellipsoids":
        """It keeps no constraint, as a volume or a shape belongs to all columns."""
        structure = self.structure.untied if self.structure.is_constrained else self.structure
        factors = structure.marginal(self.factors, columns)
        return Ellipsoids(structure, self.means.take(columns, 1), factors)

    def to_whitened(self, vectors: Array) -> Array:
        """W_k v_k for vectors of shape (K, d)."""
        return self.structure.apply(self.whiten, vectors)

    def from_whitened(self, vectors: Array) -> Array:
        return self.structure.apply(self.factors, vectors)

    def whitened_ridge(self, reg_covar: Array | float) -> Array:
        form, W = self.structure, self.whiten
        return form.product(W * reg_covar, form.transpose(W))

    def is_collinear(self) -> bool:
        """Whether some covariance would not survive being written down."""
        return Penalised(self, NO_PENALTY).is_collinear()

    def covariances(self) -> Array:
        """In the shape of scikit-learn's attribute."""
        return self.structure.compact(self.structure.square_factors(self.factors))

    def scorer(self) -> GaussianScorer:
        """Of Gaussians with these covariances."""
        K, d = self.means.shape
        offset = self.log_det_whiten + np.full(K, -d / 2 * math.log(2 * math.pi))
        return GaussianScorer(offset, self.means, self.whiten)

    def noise(self, counts: Array, rng: np.random.Generator) -> Array:
        """So many Gaussian rows for each component in turn, about the origin."""
        X = rng.standard_normal((counts.sum(), self.means.shape[1]))
        uppers = self.structure.transpose(self.factors)
        for k, rows in enumerate(np.split(X, np.cumsum(counts)[:-1])):
            rows[:] = self.structure.product(rows, uppers[k % len(uppers)])
        return X
