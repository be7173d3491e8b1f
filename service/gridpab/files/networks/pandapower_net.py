"""Turns the element tables of a pandapower net into a network, keeping its indices as ids."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from gridpab.errors import InputError
from gridpab.files.networks.draft import Draft, Row, bus_groups, kind_of_fuel
from gridpab.files.networks.pandapower_branches import BranchReader
from gridpab.files.networks.pandapower_rows import Element, NetReader, elements
from gridpab.messages.network import Network
from gridpab.phrases import counted

_REFUSED = {
    "tcsc": "an impedance at its present reactance",
    "vsc": "a dcline at its present flow",
    "vsc_stacked": "a dcline at its present flow",
    "vsc_bipolar": "a dcline at its present flow",
    "b2b_vsc": "a dcline at its present flow",
    "bi_vsc": "a dcline at its present flow",
}
_LOADS = ("load", "motor", "asymmetric_load")
_GENERATORS = ("ext_grid", "gen", "sgen", "asymmetric_sgen", "storage")
_KNOWN = {
    *(*_LOADS, *_GENERATORS, *_REFUSED, "shunt", "ward", "xward", "svc", "ssc", "dcline"),
    *("line", "trafo", "trafo3w", "impedance", "switch", "measurement"),
}
_VOLTAGE_DEPENDENCE = [
    f"const_{part}{power}_percent" for part in "zi" for power in ("", "_p", "_q")
]
# Behind less than this, an extended ward's source as good as holds its bus.
_STIFF_REACTANCE_PU = 1e-3


def from_pandapower(net: Mapping[str, Any], name: str, notes: list[str]) -> Network:
    """Leaves `net` unchanged."""
    if not 0 < float(net["sn_mva"]) < math.inf:
        raise InputError.of("sn_mva", "must be a number above 0")
    title = net.get("name")
    draft = Draft(title if isinstance(title, str) and title else name, float(net["sn_mva"]))
    for note in notes:
        draft.note(note)
    solved = {each.index: each for each in elements(net, "res_bus", draft)}
    for bus in elements(net, "bus", draft):
        result = solved.get(bus.index, bus)
        guess = {"v_pu": result.ac_number("vm_pu"), "angle_deg": result.ac_number("va_degree")}
        fields: Row = guess if math.isfinite(sum(guess.values())) else {}
        zone = bus.text("zone")
        fields |= bus_groups(bus.ac_number("vn_kv"), zone=float(zone) if zone.isdecimal() else zone)
        draft.add_bus(bus.index, bus.name, in_service=bus.in_service, **fields)
    BranchReader(net, draft).read()
    _PowerReader(net, draft).read()
    return draft.finish()


class _PowerReader(NetReader):
    def read(self) -> None:
        self._add_loads()
        self._add_shunts()
        self._add_wards()
        self._add_generators()
        self._add_dc_lines()
        self._add_compensators()
        for table, substitute in _REFUSED.items():
            for each in self._active(table):
                self._draft.refuse(
                    each.id, f"a {table} controls active power; replace it by {substitute}"
                )
        if count := len(list(self._active("controller"))):
            reason = "taps and set points stay as they are in the file"
            self._draft.note(f"Ignored {counted(count, 'controller')}: {reason}.")
        for table, frame in self._net.items():
            is_unknown = isinstance(frame, pd.DataFrame) and table not in _KNOWN
            is_element = is_unknown and {"bus", "p_mw", "in_service"} <= set(frame)
            if is_element and frame["in_service"].any():
                self._draft.warn(f"The table {table!r} has powers at buses, and is not known.")

    def _add_loads(self) -> None:
        for table in _LOADS:
            for each in self._active(table):
                p_mw = self._power_mw(each)
                q_mvar = self._power_mvar(each, p_mw)
                self._draft.add_demand(each.id, each.bus(), load_mw=p_mw, load_mvar=q_mvar)
                if any(each.ac_number(column, 0.0) for column in _VOLTAGE_DEPENDENCE):
                    text = "AC flows take loads that depend on the voltage at constant power"
                    self._draft.note_on(each.id, text)

    def _power_mw(self, each: Element) -> float:
        if each.table == "motor":
            efficiency_percent = each.number("efficiency_percent") or math.nan
            p_mw = each.number("pn_mech_mw") * each.number("loading_percent") / efficiency_percent
        elif each.table.startswith("asymmetric"):
            p_mw = sum(each.number(f"p_{phase}_mw") for phase in "abc")
            self._draft.note_on(each.id, "Added up the three phases of asymmetric elements")
        else:
            p_mw = each.number("p_mw")
        return p_mw * each.number("scaling", 1)

    def _power_mvar(self, each: Element, p_mw: float) -> float:
        if each.table == "motor":
            cos_phi = each.ac_number("cos_phi")
            return abs(p_mw) * math.tan(math.acos(cos_phi)) if 0 < cos_phi <= 1 else math.nan
        phases = ("_a", "_b", "_c") if each.table.startswith("asymmetric") else ("",)
        q_mvar = sum(each.ac_number(f"q{phase}_mvar", 0.0) for phase in phases)
        return q_mvar * each.number("scaling", 1)

    def _add_shunts(self) -> None:
        for shunt in self._active("shunt"):
            step = shunt.number("step", 1)
            if shunt.flag("step_dependency_table", False):
                p_mw, q_mvar = self._tabled_shunt(shunt, step)
            else:
                p_mw, q_mvar = shunt.number("p_mw") * step, shunt.ac_number("q_mvar") * step
            scale = 1.0
            if rated_kv := shunt.number("vn_kv", 0.0):
                scale = (self._base_kv(shunt, "bus", is_needed=bool(p_mw)) / rated_kv) ** 2
            self._draft.add_demand(
                shunt.id, shunt.bus(), shunt_mw=p_mw and p_mw * scale, shunt_mvar=-q_mvar * scale
            )

    def _tabled_shunt(self, shunt: Element, step: float) -> tuple[float, float]:
        table = self._net.get("shunt_characteristic_table")
        if isinstance(table, pd.DataFrame):
            own = table["id_characteristic"] == shunt.number("id_characteristic_table")
            for row in table[own & (table["step"] == step)].fillna(0).to_dict("records"):
                return float(row["p_mw"]), float(row.get("q_mvar", 0.0))
        if step:
            self._draft.refuse(shunt.id, f"shunt_characteristic_table has no step {step:g} for it")
        return 0.0, 0.0

    def _add_wards(self) -> None:
        # An extended ward's inner source gives no active power, so for DC flows it is a ward.
        for ward in (*self._active("ward"), *self._active("xward")):
            fields = {"q_mvar": -ward.ac_number("qs_mvar", 0.0)}
            shunt_mvar = -ward.ac_number("qz_mvar", 0.0)
            if ward.table == "xward":
                base_ohm = self._base_ohm(self._base_kv(ward, "bus", is_needed=False))
                reactance_pu, inner_pu = ward.ac_number("x_ohm") / base_ohm, ward.ac_number("vm_pu")
                if reactance_pu * 100 / self._draft.base_mva < _STIFF_REACTANCE_PU:
                    fields["v_pu"] = inner_pu
                else:
                    # V (E - V) / X is close to (E² - V²) / 2X, and so needs no inner bus.
                    slope_mvar = self._draft.base_mva / (2 * reactance_pu)
                    fields["q_mvar"] += slope_mvar * inner_pu**2
                    shunt_mvar -= slope_mvar
                self._draft.note_on(ward.id, "AC flows approximate the sources of extended wards")
            bus, shunt_mw = ward.bus(), ward.number("pz_mw")
            self._draft.add_demand(ward.id, bus, shunt_mw=shunt_mw, shunt_mvar=shunt_mvar)
            self._draft.add_injection(ward.id, ward.name, bus, -ward.number("ps_mw"), **fields)
            self._draft.note_on(ward.id, "Wards are fixed, and no base point scales them")

    def _add_compensators(self) -> None:
        """They exchange only reactive power."""
        for each in (*self._active("svc"), *self._active("ssc")):
            if each.flag("controllable", True):
                v_pu = each.ac_number("set_vm_pu")
                self._draft.add_injection(each.id, each.name, each.bus(), 0.0, v_pu=v_pu)
            else:
                self._draft.rule_out_ac(each.id, "these compensators have a fixed setting")

    def _ac_fields(self, generator: Element, p_mw: float) -> Row:
        if generator.table in ("ext_grid", "gen"):
            return {"v_pu": generator.ac_number("vm_pu")}
        q_mvar = self._power_mvar(generator, p_mw)
        return {"q_mvar": 0.0 - q_mvar if generator.table == "storage" else q_mvar}

    def _add_generators(self) -> None:
        costs = {
            (each.text("et"), each.bus("element")): each
            for table in ("poly_cost", "pwl_cost")
            for each in self._elements(table)
            if each.text("power_type") != "q"
        }
        solved_mw = {
            each.index: each.number("p_mw", 0.0) for each in self._elements("res_ext_grid")
        }
        for table in _GENERATORS:
            for each in self._elements(table):
                low_mw, high_mw = (each.number(f"{end}_p_mw", math.nan) for end in ("min", "max"))
                if table == "ext_grid":
                    kind, p_mw = "external", solved_mw.get(each.index, 0.0)
                else:
                    kind, p_mw = kind_of_fuel(each.text("type")), self._power_mw(each)
                middle_mw = (low_mw + high_mw) / 2 if math.isfinite(low_mw + high_mw) else p_mw
                cost = costs.get((table, each.index))
                cost_per_mwh = math.nan if cost is None else _marginal_cost(cost, middle_mw)
                if table == "storage":
                    # pandapower counts charging as positive.
                    kind, p_mw, low_mw, high_mw = "storage", 0.0 - p_mw, -high_mw, -low_mw
                    cost_per_mwh = -cost_per_mwh
                self._draft.add_generator(
                    each.id,
                    each.name,
                    each.bus(),
                    kind=kind,
                    p_mw=p_mw if each.in_service or math.isfinite(p_mw) else 0.0,
                    min_mw=low_mw,
                    max_mw=high_mw,
                    cost_per_mwh=cost_per_mwh,
                    in_service=each.in_service,
                    **self._ac_fields(each, p_mw),
                )
                if each.in_service and (table == "ext_grid" or each.flag("slack", False)):
                    self._draft.mark_slack(each.id, each.bus())

    def _add_dc_lines(self) -> None:
        for line in self._active("dcline"):
            p_mw, ends = line.number("p_mw"), (line.bus("from_bus"), line.bus("to_bus"))
            received_mw = abs(p_mw) * (1 - line.number("loss_percent", 0.0) / 100)
            received_mw -= line.number("loss_mw", 0.0)
            from_mw, to_mw = (p_mw, received_mw) if p_mw > 0 else (-received_mw, p_mw)
            start, end = ({"v_pu": line.ac_number(f"vm_{at}_pu")} for at in ("from", "to"))
            self._draft.add_dc_line(line.id, line.name, *ends, from_mw, to_mw, start, end)


def _marginal_cost(cost: Element, p_mw: float) -> float:
    if cost.table == "poly_cost":
        return cost.number("cp1_eur_per_mw", 0.0) + 2 * cost.number("cp2_eur_per_mw2", 0.0) * p_mw
    segments = cost.values.get("points")
    if not isinstance(segments, list) or not segments:
        return math.nan
    return float(next((each for each in segments if p_mw <= each[1]), segments[-1])[2])
