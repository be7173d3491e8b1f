"""What each load, machine, shunt and equivalent of a CGMES model gives to its bus or takes."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

from gridpab.errors import InputError
from gridpab.files.networks.cgmes.circuits import placed
from gridpab.files.networks.cgmes.documents import CimObject
from gridpab.files.networks.cgmes.nodes import Nodes
from gridpab.files.networks.cgmes.profiles import CimModel
from gridpab.files.networks.draft import Draft, Row, kind_of_fuel
from gridpab.phrases import listed

_LOADS = ("EnergyConsumer", "ConformLoad", "NonConformLoad", "StationSupply")
_SHUNTS = ("LinearShuntCompensator", "NonlinearShuntCompensator", "EquivalentShunt")
_SOURCES = (
    *("ExternalNetworkInjection", "SynchronousMachine", "EnergySource"),
    *("AsynchronousMachine", "PowerElectronicsConnection"),
)
FEED_KINDS = (*_LOADS, *_SHUNTS, *_SOURCES, "EquivalentInjection", "StaticVarCompensator")
_UNIT_KINDS = {
    **dict.fromkeys(("WindGeneratingUnit", "SolarGeneratingUnit"), "renewable"),
    **dict.fromkeys(("PowerElectronicsWindUnit", "PhotoVoltaicUnit"), "renewable"),
    "BatteryUnit": "storage",
}


@dataclass(frozen=True)
class VoltageTarget:
    """The voltage that equipment holds at `bus`, which need not be its own. NaN is unknown."""

    bus: int
    kv: float


@dataclass(frozen=True)
class GridFeed:
    """`power_mva` is positive into the grid; a shunt's is that at nominal voltage."""

    role: Literal["load", "shunt", "generator", "injection"]
    id: str
    equipment: CimObject
    bus: int
    power_mva: complex
    in_service: bool = True
    target: VoltageTarget | None = None
    is_slack: bool = False
    is_q_assumed: bool = False
    generator_fields: Row = field(default_factory=dict)


def has_stated_power(equipment: CimObject) -> bool:
    return "p" in equipment.values or "activePower" in equipment.values


def stated_mva(equipment: CimObject) -> complex:
    """Into the grid: the SSH counts what is drawn as positive, for every class."""
    p, q = ("activePower", "reactivePower") if equipment.kind == "EnergySource" else ("p", "q")
    return complex(0.0 - equipment.number(p, 0.0), 0.0 - equipment.number(q, 0.0))


