"""Solves one sparse system for many columns at once, in single precision.

SuperLU takes the columns one by one. Here its factors are inverted once, so that a solve is a few
matrix products. The inverses stay sparse because the unknowns that depend on most others are set
apart as a small dense core.
"""

from itertools import pairwise

import numpy as np
from scipy import sparse

from gridpab.arrays import Ints, Singles
from gridpab.grid.topology import sparse_lu

# Times the root of the size: about where the dense and the sparse products cost the same.
_CORE_FACTOR = 8


class RoughInverse:
    def __init__(self, system: sparse.csc_array) -> None:
        lu, size = sparse_lu(system), system.shape[0]
        lower, upper = sparse.csr_array(lu.L), sparse.csr_array(lu.U)
        order = np.argsort(
            _depths(sparse.tril(abs(lower) + abs(upper.T), -1, "csr")), kind="stable"
        )
        lower, upper = lower[order][:, order], upper[order][:, order]
        self._rows, self._columns = np.argsort(lu.perm_r)[order], np.argsort(order)[lu.perm_c]
        self._split = split = max(size - int(_CORE_FACTOR * np.sqrt(size)), 0)
        rest, core = slice(split), slice(split, size)
        parts = [_inverted(lower[rest, rest]), lower[core, rest]]
        parts += [upper[rest, core], _inverted(upper[rest, rest])]
        self._down, self._into, self._out_of, self._up = (each.astype(np.float32) for each in parts)
        of_core = lower[core, core].toarray() @ upper[core, core].toarray()
        self._core = np.linalg.inv(of_core).astype(np.float32)

    def solve(self, columns: Singles) -> Singles:
        values = columns.take(self._rows, axis=0)
        rest, core = values[: self._split], values[self._split :]
        forward = self._down @ rest
        core[:] = self._core @ (core - self._into @ forward)
        forward -= self._out_of @ core
        rest[:] = self._up @ forward
        return np.asarray(values.take(self._columns, axis=0))


def _depths(needs: sparse.csr_array) -> Ints:
    """For each row, the length of the longest chain of earlier rows that it needs."""
    depths: list[int] = []
    needed = needs.indices.tolist()
    for start, end in pairwise(needs.indptr.tolist()):
        depths.append(1 + max(map(depths.__getitem__, needed[start:end]), default=0))
    return np.array(depths)


def _inverted(triangle: sparse.csr_array) -> sparse.csr_array:
    """Scaled to I - N, its inverse is (I + N)(I + N^2)(I + N^4)..., a product that ends."""
    if not triangle.shape[0]:
        return triangle
    inverse = sparse.diags_array(1 / triangle.diagonal(), format="csr")
    power = -inverse @ (sparse.tril(triangle, -1) + sparse.triu(triangle, 1))
    while power.nnz:
        inverse, power = inverse + power @ inverse, power @ power
    return inverse
