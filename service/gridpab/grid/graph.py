"""Which buses hang together, and which branches alone hold them together."""

import numpy as np

from gridpab.arrays import Bools, Floats, Ints
from gridpab.grid.model import Grid
from gridpab.kernels.library import call


def components(grid: Grid, closed: Bools) -> tuple[int, Ints]:
    """How many parts the `closed` branches make, and each bus's part."""
    tree = DepthFirstTree(grid, closed)
    return tree.part_count, tree.part


class DepthFirstTree:
    """In such a tree, a branch is a bridge unless another leaves the subtree below it.

    The parts that the `closed` branches make are numbered by their first bus.
    """

    def __init__(self, grid: Grid, closed: Bools) -> None:
        self._grid = grid
        self.part, self._order, self._rank, self._size = np.empty((4, len(grid.load_mw)), np.int64)
        self.is_bridge: Bools = np.empty(len(closed), dtype=bool)
        self.part_count = call(
            "search_depth_first",
            buses=len(grid.load_mw),
            branches=len(closed),
            from_bus=grid.from_bus,
            to_bus=grid.to_bus,
            closed=closed,
            part=self.part,
            order=self._order,
            rank=self._rank,
            size=self._size,
            is_bridge=self.is_bridge,
        )

    def below(self, bridge: int) -> Ints:
        """The buses on one side of a bridge."""
        first = max(self._rank[self._grid.from_bus[bridge]], self._rank[self._grid.to_bus[bridge]])
        return np.array(self._order[first : first + self._size[self._order[first]]])


def split(
    grid: Grid, closed: Bools, island: Ints, lost: list[int], preference: Floats
) -> tuple[Ints, list[int]]:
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
    for row in lost:
        one, other = joined[part[[grid.from_bus[row], grid.to_bus[row]]]]
        if one == other:
            spare.append(row)
        joined[joined == one] = other
    return np.flatnonzero(~np.isin(part, stays)), spare
