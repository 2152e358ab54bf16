"""Half the mean squared affine-invariant or quotient distance, with exact Hessians."""

from functools import cached_property

import numpy as np

from .._linalg import compose, factor_spectrum, invert_lower, square, sym, transpose
from .._typing import Array
from ..manifolds._affine_invariant import retract
from ..manifolds._alignment import Aligned, Fibre, correlation_from, log_differences, unit_rows
from ..manifolds._base import Chart
from ..solvers._objective import Iterate, Objective
from ._geodesics import affine_invariant
from ._stacks import in_chunks, map_stack


def flat(A: Array) -> Array:
    """Real and imaginary parts side by side, so that the dot product is Re tr(A^H B)."""
    return np.ascontiguousarray(A).view(np.float64).ravel()


class HermitianChart(Chart):
    """The Cholesky frame, for real or complex matrices, stepping by the exponential map."""

    def __init__(self, L: Array, quotient: bool) -> None:
        self.L, self.quotient = unit_rows(L) if quotient else L, quotient
        self.x = correlation_from(L) if quotient else square(L)
        self.fibre = Fibre(self.L)

    def matrix(self, vector: Array) -> Array:
        return np.ascontiguousarray(vector).view(self.L.dtype).reshape(self.L.shape)

    def project(self, vector: Array) -> Array:
        return flat(self.fibre.horizontal(self.matrix(vector))) if self.quotient else vector

    def move(self, direction: Array, step: float) -> tuple["HermitianChart", Array]:
        L, velocity = retract(self.L, self.matrix(direction), step, "exp")
        return HermitianChart(L, self.quotient), flat(velocity)


class KarcherObjective(Objective):
    well_scaled = True

    def __init__(self, matrices: Array, weights: Array, quotient: bool, n_threads: int) -> None:
        super().__init__()
        factors = np.linalg.cholesky(matrices)
        self.factors = unit_rows(factors) if quotient else factors
        self.weights, self.quotient, self.n_threads = weights, quotient, n_threads
        self.scalings: list[Array | None] = [None] * len(weights)  # the last alignments

    def average(self, stack: Array) -> Array:
        return np.tensordot(self.weights, stack, 1)

    def start(self) -> "KarcherIterate":
        """Midway between the arithmetic and harmonic means, which bound the answer."""
        F, W = self.factors, invert_lower(self.factors)
        arithmetic = np.linalg.cholesky(self.average(F @ transpose(F)))
        harmonic = transpose(invert_lower(np.linalg.cholesky(self.average(transpose(W) @ W))))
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
        self.value = float(objective.average((logs**2).sum(axis=1))) / 2

    def _gradient(self) -> Array:
        return self.frame.project(flat(-self.objective.average(compose(self.Q, self.logs))))

    @cached_property
    def _differences(self) -> Array:
        return log_differences(self.logs)

    @cached_property
    def _x_coth_x(self) -> Array:
        return sym(self._differences)

    def _terms(self, rotated: Array) -> Array:
        """Each matrix's Hessian product, in its own eigenbasis."""
        return rotated * self._x_coth_x

    def hessian(self, vector: Array) -> Array:
        self.objective.nhev += 1
        Q, QH = self.Q, transpose(self.Q)
        terms = Q @ self._terms(QH @ self.frame.matrix(vector) @ Q) @ QH
        return self.frame.project(flat(sym(self.objective.average(terms))))


class QuotientIterate(KarcherIterate):
    """The alignments follow the point, which takes a Schur complement off each Hessian."""

    def __init__(self, objective: KarcherObjective, frame: HermitianChart, aligned: list[Aligned]):
        _, logs, Q = map(np.array, zip(*aligned, strict=True))
        super().__init__(objective, frame, logs, Q)
        self.aligned = aligned

    @cached_property
    def _fibre_terms(self) -> tuple[Array, Array, Array]:
        fibre = self.frame.fibre
        inverses = np.linalg.inv([fibre.hessian(each) for each in self.aligned])
        return transpose(self.Q) @ fibre.W, fibre.L @ self.Q, inverses

    def _terms(self, rotated: Array) -> Array:
        left, right, inverses = self._fibre_terms
        pulls = transpose(left) @ (self._differences * rotated) * right.conj()
        shifts = inverses @ (2 * pulls.sum(axis=2, keepdims=True).real)
        return super()._terms(rotated) - 2 * sym(self._differences * (left @ (shifts * right)))
