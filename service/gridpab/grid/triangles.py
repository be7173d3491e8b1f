"""Factorises the sparse systems of a grid."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, cast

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
    pivots = lu.U.diagonal()
    lower = sparse.tril(lu.L, -1, "csc")
    upper = sparse.csr_array(sparse.triu(lu.U, 1) / pivots[:, None])
    # The source that stands at each place, and the place where its row was pivoted.
    goal, swaps = lu.perm_r[np.argsort(lu.perm_c)], []
    for at in np.flatnonzero(goal != np.arange(size)).tolist():
        while (other := int(goal[at])) != at:
            goal[at], goal[other] = goal[other], other
            swaps += [at, other]
    parts = lower.indptr, lower.indices, upper.indptr, upper.indices
    return Triangles(
        lu.perm_c.astype(np.int64),
        np.array(swaps, dtype=np.int64),
        False,
        np.concatenate(parts, dtype=np.int32),
        np.concatenate([1 / pivots, lower.data, upper.data]),
    )


def factorised(system: sparse.sparray) -> Callable[..., Floats]:
    """The function that solves this system or, given "T" as well, its transpose."""
    if not system.shape[0]:
        return lambda values, *_: np.asarray(values)
    return cast(Callable[..., Floats], sparse_lu(system).solve)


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
