"""Solves one factorised system for thousands of right-hand sides.

SuperLU walks a grid's tiny supernodes for each of them. Here the sparse foot of the factors is
inverted, which adds little fill, and their dense head goes to BLAS.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from gridpab.arrays import Floats, Ints

_MOST_HEAD = 700


class BulkSolver:
    """Gives `outputs` @ inverse @ sources, for the system that `lu` factorises."""

    def __init__(self, lu: SuperLU, outputs: sparse.csr_array) -> None:
        lower, upper = sparse.csr_array(lu.L), sparse.csr_array(lu.U)
        depth = _depths(abs(lower) + abs(upper).T)
        deepest = np.sort(depth)[-min(_MOST_HEAD, len(depth) // 8)]
        order = np.argsort(depth > deepest, kind="stable")
        self._feet = feet = int(np.count_nonzero(depth <= deepest))
        lower, upper = lower[order][:, order], upper[order][:, order]
        place = np.argsort(order)
        self._source_rows: Ints = np.argsort(place[lu.perm_r])
        self._outputs = outputs[:, np.argsort(place[lu.perm_c])]
        self._forward = _inverse(lower[:feet, :feet]).tocsc()
        self._backward = _inverse(upper[:feet, :feet])
        self._to_head = lower[feet:, :feet].tocsc()
        from_head = -(self._backward @ upper[:feet, feet:])
        self._of_head = (self._outputs[:, :feet] @ from_head + self._outputs[:, feet:]).tocsr()
        self._head = np.linalg.inv(
            lower[feet:, feet:].toarray() @ upper[feet:, feet:].toarray()
        ).T.copy()

    def prepared(self, sources: sparse.csr_array) -> tuple[sparse.csc_array, sparse.csc_array]:
        """The part of the work that keeps these columns sparse. `finished` takes slices of both."""
        ordered = sources[self._source_rows].tocsc()
        foot = self._forward @ ordered[: self._feet]
        head = ordered[self._feet :] - self._to_head @ foot
        return (self._outputs[:, : self._feet] @ (self._backward @ foot)).tocsc(), head.tocsc()

    def finished(self, foot: sparse.csc_array, head: sparse.csc_array) -> Floats:
        at_head = np.ascontiguousarray((head.T @ self._head).T)
        values: Floats = self._of_head @ at_head
        values[foot.indices, np.arange(foot.shape[1]).repeat(np.diff(foot.indptr))] += foot.data
        return values


def _depths(lower: sparse.csr_array) -> Ints:
    """For each row of a triangle, the longest chain of rows that it depends on."""
    depth, starts, columns = [0] * lower.shape[0], lower.indptr.tolist(), lower.indices.tolist()
    for row in range(len(depth)):
        depth[row] = 1 + max(map(depth.__getitem__, columns[starts[row] : starts[row + 1]]))
    return np.array(depth)


def _inverse(triangle: sparse.csr_array) -> sparse.csr_array:
    """With N strictly triangular, the inverse of I - N is (I + N)(I + N^2)(I + N^4) and so on."""
    scale = sparse.diags_array(1 / triangle.diagonal())
    power = -sparse.csr_array(scale @ triangle)
    power.setdiag(0)
    power.eliminate_zeros()
    inverse = sparse.csr_array(scale)
    while power.nnz:
        inverse = inverse + power @ inverse
        power = power @ power
    return inverse
