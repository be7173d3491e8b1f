"""The solved state (SV) of a CGMES model, which counts only if it fits the SSH."""

import cmath
import math
from collections import Counter, defaultdict
from collections.abc import Sequence

import networkx as nx

from gridpab.files.networks.cgmes.circuits import BASE_MVA, Connection
from gridpab.files.networks.cgmes.dc_links import CONVERTERS
from gridpab.files.networks.cgmes.feeds import GridFeed
from gridpab.files.networks.cgmes.nodes import End, Nodes
from gridpab.files.networks.cgmes.profiles import CimModel
from gridpab.files.networks.draft import BusKey
from gridpab.messages.fields import LARGEST_MW

# As a share of all that is injected and drawn.
_LARGEST_MISFIT = 0.02
# In a large grid that share would hide a line's outage, so each node has a limit too.
_NODE_MW, _NODE_SHARE = 10.0, 0.02
# What voltages written with few digits may do to the flow on a short line.
_ROUNDED_RAD, _NEGLIGIBLE_MW = 1e-3, 2.0
_PLAUSIBLE_PU = (0.5, 1.5)


def is_plausible(v_pu: float) -> bool:
    return _PLAUSIBLE_PU[0] < v_pu < _PLAUSIBLE_PU[1]


class SolvedState:
    """`voltages_pu` by bus, and `flows_mva` into each branch at its two ends; both may be empty.

    `outputs_mw` of generators and `converters_mvar` are by id. `objection` says why a given
    SV is not used. `astray_mw` has the branches whose stated flow is not the one that the voltages
    give, and by how much.
    """

    def __init__(
        self,
        model: CimModel,
        nodes: Nodes,
        connections: Sequence[Connection],
        feeds: Sequence[GridFeed],
    ) -> None:
        self.objection, self.misfit_mw = "", 0.0
        # Whether it fits, and has a flow for every branch.
        self.is_whole = False
        self._model, self._nodes = model, nodes
        self.astray_mw: dict[str, float] = {}
        self._traffic_mw: defaultdict[BusKey, float] = defaultdict(float)
        self.outputs_mw: dict[str, float] = {}
        self.converters_mvar: dict[str, float] = {}
        closed = [each for each in connections if each.in_service]
        ideal = nx.Graph(each.buses for each in closed if not each.solved.series)
        groups = [sorted(group, key=str) for group in nx.connected_components(ideal)]
        self._group: dict[BusKey, BusKey] = {bus: group[0] for group in groups for bus in group}
        self.voltages_pu = self._bus_voltages()
        self._add_star_voltages(closed)
        found = {each: self._flows(each) for each in closed if each.solved.series}
        flows = {each: both for each, both in found.items() if both}
        self.has_all_voltages = all(bus in self.voltages_pu for e in flows for bus in e.buses)
        self.flows_mva = {each.id: both for each, both in flows.items()}
        if not flows:
            if model.every("SvVoltage", "SvPowerFlow") and found:
                self.objection = "give no flow on any branch of this model"
            return
        unknown = {self._of(bus) for each in found.keys() - flows for bus in each.buses}
        running = [each for each in feeds if each.in_service]
        excess_mva = self._excess_mva(flows, running)
        self.misfit_mw, fits, worst = self._misfit(excess_mva, running, unknown)
        if fits:
            self.is_whole = len(flows) == len(found)
            self._share_out_reactive(excess_mva, running, unknown)
            self._find_outputs(excess_mva, running, unknown)
        else:
            self.voltages_pu, self.flows_mva = {}, {}
            node = nodes.by_bus.get(worst) if isinstance(worst, int) else None
            self.objection = (
                "are not a solution of this SSH: their flows miss its injections by "
                f"{self.misfit_mw:,.1f} MW in all, most at bus {worst}"
                f"{f' ({node.name})' if node and node.name else ''}"
            )

    @property
    def error_mw(self) -> float:
        return self.misfit_mw + sum(self.astray_mw.values())

    def _of(self, bus: BusKey) -> BusKey:
        return self._group.get(bus, bus)

    def _bus_voltages(self) -> dict[BusKey, complex]:
        by_group: dict[BusKey, complex] = {}
        voltages: dict[BusKey, complex] = {}
        by_node = {each.text("TopologicalNode"): each for each in self._model.every("SvVoltage")}
        for bus, node in self._nodes.topological.items():
            if each := by_node.get(node):
                v_pu = each.number("v", 0.0) / self._nodes.known_kv(bus)
                if is_plausible(v_pu) and math.isfinite(angle := each.number("angle", math.nan)):
                    voltages[bus] = cmath.rect(v_pu, math.radians(angle))
                    by_group.setdefault(self._nodes.joined(bus), voltages[bus])
        for bus in self._nodes.by_bus:
            if bus not in voltages and self._nodes.joined(bus) in by_group:
                voltages[bus] = by_group[self._nodes.joined(bus)]
        return voltages

    def _add_star_voltages(self, closed: Sequence[Connection]) -> None:
        """At a star point the currents of the windings add up to 0."""
        windings: defaultdict[BusKey, list[Connection]] = defaultdict(list)
        for each in closed:
            if None in each.ends:
                windings[each.buses[each.ends.index(None)]].append(each)
        for star, own in windings.items():
            current = admittance = 0j
            for each in own:
                at_start, circuit = each.ends[0] is None, each.solved
                v_pu = self.voltages_pu.get(each.buses[at_start], math.nan)
                turns = circuit.tap**2 if at_start else 1.0
                seen_pu = v_pu * circuit.ratio if at_start else v_pu / circuit.ratio
                if not circuit.series:
                    current, admittance = seen_pu, 1
                    break
                current += seen_pu / circuit.series / turns
                admittance += 1 / circuit.series / turns
            if admittance and cmath.isfinite(current / admittance):
                self.voltages_pu[star] = current / admittance

    def _stated_mva(self, end: End | None) -> complex | None:
        """Into the equipment."""
        for each in self._model.referring(end.terminal, "SvPowerFlow", "Terminal") if end else ():
            return complex(each.number("p", math.nan), each.number("q", 0.0))
        return None

    def _flows(self, branch: Connection) -> tuple[complex, complex] | None:
        """Most files state only voltages, from which the flows follow."""
        start, end = (self._stated_mva(each) for each in branch.ends)
        if all(bus in self.voltages_pu for bus in branch.buses):
            powers = branch.solved.powers(*(self.voltages_pu[bus] for bus in branch.buses))
            if start is not None:
                apart_mw = abs(start.real - BASE_MVA * powers[0].real)
                if apart_mw > max(
                    _NEGLIGIBLE_MW, _ROUNDED_RAD * BASE_MVA / abs(branch.solved.series)
                ):
                    self.astray_mw[branch.id] = apart_mw
            start = BASE_MVA * powers[0] if start is None else start
            end = BASE_MVA * powers[1] if end is None else end
        if start is None:
            start = None if end is None else -end
        if start is None or not cmath.isfinite(start + (end or 0)):
            return None
        return start, -start if end is None else end

    def _excess_mva(
        self, flows: dict[Connection, tuple[complex, complex]], feeds: Sequence[GridFeed]
    ) -> dict[BusKey, complex]:
        """What branches carry away from each node, beyond what the SSH puts in."""
        excess_mva: defaultdict[BusKey, complex] = defaultdict(complex)
        for branch, both in flows.items():
            for bus, power_mva in zip(branch.buses, both, strict=True):
                excess_mva[self._of(bus)] += power_mva
                self._traffic_mw[self._of(bus)] += abs(power_mva.real)
        for feed in feeds:
            if self._of(feed.bus) in excess_mva:
                scale = abs(self.voltages_pu.get(feed.bus, 1)) ** 2 if feed.role == "shunt" else 1
                excess_mva[self._of(feed.bus)] -= feed.power_mva * scale
        return dict(excess_mva)

    def _misfit(
        self, excess_mva: dict[BusKey, complex], feeds: Sequence[GridFeed], unknown: set[BusKey]
    ) -> tuple[float, bool, BusKey | None]:
        """The MW left unexplained, whether that is little enough, and the worst node."""
        free = unknown | {self._of(each.bus) for each in feeds if each.is_slack}
        excess_mw = {bus: mva.real for bus, mva in excess_mva.items() if bus not in free}
        total_mw = sum(abs(e.power_mva.real) for e in feeds if self._of(e.bus) in excess_mva)
        # A power flow moves generators to cover the losses, but all in one direction.
        generating = {self._of(each.bus) for each in feeds if each.role == "generator"}
        balance_mw = sum(mw for bus, mw in excess_mw.items() if bus in generating)
        wrong_mw = {
            bus: abs(mw) - _NODE_SHARE * self._traffic_mw[bus]
            for bus, mw in excess_mw.items()
            if bus not in generating or mw * balance_mw <= 0
        }
        worst = max(wrong_mw, key=wrong_mw.__getitem__, default=None)
        misfit_mw = sum(map(abs, excess_mw.values())) - abs(balance_mw)
        fits = misfit_mw <= _LARGEST_MISFIT * total_mw + 0.01
        return misfit_mw, fits and max(wrong_mw.values(), default=0.0) <= _NODE_MW, worst

    def _find_outputs(
        self, excess_mva: dict[BusKey, complex], feeds: Sequence[GridFeed], unknown: set[BusKey]
    ) -> None:
        """Where the SV states none, a node's generators share what it lacks."""
        generators = [each for each in feeds if each.role == "generator"]
        sharers = Counter(self._of(each.bus) for each in generators)
        for each in generators:
            drawn_mva = self._stated_mva(self._nodes.ends(each.equipment)[0])
            if drawn_mva is not None:
                output_mw = 0.0 - drawn_mva.real
            elif (node := self._of(each.bus)) in excess_mva and node not in unknown:
                output_mw = each.power_mva.real + excess_mva[node].real / sharers[node]
            else:
                continue
            if abs(output_mw) <= LARGEST_MW:
                self.outputs_mw[each.id] = output_mw

    def _share_out_reactive(
        self, excess_mva: dict[BusKey, complex], feeds: Sequence[GridFeed], unknown: set[BusKey]
    ) -> None:
        """The SSH seldom has a converter's Mvar at its own terminal, but its node must balance."""
        closed = excess_mva.keys() - unknown - {self._of(e.bus) for e in feeds if e.target}
        converters = [
            e for e in feeds if e.equipment.kind in CONVERTERS and self._of(e.bus) in closed
        ]
        sharers = Counter(self._of(each.bus) for each in converters)
        for each in converters:
            share_mvar = excess_mva[self._of(each.bus)].imag / sharers[self._of(each.bus)]
            self.converters_mvar[each.id] = each.power_mva.imag + share_mvar
