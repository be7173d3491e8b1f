"""Everything that depends on the switching state alone, kept from one base point to the next."""

from dataclasses import dataclass

import numpy as np

from gridpab.arrays import Ints
from gridpab.grid.model import Grid
from gridpab.grid.outage_factors import OutageFactors
from gridpab.grid.topology import Topology
from gridpab.messages.boundaries import SkippedContingency

Named = tuple[tuple[str, tuple[int, ...]], ...]


@dataclass(frozen=True)
class Contingencies:
    """`ids` and `branches` are in the order of `factors`."""

    ids: list[str]
    branches: list[Ints]
    factors: OutageFactors
    skipped: list[SkippedContingency]

    @property
    def evaluated(self) -> int:
        return len(self.ids) - len(self.factors.unsolvable)


class Factors:
    def __init__(self, grid: Grid, outages: frozenset[int]) -> None:
        self.topology = Topology(grid, outages)
        self.used = False
        self._contingencies: tuple[Named, Contingencies] | None = None

    def contingencies(self, named: Named) -> Contingencies:
        if self._contingencies is None or self._contingencies[0] != named:
            self._contingencies = named, self._evaluate(named)
        return self._contingencies[1]

    def _evaluate(self, named: Named) -> Contingencies:
        ids, branches, skipped = [], [], []
        for name, rows in named:
            closed = np.array([row for row in rows if self.topology.in_service[row]], np.int64)
            if not len(closed):
                skipped.append(SkippedContingency(id=name, reason="is already out of service"))
            elif self.topology.splits(closed):
                skipped.append(SkippedContingency(id=name, reason="splits the grid"))
            else:
                ids.append(name)
                branches.append(closed)
        factors = OutageFactors(self.topology, branches)
        reason = "leaves a grid whose DC power flow has no solution"
        skipped += [SkippedContingency(id=ids[at], reason=reason) for at in factors.unsolvable]
        return Contingencies(ids, branches, factors, skipped)
