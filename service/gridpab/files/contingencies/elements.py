"""Finds the branches and generators that a list means, by their ids or by their buses."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

from gridpab.errors import Fault
from gridpab.files.contingencies.entries import UnusableError
from gridpab.grid.model import Grid
from gridpab.lazy import lazy
from gridpab.model.lookup import Lookup

_TWO_ENDS = re.compile(r"[LTS]-\d+-\d+-(.+)")
_THREE_ENDS = re.compile(r"T-\d+-\d+-\d+-(.+)-[hml]v")
_WINDING = re.compile(r"(.+)-([hml]v)")
_MACHINE = re.compile(r"B\d+-G(.+)")


class SwitchedCircuit(NamedTuple):
    """What is switched as one: a branch, or the windings of a three-winding transformer.

    `buses` are rows, in the order of `branches` for windings. `label` is the circuit id that a
    RAW file gave it.
    """

    id: str
    buses: tuple[int, ...]
    branches: tuple[str, ...]
    label: str | None
    in_service: bool


class Elements:
    """Each method raises UnusableError rather than guess. Buses are passed as rows."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.network = grid, grid.network
        # One list for all, as suggestions are slow and stop after its first few faults.
        self._faults: list[Fault] = []

    def branches(self, name: str) -> list[str]:
        rows = Lookup(self.grid, self._faults).switched([name], "")
        if -1 in rows:
            raise UnusableError(self._faults[-1].reason)
        return [self.network.branches[row].id for row in rows]

    def bus(self, reference: int | str) -> int:
        if (row := self.grid.buses.find(reference, "", self._faults)) < 0:
            raise UnusableError(self._faults[-1].reason)
        return row

    def around(self, bus: int) -> list[str]:
        """The branches whose loss cuts a bus off."""
        if not (found := self._branches_at.get(bus)):
            raise UnusableError(f"no branch in service reaches {self.grid.bus_label(bus)}")
        return found

    def between(self, buses: Sequence[int], label: str) -> SwitchedCircuit:
        found = self._circuits_between.get(tuple(sorted(buses)), [])
        ends = " and ".join(str(self.network.buses[bus].id) for bus in buses)
        labels = [each.label for each in found]
        return found[
            _pick(labels, label, "circuit", f"between buses {ends}", lambda: self._alike(found))
        ]

    def machine(self, bus: int, label: str) -> str:
        ids = self._generators_at.get(bus, [])
        labels = [found[1] if (found := _MACHINE.fullmatch(id)) else None for id in ids]
        where = f"at bus {self.network.buses[bus].id}"
        # Even machines of one type differ in their dispatch.
        return ids[_pick(labels, label, "machine", where, lambda: len(ids) == 1)]

    @lazy
    def circuits(self) -> list[SwitchedCircuit]:
        grid, found = self.grid, []
        ends = list(zip(grid.from_bus.tolist(), grid.to_bus.tolist(), strict=True))
        closed = grid.branch_in_service.tolist()
        for row, branch in enumerate(self.network.branches):
            winding = _WINDING.fullmatch(branch.id)
            ids = tuple(f"{winding[1]}-{side}" for side in ("hv", "mv", "lv")) if winding else ()
            if not (winding and all(id in grid.branches.by_id for id in ids)):
                named = _TWO_ENDS.fullmatch(branch.id)
                label = named[1] if named else None
                found.append(
                    SwitchedCircuit(branch.id, ends[row], (branch.id,), label, closed[row])
                )
            elif winding[2] == "hv":
                rows = [grid.branches.by_id[id] for id in ids]
                star = set.intersection(*(set(ends[each]) for each in rows))
                buses = tuple(ends[each][ends[each][0] in star] for each in rows)
                named = _THREE_ENDS.fullmatch(branch.id)
                in_service = sum(closed[each] for each in rows) > 1
                found.append(
                    SwitchedCircuit(winding[1], buses, ids, named and named[1], in_service)
                )
        return found

    @lazy
    def _circuits_between(self) -> dict[tuple[int, ...], list[SwitchedCircuit]]:
        found = defaultdict(list)
        for circuit in self.circuits:
            found[tuple(sorted(circuit.buses))].append(circuit)
        return found

    @lazy
    def _branches_at(self) -> dict[int, list[str]]:
        grid, found = self.grid, defaultdict(list)
        for row in grid.branch_in_service.nonzero()[0].tolist():
            for bus in {int(grid.from_bus[row]), int(grid.to_bus[row])}:
                found[bus].append(self.network.branches[row].id)
        return found

    @lazy
    def _generators_at(self) -> dict[int, list[str]]:
        found = defaultdict(list)
        for bus, each in zip(
            self.grid.generator_bus.tolist(), self.network.generators, strict=True
        ):
            found[bus].append(each.id)
        return found

    def _alike(self, circuits: list[SwitchedCircuit]) -> bool:
        branches, rows = self.network.branches, self.grid.branches.by_id
        fields = [
            [branches[rows[id]].model_dump(exclude={"id", "name"}) for id in each.branches]
            for each in circuits
        ]
        return all(each == fields[0] for each in fields)


def _pick(
    labels: Sequence[str | None], wanted: str, noun: str, where: str, alike: Callable[[], bool]
) -> int:
    """Where the network has no labels, elements count from 1 as long as their order is harmless."""
    wanted = wanted.strip().upper() or "1"
    if not labels:
        raise UnusableError(f"the network has no {noun} {where}")
    if None in labels:
        if not alike():
            raise UnusableError(
                f"the network does not say which of its {len(labels)} {noun}s {where} is {wanted!r}"
            )
        labels = [str(at + 1) for at in range(len(labels))]
    matches = [at for at, label in enumerate(labels) if str(label).upper() == wanted]
    if len(matches) != 1:
        count, known = "more than one" if matches else "no", ", ".join(map(str, labels))
        raise UnusableError(f"the network has {count} {noun} {wanted!r} {where}; it has {known}")
    return matches[0]
