"""Turns the element tables of a pandapower net into a network, keeping its indices as ids."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import networkx as nx
import pandas as pd

from gridpab.errors import InputError
from gridpab.files.networks.draft import PLACEHOLDER_LIMIT, BusKey, Draft, bus_groups, kind_of_fuel
from gridpab.files.networks.pandapower_rows import Element, elements
from gridpab.files.networks.pandapower_transformers import windings
from gridpab.messages.network import Network
from gridpab.phrases import counted

# A switch's impedance is split as in pandapower's default, with R/X = 2.
_SWITCH_REACTANCE_SHARE = 1 / math.sqrt(5)
_SWITCHED_TABLES = {"l": "line", "t": "trafo", "t3": "trafo3w"}
_REFUSED = {
    "tcsc": "an impedance at its present reactance",
    "vsc": "a dcline at its present flow",
    "vsc_stacked": "a dcline at its present flow",
    "vsc_bipolar": "a dcline at its present flow",
    "b2b_vsc": "a dcline at its present flow",
    "bi_vsc": "a dcline at its present flow",
}
_IGNORED = {
    "svc": "they exchange only reactive power",
    "ssc": "they exchange only reactive power",
    "controller": "taps and set points stay as they are in the file",
}

BranchFields = Mapping[str, Mapping[str, float]]


def from_pandapower(
    net: Mapping[str, Any],
    name: str,
    notes: list[str],
    stated: BranchFields | None = None,
) -> Network:
    """Leaves `net` unchanged. `stated` replaces what it implies, and must model every winding."""
    if not 0 < float(net["sn_mva"]) < math.inf:
        raise InputError.of("sn_mva", "must be a number above 0")
    title = net.get("name")
    draft = Draft(title if isinstance(title, str) and title else name, float(net["sn_mva"]))
    for note in notes:
        draft.note(note)
    _NetReader(net, draft, stated or {}).read()
    return draft.finish()


class _NetReader:
    def __init__(self, net: Mapping[str, Any], draft: Draft, stated: BranchFields) -> None:
        self._net, self._draft, self._stated = net, draft, stated
        self._buses = {bus.index: bus for bus in self._elements("bus")}
        self._open_ends: set[tuple[str, int]] = set()

    def read(self) -> None:
        for bus in self._elements("bus"):
            groups = bus_groups(bus.number("vn_kv", 0.0), zone=bus.text("zone"))
            self._draft.add_bus(bus.index, bus.name, in_service=bus.in_service, **groups)
        self._find_open_ends()
        self._add_lines()
        self._add_transformers()
        self._add_impedances()
        self._add_bus_switches()
        self._add_loads()
        self._add_shunts()
        self._add_generators()
        self._add_dc_lines()
        for table, substitute in _REFUSED.items():
            for each in self._active(table):
                self._draft.refuse(
                    each.id, f"a {table} controls active power; replace it by {substitute}"
                )
        for table, reason in _IGNORED.items():
            if count := len(list(self._active(table))):
                self._draft.note(f"Ignored {counted(count, table)}: {reason}.")

    def _elements(self, table: str) -> Iterator[Element]:
        return elements(self._net, table, self._draft)

    def _active(self, table: str) -> Iterator[Element]:
        return (each for each in self._elements(table) if each.in_service)

    def _base_kv(self, element: Element, column: str) -> float:
        """NaN where the bus is unknown, which is reported later, or has no voltage level."""
        bus = self._buses.get(element.bus(column))
        if bus is not None and bus.number("vn_kv", 0.0) > 0:
            return bus.number("vn_kv")
        if bus is not None and bus.in_service and element.in_service:
            self._draft.refuse(
                element.id, f"bus {bus.index} has no vn_kv above 0, so ohms have no per-unit value"
            )
        return math.nan

    def _add_branch(
        self, element: Element, start: BusKey, end: BusKey, side: str = "", **fields: float
    ) -> None:
        id = f"{element.id}-{side}" if side else element.id
        ends = [bus for bus in (start, end) if isinstance(bus, int)]
        closed = element.in_service and all((element.id, b) not in self._open_ends for b in ends)
        if any(bus not in self._buses for bus in ends):
            self._draft.refuse(id, f"unknown bus {next(b for b in ends if b not in self._buses)}")
            return
        fields["rating_mw"] *= element.number("max_loading_percent", 100) / 100
        fields.update(self._stated.get(id, {}))
        rating_mw = fields.pop("rating_mw")
        if not all(map(math.isfinite, fields.values())):
            if closed and all(self._buses[bus].in_service for bus in ends):
                self._draft.refuse(id, "its parameters give no finite reactance, ratio and shift")
            fields, rating_mw = {"reactance_pu": 0.0}, 0.0
        if rating_mw >= PLACEHOLDER_LIMIT:
            self._draft.note_on(id, "Took ratings of 99,999 MW or more to mean unrated")
        if element.number("parallel", 1) > 1:
            self._draft.note_on(id, "Parallel circuits are one branch, and an outage takes all")
        self._draft.add_branch(
            id,
            f"{element.name} {side}" if element.name else "",
            start,
            end,
            rating_mw=rating_mw if rating_mw < PLACEHOLDER_LIMIT else 0.0,
            in_service=closed,
            **fields,
        )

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
                columns = ("from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
                ends = [self._net[table].at[index, c] for c in columns if c in self._net[table]]
                bus = switch.bus()
                if bus not in ends and len(ends) == 3:
                    self._draft.refuse(switch.id, f"bus {bus} is not an end of {table}-{index}")
                # With two ends it does not matter which of them is open.
                self._open_ends.add((f"{table}-{index}", bus if len(ends) == 3 else int(ends[0])))

    def _add_lines(self) -> None:
        for line in self._elements("line"):
            base_kv, circuits = self._base_kv(line, "from_bus"), line.number("parallel", 1)
            reactance_ohm = line.number("x_ohm_per_km") * line.number("length_km")
            current_ka = line.number("max_i_ka", 0.0) * line.number("df", 1) * circuits
            self._add_branch(
                line,
                line.bus("from_bus"),
                line.bus("to_bus"),
                reactance_pu=reactance_ohm / (circuits or math.nan) / self._base_ohm(base_kv),
                rating_mw=math.sqrt(3) * base_kv * current_ka,
            )

    def _base_ohm(self, base_kv: float) -> float:
        return base_kv**2 / self._draft.base_mva

    def _add_transformers(self) -> None:
        models = defaultdict(dict) if self._stated else windings(self._net, self._draft)
        for trafo in self._elements("trafo"):
            rating_mw = trafo.number("sn_mva") * trafo.number("df", 1) * trafo.number("parallel", 1)
            start, end = trafo.bus("hv_bus"), trafo.bus("lv_bus")
            self._add_branch(trafo, start, end, "", rating_mw=rating_mw, **models[trafo.id])
        for trafo in self._elements("trafo3w"):
            star = f"{trafo.id}-star"
            self._draft.add_bus(star, "", in_service=trafo.in_service)
            for side in ("hv", "mv", "lv"):
                bus = trafo.bus(f"{side}_bus")
                terminals: list[BusKey] = [bus, star] if side == "hv" else [star, bus]
                model = models[f"{trafo.id}-{side}"] | {"rating_mw": trafo.number(f"sn_{side}_mva")}
                self._add_branch(trafo, terminals[0], terminals[1], side, **model)

    def _add_impedances(self) -> None:
        for each in self._elements("impedance"):
            reactance_pu, base_mva = each.number("xft_pu"), each.number("sn_mva")
            if not math.isclose(reactance_pu, each.number("xtf_pu", reactance_pu)):
                self._draft.note_on(each.id, "Used xft_pu where an impedance is not symmetric")
            is_base_only = base_mva == self._draft.base_mva
            if "rating_mw" not in self._stated.get(each.id, {}):
                self._draft.note_on(
                    each.id,
                    "Left impedances unrated whose sn_mva is just the net's base power"
                    if is_base_only
                    else "Took the sn_mva of impedances as their rating",
                )
            self._add_branch(
                each,
                each.bus("from_bus"),
                each.bus("to_bus"),
                reactance_pu=reactance_pu * self._draft.base_mva / (base_mva or math.nan),
                rating_mw=0.0 if is_base_only else base_mva,
            )

    def _add_bus_switches(self) -> None:
        switches = [each for each in self._elements("switch") if each.text("et") == "b"]
        ideal = nx.MultiGraph(
            (each.bus(), each.bus("element"))
            for each in switches
            if each.in_service and each.number("z_ohm", 0.0) <= 0
        )
        outside_loops = {frozenset(ends) for ends in nx.bridges(ideal)}
        for switch in switches:
            ends = switch.bus(), switch.bus("element")
            reactance_pu = rating_mw = 0.0
            if (impedance_ohm := switch.number("z_ohm", 0.0)) > 0:
                base_ohm = self._base_ohm(self._base_kv(switch, "bus"))
                reactance_pu = impedance_ohm * _SWITCH_REACTANCE_SHARE / base_ohm
            if (current_ka := switch.number("in_ka", 0.0)) > 0 and switch.in_service:
                if reactance_pu or frozenset(ends) in outside_loops:
                    rating_mw = math.sqrt(3) * self._base_kv(switch, "bus") * current_ka
                else:
                    self._draft.note_on(
                        switch.id, "Left switches unrated whose flow a loop leaves undetermined"
                    )
            self._add_branch(switch, *ends, "", reactance_pu=reactance_pu, rating_mw=rating_mw)

    def _add_loads(self) -> None:
        for table in ("load", "motor", "asymmetric_load"):
            for each in self._active(table):
                self._draft.add_demand(each.id, each.bus(), load_mw=self._power_mw(each))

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

    def _add_shunts(self) -> None:
        for shunt in self._active("shunt"):
            step = shunt.number("step", 1)
            if shunt.flag("step_dependency_table", False):
                p_mw = self._tabled_shunt_mw(shunt, step)
            else:
                p_mw = shunt.number("p_mw") * step
            if p_mw and (rated_kv := shunt.number("vn_kv", 0.0)):
                p_mw *= (self._base_kv(shunt, "bus") / rated_kv) ** 2
            self._draft.add_demand(shunt.id, shunt.bus(), shunt_mw=p_mw)
        # An extended ward's inner source gives no active power, so it is a ward here.
        for table in ("ward", "xward"):
            for ward in self._active(table):
                self._draft.add_demand(ward.id, ward.bus(), shunt_mw=ward.number("pz_mw"))
                self._draft.add_injection(ward.id, ward.name, ward.bus(), -ward.number("ps_mw"))
                self._draft.note_on(ward.id, "Wards are fixed, and no base point scales them")

    def _tabled_shunt_mw(self, shunt: Element, step: float) -> float:
        table = self._net.get("shunt_characteristic_table")
        if isinstance(table, pd.DataFrame):
            own = table["id_characteristic"] == shunt.number("id_characteristic_table")
            for p_mw in table.loc[own & (table["step"] == step), "p_mw"].fillna(0):
                return float(p_mw)
        if step:
            self._draft.refuse(shunt.id, f"shunt_characteristic_table has no step {step:g} for it")
        return 0.0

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
        for table in ("ext_grid", "gen", "sgen", "asymmetric_sgen", "storage"):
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
                )
                if each.in_service and (table == "ext_grid" or each.flag("slack", False)):
                    self._draft.mark_slack(each.id, each.bus())

    def _add_dc_lines(self) -> None:
        for line in self._active("dcline"):
            p_mw, ends = line.number("p_mw"), (line.bus("from_bus"), line.bus("to_bus"))
            received_mw = abs(p_mw) * (1 - line.number("loss_percent", 0.0) / 100)
            received_mw -= line.number("loss_mw", 0.0)
            from_mw, to_mw = (p_mw, received_mw) if p_mw > 0 else (-received_mw, p_mw)
            self._draft.add_dc_line(line.id, line.name, *ends, from_mw, to_mw)


def _marginal_cost(cost: Element, p_mw: float) -> float:
    if cost.table == "poly_cost":
        return cost.number("cp1_eur_per_mw", 0.0) + 2 * cost.number("cp2_eur_per_mw2", 0.0) * p_mw
    segments = cost.values.get("points")
    if not isinstance(segments, list) or not segments:
        return math.nan
    return float(next((each for each in segments if p_mw <= each[1]), segments[-1])[2])
