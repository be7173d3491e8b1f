"""Factorises the sparse systems of a grid."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from gridpab.arrays import Floats, Ints
from gridpab.kernels.library import call

_SINGULAR_PIVOT_RATIO = 1e-13
_LEAST_PIVOT_SHARE = 0.01
_NEEDS_PIVOTING, _NEEDS_ROOM = -1, -2
_NO_SWAPS = np.zeros(0, dtype=np.int64)


class Entries(NamedTuple):
    """Off the diagonal of a symmetric matrix. Each stands for both triangles, and repeats add up.

    One that lies on the diagonal or just outside the matrix is ignored.
    """

    rows: Ints
    columns: Ints
    values: Floats


class Triangles(NamedTuple):
    """`place` is each unknown's turn as a pivot. The rest is as kernels/circuit.h describes it."""

    place: Ints
    swaps: Ints
    is_symmetric: bool
    layout: NDArray[np.int32]
    values: Floats


def triangles_of(diagonal: Floats, entries: Entries, units: Floats) -> Triangles:
    """Raises a LinAlgError if the matrix is singular.

    Pivots are judged as if each unknown were counted in its own of the `units`.
    """
    if not len(diagonal):
        return Triangles(_NO_SWAPS, _NO_SWAPS, True, np.zeros(1, np.int32), diagonal)
    size, count, room = len(diagonal), _NEEDS_ROOM, 4 * (len(entries.rows) + len(diagonal))
    place, pivots, starts = np.empty(size, np.int64), np.empty(size), np.empty(size + 1, np.int32)
    while count == _NEEDS_ROOM:
        room *= 4
        nodes, lower = np.empty(room, np.int32), np.empty(room)
        count = call(
            "factorise",
            size=size,
            diagonal=diagonal,
            units=units,
            entries=len(entries.rows),
            **entries._asdict(),
            least_share=_LEAST_PIVOT_SHARE,
            room=room,
            place=place,
            pivots=pivots,
            starts=starts,
            nodes=nodes,
            lower=lower,
        )
    # Only reactances that are negative or 0 can call for rows to be exchanged.
    if count == _NEEDS_PIVOTING or not _are_clear_of_zero(pivots):
        return _pivoted(diagonal, entries)
    layout = np.concatenate([starts, nodes[:count]])
    return Triangles(place, _NO_SWAPS, True, layout, np.concatenate([1 / pivots, lower[:count]]))


def _pivoted(diagonal: Floats, entries: Entries) -> Triangles:
    size, (rows, columns, values) = len(diagonal), entries
    kept = (np.maximum(rows, columns) < size) & (rows != columns) & (values != 0)
    half = sparse.csc_array((values[kept], (rows[kept], columns[kept])), (size, size))
    lu = sparse_lu(sparse.csc_array(half + half.T + sparse.diags_array(diagonal)))
    # The source that stands at each place, and the place where its row was pivoted.
    goal, swaps = lu.perm_r[np.argsort(lu.perm_c)], []
    for at in np.flatnonzero(goal != np.arange(size)).tolist():
        while (other := int(goal[at])) != at:
            goal[at], goal[other] = goal[other], other
            swaps += [at, other]
    layout, values = _packed(*_triangles_in(lu))
    return Triangles(lu.perm_c.astype(np.int64), np.array(swaps, np.int64), False, layout, values)


class Factorised:
    """A system whose pattern is symmetric. Raises a LinAlgError if it is singular.

    `arguments` are a circuit without branches for kernels/circuit.h. It takes each equation's
    source at its `row_node`, and gives each unknown at its `column_node`. Both end with the ground.
    """

    def __init__(self, system: sparse.csc_array) -> None:
        self.nodes = system.shape[0] + 1
        self.row_node, self.column_node = np.tile(np.arange(self.nodes), (2, 1))
        pivots = np.zeros(0)
        lower = upper = _Triangle(np.zeros(1, np.int32), np.zeros(0, np.int32), pivots)
        if self.nodes > 1:
            lu = sparse_lu(system)
            self.row_node[:-1], self.column_node[:-1] = lu.perm_r, lu.perm_c
            pivots, lower, upper = _triangles_in(lu)
        self.arguments = self._as_circuit(*_packed(pivots, lower, upper))
        self._transposed = self._as_circuit(*_packed(pivots, upper, lower))

    def by_node(self, sources: Floats) -> Floats:
        """For any columns of sources by equation."""
        placed = np.zeros((self.nodes, *sources.shape[1:]))
        placed[self.row_node[:-1]] = sources
        return placed

    def solve_transposed(self, values: Floats) -> Floats:
        placed = np.zeros((self.nodes, *values.shape[1:]))
        placed[self.column_node[:-1]] = values
        columns = placed.size // self.nodes
        call("solve_columns", **self._transposed, nodes=self.nodes, columns=columns, sources=placed)
        return np.asarray(placed.take(self.row_node[:-1], axis=0))

    def _as_circuit(self, triangles: NDArray[np.int32], values: Floats) -> dict[str, Any]:
        layout = np.concatenate([(self.nodes, 0, 0, 0), triangles], dtype=np.int32)
        return circuit_arguments(layout, values)


def circuit_arguments(layout: NDArray[np.int32], values: Floats) -> dict[str, Any]:
    sizes = {"layout_size": len(layout), "value_count": len(values)}
    return sizes | {"layout": layout, "values": values}


class _Triangle(NamedTuple):
    starts: NDArray[np.int32]
    nodes: NDArray[np.int32]
    values: Floats


def _triangles_in(lu: SuperLU) -> tuple[Floats, _Triangle, _Triangle]:
    """The pivots, the lower triangle by column, and the upper by row and divided by its pivots."""
    pivots, found = lu.U.diagonal(), []
    for whole, divisors in (lu.L, np.ones(len(pivots))), (lu.U.tocsr(), pivots):
        owner = np.arange(len(pivots)).repeat(np.diff(whole.indptr))
        kept = np.flatnonzero((whole.indices > owner) & (whole.data != 0))
        starts = owner[kept].searchsorted(np.arange(len(pivots) + 1)).astype(np.int32)
        values = whole.data[kept] / divisors[owner[kept]]
        found.append(_Triangle(starts, whole.indices[kept], values))
    return pivots, found[0], found[1]


def _packed(pivots: Floats, lower: _Triangle, upper: _Triangle) -> tuple[NDArray[np.int32], Floats]:
    layout = np.concatenate([lower.starts, lower.nodes, upper.starts, upper.nodes], dtype=np.int32)
    return layout, np.concatenate([1 / pivots, lower.values, upper.values])


def sparse_lu(system: sparse.sparray) -> SuperLU:
    """For a system whose pattern is symmetric. Raises a LinAlgError if it is singular."""
    with suppress(RuntimeError):
        options = {"SymmetricMode": True}
        lu = splu(system, "MMD_AT_PLUS_A", diag_pivot_thresh=_LEAST_PIVOT_SHARE, options=options)
        if _are_clear_of_zero(lu.U.diagonal()):
            return lu
    raise np.linalg.LinAlgError("the system is singular")


def _are_clear_of_zero(pivots: Floats) -> bool:
    sizes = np.abs(pivots)
    least = sizes.min() / _SINGULAR_PIVOT_RATIO
    # The median is slow, and seldom needed.
    return bool(least >= sizes.max() or least >= np.median(sizes))
