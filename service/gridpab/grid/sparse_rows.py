"""A sparse matrix that costs nothing to make. Each of scipy's takes 20 to 100 microseconds."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridpab.arrays import Floats, Ints
from gridpab.lazy import lazy


@dataclass(frozen=True, eq=False)
class SparseRows:
    """The arrays are those of scipy's CSR format, and never change. `csr` does other algebra."""

    data: Floats
    indices: Ints
    indptr: Ints
    width: int

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> "SparseRows":
        return cls(matrix.data, matrix.indices, matrix.indptr, matrix.shape[1])

    @classmethod
    def empty(cls, rows: int, width: int) -> "SparseRows":
        return cls(np.zeros(0), np.zeros(0, np.int64), np.zeros(rows + 1, np.int64), width)

    @classmethod
    def picking(cls, columns: Ints, width: int) -> "SparseRows":
        """A row for each of these columns, with a 1 in it."""
        return cls(np.ones(len(columns)), columns, np.arange(len(columns) + 1), width)

    @classmethod
    def stacked(cls, *parts: "SparseRows") -> "SparseRows":
        starts = [parts[0].indptr]
        for part in parts[1:]:
            starts.append(part.indptr + starts[-1][-1])
        return cls(
            np.concatenate([part.data for part in parts]),
            np.concatenate([part.indices for part in parts]),
            np.concatenate([[0], *(each[1:] for each in starts)]),
            parts[0].width,
        )

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.indptr) - 1, self.width

    @lazy
    def csr(self) -> sparse.csr_array:
        # Copied, since scipy may sort the entries in place.
        return sparse.csr_array((self.data, self.indices, self.indptr), self.shape, copy=True)

    @lazy
    def row(self) -> Ints:
        """The row of each entry."""
        return np.arange(len(self.indptr) - 1).repeat(self.indptr[1:] - self.indptr[:-1])

    def take(self, rows: Ints) -> "SparseRows":
        ends = self.indptr[rows + 1]
        counts, indptr = ends - self.indptr[rows], np.zeros(len(rows) + 1, np.int64)
        counts.cumsum(out=indptr[1:])
        at = (ends - indptr[1:]).repeat(counts) + np.arange(indptr[-1])
        return SparseRows(self.data[at], self.indices[at], indptr, self.width)

    def times(self, vector: Floats) -> Floats:
        return _sums(self.row, self.data * vector[self.indices], len(self.indptr) - 1)

    def blended(self, amounts: Floats) -> Floats:
        """The sum of the rows, each times its amount."""
        return _sums(self.indices, self.data * amounts[self.row], self.width)

    def equals(self, other: "SparseRows") -> bool:
        parts = "indptr", "indices", "data"
        return all(np.array_equal(getattr(self, part), getattr(other, part)) for part in parts)


def _sums(places: Ints, values: Floats, count: int) -> Floats:
    return np.bincount(places, values, count).astype(float, copy=False)
