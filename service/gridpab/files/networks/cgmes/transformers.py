"""The transformers of a CGMES model, with their tap changers, as pi circuits in per unit."""

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass

from gridpab.errors import InputError
from gridpab.files.networks.cgmes.circuits import BASE_MVA, Connection, by_id, placed
from gridpab.files.networks.cgmes.documents import CimObject
from gridpab.files.networks.cgmes.nodes import Nodes
from gridpab.files.networks.cgmes.profiles import CimModel
from gridpab.files.networks.draft import Draft
from gridpab.files.networks.pi_circuit import PiCircuit

_TAP_CHANGERS = (
    *("RatioTapChanger", "PhaseTapChangerTabular", "PhaseTapChangerLinear"),
    *("PhaseTapChangerSymmetrical", "PhaseTapChangerAsymmetrical"),
)


@dataclass(frozen=True)
class _Winding:
    """`ratio` is the terminal's per-unit voltage over the core's.

    Taps scale r, x, g and b, whose values and factors stand in this order.
    """

    values_pu: tuple[float, ...] = (0.0, 0.0, 0.0, 0.0)
    factors: tuple[float, ...] = (1.0, 1.0, 1.0, 1.0)
    ratio: complex = 1.0


def _joined(start: _Winding, end: _Winding) -> PiCircuit:
    # Two windings usually state their joint values at one end, whichever has the taps.
    (r1, x1, g1, b1), (r2, x2, g2, b2) = (
        [
            own.values_pu[at]
            * own.factors[at]
            * (1.0 if other.values_pu[at] else other.factors[at])
            for at in range(4)
        ]
        for own, other in ((start, end), (end, start))
    )
    scale = abs(end.ratio) ** 2
    return PiCircuit.behind(
        start.ratio / end.ratio,
        complex((r1 + r2) * scale, (x1 + x2) * scale),
        complex(g1, b1) / scale,
        complex(g2, b2) / scale,
    )


