"""The fewest facets that exclude every outside point: a set cover."""

import time
from functools import lru_cache
from heapq import heappop, heappush

import numpy as np

from gridpab.arrays import Bools, Ints
from gridpab.backends import cbc

_LONGEST_SEARCH_S = 30.0


def fewest(crossed: Bools, required: Ints, deadline: float | None) -> tuple[Ints, bool]:
    """Rows of `crossed` (facets x points) that cover every column, and whether none fewer do."""
    chosen, rows, core = _reduce(crossed, required)
    if not core.size:
        return chosen, True
    known = _solved_cores(core.shape, np.packbits(core).tobytes())
    if not known:
        picked, proven = _solve(core, deadline)
        if not proven:
            return np.concatenate([chosen, rows[picked]]), False
        known.append(picked)
    return np.concatenate([chosen, rows[known[0]]]), True


def most_informative_first(crossed: Bools) -> tuple[list[int], list[int]]:
    """Orders the rows so that each excludes the most points left; also gives those counts."""
    points = [int.from_bytes(row.tobytes()) for row in np.packbits(crossed, axis=1)]
    # A row's gain only shrinks, so one that is still best after its update is the best of all.
    heap = sorted((-each.bit_count(), -each.bit_count(), row) for row, each in enumerate(points))
    covered, order, counts = 0, [], []
    while heap:
        _, total, row = heappop(heap)
        entry = -(points[row] & ~covered).bit_count(), total, row
        if heap and entry > heap[0]:
            heappush(heap, entry)
        else:
            order.append(row)
            counts.append(-entry[0])
            covered |= points[row]
    return order, counts


@lru_cache(maxsize=16)
def _solved_cores(shape: tuple[int, ...], packed: bytes) -> list[Ints]:
    """A slot for a core's answer. A few new points seldom change the core."""
    return []


def _reduce(crossed: Bools, required: Ints) -> tuple[Ints, Ints, Bools]:
    """Takes the facets that some point needs and drops those that another facet outdoes."""
    chosen = [required]
    rows = np.arange(len(crossed))
    core = crossed.compress(crossed.any(axis=0) & ~crossed[required].any(axis=0), axis=1)
    while core.size:
        needed = (core & (core.sum(axis=0, dtype=np.int32) == 1)).any(axis=1)
        if needed.any():
            chosen.append(rows[needed])
            core = core.compress(~core[needed].any(axis=0), axis=1)
        useful = core.any(axis=1)
        rows, core = rows[useful], core[useful]
        counts = core.astype(np.float32)
        within = counts @ counts.T == counts.sum(axis=1)[:, None]
        # Of two facets that exclude the same points, the earlier stays.
        outdone = (within & (~within.T | np.tri(len(rows), k=-1, dtype=bool))).any(axis=1)
        if not (needed.any() or outdone.any()):
            return np.concatenate(chosen), rows, np.unique(core, axis=1)
        rows, core = rows[~outdone], core[~outdone]
    return np.concatenate(chosen), rows, core


def _solve(core: Bools, deadline: float | None) -> tuple[Ints, bool]:
    order, counts = most_informative_first(core)
    greedy = np.zeros(len(core))
    greedy[order[: np.count_nonzero(counts)]] = 1
    outcome = cbc.minimise(
        np.ones(len(core)),
        core.T.astype(float),
        row_lower=1,
        row_upper=np.inf,
        lower=0,
        upper=1,
        integer=True,
        deadline=deadline or time.monotonic() + _LONGEST_SEARCH_S,
        start=greedy,
        plain=True,
    )
    picked = greedy if outcome.solution is None else outcome.solution
    return np.flatnonzero(picked > 0.5), outcome.proven
