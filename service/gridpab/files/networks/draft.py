"""Collects the elements that a reader finds, and applies the rules that all formats share."""

import math
import re
from collections import defaultdict
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridpab.arrays import Ints
from gridpab.errors import Fault, InputError
from gridpab.files.networks.account import MissingPower, PowerBook
from gridpab.grid.model import Grid
from gridpab.messages.fields import LARGEST_MW, LONGEST_NAME
from gridpab.messages.network import MOST_BRANCHES, MOST_BUSES, MOST_GENERATORS, WARNING, Network
from gridpab.messages.validation import MOST_FAULTS, validate
from gridpab.phrases import counted, listed

BusKey = int | str
Row = dict[str, Any]

# Exporters write "no limit" as a huge number; pandapower's converters write this, in kA or MVA.
PLACEHOLDER_LIMIT = 99_999

_RENEWABLE = re.compile(r"wind.*|solar.*|pv|rtpv|photovoltaic.*|wt|ws|wp|w[1-4]", re.I)
_STORAGE = re.compile(r"storage|battery|ess|ba|es", re.I)
_NOUNS = {"buses": "bus ", "branches": "", "generators": "", "injections": ""}
_MOST = dict(zip(_NOUNS, (MOST_BUSES, MOST_BRANCHES, MOST_GENERATORS, MOST_BUSES), strict=True))
_LONGEST_NOTE, _MOST_NOTES = 2000, 1000
# The open range of each field that only AC flows need.
_AC_RANGES = {
    "v_pu": (0, 10),
    "angle_deg": (-720, 720),
    **dict.fromkeys(("load_mvar", "shunt_mvar", "q_mvar"), (-LARGEST_MW, LARGEST_MW)),
    **dict.fromkeys(("resistance_pu", "charging_pu"), (-1e12, 1e12)),
    **dict.fromkeys(("from_conductance_pu", "from_susceptance_pu"), (-1e12, 1e12)),
    **dict.fromkeys(("to_conductance_pu", "to_susceptance_pu"), (-1e12, 1e12)),
}
_FIRST_GUESSES = {("buses", "v_pu"), ("buses", "angle_deg")}


def kind_of_fuel(*labels: str) -> str:
    """A generator's kind, from the fuel names and type codes that its file gives it."""
    if any(_RENEWABLE.fullmatch(label) for label in labels):
        return "renewable"
    return "storage" if any(_STORAGE.fullmatch(label) for label in labels) else "unit"


def bus_groups(base_kv: float, **groups: float | str) -> Row:
    """A bus's voltage, `area`, `zone` and `owner`. No flow needs them, so none is refused."""
    fields: Row = {"base_kv": base_kv} if 0 < base_kv < math.inf else {}
    for key, value in groups.items():
        if isinstance(value, str):
            fields[key] = value[:LONGEST_NAME] or None
        elif abs(value) < 2**53 and value == int(value):
            fields[key] = int(value)
    return fields


def islands(grid: Grid) -> Ints:
    """The island of each bus. Unlike a `Topology`, this needs no solvable power flow."""
    size, closed = len(grid.load_mw), grid.branch_in_service
    ends = (grid.from_bus[closed], grid.to_bus[closed])
    graph = sparse.coo_array((np.ones(len(ends[0])), ends), shape=(size, size))
    return np.asarray(connected_components(graph, directed=False)[1], dtype=np.int64)


