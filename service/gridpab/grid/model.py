"""A network message checked for consistency and laid out as arrays."""

from collections.abc import Iterable, Sequence
from itertools import compress, repeat
from operator import ne
from typing import Any, cast

import numpy as np

from gridpab.arrays import Floats, Ints
from gridpab.errors import Fault, InputError, suggestion
from gridpab.grid.columns import column, fields_of
from gridpab.lazy import lazy
from gridpab.messages.fields import Input
from gridpab.messages.network import Injection, Network

_MOST_SUGGESTIONS = 20


def duplicate_faults(table: str, ids: Iterable[object], field: str = "id") -> list[Fault]:
    ids = list(ids)
    if len(set(map(str, ids))) == len(ids):
        return []
    first_row: dict[str, int] = {}
    return [
        Fault(f"{table}[{row}].{field}", f"duplicate: {each!r} is also {table}[{first}]")
        for row, each in enumerate(ids)
        if (first := first_row.setdefault(str(each), row)) != row
    ]


class Index:
    """Finds the row of an element by its id or, failing that, by a name that only it has."""

    def __init__(self, noun: str, ids: list[Any], names: list[str]) -> None:
        self._noun, self.ids, self._names = noun, ids, names
        self.by_own_id: dict[int | str | None, int] = dict(zip(ids, range(len(ids)), strict=True))
        # Only buses may have numbers.
        self._kinds = set(map(type, ids)) if noun == "bus" else {str}

    @lazy
    def by_id(self) -> dict[str, int]:
        """A number is written out."""
        if int not in self._kinds:
            return cast(dict[str, int], self.by_own_id)
        return dict(zip(map(str, self.ids), range(len(self.ids)), strict=True))

    @property
    def has_duplicates(self) -> bool:
        return len(self.by_id if len(self._kinds) > 1 else self.by_own_id) < len(self.ids)

    @lazy
    def _by_name(self) -> dict[str, int | None]:
        rows: dict[str, int | None] = {}
        for row, name in compress(enumerate(self._names), self._names):
            rows[name] = None if name in rows else row
        return rows

    @lazy
    def _aliases(self) -> set[str]:
        """The names that are not their element's id."""
        names = self._names
        return set(compress(names, map(ne, names, self.ids))) - {""} if any(names) else set()

    def plain_rows(self, references: Sequence[int | str | None]) -> list[int]:
        """Quick for many: the row of each that is just an id, and -1 for `find` to judge."""
        if not references:
            return []
        rows = list(map(self.by_own_id.get, references, repeat(-1)))
        if str in self._kinds and (aliases := self._aliases):
            return [
                -1 if each in aliases else row for each, row in zip(references, rows, strict=True)
            ]
        return rows

    def label(self, row: int) -> str:
        written, name = str(self.ids[row]), self._names[row]
        return written if name in ("", written) else f"{written} ({name})"

    def get(self, reference: int | str) -> int | None:
        row = self.by_id.get(str(reference))
        # A number is never tried as a name: pandapower often names bus 0 "1".
        if row is None and isinstance(reference, str):
            return self._by_name.get(reference)
        return row

    def find(self, reference: int | str, field: str, faults: list[Fault]) -> int:
        """The row, or -1 with a fault added."""
        if isinstance(reference, int) and reference in self.by_own_id:
            return self.by_own_id[reference]
        namesake = self._by_name.get(reference) if isinstance(reference, str) else None
        if (row := self.by_id.get(str(reference), namesake)) is not None:
            if namesake in (None, row):
                return row
            reason = f"{reference!r} is the id of one {self._noun} and the name of another"
            if isinstance(self.ids[row], int):
                reason += "; write it as a number to mean the id"
        elif reference in self._by_name:
            reason = f"more than one {self._noun} is named {reference!r}; use its id"
        else:
            reason = f"unknown {self._noun} {reference!r}"
            if isinstance(reference, str) and len(faults) < _MOST_SUGGESTIONS:
                reason += suggestion(reference, [*self._by_name, *self.by_id])
        faults.append(Fault(field, reason))
        return -1


