"""The units and plants of a dispatch, with their outputs and reserves by interval."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridpab.arrays import Floats
from gridpab.errors import Fault, InputError
from gridpab.files.dispatch.intervals import DispatchIntervals, NamedSeries
from gridpab.files.dispatch.options import DispatchTables, Tables, matches, patterns_of
from gridpab.grid.model import Grid
from gridpab.messages.base_point import BasePoint, Plant, Unit
from gridpab.messages.network import Generator
from gridpab.phrases import counted, listed

# Solvers leave such remainders on units that are off.
_NOISE_MW = 1e-3
_MOST_UNKNOWN = 20


@dataclass(frozen=True, eq=False)
class Varying:
    """An element of a base point: the fields that stay, and those with a value by interval."""

    steady: dict[str, Any]
    by_interval: dict[str, Floats]

    def at(self, row: int) -> dict[str, Any]:
        return self.steady | {key: mw.item(row) for key, mw in self.by_interval.items()}


@dataclass(frozen=True, eq=False)
class _Member:
    """`own` is what the template says of it, and `generator` what the network does."""

    id: str
    own: Unit | Plant | None
    generator: Generator | None
    p_mw: Floats

    def is_among(self, patterns: Sequence[str]) -> bool:
        names = [self.generator.id, self.generator.name] if self.generator else []
        return any(matches(name, patterns) for name in (self.id, *names) if name)

    def given(self, key: str, in_network: str | None = None) -> float | None:
        own = getattr(self.own, key, None)
        return getattr(self.generator, in_network or key, None) if own is None else own

    @property
    def steady(self) -> dict[str, Any]:
        return self.own.model_dump(exclude_unset=True) if self.own else {"id": self.id}


class DispatchedFleet:
    def __init__(
        self,
        grid: Grid,
        tables: DispatchTables,
        template: BasePoint | None,
        intervals: DispatchIntervals,
        warnings: list[str],
    ) -> None:
        self._grid, self._tables, self._intervals = grid, tables, intervals
        self._warnings = warnings
        listed_there: list[Unit | Plant] = [*template.units, *template.plants] if template else []
        self._own = {self._key(each.id): each for each in listed_there}
        self._members = self._dispatched()
        plants, units = self._parted()
        self.plants = [Varying(each.steady, {"forecast_mw": each.p_mw}) for each in plants]
        if not (tables.reserve_up or tables.reserve_down or tables.headroom or template):
            reason = "nothing gives reserves; add --reserve-up and --reserve-down, or --headroom"
            raise InputError.of("--dispatch", reason)
        up_mw = self._reserves_mw("up", tables.reserve_up, units)
        down_mw = self._reserves_mw("down", tables.reserve_down, units)
        self.units = [self._unit(each, up_mw[each], down_mw[each]) for each in units]

    def _key(self, name: str) -> int | str:
        """The same for a generator's id and its name."""
        row = self._grid.generators.get(name)
        return name if row is None else row

    def _dispatched(self) -> dict[int | str, _Member]:
        members: dict[int | str, _Member] = {}
        faults: list[Fault] = []
        for file, name, _ in (columns := self._intervals.dispatch()):
            if self._key(name) not in self._own:
                self._grid.generators.find(name, file, faults)
        _refuse_unknown(faults)
        for column in columns:
            if (key := self._key(column.name)) in members:
                raise InputError.of(column.file, f"gives the output of {column.name!r} once more")
            own = self._own.get(key)
            generator = self._grid.network.generators[key] if isinstance(key, int) else None
            p_mw = self._intervals.filled(column)
            members[key] = _Member(own.id if own else column.name, own, generator, p_mw)
        if absent := [each.id for key, each in self._own.items() if key not in members]:
            raise InputError.of("--template", f"the dispatch has no output for {listed(absent)}")
        placed = {self._grid.buses.get(m.own.bus) for m in members.values() if m.own and m.own.bus}
        idle = [
            each.name or each.id
            for row, each in enumerate(self._grid.network.generators)
            if row not in members
            and each.in_service
            and self._grid.generator_bus[row] not in placed
        ]
        if idle:
            self._warnings.append(f"Not in the dispatch, and so taken to be off: {listed(idle)}")
        return members

    def _parted(self) -> tuple[list[_Member], list[_Member]]:
        tables, members = self._tables, list(self._members.values())
        for flag, patterns in (("--plants", tables.plants), ("--fixed", tables.fixed)):
            for pattern in patterns_of(patterns):
                if not any(each.is_among([pattern]) for each in members):
                    raise InputError.of(flag, f"nothing in the dispatch is named {pattern!r}")
        plants = [m for m in members if isinstance(m.own, Plant) or m.is_among(tables.plants)]
        if both := [each.id for each in plants if isinstance(each.own, Unit)]:
            raise InputError.of("--plants", f"the template has {listed(both)} among its units")
        if not plants:
            green = [m.id for m in members if m.generator and m.generator.kind == "renewable"]
            hint = f"; the renewables are {listed(green)}" * bool(green)
            raise InputError.of("--plants", f"must name those whose output is uncertain{hint}")
        return plants, [each for each in members if each not in plants]

    def _reserves_mw(self, way: str, tables: Tables, units: list[_Member]) -> dict[_Member, Floats]:
        found_mw = {each: np.zeros_like(each.p_mw) for each in units}
        free = [each for each in units if not each.is_among(self._tables.fixed)]
        if tables:
            self._add_tables(way, self._intervals.columns(tables), found_mw, set(free))
        elif self._tables.headroom:
            found_mw |= self._headroom_mw(way, self._tables.headroom, free)
        else:
            for each in free:
                found_mw[each] = getattr(each.own, f"reserve_{way}_mw", 0.0) * _runs(each)
        if not any(mw.any() for mw in found_mw.values()):
            self._warnings.append(f"NO UNIT HAS {way.upper()}WARD RESERVE in any interval")
        return found_mw

    def _add_tables(
        self,
        way: str,
        columns: list[NamedSeries],
        found_mw: dict[_Member, Floats],
        free: set[_Member],
    ) -> None:
        _refuse_unknown(
            [
                Fault(each.file, f"{each.name!r} is not in the dispatch")
                for each in columns
                if self._key(each.name) not in self._members
            ]
        )
        # Some tools write downward reserve with a minus sign throughout.
        is_negative = way == "down" and not any((each.mw > _NOISE_MW).any() for each in columns)
        of_plants = []
        for column in columns:
            if (member := self._members[self._key(column.name)]) in free:
                mw = self._intervals.filled(column) * (-1 if is_negative else 1)
                if (below := mw < -_NOISE_MW).any():
                    where = f"{column.name!r} at {self._intervals.label(below)}"
                    raise InputError.of(column.file, f"the reserve of {where} is below 0")
                found_mw[member] += mw.clip(0)
            elif member not in found_mw and np.nan_to_num(column.mw).any():
                of_plants.append(member.id)
        if of_plants:
            self._warnings.append(f"A plant's {way}ward reserve is not used: {listed(of_plants)}")

    def _headroom_mw(self, way: str, minutes: float, free: list[_Member]) -> dict[_Member, Floats]:
        found_mw, unknown = {}, []
        for each in filter(_is_dispatchable, free):
            limit_mw = each.given("max_mw") if way == "up" else each.given("min_mw") or 0.0
            ramp = each.given(f"ramp_{way}_mw_per_min", "ramp_mw_per_min")
            if limit_mw is None or (ramp is None and minutes < math.inf):
                unknown += [each.id] * bool(_runs(each).any())
                continue
            room_mw = limit_mw - each.p_mw if way == "up" else each.p_mw - limit_mw
            reach_mw = math.inf if ramp is None or minutes == math.inf else ramp * minutes
            found_mw[each] = room_mw.clip(0, reach_mw) * (each.p_mw > _NOISE_MW)
        if unknown and not found_mw:
            raise InputError.of(
                "--headroom",
                "no unit has a ramp rate and a maximum; give them in a --template, "
                "or leave ramp rates aside with --headroom inf",
            )
        if unknown:
            self._warnings.append(
                f"No {way}ward headroom for want of a ramp rate or a maximum: {listed(unknown)}"
            )
        return found_mw

    def _unit(self, member: _Member, up_mw: Floats, down_mw: Floats) -> Varying:
        fields = {"p_mw": member.p_mw, "reserve_up_mw": up_mw, "reserve_down_mw": down_mw}
        weight: float | Floats | None = getattr(member.own, "participation", None)
        if self._tables.participation == "reserve":
            weight = up_mw
        elif self._tables.participation == "capacity":
            weight = max(member.given("max_mw") or 0.0, 0.0) * _is_dispatchable(member)
        if weight is not None:
            is_free = not member.is_among(self._tables.fixed)
            fields["participation"] = weight * _runs(member) * is_free
        return Varying(member.steady, fields)


def _runs(member: _Member) -> Floats:
    return (np.abs(member.p_mw) > _NOISE_MW).astype(float)


def _is_dispatchable(member: _Member) -> bool:
    """Renewables, storage and imports lack the fuel, or the say, that their limits suggest."""
    return member.own is not None or (
        member.generator is not None and member.generator.kind == "unit"
    )


def _refuse_unknown(faults: list[Fault]) -> None:
    if faults:
        advice = (
            f"{counted(len(faults), 'name')} cannot be placed; --names maps a table's names to "
            "ids, and --ignore leaves out a series such as a total"
        )
        raise InputError([*faults[:_MOST_UNKNOWN], Fault("", advice)])
