"""Finds the rows that a base point's names stand for, and gathers the faults."""

from collections.abc import Sequence

import numpy as np

from gridpab.arrays import Ints
from gridpab.errors import Fault
from gridpab.grid.model import Grid, duplicate_faults


class Lookup:
    """A name that is not found gives row -1 and a fault. In `field`, {} is the name's place."""

    def __init__(self, grid: Grid, faults: list[Fault]) -> None:
        self.grid, self.faults = grid, faults
        self._dead_buses = set((~grid.bus_in_service).nonzero()[0].tolist())

    def branches(self, ids: Sequence[str], field: str) -> list[int]:
        rows, find = self.grid.branches.plain_rows(ids), self.grid.branches.find
        return [
            find(ids[at], field.format(at), self.faults) if row < 0 else row
            for at, row in enumerate(rows)
        ]

    def distinct_branches(self, ids: Sequence[str], table: str) -> Ints:
        """For a table with a row for each of some branches."""
        rows = self.branches(ids, table + "[{}].branch")
        if -1 not in rows and len(set(rows)) < len(rows):
            found = (self.grid.network.branches[row].id for row in rows)
            self.faults += duplicate_faults(table, found, "branch")
        return np.array(rows, dtype=np.int64)

    def switched(self, ids: Sequence[str], field: str) -> list[int]:
        """As `branches`, but a three-winding transformer stands for its three."""
        if -1 not in (rows := self.grid.branches.plain_rows(ids)):
            return rows
        find = self.grid.branches.find
        return [
            row
            for at, each in enumerate(ids)
            for row in self._windings(each) or [find(each, field.format(at), self.faults)]
        ]

    def plain_buses(self, buses: Sequence[int | str | None]) -> list[int]:
        """The row of each that is just the id of a bus in service, and -1 for any other."""
        rows, dead = self.grid.buses.plain_rows(buses), self._dead_buses
        return [-1 if row in dead else row for row in rows] if dead else rows

    def live_bus(self, bus: int | str, field: str) -> int:
        row = self.grid.buses.find(bus, field, self.faults)
        if row >= 0 and not self.grid.bus_in_service[row]:
            self.faults.append(Fault(field, f"{self.grid.bus_label(row)} is out of service"))
        return row

    def _windings(self, reference: str) -> list[int]:
        get = self.grid.branches.get
        if get(reference) is None:
            for joint in "- ":
                rows = [get(f"{reference}{joint}{side}") for side in ("hv", "mv", "lv")]
                if None not in rows:
                    return [row for row in rows if row is not None]
        return []
