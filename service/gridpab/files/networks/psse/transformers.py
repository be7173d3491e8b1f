"""Two- and three-winding transformers, with their impedance correction tables."""

import math
from dataclasses import dataclass

import numpy as np

from gridpab.files.networks.draft import Row
from gridpab.files.networks.psse.assembly import Assembly, RawBus
from gridpab.files.networks.psse.records import Record

_PAIRS = ("1-2", "2-3", "3-1")
_OPEN_WINDING = {2: 1, 3: 2, 4: 0}
_IN_KV, _OF_NOMINAL = 2, 3
_ON_SYSTEM_BASE, _AS_LOSS = 1, 3
_CONTROLS_POWER = (3, 5)
_ROUNDING = 1e-12
# A table that reaches beyond these cannot be one of turns ratios.
_LEAST_RATIO, _MOST_RATIO = 0.5, 1.5


@dataclass(frozen=True)
class RawWinding:
    """`ratio` is in per unit of its bus's base voltage."""

    record: Record
    bus: RawBus
    ratio: float
    shift_deg: float
    correction: complex


def add_transformers(assembly: Assembly) -> None:
    assembly.read("transformer", _identify, _TransformerReader(assembly).add)


def _identify(record: Record) -> str:
    buses = filter(None, (record.bus("I"), record.bus("J"), record.bus("K", 0)))
    return f"T-{'-'.join(map(str, buses))}-{record.text('CKT', '1')}"


def _series(impedance: complex) -> Row:
    return {"resistance_pu": impedance.real, "reactance_pu": impedance.imag}


def _scaled(impedance: complex, factor: complex) -> complex:
    """A real factor keeps a resistance that is NaN out of the reactance."""
    if factor.imag:
        return impedance * factor
    return complex(impedance.real * factor.real, impedance.imag * factor.real)