class DcLines:
    """A row for each pair of injections `X-from` and `X-to`: their rows, buses and MW."""

    def __init__(self, injections: Sequence[Injection], bus: Ints, p_mw: Floats) -> None:
        row_of = {each.id: row for row, each in enumerate(injections)}
        starts = [name.removesuffix("-from") for name in row_of if name.endswith("-from")]
        self.ids = [name for name in starts if f"{name}-to" in row_of]
        pairs = [(row_of[f"{name}-from"], row_of[f"{name}-to"]) for name in self.ids]
        rows = np.array(pairs, dtype=np.int64).reshape(-1, 2)
        self.injection, self.bus = rows, bus[rows]
        self.mw: Floats = p_mw[rows]
        self.index = Index("DC line", self.ids, [injections[row].name for row, _ in pairs])


class Grid:
    """Rows of every array follow the rows of the message's tables."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.buses, bus_numbers = _read(
            "bus", network.buses, "in_service reference load_mw shunt_mw"
        )
        self.branches, (from_bus, to_bus, *branch_numbers) = _read(
            "branch",
            network.branches,
            "from_bus to_bus in_service reactance_pu tap shift_deg rating_mw emergency_rating_mw",
        )
        self.generators, (at_bus, min_mw, max_mw) = _read(
            "generator", network.generators, "bus min_mw max_mw"
        )
        injection_ids, fed_bus, p_mw = fields_of(network.injections, "id bus p_mw")

        faults = duplicate_faults("injections", injection_ids)
        for table, index in (
            ("buses", self.buses),
            ("branches", self.branches),
            ("generators", self.generators),
        ):
            if index.has_duplicates:
                faults += duplicate_faults(table, index.ids)
        self.from_bus = self._bus_rows(from_bus, "branches[{}].from_bus", faults)
        self.to_bus = self._bus_rows(to_bus, "branches[{}].to_bus", faults)
        self.generator_bus = self._bus_rows(at_bus, "generators[{}].bus", faults)
        self.injection_bus = self._bus_rows(fed_bus, "injections[{}].bus", faults)
        if faults:
            raise InputError(faults)

        on, reference, load_mw, shunt_mw = map(column, bus_numbers)
        self.bus_in_service, self.bus_is_reference = on > 0, reference > 0
        self.load_mw, self.shunt_mw = load_mw * on, shunt_mw * on
        fed_mw = column(p_mw) * on[self.injection_bus]
        self.injection_mw: Floats = np.bincount(self.injection_bus, fed_mw, len(on)).astype(float)
        self.dc_lines = DcLines(network.injections, self.injection_bus, fed_mw)
        # Each generator's least and most output, as two rows.
        self.generator_range_mw: Floats = np.array(
            [column(min_mw, -np.inf), column(max_mw, np.inf)]
        )

        closed, reactance_pu, tap, shift_deg, self.rating_mw, self.emergency_rating_mw = map(
            column, branch_numbers
        )
        self.reactance_pu, self.shift_rad = reactance_pu * tap, np.radians(shift_deg)
        self.branch_in_service = closed * on[self.from_bus] * on[self.to_bus] > 0

    def _bus_rows(self, references: list[Any], field: str, faults: list[Fault]) -> Ints:
        """Within the network, an id goes before another bus's name."""
        found = map(self.buses.by_own_id.get, references, repeat(-1))
        rows = np.fromiter(found, np.int64, len(references))
        for at in (rows < 0).nonzero()[0].tolist():
            row = self.buses.by_id.get(references[at])
            rows[at] = (
                self.buses.find(references[at], field.format(at), faults) if row is None else row
            )
        return rows

    def bus_label(self, row: int) -> str:
        return f"bus {self.buses.label(row)}"

    def branch_label(self, row: int) -> str:
        return self.branches.label(row)

    def unit_label(self, unit_id: str) -> str:
        row = self.generators.by_id.get(unit_id)
        return unit_id if row is None else self.generators.label(row)


def _read(noun: str, elements: Sequence[Input], fields: str) -> tuple[Index, list[list[Any]]]:
    ids, names, *others = fields_of(elements, f"id name {fields}")
    return Index(noun, ids, names), others
