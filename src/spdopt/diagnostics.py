"""Check a cost's derivatives, and see how well a metric suits it."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal

from ._typing import Array, Function, Gradient, Point, Seed
from ._validation import as_generator, check_integer, check_real
from .manifolds import Manifold
from .solvers._toolkit import EPS, FunctionIterate, FunctionObjective, Problem, resolve

__all__ = ["DerivativeCheck", "Spectrum", "check_gradient", "check_hessian", "hessian_spectrum"]

_STEPS = 2.0 ** np.arange(-30, -1)  # in units of the point's size
_TOLERANCE = {1: 1e-6, 2: 1e-4}  # relative, for each order of derivative


@dataclass(frozen=True)
class DerivativeCheck:
    """A derivative beside finite differences along a random geodesic. True if it passed."""

    #: The verdict.
    passed: bool
    #: 1 for a gradient, 2 for a Hessian.
    order: int
    #: The derivative along the geodesic, as given.
    claimed: float
    #: The same from finite differences.
    measured: float
    #: Their relative difference. For a Hessian, its relative asymmetry if that is larger.
    error: float
    #: Of log `remainders` against log `steps`: ``order + 1`` if all is well, and NaN if
    #: the Taylor model is exact to rounding.
    slope: float
    #: Step lengths.
    steps: Array = field(repr=False)
    #: The Taylor model's error at each step.
    remainders: Array = field(repr=False)

    def __bool__(self) -> bool:
        return self.passed


class Spectrum(NamedTuple):
    """The extreme eigenvalues of a Riemannian Hessian."""

    smallest: float
    largest: float
    #: Their ratio, or infinity if the Hessian is not positive definite.
    condition: float
    #: If False, the true spectrum may be wider.
    converged: bool


def _evaluate(
    fun: Function | Problem,
    x: Point,
    jac: Gradient,
    hessp: Function | None,
    manifold: Manifold | None,
) -> FunctionIterate:
    cost, manifold, x = resolve(fun, x, jac, hessp, manifold)
    return FunctionObjective(manifold, cost).start(manifold._at(x), "x")


def _along_geodesic(here: FunctionIterate, u: Array, steps: Array) -> Array:
    objective, values = here.objective, np.full(len(steps), np.nan)
    for i, step in enumerate(steps):
        try:
            frame = objective.manifold._at(here.frame.exp(step * u))
        except ValueError:  # the geodesic has ended, or overflowed
            continue
        there = objective.attempt(frame)
        values[i] = np.nan if there is None else there.value
    return values


def _slope(steps: Array, remainders: Array, noise: float) -> float:
    """Over the shortest steps whose remainders stand clear of rounding."""
    clear = np.flatnonzero(remainders > 1e3 * noise)[:5]
    if len(clear) < 2:
        return np.nan
    return float(np.polyfit(np.log(steps[clear]), np.log(remainders[clear]), 1)[0])


def _check(here: FunctionIterate, order: int, rng: np.random.Generator) -> DerivativeCheck:
    frame, f = here.frame, here.value
    u, steps = frame.random_direction(rng), _STEPS * frame.scale
    with np.errstate(all="ignore"):
        ahead, behind = _along_geodesic(here, u, steps), _along_geodesic(here, u, -steps)
    claimed, asymmetry = frame.inner(here.gradient, u), 0.0
    model, estimates = f + steps * claimed, (ahead - behind) / (2 * steps)
    if order == 2:
        v, Hu = frame.random_direction(rng), here.hessian(u)
        Hv, claimed = here.hessian(v), frame.inner(u, Hu)
        size = frame.norm(Hu) + frame.norm(Hv)
        asymmetry = abs(frame.inner(v, Hu) - frame.inner(u, Hv)) / (size or 1.0)
        model, estimates = model + steps**2 / 2 * claimed, (ahead - 2 * f + behind) / steps**2

    # The shortest steps show the rounding noise, and neighbouring steps the truncation.
    noise = np.nanmax([EPS * abs(f), *np.abs(ahead - 2 * f + behind)[:3]])
    doubts = np.abs(np.diff(estimates)) + 4 * noise / steps[:-1] ** order
    if np.isnan(doubts).all():
        raise ValueError("The cost is not finite on both sides of x; check at another point.")
    best = np.nanargmin(doubts)
    measured = float(estimates[best])
    gap, size = abs(claimed - measured), max(abs(claimed), abs(measured))
    agrees = gap <= _TOLERANCE[order] * size + 4 * doubts[best]
    remainders = np.abs(ahead - model)
    return DerivativeCheck(
        passed=bool(agrees and asymmetry <= _TOLERANCE[order]),
        order=order,
        claimed=claimed,
        measured=measured,
        error=max(gap / (size or 1.0), asymmetry),
        slope=_slope(steps, remainders, noise),
        steps=steps,
        remainders=remainders,
    )


def check_gradient(
    fun: Function | Problem,
    x: Point = None,
    *,
    jac: Gradient = None,
    manifold: Manifold | None = None,
    random_state: Seed = 0,
) -> DerivativeCheck:
    """Compare the gradient at `x` with finite differences of the cost.

    Choose a point of no special kind:
    many a wrong gradient is right at the identity.

    Parameters
    ----------
    fun, x, jac, manifold
        As for :func:`spdopt.minimize`.
    random_state : int or Generator
        The seed of the direction.

    Returns
    -------
    DerivativeCheck
        True if it passed.

    Examples
    --------
    >>> import numpy as np
    >>> from spdopt import check_gradient
    >>> def cost(X):
    ...     return np.linalg.slogdet(X)[1]
    >>> x = np.diag([1.0, 2.0])
    >>> check_gradient(cost, x, jac=np.linalg.inv).passed
    True
    >>> check_gradient(cost, x, jac=lambda X: X).passed
    False
    """
    return _check(_evaluate(fun, x, jac, None, manifold), 1, as_generator(random_state))


def check_hessian(
    fun: Function | Problem,
    x: Point = None,
    *,
    jac: Gradient = None,
    hessp: Function | None = None,
    manifold: Manifold | None = None,
    random_state: Seed = 0,
) -> DerivativeCheck:
    """Compare the Hessian at `x` with second differences of the cost, and test its symmetry.

    Check the gradient first.

    Parameters
    ----------
    fun, x, jac, hessp, manifold
        As for :func:`spdopt.minimize`.
    random_state : int or Generator
        The seed of the direction.

    Returns
    -------
    DerivativeCheck
        True if it passed.

    Examples
    --------
    >>> import numpy as np
    >>> from spdopt import check_hessian
    >>> derivatives = {"jac": lambda X: 2 * X, "hessp": lambda X, U: 2 * U}
    >>> check_hessian(lambda X: (X**2).sum(), np.diag([1.0, 2.0]), **derivatives).passed
    True
    """
    return _check(_evaluate(fun, x, jac, hessp, manifold), 2, as_generator(random_state))


def hessian_spectrum(
    fun: Function | Problem,
    x: Point = None,
    *,
    jac: Gradient = None,
    hessp: Function | None = None,
    manifold: Manifold | None = None,
    rtol: float = 1e-3,
    max_iter: int = 1500,
    random_state: Seed = 0,
) -> Spectrum:
    """Estimate the Riemannian Hessian's extreme eigenvalues at `x`, by Lanczos's method.

    Near a minimum, the metric with the least condition number needs the fewest iterations.

    Parameters
    ----------
    fun, x, jac, hessp, manifold
        As for :func:`spdopt.minimize`.
    rtol : float
        The accuracy of each eigenvalue.
    max_iter : int
        The most Hessian products, and vectors kept.
    random_state : int or Generator
        The seed of the direction.

    Returns
    -------
    Spectrum

    Examples
    --------
    >>> import numpy as np
    >>> from spdopt import hessian_spectrum, manifolds, problems
    >>> problem, best = problems.LogDet(np.diag([1.0, 0.1])), np.diag([1.0, 10.0])
    >>> for metric in ("affine-invariant", "bures-wasserstein"):
    ...     spectrum = hessian_spectrum(problem, best, manifold=manifolds.SPD(2, metric))
    ...     print(metric, round(spectrum.condition))
    affine-invariant 1
    bures-wasserstein 10
    """
    here = _evaluate(fun, x, jac, hessp, manifold)
    frame, dim, rtol = here.frame, here.objective.manifold.dim, check_real("rtol", rtol)
    if dim == 0:
        raise ValueError("The manifold has dimension 0, so its Hessian has no eigenvalue.")
    # Written out because SciPy's eigsh knows neither the tangent space nor the metric.
    count = min(check_integer("max_iter", max_iter, 1), dim)
    basis, alpha, beta = np.empty((count, frame.size)), np.empty(count), np.empty(count)
    v = frame.random_direction(as_generator(random_state))
    for k in range(1, count + 1):
        basis[k - 1], w = v, here.hessian(v)
        alpha[k - 1] = frame.inner(v, w)
        if not np.isfinite(alpha[k - 1]):
            raise ValueError("A Hessian product at x is not finite.")
        for _ in range(2):
            w = frame.project(w - basis[:k] @ frame.lower(w) @ basis[:k])
        beta[k - 1] = frame.norm(w)
        ends = [
            eigh_tridiagonal(alpha[:k], beta[: k - 1], select="i", select_range=(i, i))
            for i in (0, k - 1)
        ]
        values = np.array([value[0] for value, _ in ends])
        residuals = beta[k - 1] * np.abs([vector[-1, 0] for _, vector in ends])
        # A random start hides eigenvalues at first, so only a breakdown ends the search early.
        exhausted = k == dim or beta[k - 1] <= 1e-12 * np.abs(values).max()
        converged = exhausted or (k >= 20 and bool((residuals <= rtol * np.abs(values)).all()))
        if converged:
            break
        v = w / beta[k - 1]
    smallest, largest = map(float, values)
    return Spectrum(smallest, largest, largest / smallest if smallest > 0 else np.inf, converged)