class Draft:
    """Keyword fields are those of the elements of `Network`."""

    def __init__(self, name: str, base_mva: float) -> None:
        self.name, self.base_mva = name, base_mva
        self._tables: dict[str, list[Row]] = {table: [] for table in _NOUNS}
        self._bus_by_id: dict[BusKey, Row] = {}
        self._notes: list[str] = []
        self._noted: defaultdict[str, dict[str, None]] = defaultdict(dict)
        self._faults: dict[Fault, None] = {}
        self._slacks_mw: dict[str, float | None] = {}
        self._left_out: list[MissingPower] = []
        self._has_true_ac_data = True
        # True once a reader has found the file's own flows to balance at every node.
        self.is_solved = False
        self._places: dict[str, str] = {}

    def note(self, text: str) -> None:
        self._notes.append(text)

    def warn(self, text: str) -> None:
        """A note that casts doubt on every result, so every command and the API repeat it."""
        self._notes.append(WARNING + text)

    def leave_out(self, element: str, p_mw: float, reason: str) -> None:
        """Books equipment in service that the network lacks; `p_mw` is positive if it injects."""
        if abs(p_mw) <= LARGEST_MW:
            self._left_out.append(MissingPower(element, p_mw))
            self.note_on(f"{element} ({p_mw:+z,.6g} MW)", f"Left out, as {reason}")
        else:
            self.refuse(element, "its active power is not a finite number")

    def note_on(self, element: object, text: str) -> None:
        """All elements that get the same `text` are listed in one note."""
        self._noted[text][str(element)] = None

    def refuse(self, element: str, reason: str) -> None:
        self._faults[Fault(element, reason)] = None

    def raise_faults(self) -> None:
        if self._faults:
            raise InputError(list(self._faults)[:MOST_FAULTS])

    def locate(self, element: str, place: str) -> None:
        """Faults that `finish` finds in the element will name this place in the file."""
        self._places[element] = place

    def rule_out_ac(self, element: object, reason: str) -> None:
        """Leaves every resistance unset, since AC flows would be wrong. DC flows are unharmed."""
        self._has_true_ac_data = False
        self.note_on(element, f"AC flows are not available, as {reason}")

    def add_bus(self, id: BusKey, name: str, **fields: Any) -> None:
        self._bus_by_id[id] = self._add(
            "buses", id, name, {"load_mw": 0.0, "shunt_mw": 0.0} | fields
        )

    def add_demand(
        self,
        id: str,
        bus: BusKey,
        load_mw: float = 0,
        shunt_mw: float = 0,
        load_mvar: float = 0,
        shunt_mvar: float = 0,
    ) -> None:
        """All are drawn from the bus but `shunt_mvar`, which is supplied to it."""
        if bus not in self._bus_by_id:
            self.refuse(id, f"unknown bus {bus!r}")
        elif not math.isfinite(load_mw + shunt_mw):
            self.refuse(id, "its active power is not a finite number")
        else:
            row = self._bus_by_id[bus]
            row["load_mw"] += load_mw
            row["shunt_mw"] += shunt_mw
            row["load_mvar"] = row.get("load_mvar", 0.0) + load_mvar
            row["shunt_mvar"] = row.get("shunt_mvar", 0.0) + shunt_mvar

    def mark_slack(self, generator: str, bus: BusKey, stated_mw: float | None = None) -> None:
        """Its output becomes whatever balances its island, as in a power flow.

        Give `stated_mw` if the file has an output for it; only then can the balance be checked.
        """
        is_stated = stated_mw is not None and abs(stated_mw) <= LARGEST_MW
        self._slacks_mw[generator] = stated_mw if is_stated else None
        self._bus_by_id.get(bus, {})["reference"] = True

    def add_branch(self, id: str, name: str, start: BusKey, end: BusKey, **fields: Any) -> None:
        if fields.get("rating_mw") == math.inf:
            fields["rating_mw"] = 0.0
        # Here 0 would mean the normal rating, not the absence of a limit.
        if fields.get("emergency_rating_mw") == math.inf:
            fields["emergency_rating_mw"] = LARGEST_MW if fields.get("rating_mw") else 0.0
        self._add("branches", id, name, {"from_bus": start, "to_bus": end} | fields)

    def add_generator(self, id: str, name: str, bus: BusKey, **fields: Any) -> None:
        # Files say "no limit" with NaN, infinity or a huge number.
        for key in ("min_mw", "max_mw", "cost_per_mwh"):
            if fields.get(key) is not None and not abs(fields[key]) <= LARGEST_MW:
                fields[key] = None
        self._add("generators", id, name, {"bus": bus} | fields)

    def add_injection(self, id: str, name: str, bus: BusKey, p_mw: float, **fields: Any) -> None:
        self._add("injections", id, name, {"bus": bus, "p_mw": p_mw} | fields)

    def add_dc_line(
        self,
        id: str,
        name: str,
        start: BusKey,
        end: BusKey,
        sent_mw: float,
        received_mw: float,
        from_ac: Row | None = None,
        to_ac: Row | None = None,
    ) -> None:
        """`from_ac` and `to_ac` hold the `v_pu` or `q_mvar` of each converter."""
        self.add_injection(f"{id}-from", name, start, 0.0 - sent_mw, **from_ac or {})
        self.add_injection(f"{id}-to", name, end, received_mw, **to_ac or {})
        self.note_on(
            id, "DC lines are held at their set points, unless a base point's links name them"
        )

    def finish(self) -> Network:
        self.raise_faults()
        if not self._tables["buses"]:
            raise InputError.of("", "has no buses")
        self._drop_unusable_ac_data()
        header = {"name": self.name[:LONGEST_NAME], "base_mva": self.base_mva}
        try:
            network = validate(Network, header | self._tables)
            grid = Grid(network)
        except InputError as error:
            raise InputError(map(self._by_id, error.faults[:MOST_FAULTS])) from None
        island = islands(grid)
        buses, generators = list(network.buses), list(network.generators)
        supplied = grid.bus_in_service.copy()
        for row in self._unsupplied_buses(grid, island):
            supplied[row] = False
            buses[row] = buses[row].model_copy(update={"in_service": False})
        for row, p_mw in self._slack_outputs_mw(grid, island).items():
            generators[row] = generators[row].model_copy(update={"p_mw": p_mw})
        slacks_mw = {
            row: self._slacks_mw[each.id]
            for row, each in enumerate(generators)
            if each.id in self._slacks_mw
        }
        book = PowerBook(grid, island, supplied, slacks_mw, self._left_out)
        notes = self._notes + [f"{text}: {listed(list(ids))}." for text, ids in self._noted.items()]
        notes += book.warnings(check_balance=not self.is_solved)
        notes = [note[:_LONGEST_NOTE] for note in notes[-_MOST_NOTES:]]
        tables = {"buses": buses, "generators": generators}
        return network.model_copy(update=tables | {"notes": notes, "account": book.account()})

    def _add(self, table: str, id: BusKey, name: str, fields: Row) -> Row:
        row = {"id": id, "name": name.strip()[:LONGEST_NAME]} | fields
        if len(self._tables[table]) == _MOST[table]:
            raise InputError.of("", f"has more than the limit of {_MOST[table]:,} {table}")
        self._tables[table].append(row)
        return row

    def _drop_unusable_ac_data(self) -> None:
        """A fault in what only AC flows need must not keep the file from being used for DC."""
        for table, rows in self._tables.items():
            for row in rows:
                for key in sorted(row.keys() & _AC_RANGES.keys()):
                    low, high = _AC_RANGES[key]
                    if row[key] is None or low < row[key] < high:
                        continue
                    del row[key]
                    if row.get("in_service", True) and (table, key) not in _FIRST_GUESSES:
                        element = f"{_NOUNS[table]}{row['id']}"
                        self.rule_out_ac(element, f"these have no usable {key}")
        if not self._has_true_ac_data:
            for row in self._tables["branches"]:
                row.pop("resistance_pu", None)

    def _by_id(self, fault: Fault) -> Fault:
        """The author of the file knows its ids, not the rows of our tables."""
        place = re.match(r"(buses|branches|generators|injections)\[(\d+)\]\.?(.*)", fault.field)
        if place is None:
            return fault
        element = f"{_NOUNS[place[1]]}{self._tables[place[1]][int(place[2])]['id']}"
        reason = "is used twice" if fault.reason.startswith("duplicate") else fault.reason
        return Fault(
            ", ".join(filter(None, [self._places.get(element), element, place[3]])), reason
        )

    def _unsupplied_buses(self, grid: Grid, island: Ints) -> list[int]:
        """Buses of islands that nothing can feed, whose load would fail every base point."""
        if len(grid.generator_bus) == 0:
            self.note("The file has no generators, so a base point must give every bus itself.")
            return []
        fed = np.r_[island[grid.generator_bus], island[grid.injection_mw > 0]]
        rows: list[int] = np.flatnonzero(grid.bus_in_service & ~np.isin(island, fed)).tolist()
        if rows:
            self.note(
                f"Took {counted(len(rows), 'bus')} with {grid.load_mw[rows].sum():,.6g} MW of "
                "load out of service, as no generator is connected to them: "
                f"{listed([grid.network.buses[row].id for row in rows])}."
            )
        return rows

    def _slack_outputs_mw(self, grid: Grid, island: Ints) -> dict[int, float]:
        generators, home = grid.network.generators, island[grid.generator_bus]
        p_mw = np.array([each.p_mw * each.in_service for each in generators])
        rows = [row for row, each in enumerate(generators) if each.id in self._slacks_mw]
        rows = [row for row in rows if grid.bus_in_service[grid.generator_bus[row]]]
        short_mw = np.bincount(island, grid.load_mw + grid.shunt_mw - grid.injection_mw)
        short_mw -= np.bincount(home, p_mw, len(short_mw))
        sharers = np.bincount(home[rows], minlength=len(short_mw))
        for row in rows:
            if sharers[home[row]] > 1:
                self.note_on(
                    generators[row].id,
                    "Slacks in one island share its imbalance equally, whatever their angles",
                )
        return {row: float(p_mw[row] + short_mw[home[row]] / sharers[home[row]]) for row in rows}
