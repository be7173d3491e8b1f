"""The MILP over z: the most points that hold no whole conflict."""

from itertools import chain

import numpy as np
from scipy import sparse

from gridpab.arrays import Bools
from gridpab.backends import cbc


class Master:
    """Rows `matrix` @ z <= `most`: one point of each clique of clashes, not all of a conflict."""

    def __init__(self, clashes: Bools, conflicts: list[list[int]]) -> None:
        cliques = _cliques(clashes)
        self._members = cliques + conflicts
        self._most = np.array([1] * len(cliques) + [len(each) - 1 for each in conflicts])
        columns = np.fromiter(chain.from_iterable(self._members), dtype=np.int64)
        starts = np.cumsum([0, *map(len, self._members)])
        shape = len(self._members), len(clashes)
        self._matrix = sparse.csr_array((np.ones(len(columns)), columns, starts), shape=shape)

    def at_least(self, count: int, deadline: float | None) -> tuple[Bools | None, bool]:
        """That many points or more or, failing that, whether it is proven that there are none."""
        if self.upper_bound() < count:
            return None, True
        greedy = self._greedy()
        if greedy.sum() >= count:
            return greedy, False
        outcome = cbc.minimise(
            cost=-1,
            matrix=sparse.vstack([self._matrix, np.ones((1, len(greedy)))]),
            row_lower=np.append(np.full(len(self._most), -np.inf), count),
            row_upper=np.append(self._most, np.inf),
            lower=0,
            upper=1,
            integer=True,
            deadline=deadline,
            plain=True,
        )
        if outcome.solution is None:
            return None, outcome.proven
        return outcome.solution > 0.5, False

    def upper_bound(self) -> int:
        """Each row in turn takes the points that no earlier one took, and loses its surplus."""
        sizes = np.diff(self._matrix.indptr)
        load = self._matrix @ self._matrix.sum(axis=0)
        taken: set[int] = set()
        bound = int(self._matrix.shape[1])
        for row in np.lexsort((load, self._most / sizes)).tolist():
            free = [point for point in self._members[row] if point not in taken]
            if len(free) > self._most[row]:
                taken.update(free)
                bound -= len(free) - self._most[row]
        return bound

    def _greedy(self) -> Bools:
        """Drops the points with the most conflicts, then takes back those that fit after all."""
        by_point = self._matrix.T.tocsr()
        kept = np.ones(self._matrix.shape[1], dtype=bool)
        surplus = np.diff(self._matrix.indptr) - self._most
        dropped = []
        while (load := kept * (by_point @ surplus.clip(0))).any():
            point = int(load.argmax())
            rows = by_point.indices[by_point.indptr[point] : by_point.indptr[point + 1]]
            surplus[rows] -= 1
            kept[point] = False
            dropped.append((point, rows))
        for point, rows in reversed(dropped):
            if surplus[rows].max() < 0:
                surplus[rows] += 1
                kept[point] = True
        return kept


def _cliques(clashes: Bools) -> list[list[int]]:
    """Sets of points that all clash, covering every clash: fewer and tighter rows than pairs."""
    # A set of points is the bits of an integer.
    packed = np.packbits(clashes, axis=1, bitorder="little")
    neighbours = [int.from_bytes(row.tobytes(), "little") for row in packed]
    uncovered = neighbours.copy()
    cliques = []
    for first in range(len(clashes)):
        while uncovered[first]:
            members, bits, candidates = [first], 1 << first, neighbours[first]
            wanted = uncovered[first]
            while candidates:
                point = ((candidates & wanted) or candidates).bit_length() - 1
                members.append(point)
                bits |= 1 << point
                candidates &= neighbours[point]
                wanted = (wanted & uncovered[point] & candidates) or uncovered[first]
            for point in members:
                uncovered[point] &= ~bits
            cliques.append(members)
    return cliques
