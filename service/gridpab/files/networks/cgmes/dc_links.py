"""What each HVDC converter of a CGMES model takes from the AC grid, and which form a link.

A converter that holds the DC voltage has no set point for power. It takes what the others leave.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import networkx as nx

from gridpab.errors import InputError
from gridpab.files.networks.cgmes.circuits import by_id, placed
from gridpab.files.networks.cgmes.documents import CimObject
from gridpab.files.networks.cgmes.feeds import GridFeed, VoltageTarget
from gridpab.files.networks.cgmes.nodes import Nodes, is_open
from gridpab.files.networks.cgmes.profiles import CimModel
from gridpab.files.networks.draft import Draft

CONVERTERS = ("CsConverter", "VsConverter")
_HOLDS_VOLTAGE = ("udc", "dcVoltage")
# Shares of the power sent: the most that a link loses, and that `p` may be off its target.
_MOST_LOSSES, _SAME_POWER = 0.15, 0.02
_USUAL_MVAR_PER_MW = 0.5
_LEAST_OHM = 1e-6


@dataclass(frozen=True)
class _Pole:
    """Converters that exchange power. `segments` are the DC lines between a pair."""

    converters: list[CimObject]
    segments: list[CimObject]


class DcLinks:
    def __init__(self, model: CimModel, nodes: Nodes, draft: Draft) -> None:
        self._model, self._nodes, self._draft = model, nodes, draft
        self._converters = by_id(model.every(*CONVERTERS))
        self._terminals: defaultdict[CimObject, list[CimObject]] = defaultdict(list)
        terminals = model.every("DCTerminal", "ACDCConverterDCTerminal")
        self._association = "DCNode"
        if not all(each.text("DCNode") for each in terminals):
            self._association = "DCTopologicalNode"
        for terminal in sorted(terminals, key=lambda each: each.number("sequenceNumber", math.inf)):
            if owner := model.follow(terminal, "DCConductingEquipment"):
                self._terminals[owner].append(terminal)
        self._built, self._live = self._graph(live=False), self._graph(live=True)

    def read(self) -> tuple[list[tuple[str, GridFeed, GridFeed]], list[GridFeed]]:
        """The links between two converters, and all other converters."""
        segments = by_id(self._model.every("DCLineSegment"))
        number = {each: index for index, each in enumerate(segments)}
        links: list[tuple[str, GridFeed, GridFeed]] = []
        others, spare = [], len(segments)
        for pole in self._poles():
            running = [each for each in pole.converters if self._is_running(each)]
            drawn_mw = self._drawn_mw(pole, running)
            feeds = [self._feed(each, drawn_mw[each]) for each in running]
            if len(pole.converters) == len(running) == 2:
                index = min((number[each] for each in pole.segments), default=spare)
                spare += not pole.segments
                links.append((f"dcline-{index}", feeds[0], feeds[1]))
                continue
            others += feeds
            for each in feeds:
                text = "Converters that form no two-terminal link are fixed injections"
                self._draft.note_on(each.id, text)
        return links, others

    def _node(self, terminal: CimObject) -> str:
        return terminal.text(self._association) or terminal.key

    def _graph(self, *, live: bool) -> nx.Graph:
        """Joins each piece of DC equipment to its nodes."""
        graph = nx.Graph()
        graph.add_nodes_from(self._converters)
        for owner, terminals in self._terminals.items():
            if not live or (owner.in_service and not is_open(owner)):
                closed = (each for each in terminals if not live or each.flag("connected", True))
                graph.add_edges_from((owner, self._node(each)) for each in closed)
        return graph

    def _is_running(self, converter: CimObject) -> bool:
        ends = self._nodes.ends(converter, 1)
        return placed(converter, ends, self._draft) is not None and ends[0].connected

    def _poles(self) -> list[_Pole]:
        """The poles of a bipole share a neutral, but each has a line that only its pair touches."""
        converters = set(self._converters)
        pairs: defaultdict[frozenset[CimObject], list[CimObject]] = defaultdict(list)
        for conductor in nx.connected_components(nx.restricted_view(self._built, converters, [])):
            touching = frozenset(nx.node_boundary(self._built, conductor))
            segments = [e for e in conductor if getattr(e, "kind", "") == "DCLineSegment"]
            if len(touching) == 2 and segments:
                pairs[touching] += segments
        poles = []
        for part in nx.connected_components(self._built):
            group = by_id([each for each in part if each in converters])
            own = [pair for pair in pairs if pair <= part]
            if own and by_id([each for pair in own for each in pair]) == group:
                found = [self._pair(by_id(list(pair)), by_id(pairs[pair])) for pair in own]
                # Converters in series may leave one pair to hold the voltage at both ends.
                if all(map(self._is_determined, found)) or len(found) == 1:
                    poles += found
                    continue
            if group:
                poles.append(_Pole(group, []))
        return sorted(poles, key=lambda pole: (pole.segments or pole.converters)[0].id)

    def _pair(self, converters: list[CimObject], segments: list[CimObject]) -> _Pole:
        """It starts at the first terminal of its first segment."""
        rest = nx.restricted_view(self._built, [converters[1], *segments[:1]], [])
        start = self._node(self._terminals[segments[0]][0])
        steps = nx.single_source_shortest_path_length(rest, converters[0])
        end = self._node(self._terminals[segments[0]][-1])
        is_first = steps.get(start, math.inf) <= steps.get(end, math.inf)
        return _Pole(converters if is_first else converters[::-1], segments)

    def _is_determined(self, pole: _Pole) -> bool:
        return any(each.text("pPccControl") not in _HOLDS_VOLTAGE for each in pole.converters)

    def _drawn_mw(self, pole: _Pole, running: list[CimObject]) -> dict[CimObject, float]:
        for each in running:
            if not each.values.keys() & {"p", "targetPpcc", "pPccControl"}:
                reason = f"has no set point; is the SSH for {each.file} missing, or of another EQ?"
                raise InputError.of(each.label, reason)
        if len(pole.converters) == 1:
            # The other end lies outside the model.
            return {each: self._target_mw(each, 0.0) or _stated_mw(each) for each in running}
        drawn_mw: dict[CimObject, float] = {}
        others = set(self._converters) - set(running)
        live = nx.restricted_view(self._live, others, [])
        # A neutral alone carries nothing.
        is_cut = pole.segments and not any(self._is_closed(each) for each in pole.segments)
        for each in running:
            if each not in drawn_mw:
                reached = {each} if is_cut else nx.node_connected_component(live, each)
                group = [other for other in running if other in reached]
                drawn_mw |= self._balanced_mw(group, live) if len(group) > 1 else {each: 0.0}
                if len(group) == 1:
                    text = "Converters whose DC side is open carry 0 MW"
                    self._draft.note_on(each.name, text)
        return drawn_mw

    def _is_closed(self, segment: CimObject) -> bool:
        """Whether a converter lies on each side of it."""
        if segment not in self._live or self._live.degree(segment) < 2:
            return False
        conductors = nx.restricted_view(self._live, self._converters, [])
        return (
            len(nx.node_boundary(self._live, nx.node_connected_component(conductors, segment))) > 1
        )

    def _target_mw(self, converter: CimObject, dc_kv: float) -> float | None:
        """None for one that holds the DC voltage."""
        control = converter.text("pPccControl")
        if control in _HOLDS_VOLTAGE:
            return None
        if control == "dcCurrent":
            dc_mw = _directed(converter, converter.number("targetIdc", 0.0) * dc_kv / 1000)
            return dc_mw + _loss_mw(converter, dc_mw, dc_kv) if dc_mw else _stated_mw(converter)
        # Some exporters fill in only `p`.
        return _directed(converter, converter.number("targetPpcc", 0.0)) or _stated_mw(converter)

    def _balanced_mw(self, group: list[CimObject], live: nx.Graph) -> dict[CimObject, float]:
        holders = [each for each in group if each.text("pPccControl") in _HOLDS_VOLTAGE]
        voltages_kv = [each.number("targetUdc", 0.0) for each in holders]
        voltages_kv += [each.number("ratedUdc", 0.0) for each in group]
        dc_kv = next((kv for kv in voltages_kv if kv > 0), 0.0)
        targets_mw = {e: mw for e in group if (mw := self._target_mw(e, dc_kv)) is not None}
        stated_mw = {each: _stated_mw(each) for each in group}
        if _balances(stated_mw) and all(
            math.isclose(abs(mw), abs(stated_mw[each]), rel_tol=_SAME_POWER)
            for each, mw in targets_mw.items()
        ):
            is_reversed = [mw * stated_mw[each] < 0 for each, mw in targets_mw.items()]
            if any(is_reversed):
                self._draft.warn(
                    f"The p of {group[0].label} and its partners gives the other direction than "
                    "targetPpcc. The direction of p is taken; check it."
                )
            return stated_mw
        if not holders and _balances(targets_mw):
            return targets_mw
        # Without a holder, those that have no set point take the rest.
        takers = holders or [each for each in group if not targets_mw[each]]
        if not takers or (len(takers) == len(group) and any(stated_mw.values())):
            powers = ", ".join(f"{targets_mw.get(e, stated_mw[e]):g}" for e in group)
            raise InputError.of(
                group[0].label,
                f"it and the converters joined to it draw {powers} MW, which does not balance; "
                "one must hold the DC voltage, and the others have a targetPpcc",
            )
        fixed_mw = {each: mw for each, mw in targets_mw.items() if each not in takers}
        if any(
            stated_mw[each] and not math.isclose(mw, stated_mw[each], rel_tol=_MOST_LOSSES)
            for each, mw in fixed_mw.items()
        ):
            self._draft.note_on(group[0].name, "Followed converters' targets, though p differs")
        if len(takers) > 1 and fixed_mw:
            text = "Converters that hold one DC voltage share the balance equally"
            self._draft.note_on(takers[0].name, text)
        sent_mw = sum(mw - _loss_mw(each, mw, dc_kv) for each, mw in fixed_mw.items())
        if len(group) == 2 and dc_kv:
            sent_mw -= self._resistance_ohm(group, live) * (sent_mw / dc_kv) ** 2
        share_mw = -sent_mw / len(takers)
        return fixed_mw | {each: share_mw + _loss_mw(each, share_mw, dc_kv) for each in takers}

    def _resistance_ohm(self, pair: Sequence[CimObject], live: nx.Graph) -> float:
        """Of the way out and back; a return through the ground counts as 0."""
        total_ohm = 0.0
        for conductor in nx.connected_components(nx.restricted_view(live, self._converters, [])):
            ends = [next((node for node in live[each] if node in conductor), None) for each in pair]
            if None in ends or ends[0] == ends[1]:
                continue
            circuit = nx.Graph()
            for each in (each for each in conductor if isinstance(each, CimObject)):
                half_ohm = max(each.number("resistance", 0.0) / 2, _LEAST_OHM)
                circuit.add_edges_from(((each, node) for node in live[each]), ohm=half_ohm)
            total_ohm += nx.resistance_distance(circuit, *ends, weight="ohm")
        return total_ohm

    def _feed(self, converter: CimObject, drawn_mw: float) -> GridFeed:
        (end,) = self._nodes.ends(converter, 1)
        assert end.bus is not None
        bus, control = end.bus, converter.text("qPccControl")
        common = self._model.follow(converter, "PccTerminal")
        held = None if common is None else self._nodes.bus_of(common)
        held = bus if held is None else held
        drawn_mvar, target = converter.number("q", 0.0), None
        if control == "voltagePcc":
            target = VoltageTarget(held, converter.number("targetUpcc", math.nan))
        elif control == "reactivePcc":
            drawn_mvar = drawn_mvar or converter.number("targetQpcc", 0.0)
        if is_assumed := converter.kind == "CsConverter" and not drawn_mvar and bool(drawn_mw):
            drawn_mvar = _USUAL_MVAR_PER_MW * abs(drawn_mw)
        id = f"converter-{self._converters.index(converter)}"
        power_mva = complex(0.0 - drawn_mw, 0.0 - drawn_mvar)
        return GridFeed(
            "injection", id, converter, bus, power_mva, True, target, is_q_assumed=is_assumed
        )


def _directed(converter: CimObject, power_mw: float) -> float:
    """Files give an inverter's power with either sign."""
    sign = {"rectifier": 1.0, "inverter": -1.0}.get(converter.text("operatingMode"))
    return power_mw if sign is None else sign * abs(power_mw)


def _stated_mw(converter: CimObject) -> float:
    return _directed(converter, converter.number("p", 0.0))


def _balances(drawn_mw: dict[CimObject, float]) -> bool:
    sent_mw = sum(mw for mw in drawn_mw.values() if mw > 0)
    return sent_mw > 0 and -1e-6 <= sum(drawn_mw.values()) / sent_mw <= _MOST_LOSSES


def _loss_mw(converter: CimObject, power_mw: float, dc_kv: float) -> float:
    if not power_mw:
        return 0.0
    current_ka = abs(power_mw) / dc_kv if dc_kv else 0.0
    switching_mw = converter.number("switchingLoss", 0.0) * current_ka * 1000
    resistive_mw = converter.number("resistiveLoss", 0.0) * current_ka * current_ka
    return converter.number("idleLoss", 0.0) + switching_mw + resistive_mw
