"""The lines, transformers, impedances and bus switches of a pandapower net."""

import cmath
import math

from gridpab.files.networks.draft import PLACEHOLDER_LIMIT, BusKey
from gridpab.files.networks.pandapower_rows import Element, NetReader
from gridpab.files.networks.pandapower_transformers import windings
from gridpab.files.networks.pi_circuit import PiCircuit, outside_loops

# A switch's impedance is split as in pandapower's default, with R/X = 2.
_SWITCH_DIRECTION = complex(2, 1) / math.sqrt(5)
_SWITCHED_TABLES = {"l": "line", "t": "trafo", "t3": "trafo3w"}
_END_COLUMNS = ("from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")


class BranchReader(NetReader):
    def read(self) -> None:
        self._open_ends: set[tuple[str, int]] = set()
        self._find_open_ends()
        self._add_lines()
        self._add_transformers()
        self._add_impedances()
        self._add_bus_switches()

    def _add_branch(
        self,
        element: Element,
        buses: tuple[BusKey, BusKey],
        circuit: PiCircuit,
        rating_mw: float,
        side: str = "",
    ) -> None:
        id = f"{element.id}-{side}" if side else element.id
        ends = [bus for bus in buses if isinstance(bus, int)]
        closed = element.in_service and all((element.id, b) not in self._open_ends for b in ends)
        if any(bus not in self._buses for bus in ends):
            self._draft.refuse(id, f"unknown bus {next(b for b in ends if b not in self._buses)}")
            return
        rating_mw *= element.number("max_loading_percent", 100) / 100
        if not math.isfinite(circuit.series.imag + circuit.tap + circuit.shift_deg):
            if closed and all(self._buses[bus].in_service for bus in ends):
                self._draft.refuse(id, "its parameters give no finite reactance, ratio and shift")
            circuit, rating_mw = PiCircuit(0j), 0.0
        if rating_mw >= PLACEHOLDER_LIMIT:
            self._draft.note_on(id, "Took ratings of 99,999 MW or more to mean unrated")
        if element.number("parallel", 1) > 1:
            self._draft.note_on(id, "Parallel circuits are one branch, and an outage takes all")
        self._draft.add_branch(
            id,
            f"{element.name} {side}" if element.name else "",
            buses[0],
            buses[1],
            rating_mw=rating_mw if rating_mw < PLACEHOLDER_LIMIT else 0.0,
            in_service=closed,
            **circuit.fields(),
        )
        fed = [bus for bus in buses if self._feeds(element, bus)]
        if len(fed) == 1 and element.in_service:
            pu = circuit.open_ended_susceptance(fed_at_start=fed[0] == buses[0])
            if math.isfinite(pu):
                self._draft.add_demand(id, fed[0], shunt_mvar=pu * self._draft.base_mva)

    def _feeds(self, element: Element, bus: BusKey) -> bool:
        """A branch that is open at one end still charges the other."""
        if not isinstance(bus, int):
            return True
        # pandapower takes a bus out of service as an open end only for a line.
        is_live = self._buses[bus].in_service or element.table != "line"
        return is_live and (element.id, bus) not in self._open_ends

    def _find_open_ends(self) -> None:
        for switch in self._elements("switch"):
            kind = switch.text("et")
            if kind == "b" or switch.flag("closed", True):
                continue
            table, index = _SWITCHED_TABLES.get(kind), switch.bus("element")
            if table is None:
                self._draft.refuse(switch.id, f"et must be b, l, t or t3, not {kind!r}")
            elif index not in self._net[table].index:
                self._draft.refuse(switch.id, f"is open on {table}-{index}, which does not exist")
            else:
                frame = self._net[table]
                ends = [frame.at[index, column] for column in _END_COLUMNS if column in frame]
                bus = switch.bus()
                if bus not in ends and len(ends) == 3:
                    self._draft.refuse(switch.id, f"bus {bus} is not an end of {table}-{index}")
                # With two ends, DC flows are the same whichever is open.
                self._open_ends.add((f"{table}-{index}", bus if bus in ends else int(ends[0])))

    def _add_lines(self) -> None:
        radians_per_s = 2 * math.pi * float(self._net.get("f_hz", 50))
        for line in self._elements("line"):
            base_kv, circuits = self._base_kv(line, "from_bus"), line.number("parallel", 1)
            length_km, base_ohm = line.number("length_km"), self._base_ohm(base_kv)
            per_ohm_km = length_km / (circuits or math.nan) / base_ohm
            resistance_pu = line.ac_number("r_ohm_per_km") * per_ohm_km
            siemens_per_km = complex(
                line.ac_number("g_us_per_km", 0.0) * 1e-6,
                line.ac_number("c_nf_per_km", 0.0) * 1e-9 * radians_per_s,
            )
            half_pu = siemens_per_km * length_km * circuits * base_ohm / 2
            series_pu = complex(resistance_pu, line.number("x_ohm_per_km") * per_ohm_km)
            current_ka = line.number("max_i_ka", 0.0) * line.number("df", 1) * circuits
            self._add_branch(
                line,
                (line.bus("from_bus"), line.bus("to_bus")),
                PiCircuit(series_pu, 1.0, half_pu, half_pu),
                math.sqrt(3) * base_kv * current_ka,
            )

    def _add_transformers(self) -> None:
        models = windings(self._net, self._draft)
        for trafo in self._elements("trafo"):
            rating_mw = trafo.number("sn_mva") * trafo.number("df", 1) * trafo.number("parallel", 1)
            ends = trafo.bus("hv_bus"), trafo.bus("lv_bus")
            self._add_branch(trafo, ends, models[trafo.id], rating_mw)
        for trafo in self._elements("trafo3w"):
            star = f"{trafo.id}-star"
            self._draft.add_bus(star, "", in_service=trafo.in_service)
            for side in ("hv", "mv", "lv"):
                bus, rating_mw = trafo.bus(f"{side}_bus"), trafo.number(f"sn_{side}_mva")
                buses: tuple[BusKey, BusKey] = (bus, star) if side == "hv" else (star, bus)
                self._add_branch(trafo, buses, models[f"{trafo.id}-{side}"], rating_mw, side)

    def _add_impedances(self) -> None:
        for each in self._elements("impedance"):
            resistance_pu, reactance_pu = each.ac_number("rft_pu"), each.number("xft_pu")
            back_pu = each.ac_number("rtf_pu", resistance_pu), each.number("xtf_pu", reactance_pu)
            if not math.isclose(reactance_pu, back_pu[1]):
                self._draft.note_on(each.id, "Used xft_pu where an impedance is not symmetric")
            is_symmetric = cmath.isclose(complex(resistance_pu, reactance_pu), complex(*back_pu))
            if each.in_service and not is_symmetric:
                self._draft.rule_out_ac(each.id, "these impedances are not symmetric")
            base_mva = each.number("sn_mva")
            is_base_only = base_mva == self._draft.base_mva
            self._draft.note_on(
                each.id,
                "Left impedances unrated whose sn_mva is just the net's base power"
                if is_base_only
                else "Took the sn_mva of impedances as their rating",
            )
            scale = self._draft.base_mva / (base_mva or math.nan)
            start, end = (
                complex(each.ac_number(f"g{at}_pu", 0.0), each.ac_number(f"b{at}_pu", 0.0)) / scale
                for at in "ft"
            )
            self._add_branch(
                each,
                (each.bus("from_bus"), each.bus("to_bus")),
                PiCircuit(complex(resistance_pu * scale, reactance_pu * scale), 1.0, start, end),
                0.0 if is_base_only else base_mva,
            )

    def _add_bus_switches(self) -> None:
        switches = [each for each in self._elements("switch") if each.text("et") == "b"]
        determined = outside_loops(
            (each.bus(), each.bus("element"))
            for each in switches
            if each.in_service and each.number("z_ohm", 0.0) <= 0
        )
        for switch in switches:
            ends = switch.bus(), switch.bus("element")
            series_pu, rating_mw = 0j, 0.0
            if (impedance_ohm := switch.number("z_ohm", 0.0)) > 0:
                base_ohm = self._base_ohm(self._base_kv(switch, "bus"))
                series_pu = impedance_ohm / base_ohm * _SWITCH_DIRECTION
            if (current_ka := switch.number("in_ka", 0.0)) > 0 and switch.in_service:
                if series_pu or frozenset(ends) in determined:
                    rating_mw = math.sqrt(3) * self._base_kv(switch, "bus") * current_ka
                else:
                    self._draft.note_on(
                        switch.id, "Left switches unrated whose flow a loop leaves undetermined"
                    )
            self._add_branch(switch, ends, PiCircuit(series_pu), rating_mw)