class Feeds:
    """Ids and their order are those of pandapower's converter; what it lacks comes after."""

    def __init__(self, model: CimModel, nodes: Nodes, draft: Draft) -> None:
        self._model, self._nodes, self._draft = model, nodes, draft
        self._counts: Counter[str] = Counter()

    def read(self) -> list[GridFeed]:
        found = [*self._loads(), *self._shunts(), *self._sources(), *self._equivalents()]
        return [each for each in found if each]

    def _id(self, table: str) -> str:
        self._counts[table] += 1
        return f"{table}-{self._counts[table] - 1}"

    def _place(self, equipment: CimObject, *, has_power: bool = True) -> tuple[int, bool] | None:
        """Its bus, and whether it is connected."""
        ends = self._nodes.ends(equipment)[:1]
        if not ends or placed(equipment, ends, self._draft) is None or ends[0].bus is None:
            return None
        if has_power and ends[0].connected and not has_stated_power(equipment):
            raise InputError.of(
                equipment.label,
                f"has no active power; is the SSH for {equipment.file} missing, or of another EQ?",
            )
        return ends[0].bus, ends[0].connected

    def _loads(self) -> Iterator[GridFeed | None]:
        for load in self._model.every(*_LOADS):
            yield self._load(load)

    def _load(self, load: CimObject) -> GridFeed | None:
        if not (place := self._place(load)) or not place[1]:
            return None
        if (response := self._model.follow(load, "LoadResponse")) and stated_mva(load):
            parts = ["ConstantImpedance", "ConstantCurrent"]
            if response.flag("exponentModel"):
                parts = ["VoltageExponent"]
            if any(response.number(f"{power}{part}", 0.0) for power in "pq" for part in parts):
                text = "AC flows take loads that depend on the voltage at constant power"
                self._draft.note_on(load.name, text)
        return GridFeed("load", load.label, load, place[0], stated_mva(load))

    def _shunts(self) -> Iterator[GridFeed]:
        for shunt in self._model.every(*_SHUNTS):
            if (place := self._place(shunt, has_power=False)) and place[1]:
                kv = self._nodes.kv(place[0], shunt)
                power_mva = -self._siemens(shunt).conjugate() * kv * kv
                yield GridFeed("shunt", shunt.label, shunt, place[0], power_mva)

    def _siemens(self, shunt: CimObject) -> complex:
        if shunt.kind == "EquivalentShunt":
            return complex(shunt.number("g", 0.0), shunt.number("b", 0.0))
        if "sections" not in shunt.values:
            self._draft.note_on(shunt.name, "Took shunts that the SSH lacks at normalSections")
        sections = shunt.number("sections", shunt.number("normalSections", 0.0))
        states = self._model.referring(shunt, "SvShuntCompensatorSections", "ShuntCompensator")
        if any(each.number("sections", sections) != sections for each in states):
            self._draft.note_on(
                shunt.name, "Kept the SSH's shunt sections, though the SV has others"
            )
        if shunt.kind == "LinearShuntCompensator":
            return sections * complex(*(shunt.number(f"{part}PerSection", 0.0) for part in "gb"))
        return sum(
            complex(point.number("g", 0.0), point.number("b", 0.0))
            for point in self._model.referring(shunt, f"{shunt.kind}Point", shunt.kind)
            if point.number("sectionNumber") <= sections
        )

    def _voltage_control(self, equipment: CimObject) -> CimObject | None:
        control = self._model.follow(equipment, "RegulatingControl")
        is_on = control and control.text("mode") == "voltage" and control.flag("enabled")
        return control if is_on else None

    def _target(self, equipment: CimObject, bus: int) -> VoltageTarget | None:
        if equipment.kind == "EnergySource":
            kv = equipment.number("voltageMagnitude", 0.0)
            return VoltageTarget(bus, kv) if kv > 0 else None
        control = self._voltage_control(equipment)
        if control is None or not equipment.flag("controlEnabled", True):
            return None
        terminal = self._model.follow(control, "Terminal")
        held = None if terminal is None else self._nodes.bus_of(terminal)
        return VoltageTarget(bus if held is None else held, control.number("targetValue", math.nan))

    def _sources(self) -> Iterator[GridFeed | None]:
        sources = self._model.every(*_SOURCES)
        priority = {
            each: each.number("referencePriority", 0.0)
            for each in sources
            if self._voltage_control(each) and each.number("referencePriority", 0.0) > 0
        }
        first = min(priority.values(), default=math.nan)
        unset = []
        for each in sources:
            is_slack = priority.get(each) == first
            if each.kind == "AsynchronousMachine" and not self._generates(each):
                yield self._load(each)
                continue
            id = self._id(table := self._table(each, is_slack=is_slack))
            if place := self._place(each, has_power=False):
                if place[1] and table != "ext_grid" and not has_stated_power(each):
                    unset.append(each.label)
                is_slack |= table == "ext_grid"
                fields = self._generator_fields(each, table)
                target = self._target(each, place[0])
                bus, connected = place
                yield GridFeed(
                    "generator",
                    id,
                    each,
                    bus,
                    stated_mva(each),
                    connected,
                    target,
                    is_slack,
                    generator_fields=fields,
                )

        if unset:
            self._draft.warn(f"The SSH gives no power for {listed(unset)}, taken as 0 MW.")

    def _generates(self, machine: CimObject) -> bool:
        if kind := machine.text("asynchronousMachineType"):
            return kind == "generator"
        return stated_mva(machine).real > 0

    def _table(self, source: CimObject, *, is_slack: bool) -> str:
        if source.kind == "SynchronousMachine":
            return "gen" if self._voltage_control(source) else "sgen"
        if source.kind == "EnergySource":
            return "ext_grid" if "voltageMagnitude" in source.values else "sgen"
        if source.kind == "ExternalNetworkInjection":
            control = self._model.follow(source, "RegulatingControl")
            if control and control.flag("enabled") and source.flag("controlEnabled"):
                return "ext_grid" if is_slack else "gen"
        return "sgen"

    def _generator_fields(self, source: CimObject, table: str) -> Row:
        model = self._model
        units = [model.follow(source, name) for name in ("GeneratingUnit", "PowerElectronicsUnit")]
        for kind in ("PhotoVoltaicUnit", "PowerElectronicsWindUnit", "BatteryUnit"):
            units += model.referring(source, kind, "PowerElectronicsConnection")
        owners = [each for each in dict.fromkeys(units) if each] or [source]
        fields: Row = {}
        for end in ("min", "max"):
            names = f"{end}OperatingP", f"{end}P", f"p{end.title()}"
            fields[f"{end}_mw"] = sum(
                next((each.number(n, math.nan) for n in names if n in each.values), math.nan)
                for each in owners
            )
        if table == "ext_grid":
            return fields | {"kind": "external"}
        schedule = model.follow(source, "EnergySchedulingType")
        kind = kind_of_fuel(schedule.name) if schedule else "unit"
        return fields | {"kind": _UNIT_KINDS.get(owners[0].kind, kind)}

    def _equivalents(self) -> Iterator[GridFeed]:
        for each in self._model.every("EquivalentInjection"):
            regulates = each.flag("regulationStatus")
            id = self._id("xward" if regulates else "ward")
            if not (place := self._place(each)) or not place[1]:
                continue
            if self._has_both_sides(place[0]):
                text = "Left out the equivalents at boundary nodes whose two sides are in the model"
                self._draft.note_on(each.name or id, text)
                continue
            target = VoltageTarget(place[0], each.number("regulationTarget", math.nan))
            self._draft.note_on(
                id, "Equivalent injections are fixed, and no base point scales them"
            )
            yield GridFeed(
                "injection",
                id,
                each,
                place[0],
                stated_mva(each),
                True,
                target if regulates else None,
            )
        for each in self._model.every("StaticVarCompensator"):
            id = self._id("svc")
            if (place := self._place(each, has_power=False)) and place[1]:
                target_or_none = self._target(each, place[0])
                yield GridFeed(
                    "injection", id, each, place[0], stated_mva(each), True, target_or_none
                )

    def _has_both_sides(self, bus: int) -> bool:
        """Each operator's equivalent stands for the other's network, which would count twice."""
        here = self._nodes.at(bus)
        series = [each for each in here if len(self._nodes.ends(each)) > 1]
        if len({each.file for each in series}) > 1:
            return True
        # In a model that was merged into one file, only their opposite signs tell the sides apart.
        powers_mw = [stated_mva(e).real for e in here if e.kind == "EquivalentInjection"]
        is_opposed = min(powers_mw) < 0 < max(powers_mw)
        return len(series) > 1 and is_opposed and self._nodes.is_boundary(bus)
