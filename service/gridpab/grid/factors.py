"""Everything that depends on the switching state alone, kept from one base point to the next."""

from dataclasses import dataclass
from weakref import WeakValueDictionary

import numpy as np

from gridpab.arrays import Ints
from gridpab.grid.model import Grid
from gridpab.grid.outage_factors import OutageFactors
from gridpab.grid.topology import Topology

Named = tuple[tuple[str, tuple[int, ...]], ...]


@dataclass(frozen=True)
class Contingencies:
    """`ids` and `branches` are in the order of `factors`. `skipped` holds ids, each with why."""

    ids: list[str]
    branches: list[Ints]
    factors: OutageFactors
    skipped: list[tuple[str, str]]

    @property
    def evaluated(self) -> int:
        return len(self.ids) - len(self.factors.unsolvable)


class Factors:
    def __init__(self, grid: Grid, outages: frozenset[int]) -> None:
        self.topology = Topology(grid, outages)
        self._in_use: WeakValueDictionary[Named, Contingencies] = WeakValueDictionary()
        self._last: Contingencies | None = None

    def contingencies(self, named: Named) -> Contingencies:
        # The last is kept for the next base point, and any other while a base point uses it.
        found = self._in_use.get(named) or self._in_use.setdefault(named, self._evaluate(named))
        self._last = found
        return found

    def _evaluate(self, named: Named) -> Contingencies:
        ids, branches, skipped = [], [], []
        for name, rows in named:
            closed = np.array([row for row in rows if self.topology.in_service[row]], np.int64)
            closed = self._without_last_winding(closed)
            if not len(closed):
                skipped.append((name, "already_out"))
            elif self.topology.splits(closed):
                skipped.append((name, "splits"))
            else:
                ids.append(name)
                branches.append(closed)
        factors = OutageFactors(self.topology, branches)
        skipped += [(ids[at], "unsolvable") for at in factors.unsolvable]
        return Contingencies(ids, branches, factors, skipped)

    def _without_last_winding(self, closed: Ints) -> Ints:
        """Losing a three-winding transformer strands only its star point, which splits nothing.

        One winding is left closed instead; it then carries no flow.
        """
        if len(closed) < 3:
            return closed
        branches = self.topology.grid.network.branches
        ids = {branches[row].id: row for row in closed.tolist()}
        last = [
            row
            for name, row in ids.items()
            if name.endswith("-hv")
            and {f"{name[:-3]}-mv", f"{name[:-3]}-lv"} <= ids.keys()
            and self._is_bare_star(branches[row].to_bus)
        ]
        return closed[~np.isin(closed, last)]

    def _is_bare_star(self, bus: int | str) -> bool:
        grid = self.topology.grid
        row = grid.buses.get(bus)
        ends = np.count_nonzero((grid.from_bus == row) | (grid.to_bus == row))
        return bool(ends == 3 and not (grid.load_mw[row] or grid.injection_mw[row]))
