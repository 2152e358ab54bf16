"""Half the mean squared affine-invariant or quotient distance, with exact Hessians."""

import numpy as np

from .._lazy import lazy
from .._linalg import (
    as_flat,
    cholesky,
    factor_spectrum,
    from_flat,
    invert_lower,
    square,
    sym,
    transpose,
)
from .._typing import Array
from ..manifolds._toolkit import (
    Aligned,
    Fibre,
    PointChart,
    correlation_from,
    log_differences,
    retract,
    unit_rows,
    x_coth_x,
)
from ..solvers._toolkit import Iterate, Objective
from ._geodesics import affine_invariant
from ._stacks import in_chunks, map_stack


class HermitianChart(PointChart):
    """The Cholesky frame, for real or complex matrices, stepping by the exponential map."""

    def __init__(self, L: Array, quotient: bool) -> None:
        self.L, self.quotient = unit_rows(L) if quotient else L, quotient
        self.x = correlation_from(L) if quotient else square(L)
        self.fibre = Fibre(self.L)

    def matrix(self, vector: Array) -> Array:
        return from_flat(vector, self.L)

    def project(self, vector: Array) -> Array:
        return as_flat(self.fibre.horizontal(self.matrix(vector))) if self.quotient else vector

    def move(self, direction: Array, step: float) -> tuple["HermitianChart", Array]:
        L, velocity = retract(self.L, self.matrix(direction), step, "exp")
        return HermitianChart(L, self.quotient), as_flat(velocity)


class KarcherObjective(Objective["KarcherIterate"]):
    well_scaled = True

    def __init__(self, matrices: Array, weights: Array, quotient: bool, n_threads: int) -> None:
        super().__init__()
        factors = map_stack(cholesky, matrices, n_threads)
        self.factors = unit_rows(factors) if quotient else factors
        self.weights, self.quotient, self.n_threads = weights, quotient, n_threads
        self.scalings: list[Array | None] = [None] * len(weights)  # the last alignments

    def _mean_gram(self, stack: Array) -> Array:
        """The Cholesky factor of the weighted mean of M^H M."""
        rows = (stack * np.sqrt(self.weights)[:, None, None]).reshape(-1, stack.shape[-1])
        return np.linalg.cholesky(transpose(rows) @ rows)

    def start(self) -> "KarcherIterate":
        """Midway between the arithmetic and harmonic means, which bound the answer."""
        arithmetic = self._mean_gram(transpose(self.factors))
        harmonic = transpose(invert_lower(self._mean_gram(invert_lower(self.factors))))
        midpoint = affine_invariant(arithmetic, harmonic, 0.5)
        return self.evaluate(HermitianChart(np.linalg.cholesky(midpoint), self.quotient))

    def evaluate(self, frame: HermitianChart) -> "KarcherIterate":
        self.nfev += 1
        self.njev += 1
        if not self.quotient:
            W = frame.fibre.W
            values, Q = map_stack(lambda F: factor_spectrum(W @ F), self.factors, self.n_threads)
            return KarcherIterate(self, frame, np.log(values), Q)

        def align(part: slice) -> list[Aligned]:
            return list(map(frame.fibre.align, self.factors[part], self.scalings[part]))

        chunks = in_chunks(align, len(self.factors), len(frame.L), self.n_threads)
        aligned = [each for chunk in chunks for each in chunk]
        self.scalings = [each.u for each in aligned]
        return QuotientIterate(self, frame, aligned)


class KarcherIterate(Iterate):
    """Seen from here, matrix i is Q_i Diag(exp(logs_i)) Q_i^H."""

    frame: HermitianChart

    def __init__(self, objective: KarcherObjective, frame: HermitianChart, logs: Array, Q: Array):
        self.objective, self.frame, self.logs, self.Q = objective, frame, logs, Q
        self.value = float(objective.weights @ (logs**2).sum(axis=1)) / 2
        self.QH = np.ascontiguousarray(transpose(Q))

    def _averaged(self, terms: Array) -> Array:
        """The weighted sum of Q_i terms_i, as one matrix product. Overwrites `terms`."""
        n = terms.shape[-1]
        terms *= self.objective.weights[:, None, None]
        total = transpose(self.QH.reshape(-1, n)) @ terms.reshape(-1, n)
        return self.frame.project(as_flat(sym(total)))

    def _gradient(self) -> Array:
        return -self._averaged(self.logs[:, :, None] * self.QH)

    @lazy
    def _x_coth_x(self) -> Array:
        return x_coth_x(self.logs)

    def _terms(self, rotated: Array) -> Array:
        """Each matrix's Hessian product, in its own eigenbasis. Overwrites `rotated`."""
        rotated *= self._x_coth_x
        return rotated

    def hessian(self, vector: Array) -> Array:
        self.objective.nhev += 1
        A, QH = self.frame.matrix(vector), self.QH
        half = (QH.reshape(-1, len(A)) @ A).reshape(QH.shape)
        return self._averaged(np.matmul(self._terms(half @ self.Q), QH, out=half))


class QuotientIterate(KarcherIterate):
    """The alignments follow the point, which takes a Schur complement off each Hessian."""

    def __init__(self, objective: KarcherObjective, frame: HermitianChart, aligned: list[Aligned]):
        _, logs, Q = map(np.array, zip(*aligned, strict=True))
        super().__init__(objective, frame, logs, Q)
        self.aligned = aligned

    @lazy
    def _fibre_terms(self) -> tuple[Array, Array, Array, Array]:
        fibre = self.frame.fibre
        inverses = np.linalg.inv([fibre.hessian(each) for each in self.aligned])
        return self.QH @ fibre.W, fibre.L @ self.Q, inverses, log_differences(self.logs)

    def _terms(self, rotated: Array) -> Array:
        left, right, inverses, differences = self._fibre_terms
        pulls = transpose(left) @ (differences * rotated) * right.conj()
        shifts = inverses @ (2 * pulls.sum(axis=2, keepdims=True).real)
        return super()._terms(rotated) - 2 * sym(differences * (left @ (shifts * right)))