class Transformers:
    """With `reverse`, a phase shifter on the second of two windings acts as if on the first."""

    def __init__(self, model: CimModel, nodes: Nodes, draft: Draft, *, reverse: bool) -> None:
        self._model, self._nodes, self._draft, self._reverse = model, nodes, draft, reverse

    def connections(self) -> Iterator[Connection]:
        by_count: dict[int, list[tuple[CimObject, list[CimObject]]]] = {2: [], 3: []}
        for each in by_id(self._model.every("PowerTransformer")):
            coils = self._model.referring(each, "PowerTransformerEnd", "PowerTransformer")
            if len(coils) not in by_count:
                raise InputError.of(each.label, f"has {len(coils)} windings; 2 or 3 can be read")
            coils = sorted(coils, key=lambda coil: coil.number("endNumber", math.inf))
            by_count[len(coils)].append((each, coils))
        for count, table in ((2, "trafo"), (3, "trafo3w")):
            for index, (each, coils) in enumerate(by_count[count]):
                yield from self._branches(f"{table}-{index}", each, coils)

    def _branches(self, id: str, trafo: CimObject, coils: list[CimObject]) -> Iterator[Connection]:
        terminals = [self._model.follow(coil, "Terminal") for coil in coils]
        ends = [self._nodes.end(trafo, each) for each in terminals if each]
        if len(ends) < len(coils):
            raise InputError.of(trafo.label, "has a winding with no terminal")
        live = [end.connected and sum(e.connected for e in ends) > 1 for end in ends]
        if len(ends) == 2 and placed(trafo, ends, self._draft) is None:
            return
        buses = {at: end.bus for at, end in enumerate(ends) if end.bus is not None}
        as_set, as_solved = (
            {
                at: self._winding(trafo, coils, at, self._nodes.kv(bus, trafo), solved=solved)
                for at, bus in buses.items()
            }
            for solved in (False, True)
        )
        if len(ends) == 2:
            yield Connection(
                id,
                trafo.name,
                trafo,
                (buses[0], buses[1]),
                (ends[0], ends[1]),
                all(live),
                _joined(as_set[0], as_set[1]),
                _joined(as_solved[0], as_solved[1]),
                coils[0].number("ratedS", 0.0),
            )
            return
        star, core = f"{id}-star", _Winding()
        for at, side in enumerate(("hv", "mv", "lv")):
            if placed(trafo, [ends[at]], self._draft) is None:
                continue
            circuit, solved = (
                _joined(core, each[at]) if at else _joined(each[at], core)
                for each in (as_set, as_solved)
            )
            yield Connection(
                f"{id}-{side}",
                f"{trafo.name} {side}" if trafo.name else "",
                trafo,
                (star, buses[at]) if at else (buses[at], star),
                (None, ends[at]) if at else (ends[at], None),
                live[at],
                circuit,
                solved,
                coils[at].number("ratedS", 0.0),
            )

    def _winding(
        self, trafo: CimObject, coils: list[CimObject], at: int, nominal_kv: float, *, solved: bool
    ) -> _Winding:
        coil = coils[at]
        rated_kv, reactance_ohm = coil.number("ratedU", 0.0), coil.number("x", 0.0)
        if not rated_kv > 0:
            raise InputError.of(trafo.label, "needs a ratedU above 0 at each end")
        stated_at_other_end = (
            len(coils) == 2 and not reactance_ohm and bool(coils[1 - at].number("x", 0.0))
        )
        ratio, factors = complex(rated_kv / nominal_kv), [1.0] * 4
        referring = self._model.referring
        for changer in (e for k in _TAP_CHANGERS for e in referring(coil, k, "TransformerEnd")):
            step = self._step(trafo, changer, solved=solved)
            is_second = at == 1 and len(coils) == 2
            power = -1 if self._reverse and is_second and changer.kind.startswith("Phase") else 1
            if point := self._table_point(trafo, changer, step, solved=solved):
                angle_rad = math.radians(point.number("angle", 0.0))
                ratio *= cmath.rect(point.number("ratio", 1.0), angle_rad) ** power
                for place, name in enumerate("rxgb"):
                    factors[place] *= 1 + point.number(name, 0.0) / 100
                continue
            ratio *= _tap_ratio(changer, step) ** power
            if not stated_at_other_end:
                reactance_ohm = _shifter_ohm(changer, step, reactance_ohm)
            elif neutral_ohm := changer.number("xMin", 0.0):
                factors[1] *= _shifter_ohm(changer, step, neutral_ohm) / neutral_ohm
        if not 0 < abs(ratio) < math.inf:
            raise InputError.of(trafo.label, "has a tap step that gives no ratio above 0")
        base_ohm = rated_kv * rated_kv / BASE_MVA
        series_pu = coil.number("r", 0.0) / base_ohm, reactance_ohm / base_ohm
        shunt_pu = coil.number("g", 0.0) * base_ohm, coil.number("b", 0.0) * base_ohm
        return _Winding((*series_pu, *shunt_pu), tuple(factors), ratio)

    def _step(self, trafo: CimObject, changer: CimObject, *, solved: bool) -> float:
        is_set = "step" in changer.values
        step = changer.number("step" if is_set else "normalStep")
        if not solved:
            if not is_set:
                text = "Took tap changers with no position at their normal step"
                self._draft.note_on(trafo.name, text)
            return step
        for state in self._model.referring(changer, "SvTapStep", "TapChanger"):
            if (position := state.number("position", step)) != step:
                text = "Kept the SSH's tap steps, though the SV has others"
                self._draft.note_on(trafo.name, text)
            return position
        return step

    def _table_point(
        self, trafo: CimObject, changer: CimObject, step: float, *, solved: bool
    ) -> CimObject | None:
        family = "RatioTapChanger" if changer.kind == "RatioTapChanger" else "PhaseTapChanger"
        if not changer.text(f"{family}Table"):
            return None
        table = self._model.follow(changer, f"{family}Table")
        kinds = f"{family}TablePoint", f"{family}Table"
        points = self._model.referring(table, *kinds) if table else []
        nearest = min(points, key=lambda point: abs(point.number("step") - step), default=None)
        # A power flow may leave a step between two positions.
        if nearest and abs(nearest.number("step") - step) <= (0.5 if solved else 0):
            return nearest
        if solved:
            return None
        lack = f"the table of its {changer.kind} has no step {step:g}"
        if not changer.number("lowStep", step) <= step <= changer.number("highStep", step):
            raise InputError.of(trafo.label, lack)
        if "stepVoltageIncrement" in changer.values:
            text = "Used stepVoltageIncrement where the table of a tap changer lacks its step"
            self._draft.note_on(trafo.name, text)
        else:
            self._draft.warn(f"{trafo.label} is taken at its neutral step, as {lack}.")
        return None


def _tap_ratio(changer: CimObject, step: float) -> complex:
    if changer.kind == "PhaseTapChangerTabular" or (
        changer.text("RatioTapChangerTable") and not changer.text("stepVoltageIncrement")
    ):
        return 1
    steps = step - changer.number("neutralStep")
    if changer.kind == "RatioTapChanger":
        return 1 + steps * changer.number("stepVoltageIncrement") / 100
    if changer.kind == "PhaseTapChangerLinear":
        return cmath.rect(1, math.radians(steps * changer.number("stepPhaseShiftIncrement")))
    boost = steps * changer.number("voltageStepIncrement") / 100
    if changer.kind == "PhaseTapChangerSymmetrical":
        return cmath.rect(1, 2 * math.atan(boost / 2))
    return 1 + cmath.rect(boost, math.radians(changer.number("windingConnectionAngle")))


def _shifter_ohm(changer: CimObject, step: float, neutral_ohm: float) -> float:
    """From xMin at neutral to xMax at the farthest step, with the square of the added voltage."""
    low_ohm = changer.number("xMin", 0.0) or neutral_ohm
    high_ohm = changer.number("xMax", 0.0)
    if not 0 < low_ohm <= high_ohm:
        return neutral_ohm
    steps = step, changer.number("lowStep"), changer.number("highStep")
    added, *extremes = (abs(_tap_ratio(changer, each) - 1) for each in steps)
    return low_ohm + (high_ohm - low_ohm) * (added / (max(extremes) or 1)) ** 2
