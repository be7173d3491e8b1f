"""Lines, transformers, tie lines and switches, with their ratings."""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterable

from gridpab.files.networks.draft import PLACEHOLDER_LIMIT, Row, bus_groups
from gridpab.files.networks.iidm.tables import IidmEnd, IidmTables
from gridpab.files.networks.pi_circuit import PiCircuit, outside_loops

_SIDES: dict[str, int | str] = {"ONE": 1, "TWO": 2, "THREE": 3, "NONE": ""}
_PERMANENT = -1
# A flow after a contingency lasts until an operator relieves it.
_SHORTEST_EMERGENCY_S = 900

# Where limits stand: an element's id, one of its sides, and the nominal kV there.
LimitedEnd = tuple[str, int | str, float]


def boundary_bus(line_id: str) -> str:
    return f"{line_id}-boundary"


class IidmBranches:
    def __init__(self, tables: IidmTables) -> None:
        self._tables, self._draft = tables, tables.draft
        self._limits: defaultdict[tuple[str, int | str], list[Row]] = defaultdict(list)
        for limit in tables.model.get_loading_limits().reset_index().to_dict("records"):
            self._limits[limit["element_id"], _SIDES[limit["side"]]].append(limit)

    def read(self) -> None:
        tables = self._tables
        for id, row in tables.rows("lines").items():
            start, end = tables.end(row, 1), tables.end(row, 2)
            shunts = complex(row["g1"], row["b1"]), complex(row["g2"], row["b2"])
            circuit = self._circuit(start.kv, end.kv, complex(row["r"], row["x"]), *shunts)
            limited = (id, 1, start.kv), (id, 2, end.kv)
            self._add(id, row["name"], start, end, circuit, limited)
        for id, row in tables.rows("2_windings_transformers").items():
            start, end = tables.end(row, 1), tables.end(row, 2)
            limited = (id, 1, start.kv), (id, 2, end.kv)
            self._add(id, row["name"], start, end, self._winding(row, "", start, end), limited)
        for id, row in tables.rows("3_windings_transformers").items():
            self._add_three_windings(id, row)
        self._add_boundary_lines()
        self._add_switches()

    def _circuit(
        self,
        start_kv: float,
        end_kv: float,
        ohm: complex,
        start_siemens: complex,
        end_siemens: complex = 0j,
        voltage_gain: complex = 1.0,
    ) -> PiCircuit:
        base_ohm = end_kv**2 / self._draft.base_mva
        ratio = end_kv / start_kv / voltage_gain
        return PiCircuit.behind(
            ratio, ohm / base_ohm, start_siemens * base_ohm, end_siemens * base_ohm
        )

    def _winding(self, row: Row, side: int | str, start: IidmEnd, end: IidmEnd) -> PiCircuit:
        r, x, g, b = (row[f"{name}{side}_at_current_tap"] for name in "rxgb")
        gain = cmath.rect(row[f"rho{side}"], math.radians(row[f"alpha{side}"]))
        return self._circuit(start.kv, end.kv, complex(r, x), complex(g, b), voltage_gain=gain)

    def _add(
        self,
        id: str,
        name: str,
        start: IidmEnd,
        end: IidmEnd,
        circuit: PiCircuit,
        limited: Iterable[LimitedEnd],
    ) -> None:
        fields = circuit.fields() | self._ratings(id, limited)
        is_on = start.is_connected and end.is_connected
        self._draft.add_branch(id, name, start.bus, end.bus, in_service=is_on, **fields)
        if start.is_connected != end.is_connected:
            susceptance = circuit.open_ended_susceptance(fed_at_start=start.is_connected)
            bus = start.bus if start.is_connected else end.bus
            self._draft.add_demand(id, bus, shunt_mvar=susceptance * self._draft.base_mva)

    def _add_three_windings(self, id: str, row: Row) -> None:
        ends = {side: self._tables.end(row, side) for side in (1, 2, 3)}
        is_on = any(end.is_connected for end in ends.values())
        star = IidmEnd(f"{id}-star", row["rated_u0"], is_on)
        self._draft.add_bus(star.bus, "", in_service=is_on)
        by_voltage = sorted(ends.items(), key=lambda each: -each[1].kv)
        for label, (side, end) in zip(("hv", "mv", "lv"), by_voltage, strict=True):
            name = f"{row['name']} {label}" if row["name"] else ""
            circuit = self._winding(row, side, end, star)
            self._add(f"{id}-{label}", name, end, star, circuit, [(id, side, end.kv)])

    def _add_boundary_lines(self) -> None:
        """Two that are paired are one tie line. One that is not ends at a bus of its own."""
        halves = self._tables.rows("boundary_lines")
        for id, row in self._tables.rows("tie_lines").items():
            ids = row["boundary_line1_id"], row["boundary_line2_id"]
            first, second = (halves.pop(each) for each in ids)
            start, end = self._tables.end(first), self._tables.end(second)
            ohm = complex(first["r"] + second["r"], first["x"] + second["x"])
            shunts = (complex(half["g"], half["b"]) for half in (first, second))
            limited = (ids[0], "", start.kv), (ids[1], "", end.kv)
            circuit = self._circuit(start.kv, end.kv, ohm, *shunts)
            self._add(id, row["name"], start, end, circuit, limited)
        for id, row in halves.items():
            start = self._tables.end(row)
            end = IidmEnd(boundary_bus(id), start.kv, start.is_connected)
            groups = bus_groups(end.kv)
            self._draft.add_bus(end.bus, row["pairing_key"], in_service=end.is_connected, **groups)
            ohm, siemens = complex(row["r"], row["x"]), complex(row["g"], row["b"])
            circuit = self._circuit(start.kv, end.kv, ohm, siemens)
            self._add(id, row["name"], start, end, circuit, [(id, "", start.kv)])

    def _add_switches(self) -> None:
        switches = {
            id: (row, (row["bus_breaker_bus1_id"], row["bus_breaker_bus2_id"]))
            for id, row in self._tables.rows("switches").items()
            if not self._tables.is_node_breaker(row["voltage_level_id"])
        }
        determined = outside_loops(ends for row, ends in switches.values() if not row["open"])
        for id, (row, (start, end)) in switches.items():
            # A busbar coupler of a UCTE file keeps its limit as a property.
            amperes = float(row.get("currentLimit") or 0)
            rating_mw = _in_mw(amperes, self._tables.nominal_kv(row["voltage_level_id"]))
            if not 0 < rating_mw < PLACEHOLDER_LIMIT or row["open"]:
                rating_mw = 0.0
            elif frozenset((start, end)) not in determined:
                rating_mw = 0.0
                self._draft.note_on(
                    id, "Left switches unrated whose flow a loop leaves undetermined"
                )
            ideal = PiCircuit(0j).fields() | {"rating_mw": rating_mw}
            self._draft.add_branch(id, row["name"], start, end, in_service=not row["open"], **ideal)

    def _ratings(self, id: str, limited: Iterable[LimitedEnd]) -> Row:
        """The lowest counts, over the ends and over currents and powers."""
        normal_mw = emergency_mw = math.inf
        for element, side, kv in limited:
            by_quantity: defaultdict[str, dict[int, float]] = defaultdict(dict)
            for limit in self._limits.get((element, side), []):
                mw = _in_mw(limit["value"], kv) if limit["type"] == "CURRENT" else limit["value"]
                if 0 < mw < PLACEHOLDER_LIMIT:
                    by_quantity[limit["type"]][limit["acceptable_duration"]] = mw
            for limits_mw in by_quantity.values():
                permanent_mw = limits_mw.get(_PERMANENT, min(limits_mw.values()))
                lasting_mw = [mw for s, mw in limits_mw.items() if s >= _SHORTEST_EMERGENCY_S]
                if len(limits_mw) > 1 and not lasting_mw:
                    text = "Left out temporary limits with no value that lasts 15 minutes"
                    self._draft.note_on(id, text)
                normal_mw = min(normal_mw, permanent_mw)
                emergency_mw = min(emergency_mw, max([permanent_mw, *lasting_mw]))
        # 0 follows the normal rating, also where a base point lowers that.
        emergency_mw = 0.0 if emergency_mw == normal_mw else emergency_mw
        return {"rating_mw": normal_mw, "emergency_rating_mw": emergency_mw}


def _in_mw(amperes: float, kv: float) -> float:
    return math.sqrt(3) * kv * amperes / 1000