class _TransformerReader:
    def __init__(self, assembly: Assembly) -> None:
        self._assembly, self._draft = assembly, assembly.draft
        self._base_mva = assembly.case.base_mva
        tables = assembly.case.records("impedance correction")
        self._tables = {table.loose("I"): table for table in tables}

    def add(self, record: Record, id: str) -> None:
        windings = [
            self._winding(record, id, part, self._assembly.bus(record, name))
            for part, name in zip(record.parts["winding"], "IJK", strict=False)
        ]
        if len(windings) == 2:
            self._add_two_windings(record, id, *windings)
        else:
            self._add_three_windings(record, id, windings)

    def _add_two_windings(
        self, record: Record, id: str, first: RawWinding, second: RawWinding
    ) -> None:
        # The second ratio moves to the first end, past the impedance.
        impedance = _scaled(self._impedance(record, "1-2"), first.correction * second.ratio**2)
        tap, is_on = first.ratio / second.ratio, record.code("STAT", 1) == 1
        self._draft.add_branch(
            id,
            record.text("NAME"),
            first.bus.number,
            second.bus.number,
            tap=tap,
            shift_deg=first.shift_deg,
            in_service=is_on,
            **_series(impedance) | self._magnetising(record, first, tap),
            **self._assembly.ratings(id, first.record),
        )
        if is_on:
            self._assembly.connect("2", record.text("CKT", "1"), first.bus, second.bus)

    def _add_three_windings(self, record: Record, id: str, windings: list[RawWinding]) -> None:
        status, name = record.code("STAT", 1, range(5)), record.text("NAME")
        between = [self._impedance(record, pair) for pair in _PAIRS]
        corrections = [winding.correction for winding in windings]
        if record.loose("ZCOD") == 1:
            between = [_scaled(*each) for each in zip(between, corrections, strict=True)]
            corrections = [1, 1, 1]
        models = []
        for at, winding in enumerate(windings):
            to_star = between[at] + between[at - 1] - between[at - 2]
            if abs(to_star.imag) < _ROUNDING * abs(between[at].imag):
                to_star = complex(to_star.real, 0.0)
            model = _series(_scaled(to_star, corrections[at] / 2))
            models.append(model | self._assembly.ratings(id, winding.record))
        models[0] |= self._magnetising(record, windings[0], windings[0].ratio)
        star, (line,) = f"{id}-star", record.parts["impedances"]
        guess = {"v_pu": line.loose("VMSTAR", 1.0), "angle_deg": line.loose("ANSTAR")}
        self._draft.add_bus(star, "", in_service=status > 0, **guess)
        by_voltage = sorted(range(3), key=lambda at: -(windings[at].bus.kv or 1.0))
        for side, at in zip(("hv", "mv", "lv"), by_voltage, strict=True):
            self._draft.locate(f"{id}-{side}", windings[at].record.place)
            self._draft.add_branch(
                f"{id}-{side}",
                f"{name} {side}" if name else "",
                windings[at].bus.number,
                star,
                tap=windings[at].ratio,
                shift_deg=windings[at].shift_deg,
                in_service=status > 0 and _OPEN_WINDING.get(status) != at,
                **models[at],
            )
        if status:
            buses, open_at = (each.bus for each in windings), _OPEN_WINDING.get(status)
            self._assembly.connect("3", record.text("CKT", "1"), *buses, open_at=open_at)

    def _winding(self, transformer: Record, id: str, record: Record, bus: RawBus) -> RawWinding:
        unit = transformer.code("CW", 1, range(4))
        if 0 in (unit, transformer.number("CZ", 1), record.number("WINDV", 1)):
            self._draft.note_on(id, "Took the default for a CW, CZ or WINDV of 0")
        ratio = record.number("WINDV") or (bus.kv if unit == _IN_KV else 1.0)
        unit_kv = 1.0 if unit == _IN_KV else record.number("NOMV") if unit == _OF_NOMINAL else 0.0
        if unit_kv:
            if bus.kv <= 0:
                raise transformer.fault("CW", f"needs the base voltage of bus {bus.number}")
            ratio *= unit_kv / bus.kv
        if not 1e-3 <= ratio <= 1e3:
            raise record.fault("WINDV", f"gives a turns ratio of {ratio:g} per unit")
        shift_deg = record.number("ANG")
        return RawWinding(record, bus, ratio, shift_deg, self._correction(id, record, ratio))

    def _correction(self, id: str, winding: Record, ratio: float) -> complex:
        """Linear between a table's points, and constant beyond its ends."""
        if not (number := winding.whole("TAB")):
            return 1
        points = self._tables[number].parts["point"] if number in self._tables else []
        points = [each for each in points if each.number("RE") or each.number("IM")]
        if not points:
            text = "These name a correction table that the file lacks, so keep their impedance"
            self._draft.note_on(id, text)
            return 1
        points.sort(key=lambda each: each.number("T"))
        settings = [each.number("T") for each in points]
        factors = [complex(each.number("RE"), each.number("IM")) for each in points]
        is_by_angle = settings[0] < _LEAST_RATIO or settings[-1] > _MOST_RATIO
        is_by_angle |= abs(winding.loose("COD")) in _CONTROLS_POWER
        return complex(
            np.interp(winding.number("ANG") if is_by_angle else ratio, settings, factors)
        )

    def _impedance(self, transformer: Record, pair: str) -> complex:
        """Between two windings, on the system's base."""
        unit, (line,) = transformer.code("CZ", 1, range(4)), transformer.parts["impedances"]
        r, x = line.loose(f"R{pair}"), line.number(f"X{pair}", None)
        if unit <= _ON_SYSTEM_BASE:
            return complex(r, x)
        winding_mva = line.positive(f"SBASE{pair}", self._base_mva)
        if unit == _AS_LOSS:
            r = line.number(f"R{pair}") / 1e6 / winding_mva
            if abs(r) > abs(x):
                raise line.fault(f"R{pair}", "is a load loss above what the impedance allows")
            x = math.copysign(math.sqrt(x * x - r * r), x)
        return _scaled(complex(r, x), self._base_mva / winding_mva)

    def _magnetising(self, transformer: Record, first: RawWinding, tap: float) -> Row:
        """It stands at the first bus, and our shunts behind the ideal transformer."""
        g, b = transformer.loose("MAG1"), transformer.loose("MAG2")
        if transformer.loose("CM", 1) == 2:
            # These are the loss in W and the current, both at the winding's nominal voltage.
            winding_mva = transformer.parts["impedances"][0].loose("SBASE1-2", self._base_mva)
            g, size = g / 1e6 / self._base_mva, b * winding_mva / self._base_mva
            b = -math.sqrt(max(size * size - g * g, 0.0))
            if (nominal_kv := first.record.loose("NOMV")) and first.bus.kv:
                tap *= first.bus.kv / nominal_kv
        return {"from_conductance_pu": g * tap * tap, "from_susceptance_pu": b * tap * tap}
