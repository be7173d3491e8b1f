"""Reads a PSS/E RAW file through pypowsybl, keeping its bus numbers."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from gridpab.errors import InputError
from gridpab.files.networks.draft import PLACEHOLDER_LIMIT, Draft, bus_groups
from gridpab.files.networks.foreign import foreign_code
from gridpab.files.networks.psse_dc_lines import add_dc_lines
from gridpab.files.networks.psse_records import RawFile
from gridpab.files.networks.psse_substations import split_buses
from gridpab.messages.network import Network

_SWING, _DISCONNECTED = 3, 4
_LIMIT_SIDES = {"ONE": 1, "TWO": 2, "THREE": 3}
_ID = re.compile(r"([LT](?:-\d+){2,3}-|B\d+-(?:L|G|SH))(.{0,2})")
_PLACEHOLDER_NOTE = "The third rating is a placeholder, so the first holds after a contingency too"
_IGNORED_SECTIONS = {
    "impedance correction": "transformers keep their nominal impedance",
    "GNE device": "their power is missing",
    "induction machine": "their power is missing from the loads",
    "substation": "buses are connected as in the bus and branch data",
}

Row = dict[str, Any]


def from_psse(text: str, name: str) -> Network:
    raw = RawFile(text)
    with foreign_code("is not a readable PSS/E RAW file"):
        try:
            import pypowsybl
        except ImportError:
            raise InputError.of(
                "", "reading PSS/E files needs the 'psse' extra: pip install pypowsybl"
            ) from None
        # Its own option to ignore the substation data fails on files that it wrote itself.
        model = pypowsybl.network.load_from_string("case.raw", raw.bus_branch_text)
        draft = Draft(name, raw.base_mva)
        if raw.records("substation"):
            for bus in split_buses(model, pypowsybl.network.load_from_string("case.raw", raw.text)):
                draft.refuse(
                    f"bus {bus}",
                    "open switches in the substation data part its equipment in service; "
                    "save the case as a bus-branch model, with a bus for each section",
                )
        _RawReader(model, raw, draft).read()
        return draft.finish()


def _id(theirs: str) -> str:
    """The last part of an id may be padded on either side, or left blank for 1."""
    found = _ID.fullmatch(theirs)
    return found[1] + (found[2].strip() or "1") if found else theirs.strip()


def _bus(row: Row, end: int | str = "") -> int:
    return int(row[f"bus_breaker_bus{end}_id"].removeprefix("B"))


class _RawReader:
    """pypowsybl gives ohms and amperes, which are turned back into per unit and MW."""

    def __init__(self, model: Any, raw: RawFile, draft: Draft) -> None:
        self._model, self._raw, self._draft = model, raw, draft
        self._level_kv: dict[str, float] = model.get_voltage_levels()["nominal_v"].to_dict()
        self._limit_a = {
            (_id(limit["element_id"]), _LIMIT_SIDES[limit["side"]]): limit["value"]
            for limit in model.get_operational_limits().reset_index().to_dict("records")
            if limit["acceptable_duration"] == -1
        }
        self._emergency_mw = {(id, winding): mw for id, winding, mw in raw.third_ratings_mw()}
        self._seen: set[str] = set()

    def read(self) -> None:
        draft, raw = self._draft, self._raw
        types = {bus.bus(0): bus.number(3, 1) for bus in raw.records("bus")}
        groups = {
            bus.bus(0): bus_groups(
                bus.number(2), area=bus.number(4, 1), zone=bus.number(5, 1), owner=bus.number(6, 1)
            )
            for bus in raw.records("bus")
        }
        for bus in self._rows("bus_breaker_view_buses"):
            number = int(bus["id"].removeprefix("B"))
            is_swing, is_out = types[number] == _SWING, types[number] == _DISCONNECTED
            draft.add_bus(
                number, bus["name"], reference=is_swing, in_service=not is_out, **groups[number]
            )
        self._add_branches()
        self._add_three_winding_transformers()
        self._add_switching_devices()
        self._add_injections()
        add_dc_lines(draft, raw, {bus for bus, code in types.items() if code == _DISCONNECTED})
        for id, count in Counter(raw.element_ids()).items():
            if count > 1:
                draft.refuse(id, "is used twice, and only one would count; give each its own id")
            elif id not in self._seen:
                draft.refuse(id, "pypowsybl leaves it out; are its buses in the bus data?")
        for section, effect in _IGNORED_SECTIONS.items():
            if raw.records(section):
                draft.note(f"Ignored the {section} data: {effect}.")
        replace = "controls active power between buses; replace it by"
        if raw.records("multi-terminal DC"):
            draft.refuse("multi-terminal DC data", f"such a line {replace} loads at its ends")
        for device in raw.records("FACTS device"):
            if device.bus(2) and device.number(3, 1):
                draft.refuse(f"FACTS device {device.text(0)!r}", f"it {replace} a branch")

    def _rows(self, table: str) -> Iterator[Row]:
        frame = getattr(self._model, f"get_{table}")(all_attributes=True)
        for id, row in zip(frame.index, frame.to_dict("records"), strict=True):
            self._seen.add(_id(id))
            yield row | {"id": _id(id)}

    def _kv(self, row: Row, end: int | str = "") -> float:
        return self._level_kv[row[f"voltage_level{end}_id"]]

    def _ratings(self, row: Row, end: int) -> dict[str, float]:
        current_a = self._limit_a.get((row["id"], end), 0.0)
        emergency_mw = self._emergency_mw.get((row["id"], end), 0.0)
        if emergency_mw >= PLACEHOLDER_LIMIT:
            emergency_mw = 0.0
            if current_a:
                self._draft.note_on(row["id"], _PLACEHOLDER_NOTE)
        return {
            "rating_mw": round(math.sqrt(3) * self._kv(row, end) * current_a / 1000, 6),
            "emergency_rating_mw": emergency_mw,
        }

    def _add_branches(self) -> None:
        base_mva = self._draft.base_mva
        for table in ("lines", "2_windings_transformers"):
            for row in self._rows(table):
                from_kv, to_kv = self._kv(row, 1), self._kv(row, 2)
                if table == "lines":
                    model = {"reactance_pu": row["x"] * base_mva / (from_kv * to_kv)}
                else:
                    model = self._winding(row, "", from_kv, to_kv)
                self._draft.add_branch(
                    row["id"],
                    row["name"],
                    _bus(row, 1),
                    _bus(row, 2),
                    in_service=row["connected1"] and row["connected2"],
                    **model | self._ratings(row, 1),
                )

    def _winding(self, row: Row, end: int | str, from_kv: float, to_kv: float) -> dict[str, float]:
        return {
            "reactance_pu": row[f"x{end}_at_current_tap"] * self._draft.base_mva / to_kv**2,
            "tap": to_kv / from_kv / row[f"rho{end}"],
            "shift_deg": 0.0 - row[f"alpha{end}"],
        }

    def _add_three_winding_transformers(self) -> None:
        for row in self._rows("3_windings_transformers"):
            star = f"{row['id']}-star"
            self._draft.add_bus(star, "", in_service=any(row[f"connected{n}"] for n in (1, 2, 3)))
            by_voltage = sorted((-self._kv(row, end), end) for end in (1, 2, 3))
            for side, (_, end) in zip(("hv", "mv", "lv"), by_voltage, strict=True):
                model = self._winding(row, end, self._kv(row, end), row["rated_u0"])
                self._draft.add_branch(
                    f"{row['id']}-{side}",
                    f"{row['name'].strip()} {side}" if row["name"].strip() else "",
                    _bus(row, end),
                    star,
                    in_service=row[f"connected{end}"],
                    **model | self._ratings(row, end),
                )

    def _add_switching_devices(self) -> None:
        for device in self._raw.records("switching device"):
            start, end = device.bus(0), device.bus(1)
            self._draft.add_branch(
                f"S-{start}-{end}-{device.text(2, '1')}",
                device.text(20),
                start,
                end,
                reactance_pu=device.number(3, 0.0001),
                rating_mw=device.number(4),
                emergency_rating_mw=device.number(6),
                in_service=device.number(16, 1) != 0,
            )

    def _add_injections(self) -> None:
        for load in self._rows("loads"):
            if load["connected"]:
                self._draft.add_demand(load["id"], _bus(load), load_mw=load["p0"])
        for record in self._raw.records("load") if self._raw.version == 35 else ():
            if record.number(2, 1) and record.number(14) and record.number(16):
                id = f"B{record.bus(0)}-L{record.text(1, '1')}"
                self._draft.add_injection(id, "", record.bus(0), record.number(14))
                self._draft.note_on(id, "The distributed generation of loads is fixed")
        for shunt in self._rows("shunt_compensators"):
            if shunt["connected"]:
                shunt_mw = shunt["g"] * self._kv(shunt) ** 2
                self._draft.add_demand(shunt["id"], _bus(shunt), shunt_mw=shunt_mw)
        wind_mode = 28 if self._raw.version == 35 else 26
        renewable = {
            f"B{machine.bus(0)}-G{machine.text(1, '1')}"
            for machine in self._raw.records("generator")
            if machine.number(wind_mode)
        }
        for generator in self._rows("generators"):
            self._draft.add_generator(
                generator["id"],
                generator["name"],
                _bus(generator),
                kind="renewable" if generator["id"] in renewable else "unit",
                p_mw=generator["target_p"],
                min_mw=generator["min_p"],
                max_mw=generator["max_p"],
                in_service=generator["connected"],
            )
