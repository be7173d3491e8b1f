"""Which buses hang together, and which branches alone hold them together."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, depth_first_order

from gridpab.arrays import Bools, Floats, Ints
from gridpab.grid.model import Grid
from gridpab.lazy import lazy


def components(grid: Grid, closed: Bools) -> tuple[int, Ints]:
    """How many parts the `closed` branches make, and each bus's part."""
    size = len(grid.load_mw)
    ends = (grid.from_bus[closed], grid.to_bus[closed])
    graph = sparse.coo_array((np.ones(len(ends[0])), ends), shape=(size, size))
    count, part = connected_components(graph, directed=False)
    return int(count), part.astype(np.int64)


class DepthFirstTree:
    """In such a tree, a branch is a bridge unless another leaves the subtree below it."""

    def __init__(self, grid: Grid, closed: Bools) -> None:
        rows, root = np.flatnonzero(closed), len(grid.load_mw)
        start, end = grid.from_bus[rows], grid.to_bus[rows]
        # One more node, joined once to each island, lets a single search reach them all.
        _, entries = np.unique(components(grid, closed)[1], return_index=True)
        ends = np.append(start, np.full(len(entries), root)), np.append(end, entries)
        graph = sparse.csr_array((np.ones(len(ends[0])), ends), shape=(root + 1, root + 1))
        self._order, self._parent = depth_first_order(graph, root, directed=False)
        self._grid, self._rank = grid, np.argsort(self._order)
        upper, lower = np.where(self._rank[start] < self._rank[end], [start, end], [end, start])
        leaving = np.bincount(lower, minlength=root + 1) - np.bincount(upper, minlength=root + 1)
        self.is_bridge: Bools = np.zeros(len(closed), dtype=bool)
        self.is_bridge[rows] = (self._parent[lower] == upper) & (self._summed(leaving)[lower] == 1)

    def below(self, bridge: int) -> Ints:
        """The buses on one side of a bridge."""
        first = self._rank[[self._grid.from_bus[bridge], self._grid.to_bus[bridge]]].max()
        return np.array(self._order[first : first + self._sizes[self._order[first]]], np.int64)

    @lazy
    def _sizes(self) -> Ints:
        return self._summed(np.ones(len(self._order), dtype=np.int64))

    def _summed(self, by_node: Ints) -> Ints:
        """For each node, the sum over its subtree."""
        sums, upward = by_node.tolist(), self._order[:0:-1]
        for bus, above in zip(upward.tolist(), self._parent[upward].tolist(), strict=True):
            sums[above] += sums[bus]
        return np.array(sums)


def split(
    grid: Grid, closed: Bools, island: Ints, lost: Ints, preference: Floats
) -> tuple[Ints, Ints]:
    """The buses that losing these branches cuts off, and as many of them as split nothing.

    Of each island, the part with the most buses stays, or at a tie the one whose buses add up to
    the greater `preference`.
    """
    remaining = closed.copy()
    remaining[lost] = False
    count, part = components(grid, remaining)
    best_first = np.lexsort((-np.bincount(part, preference), -np.bincount(part)))
    island_of_part = np.zeros(count, dtype=np.int64)
    island_of_part[part] = island
    stays = best_first[np.unique(island_of_part[best_first], return_index=True)[1]]
    joined, spare = np.arange(count), []
    for row in lost.tolist():
        one, other = joined[part[[grid.from_bus[row], grid.to_bus[row]]]]
        if one == other:
            spare.append(row)
        joined[joined == one] = other
    return np.flatnonzero(~np.isin(part, stays)), np.array(spare, dtype=np.int64)
