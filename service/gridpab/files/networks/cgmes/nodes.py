"""The buses of a CGMES model, and where each piece of equipment is connected."""

import math
from collections import defaultdict
from dataclasses import dataclass

import networkx as nx

from gridpab.errors import InputError
from gridpab.files.networks.cgmes.documents import CimObject
from gridpab.files.networks.cgmes.profiles import CimModel
from gridpab.files.networks.draft import Draft, Row, bus_groups

_NO_BOUNDARY = "is the boundary set (EQ_BD, and TP_BD in version 2.4.15) missing?"


@dataclass(frozen=True)
class End:
    """A terminal. It may have no bus where it is not `connected`."""

    terminal: CimObject
    bus: int | None
    connected: bool


def is_switch(equipment: CimObject) -> bool:
    """By its attributes, so that every subclass counts."""
    named = equipment.kind.endswith(("Switch", "Breaker", "Disconnector", "Fuse", "Jumper"))
    stated = not {"open", "normalOpen"}.isdisjoint(equipment.values)
    return (named or stated) and not equipment.kind.startswith(("DC", "Ground", "Cut", "Sv"))


def is_open(switch: CimObject) -> bool:
    return switch.flag("open", switch.flag("normalOpen"))


class Nodes:
    """Buses are connectivity nodes where the model has them, and otherwise topological nodes."""

    def __init__(self, model: CimModel, draft: Draft) -> None:
        self._model, self._draft = model, draft
        self.by_bus: dict[int, CimObject] = {}
        self._bus: dict[str, int] = {}
        self._terminals: defaultdict[str, list[CimObject]] = defaultdict(list)
        # The key of the topological node that each bus is part of, if TP says so.
        self.topological: dict[int, str] = {}
        terminals = [each for each in model.every("Terminal") if each.text("ConductingEquipment")]
        for terminal in terminals:
            self._terminals[terminal.text("ConductingEquipment")].append(terminal)
        self._number(terminals)
        self._at: defaultdict[int, list[CimObject]] = defaultdict(list)
        for terminal in terminals:
            bus, owner = self.bus_of(terminal), model.follow(terminal, "ConductingEquipment")
            if owner is None:
                draft.note_on(terminal.name or terminal.id, "Ignored terminals of no equipment")
            elif bus is not None:
                self._at[bus].append(owner)
                if node := terminal.text("TopologicalNode"):
                    self.topological.setdefault(bus, node)
        self._kv = {bus: self._stated_kv(bus) for bus in self.by_bus}
        self._joined = self._follow_switches()

    def equipment(self) -> list[CimObject]:
        """All that has a terminal."""
        return [each for key in self._terminals if (each := self._model.get(key))]

    def at(self, bus: int) -> list[CimObject]:
        return self._at.get(bus, [])

    def bus_of(self, terminal: CimObject) -> int | None:
        bus = self._bus.get(terminal.text("ConnectivityNode"))
        return self._bus.get(terminal.text("TopologicalNode")) if bus is None else bus

    def joined(self, bus: int) -> int:
        """The same number for all buses that closed switches join."""
        return self._joined.get(bus, bus)

    def is_boundary(self, bus: int) -> bool:
        node = self.by_bus[bus]
        is_marked = self._model.referring(node, "BoundaryPoint", "ConnectivityNode")
        return node.file in self._model.boundary_files or bool(is_marked)

    def ends(self, equipment: CimObject, count: int | None = None) -> list[End]:
        """In the order of their sequence numbers."""
        terminals = self._terminals.get(equipment.key, [])
        if count is not None and len(terminals) != count:
            raise InputError.of(equipment.label, f"has {len(terminals)} terminals, not {count}")
        terminals = sorted(terminals, key=lambda each: each.number("sequenceNumber", math.inf))
        return [self.end(equipment, each) for each in terminals]

    def end(self, equipment: CimObject, terminal: CimObject) -> End:
        bus = self.bus_of(terminal)
        connected = equipment.in_service and terminal.flag("connected", True)
        if bus is None and connected:
            if node := terminal.text("TopologicalNode") or terminal.text("ConnectivityNode"):
                reason = f"ends at the node {node[:80]}, which no file defines; {_NO_BOUNDARY}"
            elif self._model.has_topology:
                reason = "is connected, but neither EQ nor TP gives its node"
            else:
                reason = "is on no node, as the set lacks the CGMES topology (TP) profile"
            raise InputError.of(equipment.label, reason)
        return End(terminal, bus, connected)

    def kv(self, bus: int, equipment: CimObject) -> float:
        if not 0 < self._kv[bus] < math.inf:
            node = self.by_bus[bus]
            raise InputError.of(
                equipment.label, f"ends at {node.label}, which has no base voltage; {_NO_BOUNDARY}"
            )
        return self._kv[bus]

    def known_kv(self, bus: int) -> float:
        """NaN if the model gives none."""
        return self._kv[bus] or math.nan

    def whereabouts(self, bus: int) -> Row:
        """The fields of a `Bus` by which lists select it: its regions and its voltage."""
        follow = self._model.follow
        container = follow(self.by_bus[bus], "ConnectivityNodeContainer")
        zone = follow(follow(container, "VoltageLevel") or container, "Substation", "Region")
        regions = {"area": follow(zone, "Region"), "zone": zone}
        return bus_groups(self._kv[bus], **{key: e.name for key, e in regions.items() if e})

    def _number(self, terminals: list[CimObject]) -> None:
        """Bus ids are those of pandapower's converter, which base points may rely on."""
        model = self._model
        points = model.every("ConnectivityNode")
        if any(each.file not in model.boundary_files for each in points) or (
            points and not model.every("TopologicalNode")
        ):
            defined = {each.key for each in points}
            loose = (each for each in terminals if each.text("ConnectivityNode") not in defined)
            found = (model.follow(each, "TopologicalNode") for each in loose)
            nodes = [*points, *dict.fromkeys(each for each in found if each)]
        else:
            nodes = model.every("TopologicalNode")
        self.by_bus = dict(enumerate(nodes))
        self._bus = {node.key: bus for bus, node in self.by_bus.items()}
        within = {each.key: each.text("TopologicalNode") for each in points}
        for terminal in terminals:
            if within.get(key := terminal.text("ConnectivityNode")) == "":
                within[key] = terminal.text("TopologicalNode")
        merged: set[str] = set()
        for point in points:
            if not (node := within[point.key]):
                continue
            # Terminals that name only the topological node must meet those that name its points.
            if point.key not in self._bus and node in self._bus:
                self._bus[point.key] = self._bus[node]
            elif node in self._bus and node not in merged:
                merged.add(node)
                del self.by_bus[self._bus[node]]
                self._bus[node] = self._bus[point.key]
            if point.key in self._bus:
                self.topological[self._bus[point.key]] = node
        for bus, each in self.by_bus.items():
            if each.kind == "TopologicalNode":
                self.topological[bus] = each.key

    def _stated_kv(self, bus: int) -> float:
        follow, node = self._model.follow, self.by_bus[bus]
        container = follow(node, "ConnectivityNodeContainer")
        topological = self._model.get(self.topological.get(bus, node.key))
        owners = node, container, follow(container, "VoltageLevel"), topological
        for owner in (*owners, *self.at(bus)):
            if base := follow(owner, "BaseVoltage"):
                return base.number("nominalVoltage", 0.0)
        return 0.0

    def _follow_switches(self) -> dict[int, int]:
        """Also gives a node with no voltage of its own that of the other side of its switches."""
        every, closed = nx.Graph(), nx.Graph()
        for switch in filter(is_switch, self.equipment()):
            ends = self.ends(switch, 2)
            if None not in (buses := [end.bus for end in ends]):
                every.add_edge(*buses)
                if all(end.connected for end in ends) and not is_open(switch):
                    closed.add_edge(*buses)
        for group in nx.connected_components(every):
            kv = max(self._kv[bus] for bus in group)
            self._kv.update({bus: kv for bus in group if not self._kv[bus]})
        groups = map(sorted, nx.connected_components(closed))
        joined = {bus: group[0] for group in groups for bus in group}
        self._compare_with_topology(joined)
        return joined

    def _compare_with_topology(self, joined: dict[int, int]) -> None:
        first: dict[str, int] = {}
        parted: dict[str, str] = {}
        for bus, node in self.topological.items():
            is_used = not all(is_switch(e) or e.kind.startswith("Ground") for e in self.at(bus))
            if is_used and first.setdefault(node, joined.get(bus, bus)) != joined.get(bus, bus):
                parted[node] = (self._model.get(node) or self.by_bus[bus]).name
        for name in parted.values():
            self._draft.note_on(name, "Followed the switches, which part what TP has as one node")
