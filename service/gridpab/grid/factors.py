"""Everything that depends on the switching state alone, kept from one base point to the next."""

from weakref import WeakValueDictionary

from gridpab.grid.contingencies import Contingencies
from gridpab.grid.loss import Losses
from gridpab.grid.model import Grid
from gridpab.grid.response import FlowResponse
from gridpab.grid.sparse_rows import SparseRows
from gridpab.grid.topology import Topology
from gridpab.grid.upsets import Feeders


class Factors:
    def __init__(self, grid: Grid, outages: frozenset[int]) -> None:
        self.topology = Topology(grid, outages)
        self._in_use: WeakValueDictionary[object, Contingencies] = WeakValueDictionary()
        self._last: Contingencies | None = None
        self._response: FlowResponse | None = None

    def response(self, patterns: SparseRows) -> FlowResponse:
        """The next base point usually has its units and plants at the same buses."""
        last = self._response
        if last is None or not last.patterns.equals(patterns):
            last = self._response = FlowResponse(self.topology, patterns)
        return last

    def contingencies(self, losses: Losses, feeders: Feeders) -> Contingencies:
        # The last is kept for the next base point, and any other while a base point uses it.
        key = losses, feeders.key
        if (found := self._in_use.get(key)) is None or found.work.has_failed:
            found = self._in_use[key] = Contingencies(self.topology, losses, feeders)
        self._last = found
        found.work.finish()
        return found
