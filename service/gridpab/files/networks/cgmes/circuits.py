"""The lines, series devices and switches of a CGMES model, as pi circuits in per unit."""

import cmath
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from gridpab.errors import InputError
from gridpab.files.networks.cgmes.documents import CimObject
from gridpab.files.networks.cgmes.nodes import End, Nodes, is_open, is_switch
from gridpab.files.networks.cgmes.profiles import CimModel
from gridpab.files.networks.draft import BusKey, Draft
from gridpab.files.networks.pi_circuit import PiCircuit

BASE_MVA = 100.0
# Such as 380 and 420 kV. A line between voltages farther apart hides a transformer.
_WIDEST_VOLTAGES = 1.25
# pandapower's converter knows only these, so others are numbered after them.
_FIRST_SWITCHES = ("Breaker", "Disconnector", "LoadBreakSwitch", "Switch")


@dataclass(frozen=True)
class Connection:
    """A branch. An end is None at the star point of three windings.

    `solved` is the circuit at the tap steps of the state variables.
    """

    id: str
    name: str
    equipment: CimObject
    buses: tuple[BusKey, BusKey]
    ends: tuple[End | None, End | None]
    in_service: bool
    circuit: PiCircuit
    solved: PiCircuit
    rated_mva: float = 0.0


def by_id(objects: Sequence[CimObject]) -> list[CimObject]:
    """The order in which pandapower's converter numbers branches."""
    return sorted(objects, key=lambda each: each.id)


def placed(equipment: CimObject, ends: Sequence[End], draft: Draft) -> list[int] | None:
    """The buses, or None with a note where an end that is switched off has none."""
    buses = [end.bus for end in ends if end.bus is not None]
    if len(buses) == len(ends):
        return buses
    draft.note_on(equipment.label, "Left out equipment that is disconnected and on no node")
    return None


def lines(model: CimModel, nodes: Nodes, draft: Draft) -> Iterator[Connection]:
    series = by_id(model.every("EquivalentBranch")) + by_id(model.every("SeriesCompensator"))
    for table, objects in (("line", by_id(model.every("ACLineSegment"))), ("impedance", series)):
        for index, line in enumerate(objects):
            ends = nodes.ends(line, 2)
            if (buses := placed(line, ends, draft)) is None:
                continue
            is_closed = all(end.connected for end in ends)
            if not is_closed and "x" not in line.values:
                circuit = PiCircuit(0j)
            else:
                circuit = _line_circuit(line, model, [nodes.kv(bus, line) for bus in buses], draft)
            is_whole = _is_whole(line, buses, model, nodes, draft)
            yield Connection(
                f"{table}-{index}",
                line.name,
                line,
                (buses[0], buses[1]),
                (ends[0], ends[1]),
                is_closed and is_whole,
                circuit,
                circuit,
            )


def _line_circuit(line: CimObject, model: CimModel, kv: list[float], draft: Draft) -> PiCircuit:
    impedance_ohm = complex(line.number("r", math.nan), line.number("x"))
    if line.kind == "EquivalentBranch":
        # It stands for a reduced network, whose transformers are at their nominal ratios.
        if base := model.follow(line, "BaseVoltage"):
            kv = [base.number("nominalVoltage", 0.0) or kv[0]] * 2
        back_ohm = complex(line.number("r21", 0.0), line.number("x21", 0.0))
        if back_ohm and not cmath.isclose(back_ohm, impedance_ohm, rel_tol=1e-6):
            draft.note_on(line.name, "Used r and x of equivalent branches whose r21 or x21 differ")
    if max(kv) > _WIDEST_VOLTAGES * min(kv):
        draft.rule_out_ac(line.name, "these lines join very different nominal voltages")
    base_ohm = kv[1] * kv[1] / BASE_MVA
    half_pu = complex(line.number("gch", 0.0), line.number("bch", 0.0)) * base_ohm / 2
    resistance_pu, reactance_pu = impedance_ohm.real / base_ohm, impedance_ohm.imag / base_ohm
    return PiCircuit(complex(resistance_pu, reactance_pu), kv[1] / kv[0], half_pu, half_pu)


def _is_whole(
    line: CimObject, buses: list[int], model: CimModel, nodes: Nodes, draft: Draft
) -> bool:
    """False where a cut is open. A cut or clamp must not join anything to the line midway."""
    cuts = model.referring(line, "Cut", "ACLineSegment")
    for each in cuts + model.referring(line, "Clamp", "ACLineSegment"):
        reached = [end.bus for end in nodes.ends(each) if end.connected and end.bus is not None]
        if not any(len(nodes.at(bus)) > 1 for bus in reached if bus not in buses):
            continue
        if each.number("lengthFromTerminal1", 0.0) > line.number("length", math.inf):
            draft.note_on(each.label, "Joined nothing at a cut or clamp beyond its line's end")
        else:
            raise InputError.of(
                each.label, f"joins equipment to {line.label} midway; split the line there"
            )
    return not any(each.in_service and is_open(each) for each in cuts)


def switches(nodes: Nodes, draft: Draft) -> Iterator[Connection]:
    found = by_id([each for each in nodes.equipment() if is_switch(each)])
    found.sort(key=lambda each: each.kind not in _FIRST_SWITCHES)
    for index, switch in enumerate(found):
        ends = nodes.ends(switch, 2)
        if (buses := placed(switch, ends, draft)) is None:
            continue
        if "open" not in switch.values:
            draft.note_on(switch.label, "Took switches that the SSH lacks in their normal state")
        yield Connection(
            f"switch-{index}",
            switch.name,
            switch,
            (buses[0], buses[1]),
            (ends[0], ends[1]),
            all(end.connected for end in ends) and not is_open(switch),
            PiCircuit(0j),
            PiCircuit(0j),
        )
