"""Bounds on each coordinate of a set of points, in single precision."""

from dataclasses import dataclass

import numpy as np

from gridpab.arrays import Floats, Singles

SINGLE_EPSILON = float(np.finfo(np.float32).eps)
_ROWS_JOINED = 16


@dataclass(frozen=True)
class Extent:
    low: Singles
    high: Singles

    @classmethod
    def around(cls, columns: Singles) -> "Extent":
        return cls(columns.min(axis=1), columns.max(axis=1))

    @classmethod
    def around_rows(cls, rows: Floats) -> "Extent":
        """Joins rows first: numpy reduces a few long ones far quicker than many short ones."""
        joined, width = len(rows) // _ROWS_JOINED, rows.shape[1]
        long = rows[: joined * _ROWS_JOINED].reshape(joined, _ROWS_JOINED * width)
        ends = np.reshape([long.min(axis=0), long.max(axis=0)] if joined else [], (-1, width))
        return cls.around(np.vstack([ends, rows[joined * _ROWS_JOINED :]], dtype=np.float32).T)

    def __or__(self, other: "Extent") -> "Extent":
        return Extent(np.minimum(self.low, other.low), np.maximum(self.high, other.high))

    def __contains__(self, other: "Extent") -> bool:
        return bool(((self.low <= other.low) & (other.high <= self.high)).all())

    def rounding(self) -> Singles:
        """Times the sizes of a row's entries, this bounds the error of its single-precision dot
        product with any point here, the rounding of both factors included."""
        largest = np.maximum(self.high, -self.low)
        return largest * np.float32(2 * (len(largest) + 2) * SINGLE_EPSILON)
