"""Everything that depends on the switching state alone, kept from one base point to the next."""

from weakref import WeakValueDictionary

from gridpab.grid.contingencies import Contingencies, Feeders, Loss
from gridpab.grid.model import Grid
from gridpab.grid.topology import Topology


class Factors:
    def __init__(self, grid: Grid, outages: frozenset[int]) -> None:
        self.topology = Topology(grid, outages)
        self._in_use: WeakValueDictionary[object, Contingencies] = WeakValueDictionary()
        self._last: Contingencies | None = None

    def contingencies(self, losses: tuple[Loss, ...], feeders: Feeders) -> Contingencies:
        # The last is kept for the next base point, and any other while a base point uses it.
        key = losses, feeders.key
        if (found := self._in_use.get(key)) is None or found.work.has_failed:
            found = self._in_use[key] = Contingencies(self.topology, losses, feeders)
        self._last = found
        found.work.finish()
        return found
