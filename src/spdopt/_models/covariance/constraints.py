"""Covariances that constrain each other: those of mclust's models that are neither free nor tied.

Sigma_k = volume_k axes_k shape_k axes_k^T, with a diagonal shape of determinant one. A code says
whether the volumes, the shapes and the axes are Equal, Variable or the Identity.
"""

from abc import abstractmethod

from ... import _core
from ..._typing import Array
from .diagonal import Diagonal
from .structure import Structure
from .triangular import Triangular

#: In mclust's order, in which each comes after those that are nested in it.
MCLUST = (
    *("EII", "VII", "EEI", "VEI", "EVI", "VVI", "EEE"),
    *("VEE", "EVE", "VVE", "EEV", "VEV", "EVV", "VVV"),
)
# An M-step turns common axes until a sweep gains this share of what all have, and so often at most.
_TOLERANCE, _SWEEPS = 1e-2, 8


class Constrained(Structure):
    """It comes before a form among the bases of a class. Each component has a matrix of that form.

    The M-step is all that the solvers need: their chart takes its tangents from `constrain`.
    """

    is_constrained = True

    @abstractmethod
    def covariance_parameters(self, d: int) -> int:
        """Those that each component has to itself."""

    @abstractmethod
    def shared_parameters(self, d: int) -> int: ...

    @abstractmethod
    def constrain(self, factors: Array, counts: Array, previous: Array) -> None: ...


class _Eigen(Constrained):
    def __init__(self, code: str) -> None:
        self.name = self.code = code

    def _parameters(self, d: int, letter: str) -> int:
        sizes = 1, d - 1, d * (d - 1) // 2
        return sum(size for size, own in zip(sizes, self.name, strict=True) if own == letter)

    def covariance_parameters(self, d: int) -> int:
        return self._parameters(d, "V")

    def shared_parameters(self, d: int) -> int:
        return self._parameters(d, "E")

    def singular_rows(self, d: int) -> float:
        shape, axes = (letter == "V" for letter in self.name[1:])
        return d + 2 if axes else 3 if shape else 1 + 2 / d

    def constrain(self, factors: Array, counts: Array, previous: Array) -> None:
        volume, shape, axes = (letter == "E" for letter in self.name)
        equal = volume, shape, axes
        _core.constrain_factors(factors, counts, previous, equal, _SWEEPS, _TOLERANCE)


class EigenDiagonal(_Eigen, Diagonal):
    """Its axes are the columns."""


class EigenTriangular(_Eigen, Triangular):
    """Its axes are fitted."""


def is_nested(inner: Structure, outer: Structure) -> bool:
    """Whether every mixture of the first type is one of the second."""
    pairs = zip(inner.code, outer.code, strict=False)
    return bool(inner.code and outer.code) and all(
        "IEV".index(a) <= "IEV".index(b) for a, b in pairs
    )
