"""What is known of row weights without looking at them again."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._typing import Sliceable
from ._side import SCAN_ROWS, read_side


class Mass(NamedTuple):
    """A summary of row weights."""

    total: float
    positive_rows: int
    integral: bool
    largest: float = 1.0

    @property
    def rows(self) -> int:
        """How many rows there are, if integer weights count as repetitions."""
        return int(self.total) if self.integral else self.positive_rows

    @classmethod
    def unweighted(cls, n_rows: int) -> "Mass":
        return cls(float(n_rows), n_rows, True)

    @classmethod
    def of(cls, weights: Sliceable, n_rows: int, first_row: int = 0) -> "Mass":
        """Check and summarise weights, a piece at a time."""
        parts = []
        for start in range(0, n_rows, SCAN_ROWS):
            piece = read_side("sample_weight", weights, slice(start, start + SCAN_ROWS), first_row)
            valid = (piece >= 0) & (piece < np.inf)
            if not valid.all():
                at = int(valid.argmin())
                raise ValueError(
                    f"sample_weight[{first_row + start + at}] is {piece[at]}; weights must be "
                    "finite and not negative."
                )
            integral = bool((piece == np.floor(piece)).all() and piece.max() < 2**40)
            parts.append(
                cls(float(piece.sum()), int(np.count_nonzero(piece)), integral, piece.max())
            )
        return cls.join(parts)

    @classmethod
    def join(cls, parts: Sequence["Mass"]) -> "Mass":
        return cls(
            sum(part.total for part in parts),
            sum(part.positive_rows for part in parts),
            all(part.integral for part in parts),
            max((part.largest for part in parts if part.total), default=0.0),
        )
