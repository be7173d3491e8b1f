"""Each CGMES line's and winding's reactance, ratio and shift, from the profiles themselves.

The converter drops the sign of a reactance and the second tap changer of a winding, and moves the
star point of three windings whose ratings or voltages differ.
"""

import cmath
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from gridpab.errors import InputError
from gridpab.files.networks.cgmes_profiles import Converted, Profiles, Record, records
from gridpab.phrases import listed

BASE_MVA = 100.0
_TAP_CHANGERS = (
    *("RatioTapChanger", "PhaseTapChangerTabular", "PhaseTapChangerLinear"),
    *("PhaseTapChangerSymmetrical", "PhaseTapChangerAsymmetrical"),
)


@dataclass(frozen=True)
class _Winding:
    """`ratio` is the terminal's per-unit voltage over the core's; taps scale x by `factor`."""

    reactance_pu: float = 0.0
    ratio: complex = 1.0
    factor: float = 1.0


def impedances(
    branches: Sequence[Converted], cim: Profiles, notes: list[str]
) -> dict[str, dict[str, float]]:
    """Branch fields by branch id."""
    segments, transformers = records(cim, "ACLineSegment"), _Transformers(cim)
    fields = {}
    for branch in branches:
        if branch.table == "line":
            base_ohm = math.prod(branch.terminal_kv.values()) / BASE_MVA
            reactance_ohm = float(segments[branch.equipment].get("x", math.nan))
            fields[branch.id] = {"reactance_pu": reactance_ohm / (base_ohm or math.nan)}
        elif branch.table != "impedance":
            fields[branch.id] = transformers.fields(branch)
    if unset := transformers.unset:
        notes.append(f"Took tap changers with no position at their normal step: {listed(unset)}.")
    return fields


class _Transformers:
    def __init__(self, cim: Profiles) -> None:
        self.unset: list[str] = []
        self._ends = {end["Terminal"]: end for end in records(cim, "PowerTransformerEnd").values()}
        self._changers: defaultdict[str, list[tuple[str, Record]]] = defaultdict(list)
        for kind in _TAP_CHANGERS:
            for changer in records(cim, kind).values():
                self._changers[changer.get("TransformerEnd", "")].append((kind, changer))
        self._points = {
            (point[table], float(point["step"])): point
            for table in ("RatioTapChangerTable", "PhaseTapChangerTable")
            for point in records(cim, f"{table}Point").values()
        }

    def fields(self, branch: Converted) -> dict[str, float]:
        windings = [self._winding(branch, terminal) for terminal in branch.terminal_kv]
        if len(windings) == 1:
            windings.insert(int(branch.id.endswith("-hv")), _Winding())
        start, end = windings
        # Two windings usually state their joint reactance at one end, whichever has the taps.
        reactance_pu = sum(
            own.reactance_pu * own.factor * (1.0 if other.reactance_pu else other.factor)
            for own, other in ((start, end), (end, start))
        )
        return {
            "reactance_pu": reactance_pu * abs(end.ratio) ** 2,
            "tap": abs(start.ratio / end.ratio),
            "shift_deg": math.degrees(cmath.phase(start.ratio / end.ratio)),
        }

    def _winding(self, branch: Converted, terminal: str) -> _Winding:
        id, end, nominal_kv = branch.id, self._ends[terminal], branch.terminal_kv[terminal]
        rated_kv, reactance_ohm = float(end.get("ratedU", 0)), float(end.get("x", 0))
        if not (rated_kv > 0 and nominal_kv > 0):
            raise InputError.of(id, "needs a ratedU and a base voltage above 0 at each end")
        stated_at_other_end = not reactance_ohm and any(
            float(self._ends[each].get("x", 0)) for each in branch.terminal_kv
        )
        ratio, factor = complex(rated_kv / nominal_kv), 1.0
        for kind, changer in self._changers[end["rdfId"]]:
            if "step" not in changer:
                self.unset.append(id)
            step = float(changer["step"] if "step" in changer else changer["normalStep"])
            table = changer.get("RatioTapChangerTable", changer.get("PhaseTapChangerTable"))
            if point := self._points.get((table, step)):
                angle_rad = math.radians(float(point.get("angle", 0)))
                ratio *= cmath.rect(float(point.get("ratio", 1)), angle_rad)
                factor *= 1 + float(point.get("x", 0)) / 100
            elif table is not None:
                raise InputError.of(id, f"the table of its {kind} has no step {step:g}")
            else:
                ratio *= _tap_ratio(kind, changer, step)
                if not stated_at_other_end:
                    reactance_ohm = _shifter_ohm(kind, changer, step, reactance_ohm)
                elif neutral_ohm := float(changer.get("xMin", 0)):
                    factor *= _shifter_ohm(kind, changer, step, neutral_ohm) / neutral_ohm
        return _Winding(reactance_ohm * BASE_MVA / rated_kv**2, ratio, factor)


def _tap_ratio(kind: str, changer: Record, step: float) -> complex:
    steps = step - float(changer["neutralStep"])
    if kind == "RatioTapChanger":
        return 1 + steps * float(changer["stepVoltageIncrement"]) / 100
    if kind == "PhaseTapChangerLinear":
        return cmath.rect(1, math.radians(steps * float(changer["stepPhaseShiftIncrement"])))
    boost = steps * float(changer["voltageStepIncrement"]) / 100
    if kind == "PhaseTapChangerSymmetrical":
        return cmath.rect(1, 2 * math.atan(boost / 2))
    return 1 + cmath.rect(boost, math.radians(float(changer["windingConnectionAngle"])))


def _shifter_ohm(kind: str, changer: Record, step: float, neutral_ohm: float) -> float:
    """From xMin at neutral to xMax at the farthest step, with the square of the added voltage."""
    low_ohm = float(changer.get("xMin", 0)) or neutral_ohm
    high_ohm = float(changer.get("xMax", 0))
    if not 0 < low_ohm <= high_ohm:
        return neutral_ohm
    steps = step, float(changer["lowStep"]), float(changer["highStep"])
    added, *extremes = (abs(_tap_ratio(kind, changer, each) - 1) for each in steps)
    return low_ohm + (high_ohm - low_ohm) * (added / (max(extremes) or 1)) ** 2
