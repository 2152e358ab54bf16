"""The Gaussian mixture's cost in plain matrices, for any metric, mapping and solver."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._blas import serial_blas
from .._fitting.config import FitConfig, check_enough_rows
from .._fitting.problems.likelihood import Plan
from .._linalg import square, sym, transpose
from .._models.covariance import STRUCTURES
from .._models.ellipsoids.parameters import Ellipsoids
from .._models.mixture import Mixture
from .._models.objective.chart import MixtureChart
from .._models.objective.objective import MixtureIterate, MixtureObjective, WorkCounter
from .._models.prior import MixturePrior
from .._rows import RowSource, Source, as_source
from .._typing import Array, Point, Rows, Seed
from .._validation import (
    as_finite,
    as_generator,
    as_positive_definite,
    check_integer,
    check_option,
    check_real,
)
from ..datasets import MixtureParameters
from ..manifolds import SPD, Euclidean, Product
from ..solvers._toolkit import Problem

_FULL = STRUCTURES["full"]


class _Located(NamedTuple):
    """A point as the estimator holds it, with the map from matrices to its frame."""

    chart: MixtureChart
    #: A matrix tangent U has the frame's coordinates ``sign * T @ U @ T.T``.
    T: Array
    sign: int


class MixtureLikelihood(Problem):
    """Minus the mean log-likelihood of a Gaussian mixture with full covariances: a finite sum.

    For fitting, `spdopt.GaussianMixture` is much faster. This is for comparing geometries.

    Parameters
    ----------
    X : array-like of shape (n_samples, d)
    n_components : int
        K.
    form : {"augmented", "precision", "unaugmented"}
        A point is ``(S, logits)``, where ``S[k] = [[cov + s m m^T, s m], [s m^T, s]]`` has
        size d + 1 (Hosseini & Sra); or the same with each S inverted (Han et al.); or
        ``(covariances, means, logits)``. There are K - 1 logits, the last weight's being 0.
        The first two forms hold S itself, so centre data whose mean is large.
    prior, reg_covar, n_candidates, random_state
        As for `spdopt.GaussianMixture`. The last two choose `x0`.
    **geometry
        Options of `SPD` for `manifold`, such as ``metric`` and ``mapping``.

    Examples
    --------
    >>> from spdopt import datasets, minimize, problems
    >>> X, _ = datasets.make_mixture(4000, 2, 2, random_state=0)
    >>> problem = problems.MixtureLikelihood(X, 2, random_state=0)
    >>> problem.parameters(minimize(problem).x).weights.round(1)
    array([0.5, 0.5])
    """

    def __init__(
        self,
        X: Rows,
        n_components: int,
        form: str = "augmented",
        *,
        prior: str | MixturePrior | None = None,
        reg_covar: float = 0.0,
        n_candidates: int = 1,
        random_state: Seed = None,
        **geometry: Any,
    ) -> None:
        check_option("form", form, ("augmented", "precision", "unaugmented"))
        K, self._form = check_integer("n_components", n_components, 1), form
        if not isinstance(prior, MixturePrior | None):
            check_option("prior", prior, ["auto"])
        config = FitConfig(
            _FULL,
            K,
            check_real("reg_covar", reg_covar),
            init_params="kmeans",
            n_candidates=check_integer("n_candidates", n_candidates, 1),
            prior=prior,
        )
        with serial_blas() as n_threads:
            self._source = source = as_source(X, None, n_threads)
            check_enough_rows(source, K)
            problem = Plan(config).problem(source, rng := as_generator(random_state))
            self._penalty, start = problem.penalty, problem.start(rng).mixture
        self._shape = K, d = K, source.n_features
        self._last: tuple[list[Array], _Located, MixtureIterate] | None = None
        means = [Euclidean(K, d)] if form == "unaugmented" else []
        self.manifold = Product(
            SPD(d + 1 - len(means), stack=K, **geometry), *means, Euclidean(K - 1)
        )
        self.n_terms = source.n_rows
        self.x0 = self.point(start.weights, start.means, square(start.factors))

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_last": None}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state, _last=None)  # earlier releases stored it

    def point(self, weights: ArrayLike, means: ArrayLike, covariances: ArrayLike) -> Point:
        """The point with these parameters.

        Parameters
        ----------
        weights, means, covariances : array-like
            Of shapes (K,), (K, d) and (K, d, d).

        Returns
        -------
        tuple of ndarray
        """
        K, d = self._shape
        weights, means = as_finite("weights", weights, (K,)), as_finite("means", means, (K, d))
        covariances = as_positive_definite("covariances", covariances, (K, d, d))
        if weights.min() <= 0:
            raise ValueError(
                f"weights[{weights.argmin()}] is {weights.min()}; it must be positive."
            )
        logits = np.log(weights[:-1] / weights[-1])
        if self._form == "unaugmented":
            return covariances, means.copy(), logits
        L = np.zeros((K, d + 1, d + 1))
        L[:, 0, 0], L[:, 1:, 0], L[:, 1:, 1:] = 1, means, _core.cholesky(covariances)
        F = L if self._form == "augmented" else transpose(_core.inverse(L))
        return np.roll(square(F), -1, axis=(1, 2)), logits

    def parameters(self, x: Point) -> MixtureParameters:
        """The weights, means and covariances at a point.

        Returns
        -------
        spdopt.datasets.MixtureParameters
        """
        mixture = self._locate(x).chart.mixture
        return MixtureParameters(mixture.weights, mixture.means, square(mixture.factors))

    def _locate(self, x: Point) -> _Located:
        K, d = self._shape
        if self._form == "unaugmented":  # augmented about its own means
            L = np.zeros((K, d + 1, d + 1))
            L[:, 0, 0], L[:, 1:, 1:] = 1, _core.cholesky(x[0])
            means, T = np.array(x[1], dtype=np.float64, order="C"), _core.inverse(L)
        else:
            first = np.roll(x[0], 1, axis=(1, 2))  # the estimator has the constant first
            if self._form == "augmented":
                L = _core.cholesky(first)
                T = _core.inverse(L)
            else:  # the upper factor of the inverse is L^-T
                L = _core.inverse(transpose(_core.cholesky(first[:, ::-1, ::-1])[:, ::-1, ::-1]))
                T = transpose(L)
            means, T = L[:, 1:, 0] / L[:, :1, 0], np.roll(T, -1, axis=2)
        logits = np.append(x[-1], 0.0)
        ellipsoids = Ellipsoids(_FULL, means, L[:, 1:, 1:].copy(), root=L[:, 0, 0])
        mixture = Mixture.gaussian(ellipsoids, logits - np.logaddexp.reduce(logits))
        return _Located(
            MixtureChart(mixture, None, None), T, -1 if self._form == "precision" else 1
        )

    def _iterate(self, at: _Located, source: Source) -> MixtureIterate:
        penalty = self._penalty.for_sample(source.n_rows / self._source.n_rows)
        with serial_blas():
            return MixtureObjective(source, penalty, WorkCounter(), preconditioned=False).evaluate(
                at.chart
            )

    def _evaluate(self, x: Point) -> tuple[_Located, MixtureIterate]:
        """Remembers the last point, so that cost and gradient share one pass."""
        last = self._last
        if last is None or not all(map(np.array_equal, last[0], x)):
            at = self._locate(x)
            self._last = last = [np.array(part) for part in x], at, self._iterate(at, self._source)
        return last[1:]

    def _split(self, at: _Located, flat: Array) -> tuple[Array, Array]:
        return at.sign * flat[len(at.T) :].reshape(at.T.shape), flat[: len(at.T) - 1]

    def _ambient(self, at: _Located, mapped: Array, logits: Array) -> Point:
        G = sym(transpose(at.T) @ mapped @ at.T)
        return (
            (G[:, 1:, 1:], 2 * G[:, 1:, 0], logits) if self._form == "unaugmented" else (G, logits)
        )

    def cost(self, x: Point) -> float:
        return self._evaluate(x)[1].value

    def gradient(self, x: Point) -> Point:
        at, iterate = self._evaluate(x)
        return self._ambient(at, *self._split(at, iterate.gradient))

    def batch_gradient(self, x: Point, batch: Array) -> Point:
        at, rows = self._locate(x), self._source.take(np.sort(batch) + 0.5).rows
        return self._ambient(at, *self._split(at, self._iterate(at, RowSource(rows)).gradient))

    def hessp(self, x: Point, u: Point) -> Point:
        (at, iterate), U = self._evaluate(x), u[0]
        if self._form == "unaugmented":
            U = np.zeros(at.T.shape)
            U[:, 1:, 1:], U[:, 0, 1:], U[:, 1:, 0] = u[0], u[1], u[1]
        A = sym(at.T @ U @ transpose(at.T))
        with serial_blas():
            product = iterate.hessian(np.concatenate([u[-1], [0.0], at.sign * A.ravel()]))
        (H, logits), g = self._split(at, product), self._split(at, iterate.gradient)[0]
        result = self._ambient(at, H - sym(A @ g), logits)  # less the metric's connection
        if self._form != "unaugmented":
            return result
        bend = 2 * (self.gradient(x)[0] @ u[1][:, :, None])[:, :, 0]  # S is quadratic in the mean
        return result[0], result[1] + bend, logits
