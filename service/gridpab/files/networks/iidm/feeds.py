"""All that injects or draws power: generators, loads, shunts, boundaries and HVDC lines."""

import math

from gridpab.files.networks.draft import Row, kind_of_fuel
from gridpab.files.networks.iidm.branches import boundary_bus
from gridpab.files.networks.iidm.tables import IidmEnd, IidmTables

_AT_LIMIT_MVAR, _AT_SET_POINT_PU = 0.1, 1e-3


class IidmFeeds:
    """`boundary_mw` is what the unpaired boundary lines inject, by their pairing key."""

    def __init__(self, tables: IidmTables) -> None:
        self._tables, self._draft = tables, tables.draft
        self.boundary_mw: dict[str, float] = {}

    def read(self) -> None:
        tables, draft = self._tables, self._draft
        for id, row in tables.rows("generators").items():
            self._add_generator(id, row, tables.end(row), kind_of_fuel(row["energy_source"]))
        for id, row in tables.rows("batteries").items():
            self._add_generator(id, row, tables.end(row), "storage")
        for id, row in tables.rows("loads").items():
            if (end := tables.end(row)).is_connected:
                draft.add_demand(id, end.bus, row["p0"], load_mvar=row["q0"])
        for id, row in tables.rows("shunt_compensators").items():
            if (end := tables.end(row)).is_connected:
                shunt_mw = 0.0 if math.isnan(row["g"]) else row["g"] * end.kv**2
                draft.add_demand(id, end.bus, shunt_mw=shunt_mw, shunt_mvar=row["b"] * end.kv**2)
        for id, row in tables.rows("static_var_compensators").items():
            if (end := tables.end(row)).is_connected and row["regulating"]:
                holds = row["regulation_mode"] == "VOLTAGE"
                # Its set point counts what it draws.
                control = {"voltage_regulator_on": holds, "target_q": 0.0 - row["target_q"]}
                reactive = self._reactive(id, row | control, end)
                draft.add_injection(id, row["name"], end.bus, 0.0, **reactive)
        self._add_boundaries()
        self._add_hvdc_lines()
        self._leave_out_dc_grid()

    def _add_generator(self, id: str, row: Row, end: IidmEnd, kind: str) -> None:
        is_unknown_and_off = math.isnan(row["target_p"]) and not end.is_connected
        self._draft.add_generator(
            id,
            row["name"],
            end.bus,
            kind=kind,
            p_mw=0.0 if is_unknown_and_off else row["target_p"],
            min_mw=row["min_p"],
            max_mw=row["max_p"],
            in_service=end.is_connected,
            **self._reactive(id, row, end),
        )

    def _reactive(self, id: str, row: Row, end: IidmEnd) -> Row:
        if not row.get("voltage_regulator_on"):
            return {"q_mvar": row["target_q"]}
        own_pu = self._tables.solved_pu.get(end.bus, math.nan)
        regulated = self._tables.regulated_bus(row) or end.bus
        set_pu = row["target_v"] / self._tables.bus_kv.get(regulated, end.kv)
        limits_mvar = (row.get(key, math.nan) for key in ("min_q_at_target_p", "max_q_at_target_p"))
        is_off_target = (
            abs(self._tables.solved_pu.get(regulated, math.nan) - set_pu) > _AT_SET_POINT_PU
        )
        if is_off_target and any(abs(row["q"] + each) < _AT_LIMIT_MVAR for each in limits_mvar):
            self._draft.note_on(id, "For AC flows, machines at a reactive limit stay there")
            return {"q_mvar": 0.0 - row["q"]}
        if regulated == end.bus or not end.is_connected:
            return {"v_pu": set_pu}
        self._draft.note_on(id, "For AC flows, these hold their own bus, not a remote one")
        local_pu = row.get("equivalent_local_target_v", math.nan) / end.kv
        return {"v_pu": next((each for each in (own_pu, local_pu) if each > 0), set_pu)}

    def _add_boundaries(self) -> None:
        generation = self._tables.rows("boundary_lines_generation")
        for id, row in self._tables.rows("boundary_lines").items():
            if row["paired"] or not (inner := self._tables.end(row)).is_connected:
                continue
            end, p_mw = IidmEnd(boundary_bus(id), inner.kv, True), 0.0 - row["p0"]
            self._draft.add_injection(id, row["name"], end.bus, p_mw, q_mvar=0.0 - row["q0"])
            if (unit := generation.get(id)) is not None:
                unit |= {"name": "", "q": math.nan}
                self._add_generator(id, unit, end, "external")
                p_mw += unit["target_p"]
            key = row["pairing_key"]
            self.boundary_mw[key] = self.boundary_mw.get(key, 0.0) + p_mw

    def _add_hvdc_lines(self) -> None:
        tables = self._tables
        stations = tables.rows("lcc_converter_stations") | tables.rows("vsc_converter_stations")
        drooping = tables.extension("hvdcAngleDroopActivePowerControl")
        emulating = {row["id"] for row in drooping if row["enabled"]}
        for id, row in tables.rows("hvdc_lines").items():
            pair = [stations[row[f"converter_station{side}_id"]] for side in (1, 2)]
            ends = [tables.end(each) for each in pair]
            if not all(end.is_connected for end in ends):
                continue
            step = 1 if row["converters_mode"].startswith("SIDE_1_RECTIFIER") else -1
            kept = [1 - each["loss_factor"] / 100 for each in pair[::step]]
            dc_mw = row["target_p"] * kept[0]
            received_mw = (dc_mw - row["r"] * (dc_mw / row["nominal_v"]) ** 2) * kept[1]
            p_mw = [-row["target_p"], received_mw][::step]
            reactive = [
                {"q_mvar": -abs(p) * math.tan(math.acos(abs(station["power_factor"])))}
                if "power_factor" in station
                else self._reactive(id, station, end)
                for p, station, end in zip(p_mw, pair, ends, strict=True)
            ]
            buses = ends[0].bus, ends[1].bus
            self._draft.add_dc_line(id, row["name"], *buses, -p_mw[0], p_mw[1], *reactive)
            if id in emulating:
                self._draft.warn(
                    f"The DC line {id!r} emulates an AC line, but is held at its set point of "
                    f"{row['target_p']:,.6g} MW; give its present power under links."
                )

    def _leave_out_dc_grid(self) -> None:
        if self._tables.rows("dc_nodes"):
            self._draft.warn("THE DC GRID IS NOT MODELLED: its converters carry no power here.")
        for id, row in self._tables.rows("voltage_source_converters").items():
            if row["connected1"] and math.isfinite(row["target_p"]):
                self._draft.leave_out(id, 0.0 - row["target_p"], "the DC grid is not modelled")
