"""A network message checked for consistency and laid out as arrays."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import chain, repeat
from operator import itemgetter
from typing import cast

import numpy as np

from gridpab.arrays import Floats, Ints
from gridpab.errors import Fault, InputError, suggestion
from gridpab.lazy import lazy
from gridpab.messages.network import Branch, Bus, Generator, Injection, Network

_MOST_SUGGESTIONS = 20


def duplicate_faults(table: str, ids: Iterable[object], field: str = "id") -> list[Fault]:
    first_row: dict[str, int] = {}
    return [
        Fault(f"{table}[{row}].{field}", f"duplicate: {each!r} is also {table}[{first}]")
        for row, each in enumerate(ids)
        if (first := first_row.setdefault(str(each), row)) != row
    ]


class Index:
    """Finds the row of an element by its id or, failing that, by a name that only it has."""

    def __init__(self, noun: str, elements: Sequence[Bus | Branch | Generator | Injection]) -> None:
        self._noun = noun
        self._elements = elements
        ids: list[int | str] = [element.id for element in elements]
        self._ids, self.by_own_id = ids, dict(zip(ids, range(len(ids)), strict=True))
        self._kinds = set(map(type, ids))

    @lazy
    def by_id(self) -> dict[str, int]:
        """A number is written out."""
        if int not in self._kinds:
            return cast(dict[str, int], self.by_own_id)
        return dict(zip(map(str, self._ids), range(len(self._ids)), strict=True))

    @property
    def has_duplicates(self) -> bool:
        return len(self.by_id if len(self._kinds) > 1 else self.by_own_id) < len(self._ids)

    @lazy
    def _by_name(self) -> dict[str, int | None]:
        uses = Counter(element.name for element in self._elements)
        return {
            element.name: row if uses[element.name] == 1 else None
            for row, element in enumerate(self._elements)
            if element.name
        }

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
            if isinstance(self._elements[row].id, int):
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
        named = zip(self.ids, pairs, strict=True)
        lines = [injections[row].model_copy(update={"id": name}) for name, (row, _) in named]
        self.index = Index("DC line", lines)


class Grid:
    """Rows of every array follow the rows of the message's tables."""

    def __init__(self, network: Network) -> None:
        self.network = network
        buses, branches = network.buses, network.branches
        self.buses = Index("bus", buses)
        self.branches = Index("branch", branches)
        self.generators = Index("generator", network.generators)

        faults = duplicate_faults("injections", (each.id for each in network.injections))
        for table, index in (
            ("buses", self.buses),
            ("branches", self.branches),
            ("generators", self.generators),
        ):
            elements = getattr(network, table)
            if index.has_duplicates:
                faults += duplicate_faults(table, (each.id for each in elements))
        self.from_bus = self._bus_rows("branches", "from_bus", faults)
        self.to_bus = self._bus_rows("branches", "to_bus", faults)
        self.generator_bus = self._bus_rows("generators", "bus", faults)
        self.injection_bus = injection_bus = self._bus_rows("injections", "bus", faults)
        if faults:
            raise InputError(faults)

        on, reference, load_mw, shunt_mw = columns_of(
            buses, "in_service reference load_mw shunt_mw"
        )
        self.bus_in_service, self.bus_is_reference = on > 0, reference > 0
        self.load_mw, self.shunt_mw = load_mw * on, shunt_mw * on
        self.injection_mw: Floats = np.zeros(len(buses))
        fed_mw = np.array([each.p_mw for each in network.injections]) * on[injection_bus]
        np.add.at(self.injection_mw, injection_bus, fed_mw)
        self.dc_lines = DcLines(network.injections, injection_bus, fed_mw)

        closed, reactance_pu, tap, shift_deg, self.rating_mw, self.emergency_rating_mw = columns_of(
            branches, "in_service reactance_pu tap shift_deg rating_mw emergency_rating_mw"
        )
        self.reactance_pu, self.shift_rad = reactance_pu * tap, np.radians(shift_deg)
        self.branch_in_service = closed * on[self.from_bus] * on[self.to_bus] > 0

    @lazy
    def generator_range_mw(self) -> Floats:
        """Each generator's least and most output, as two rows; infinite where not given."""
        limits = [(each.min_mw, each.max_mw) for each in self.network.generators]
        limits_mw = np.array(limits, dtype=float).reshape(-1, 2).T
        return np.where(np.isnan(limits_mw), [[-np.inf], [np.inf]], limits_mw)

    def _bus_rows(self, table: str, field: str, faults: list[Fault]) -> Ints:
        references = list(map(itemgetter(field), map(vars, getattr(self.network, table))))
        rows = np.fromiter(map(self.buses.by_own_id.get, references, repeat(-1)), np.int64)
        for row in np.flatnonzero(rows < 0):
            written_out = self.buses.by_id.get(references[row])
            place = f"{table}[{row}].{field}"
            rows[row] = (
                self.buses.find(references[row], place, faults)
                if written_out is None
                else written_out
            )
        return rows

    def bus_label(self, row: int) -> str:
        bus = self.network.buses[row]
        return f"bus {bus.id}" + (f" ({bus.name})" if bus.name not in ("", str(bus.id)) else "")

    def branch_label(self, row: int) -> str:
        return _label(self.network.branches[row])

    def unit_label(self, unit_id: str) -> str:
        row = self.generators.by_id.get(unit_id)
        return unit_id if row is None else _label(self.network.generators[row])


def columns_of(
    elements: Sequence[Bus | Branch | Generator | Injection], fields: str
) -> list[Floats]:
    """None is NaN. Each element is visited once: fetching it costs more than reading it."""
    values = chain.from_iterable(map(itemgetter(*fields.split()), map(vars, elements)))
    return list(np.fromiter(values, float).reshape(-1, len(fields.split())).T.copy())


def _label(element: Branch | Generator) -> str:
    return element.id + (f" ({element.name})" if element.name not in ("", element.id) else "")
