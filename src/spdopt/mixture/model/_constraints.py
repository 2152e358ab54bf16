"""Covariances that constrain each other: those of mclust's models that are neither free nor tied.

Sigma_k = volume_k axes_k shape_k axes_k^T, with a diagonal shape of determinant one. A code says
whether the volumes, the shapes and the axes are Equal, Variable or the Identity.
"""

from abc import abstractmethod
from typing import ClassVar

from ... import _core
from ..._typing import Array
from ._diagonal import Diagonal
from ._structure import STRUCTURES, Structure
from ._triangular import Triangular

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
    name: ClassVar[str]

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


for _code in MCLUST:
    if _named := [each for each in STRUCTURES.values() if each.code == _code]:
        STRUCTURES[_code] = _named[0]
    else:
        _form = Diagonal if _code.endswith("I") else Triangular
        type(_code, (_Eigen, _form), {"name": _code, "code": _code, "__module__": __name__})


def is_nested(inner: Structure, outer: Structure) -> bool:
    """Whether every mixture of the first type is one of the second."""
    pairs = zip(inner.code, outer.code, strict=False)
    return bool(inner.code and outer.code) and all(
        "IEV".index(a) <= "IEV".index(b) for a, b in pairs
    )
