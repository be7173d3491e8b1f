"""The fewest facets that exclude every outside point: a set cover."""

import time
from functools import lru_cache, reduce
from heapq import heappop, heappush
from itertools import accumulate, pairwise
from operator import or_

import numpy as np

from gridpab.arrays import Bools, Ints
from gridpab.backends import cbc
from gridpab.deadline import expired

_LONGEST_SEARCH_S = 30.0
# Looking at this many points takes about as long as the quickest call of CBC.
_MOST_LOOKS = 30_000


def fewest(crossed: Bools, required: Ints, deadline: float | None) -> tuple[list[int], bool]:
    """Rows of `crossed` (facets x points) that cover every column, and whether none fewer do."""
    chosen, rows = _reduce(_as_bits(crossed), required.tolist())
    if not rows:
        return chosen, True
    core = _distinct_columns(crossed[rows].compress(~crossed[chosen].any(axis=0), axis=1))
    known, proven = _solved_cores(core.shape, np.packbits(core).tobytes()), True
    if not (picked := known):
        picked, proven = _solve(core, deadline)
        known[:] = picked if proven else []
    return chosen + [rows[at] for at in picked], proven


def points_excluded(crossed: Bools) -> tuple[list[int], list[int]]:
    """How many points each row excludes, and how many of those no earlier row does."""
    points = _as_bits(crossed)
    so_far = [covered.bit_count() for covered in accumulate(points, or_, initial=0)]
    return [each.bit_count() for each in points], [now - was for was, now in pairwise(so_far)]


def most_informative_first(crossed: Bools) -> tuple[list[int], list[int]]:
    """Orders the rows so that each excludes the most points left; also gives those counts."""
    points = _as_bits(crossed)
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
def _solved_cores(shape: tuple[int, ...], packed: bytes) -> list[int]:
    """A slot for a core's answer. A few new points seldom change the core."""
    return []


def _as_bits(matrix: Bools) -> list[int]:
    """Each row as a set, in the bits of a number."""
    packed = np.packbits(matrix, axis=1)
    data, width = packed.tobytes(), packed.shape[1]
    return [int.from_bytes(data[row * width : (row + 1) * width]) for row in range(len(packed))]


def _distinct_columns(matrix: Bools) -> Bools:
    place = {column: at for at, column in enumerate(_as_bits(matrix.T))}
    return matrix.take([place[column] for column in sorted(place)], axis=1)


def _reduce(points: list[int], required: list[int]) -> tuple[list[int], list[int]]:
    """Takes the facets that some point needs and drops those that another facet outdoes.

    Returns those taken, and those still to choose from.
    """
    chosen, core = required, _left(dict(enumerate(points)), required)
    while True:
        once = twice = 0
        for each in core.values():
            once, twice = once | each, twice | once & each
        needed = [row for row, each in core.items() if each | twice != twice]
        chosen, core = chosen + needed, _left(core, needed)
        best: dict[int, int] = {}
        # Of two facets that exclude the same points, the earlier stays.
        for row, each in sorted(core.items(), key=lambda item: -item[1].bit_count()):
            if each not in map(each.__and__, best.values()):
                best[row] = each
        if not needed and len(best) == len(core):
            return chosen, list(core)
        core = dict(sorted(best.items()))


def _left(core: dict[int, int], taken: list[int]) -> dict[int, int]:
    """The facets that exclude points which those `taken` do not, each with these points."""
    uncovered = ~reduce(or_, map(core.__getitem__, taken), 0)
    return {row: left for row, each in core.items() if (left := each & uncovered)}


def _surely_needs(count: int, core: Bools) -> bool:
    """Whether a short search shows that fewer facets cannot do."""
    # Here a point is the set of the facets that exclude it. One of them must be taken.
    waiting, looks = [(sorted(_as_bits(core.T), key=int.bit_count), count - 1)], 0
    while waiting:
        points, allowed = waiting.pop()
        if not points or looks > _MOST_LOOKS:
            return False
        # Points that share no facet need one each.
        facets = apart = 0
        for point in points:
            if not point & facets:
                facets, apart = facets | point, apart + 1
        untried = points[0] if apart <= allowed else 0
        while facet := untried & -untried:
            waiting.append(([point for point in points if not point & facet], allowed - 1))
            untried, looks = untried ^ facet, looks + 2 * len(points)
    return True


def _solve(core: Bools, deadline: float | None) -> tuple[list[int], bool]:
    order, counts = most_informative_first(core)
    greedy = sorted(order[: np.count_nonzero(counts)])
    if not expired(deadline) and _surely_needs(len(greedy), core):
        return greedy, True
    outcome = cbc.minimise(
        np.ones(len(core)),
        core.T.astype(float),
        row_lower=1,
        row_upper=np.inf,
        lower=0,
        upper=1,
        integer=True,
        deadline=deadline or time.monotonic() + _LONGEST_SEARCH_S,
        start=np.bincount(greedy, minlength=len(core)),
        plain=True,
    )
    found = outcome.solution
    return greedy if found is None else np.flatnonzero(found > 0.5).tolist(), outcome.proven
