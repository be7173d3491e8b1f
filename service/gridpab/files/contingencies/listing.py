"""A contingency list that has been read, and what it makes of a base point."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from gridpab.errors import Fault, InputError
from gridpab.files.contingencies.entries import TOO_MANY, Entry, Findings
from gridpab.grid.model import Grid
from gridpab.messages.base_point import (
    LONGEST_REASON,
    MOST_CONTINGENCIES,
    MOST_LOST_TOGETHER,
    BasePoint,
    Contingency,
    LeftOut,
    Plant,
    Unit,
)
from gridpab.messages.fields import LONGEST_NAME
from gridpab.model.lookup import Lookup
from gridpab.phrases import listed

_ROOM_FOR_A_COUNT = 10


class ContingencyList:
    """`notes` say what else the files hold, and which branches they leave without a limit."""

    def __init__(self, grid: Grid, findings: Findings) -> None:
        self._grid, self._findings = grid, findings
        self._last: tuple[object, dict[str, Any]] = None, {}
        self._narrows = bool(findings.monitored) and not findings.monitors_all
        self.notes = list(dict.fromkeys(findings.notes))
        rated = (grid.rating_mw > 0) | (grid.emergency_rating_mw > 0)
        ids = {
            grid.network.branches[row].id for row in (rated & grid.branch_in_service).nonzero()[0]
        }
        if findings.monitored is not None and not self._narrows:
            why = "cannot be followed in full" if findings.monitors_all else "names no branch"
            self.notes.append(f"Every branch is limited, as the .mon file {why}")
        elif self._narrows and (free := ids - (findings.monitored or ids)):
            self.notes.append(
                f"The .mon file leaves out {len(free):,} of the {len(ids):,} rated branches, and "
                "their overloads go unseen"
            )

    def apply(self, base_point: BasePoint) -> BasePoint:
        """The base point with the list added to its own contingencies.

        Each entry that cannot be used is in its `contingencies_left_out`, and so in every result.
        """
        own = base_point.contingencies
        feeders = [(each.id, each.bus) for each in _generators(base_point)]
        # A history repeats these for thousands of intervals, which then share one list.
        key = (
            (own, base_point.outages if own == "all" else None, base_point.contingencies_left_out),
            (feeders, [link.id for link in base_point.links], _can_pick_up(base_point)),
            (base_point.monitored, base_point.interfaces),
        )
        if key != self._last[0]:
            self._last = key, self._contingencies(base_point) | self._limits(base_point)
        return base_point.model_copy(update=self._last[1])

    def _contingencies(self, base_point: BasePoint) -> dict[str, Any]:
        used, left_out = self._own(base_point), list(base_point.contingencies_left_out)
        ids = _Ids([each.id for each in used] + [each.id for each in left_out])
        known = {(each.id, _content(each)) for each in used}
        feeders = _Feeders(self._grid, base_point)
        for entry in self._findings.entries:
            name = _encodable(entry.id.strip() or f"{entry.file} line {entry.line}")
            lost, flaws = feeders.lost(entry)
            if flaws:
                reason = _encodable(f"is left out ({'; '.join(flaws)}")[: LONGEST_REASON - 1] + ")"
                left_out.append(LeftOut(id=ids.fresh(name), reason=reason))
                continue
            new = Contingency(id=name[:LONGEST_NAME], **lost)
            # Rules for overlapping subsystems give the same contingency more than once.
            if (new.id, _content(new)) not in known:
                known.add((new.id, _content(new)))
                used.append(new.model_copy(update={"id": ids.fresh(name)}))
        if max(len(used), len(left_out)) > MOST_CONTINGENCIES:
            raise InputError.of("contingencies", f"with its own, the list {TOO_MANY}")
        return {"contingencies": used, "contingencies_left_out": left_out}

    def _own(self, base_point: BasePoint) -> list[Contingency]:
        if base_point.contingencies != "all":
            return list(base_point.contingencies or [])
        grid = self._grid
        # An unknown outage is for the check of the base point to report.
        out = set(Lookup(grid, []).switched(base_point.outages, ""))
        rows = [row for row in grid.branch_in_service.nonzero()[0].tolist() if row not in out]
        ids = (grid.network.branches[row].id for row in rows)
        return [Contingency(id=id, branches=[id]) for id in ids]

    def _limits(self, base_point: BasePoint) -> dict[str, Any]:
        findings, update = self._findings, dict[str, Any]()
        if findings.monitors_all:
            update["monitored"] = None
        elif findings.monitored:
            update["monitored"] = sorted({*findings.monitored, *(base_point.monitored or [])})
        if findings.interfaces:
            ids = _Ids(each.id for each in base_point.interfaces)
            new = [
                each.model_copy(update={"id": ids.fresh(each.id)}) for each in findings.interfaces
            ]
            update["interfaces"] = base_point.interfaces + new
        return update


def _encodable(text: str) -> str:
    """JSON and file names can hold half a character, which no message may."""
    return text.encode(errors="backslashreplace").decode()


def _generators(base_point: BasePoint) -> list[Unit | Plant]:
    return [*base_point.units, *base_point.plants]


def _can_pick_up(base_point: BasePoint) -> bool:
    return any(unit.participation for unit in base_point.units)


def _content(each: Contingency) -> tuple[frozenset[str], ...]:
    return tuple(map(frozenset, (each.branches, each.units, each.links, each.monitored or ())))


class _Ids:
    """Lists repeat names, which a base point may not."""

    def __init__(self, taken: Iterable[str]) -> None:
        self._uses = dict.fromkeys(taken, 1)

    def fresh(self, name: str) -> str:
        stem = name = name[: LONGEST_NAME - _ROOM_FOR_A_COUNT]
        while name in self._uses:
            self._uses[stem] += 1
            name = f"{stem} ({self._uses[stem]})"
        self._uses[name] = 1
        return name


class _Feeders:
    """Finds the units, plants and links of one base point that an entry takes."""

    def __init__(self, grid: Grid, base_point: BasePoint) -> None:
        self._grid, self._can_pick_up = grid, _can_pick_up(base_point)
        self._links = {link.id for link in base_point.links}
        self._units: set[str] = set()
        self._of_generator: defaultdict[int, list[str]] = defaultdict(list)
        self._strangers_at: defaultdict[int | None, list[str]] = defaultdict(list)
        self._unknown: list[Fault] = []
        for each in _generators(base_point):
            self._units.add(each.id)
            if (row := grid.generators.get(each.id)) is not None:
                self._of_generator[row].append(each.id)
            elif each.bus is not None:
                self._strangers_at[grid.buses.get(each.bus)].append(each.id)

    def lost(self, entry: Entry) -> tuple[dict[str, Any], list[str]]:
        """The fields of its contingency, or else every reason why there can be none."""
        reasons: list[str] = []
        units = [id for name in entry.units for id in self._running(name, reasons)]
        for name in entry.links:
            if name not in self._links and self._grid.dc_lines.index.get(name) is None:
                reasons.append(f"unknown link or DC line {name[:80]!r}")
        lost = {"branches": entry.branches, "units": units, "links": entry.links}
        fields: dict[str, Any] = {key: list(dict.fromkeys(ids)) for key, ids in lost.items() if ids}
        if any(len(ids) > MOST_LOST_TOGETHER for ids in fields.values()):
            reasons.append(f"it takes more than {MOST_LOST_TOGETHER} elements of one kind")
        if units and not self._can_pick_up:
            reasons.append("no unit has a participation, to pick up the output that is lost")
        if not (fields or reasons or entry.flaws):
            idle = f"the base point does not run {listed(entry.units, 3)}"
            reasons.append(idle if entry.units else "it takes nothing out")
        if entry.monitored:
            fields["monitored"] = list(dict.fromkeys(entry.monitored))
        return fields, entry.flaws + [f"{entry.file} line {entry.line}: {each}" for each in reasons]

    def _running(self, name: str, reasons: list[str]) -> list[str]:
        if name in self._units:
            return [name]
        if (row := self._grid.generators.find(name, "", self._unknown)) < 0:
            reasons.append(self._unknown[-1].reason)
        elif row in self._of_generator:
            return self._of_generator[row]
        elif strangers := self._strangers_at.get(int(self._grid.generator_bus[row])):
            reasons.append(
                f"the base point has no {name}, but has {listed(strangers, 3)} at its bus; "
                "if that is the same, give it the generator's id"
            )
        return []
