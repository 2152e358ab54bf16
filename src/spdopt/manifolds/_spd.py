"""The SPD manifold: options, checks, and the choice of frame."""

from collections.abc import Callable, Iterator

import numpy as np

from .. import _core
from .._linalg import cholesky, logarithm, matrix_function, sym
from .._typing import Array, Point
from .._validation import as_positive_definite, check_integer, check_option, surely_definite
from ._affine_invariant import CholeskyFrame, InverseSqrtFrame, UnmappedFrame
from ._base import ArrayManifold, Frame, Part
from ._bures_wasserstein import BuresWassersteinFrame
from ._factor import FactorFrame
from ._log_cholesky import LogCholeskyFrame, to_flat
from ._log_euclidean import LogEuclideanFrame

#: Of the metrics other than the affine-invariant one.
FRAMES: dict[str, Callable[[Array], Frame]] = {
    "bures-wasserstein": lambda X: BuresWassersteinFrame(cholesky(X)),
    "log-euclidean": lambda X: LogEuclideanFrame(logarithm(X)),
    "log-cholesky": lambda X: LogCholeskyFrame(to_flat(X)),
}
METRICS = ("affine-invariant", *FRAMES)
_DEFAULTS = {"mapping": "cholesky", "retraction": "second-order", "transport": None, "stack": None}


class Cone(ArrayManifold):
    """All positive definite matrices of a size."""

    def _parts_of(self) -> list[Part]:
        return [super()._parts_of()[0]._replace(is_cone=True)]

    def _factored(self, x: Array, bases: Iterator[Array | None]) -> Frame:
        base = next(bases)
        return self._frame(x) if base is None else FactorFrame.at(base, x)

    def _presentable(self, x: Array) -> Array:
        return surely_definite(x)


class SPD(Cone):
    """Symmetric positive definite matrices.

    Parameters
    ----------
    n : int
        The size of a matrix.
    metric : {"affine-invariant", "bures-wasserstein", "log-euclidean", "log-cholesky"}
        The Riemannian metric. The next three options belong to the first; the others
        step by their exponential maps and need no transport.
    mapping : {"cholesky", "inverse-sqrt", None}
        The frame that makes transport the identity. None is the classical form with
        real transports, which is slower and serves as a baseline.
    retraction : {"second-order", "exp", "euclidean"}
        X + U + U X^-1 U / 2, the exponential map, or X + U.
    transport : {"parallel", "cholesky", "inverse-sqrt"}, optional
        The transport for ``mapping=None``; parallel by default. The last two give the
        iterates of the mapping with that name.
    stack : int, optional
        Points are this many matrices, in an array of shape ``(stack, n, n)``.

    Examples
    --------
    >>> import numpy as np
    >>> from spdopt.manifolds import SPD
    >>> manifold = SPD(2)
    >>> u = manifold.log(np.eye(2), np.diag([4.0, 9.0]))
    >>> manifold.exp(np.eye(2), u / 2).round(6)
    array([[2., 0.],
           [0., 3.]])
    """

    def __init__(
        self,
        n: int,
        metric: str = "affine-invariant",
        mapping: str | None = "cholesky",
        retraction: str = "second-order",
        *,
        transport: str | None = None,
        stack: int | None = None,
    ) -> None:
        n = check_integer("n", n, 1)
        check_option("metric", metric, METRICS)
        check_option("mapping", mapping, ("cholesky", "inverse-sqrt", None))
        check_option("retraction", retraction, ("second-order", "exp", "euclidean"))
        check_option("transport", transport, ("parallel", "cholesky", "inverse-sqrt", None))
        if transport is not None and mapping is not None:
            raise ValueError(f"transport needs mapping=None: mapping={mapping!r} has none to do.")
        if metric != "affine-invariant" and (mapping != "cholesky" or retraction == "euclidean"):
            raise ValueError(
                f"mapping and retraction are options of the affine-invariant metric; {metric!r} "
                "has one frame and steps by its exponential map."
            )
        self.shape = (n, n) if stack is None else (check_integer("stack", stack, 1), n, n)
        self.dim = (stack or 1) * n * (n + 1) // 2
        self.metric = metric
        self._options = dict(zip(_DEFAULTS, (mapping, retraction, transport, stack), strict=True))

    def __repr__(self) -> str:
        changed = (f", {k}={v!r}" for k, v in self._options.items() if v != _DEFAULTS[k])
        return f"SPD({self.shape[-1]}, metric={self.metric!r}{''.join(changed)})"

    def _parts_of(self) -> list[Part]:
        return [super()._parts_of()[0]._replace(reaches_edge=self.metric == "bures-wasserstein")]

    def _check_point(self, x: Point, name: str) -> Array:
        return as_positive_definite(name, x, self.shape)

    def _frame(self, x: Array) -> Frame:
        if self.metric in FRAMES:
            return FRAMES[self.metric](x)
        frame = CholeskyFrame(_core.cholesky(x), str(self._options["retraction"]))
        if self._options["mapping"] == "cholesky":
            return frame
        if self._options["mapping"] == "inverse-sqrt":
            return InverseSqrtFrame(frame)
        return UnmappedFrame(frame, str(self._options["transport"] or "parallel"))

    def _random_point(self, rng: np.random.Generator) -> Array:
        return matrix_function(np.exp, sym(rng.standard_normal(self.shape)) / self.shape[-1] ** 0.5)
