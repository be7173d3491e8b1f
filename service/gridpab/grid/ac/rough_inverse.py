"""Solves one sparse system for many columns at once, in single precision.

SuperLU takes the columns one by one. Here its factors are inverted once, so that a solve is a few
matrix products. The inverses stay sparse because the unknowns that depend on most others are set
apart as a small dense core.
"""

from itertools import pairwise

import numpy as np
from scipy import sparse

from gridpab.arrays import Ints, Singles
from gridpab.grid.triangles import sparse_lu

# Times the root of the size: about where the dense and the sparse products cost the same.
_CORE_FACTOR = 8


class RoughInverse:
    """Each solution ends with one more row, of zeros, which can stand for what is no unknown."""

    def __init__(self, system: sparse.csc_array) -> None:
        lu, size = sparse_lu(system), system.shape[0]
        lower, upper = sparse.csr_array(lu.L), sparse.csr_array(lu.U)
        order = np.argsort(
            _depths(sparse.tril(abs(lower) + abs(upper.T), -1, "csr")), kind="stable"
        )
        lower, upper = lower[order][:, order], upper[order][:, order]
        rows, columns = np.argsort(lu.perm_r)[order], np.argsort(lu.perm_c)[order]
        self._split = split = max(size - int(_CORE_FACTOR * np.sqrt(size)), 0)
        rest, core = slice(split), slice(split, size)
        down, up = _inverted(lower[rest, rest]), _inverted(upper[rest, rest])
        same = sparse.eye_array(size - split)
        forward = sparse.block_array(
            [[down, None], [-lower[core, rest] @ down, same]], format="csr"
        )
        back = sparse.block_array([[up, -up @ upper[rest, core]], [None, same]], format="csr")
        self._forward = forward[:, np.argsort(rows)].astype(np.float32)
        self._by_row = self._forward.tocsc()
        self._back = back[np.argsort(columns)].astype(np.float32)
        self._back.resize((size + 1, size))
        of_core = lower[core, core].toarray() @ upper[core, core].toarray()
        self._core = np.linalg.inv(of_core).astype(np.float32)

    def solve(self, columns: Singles) -> Singles:
        return self._finished(self._forward @ columns)

    def of_units(self, rows: Ints) -> Singles:
        """The solution for a 1 in each of these rows."""
        return self._finished(self._by_row[:, rows].toarray(order="C"))

    def _finished(self, values: Singles) -> Singles:
        values[self._split :] = self._core @ values[self._split :]
        return np.asarray(self._back @ values)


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
