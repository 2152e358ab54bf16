"""Which covariances are allowed, and the algebra of their factors."""

from .constraints import MCLUST, EigenDiagonal, EigenTriangular, is_nested
from .diagonal import DIAG, Spherical, TiedDiag, TiedSpherical
from .structure import Structure
from .triangular import FULL, Tied

__all__ = ["MCLUST", "STRUCTURES", "Structure", "is_nested"]

_NAMED = FULL, Tied(), DIAG, Spherical(), TiedDiag(), TiedSpherical()
_CONSTRAINED = (
    *map(EigenDiagonal, ["VEI", "EVI"]),
    *map(EigenTriangular, ["VEE", "EVE", "VVE", "EEV", "VEV", "EVV"]),
)
_BY_CODE = {each.code: each for each in (*_NAMED, *_CONSTRAINED)}
#: By the value of `covariance_type`.
STRUCTURES: dict[str, Structure] = {each.name: each for each in _NAMED}
STRUCTURES.update({code: _BY_CODE[code] for code in MCLUST})
