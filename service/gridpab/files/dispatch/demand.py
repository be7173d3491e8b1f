"""The loads and the DC links of a dispatch, by interval."""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridpab.arrays import Floats
from gridpab.errors import Fault, InputError, suggestion
from gridpab.files.dispatch.generation import Varying
from gridpab.files.dispatch.intervals import DispatchIntervals, NamedSeries
from gridpab.files.dispatch.options import DispatchTables
from gridpab.grid.model import Grid
from gridpab.messages.base_point import BasePoint
from gridpab.phrases import listed

_MOST_UNKNOWN = 20
_PLURALS = {"bus": "buses", "area": "areas", "zone": "zones"}


@dataclass(frozen=True, eq=False)
class SharedLoads:
    """`mw` is intervals x series, and `shares` is `buses` x series."""

    buses: list[int | str]
    shares: sparse.csr_array
    mw: Floats

    def at(self, row: int) -> list[dict[str, object]]:
        loads_mw = (self.shares @ self.mw[row]).tolist()
        return [{"bus": bus, "p_mw": mw} for bus, mw in zip(self.buses, loads_mw, strict=True)]


def read_loads(grid: Grid, tables: DispatchTables, intervals: DispatchIntervals) -> SharedLoads:
    columns, by = intervals.columns(tables.loads), tables.loads_by
    if not columns:
        raise InputError.of("--ignore", "leaves no series of loads")
    groups = _buses_of(grid, columns, by)
    shares = sparse.lil_array((len(grid.load_mw), len(columns)))
    values_mw = np.column_stack([intervals.filled(each) for each in columns])
    taken = np.zeros(len(grid.load_mw), dtype=bool)
    for at, (column, rows) in enumerate(zip(columns, groups, strict=True)):
        if taken[rows].any():
            raise InputError.of(column.file, f"gives the load of {column.name!r} once more")
        taken[rows], weights = True, np.ones(1) if by == "bus" else grid.load_mw[rows]
        if weights.sum() > 0:
            shares[rows, at] = weights / weights.sum()
        elif values_mw[:, at].any():
            reason = f"the network has no load in {column.name!r} by which to share it out"
            raise InputError.of(column.file, reason)
    if len(rest := np.flatnonzero(~taken & (grid.load_mw != 0))) and tables.gaps != "zero":
        key = "id" if by == "bus" else by
        names = dict.fromkeys(getattr(grid.network.buses[row], key) for row in rest)
        raise InputError.of(
            columns[0].file,
            f"has no load for these {_PLURALS[by]}, to which the network gives "
            f"{grid.load_mw[rest].sum():,.6g} MW: {listed(list(names))}; see --loads-by and --gaps",
        )
    rows = np.unique(shares.nonzero()[0]).tolist()
    return SharedLoads(
        [grid.network.buses[row].id for row in rows], shares.tocsr()[rows], values_mw
    )


def _buses_of(grid: Grid, columns: list[NamedSeries], by: str) -> list[list[int]]:
    if by == "system":
        if len(columns) > 1:
            names = listed([each.name for each in columns])
            raise InputError.of(columns[0].file, f"has more than the system's one load: {names}")
        return [list(range(len(grid.load_mw)))]
    members = defaultdict(list)
    for row, bus in enumerate(grid.network.buses):
        if (group := bus.name if by == "bus" else getattr(bus, by)) not in (None, ""):
            members[str(group).casefold()].append(row)
    found: list[list[int]] = []
    faults: list[Fault] = []
    for file, name, _ in columns:
        rows = members.get(name.casefold(), [])
        # A heading such as `Bus 7` or `area_2` gives a number.
        numbered = re.fullmatch(rf"(?i)({by}[ _-]?)?([0-9]{{1,15}})", name)
        if by != "bus":
            rows = rows or members.get(numbered[2] if numbered else "", [])
            if not rows and len(faults) < _MOST_UNKNOWN:
                faults.append(Fault(file, f"unknown {by} {name!r}{suggestion(name, members)}"))
        elif numbered and not (numbered[1] and rows):
            rows = [grid.buses.find(int(numbered[2]), file, faults)]
        elif len(rows) != 1 or name in grid.buses.by_id:
            rows = [grid.buses.find(name, file, faults)]
        found.append(rows)
    if faults:
        advice = f"the loads are read by {by}; see --loads-by, --names and --ignore"
        raise InputError([*faults[:_MOST_UNKNOWN], Fault("", advice)])
    return found


def read_links(
    grid: Grid,
    tables: DispatchTables,
    template: BasePoint | None,
    intervals: DispatchIntervals,
    warnings: list[str],
) -> list[Varying]:
    """Set points usually come in a table of all flows, so its other series are no fault."""
    lines = grid.dc_lines

    def key(name: str) -> str:
        row = lines.index.get(name)
        return name if row is None else lines.ids[row]

    own = (
        {key(each.id): each.model_dump(exclude_unset=True) for each in template.links}
        if template
        else {}
    )
    known = list(dict.fromkeys([*own, *lines.ids]))
    columns, set_points = intervals.columns(tables.links), dict[str, Floats]()
    for column in columns:
        if key(column.name) in set_points:
            raise InputError.of(column.file, f"gives the flow of {column.name!r} once more")
        if key(column.name) in known:
            set_points[key(column.name)] = intervals.filled(column)
    if tables.links and not set_points:
        there = f"these are {listed(known)}" if known else "the network has none"
        reason = f"no series is a DC line or link ({there}); add names=NAME=ID after the file"
        raise InputError.of("--links", reason)
    if steady := [id for id in known if id not in set_points]:
        warnings.append(f"These DC lines keep one set point, as --links has none: {listed(steady)}")
    return [
        Varying(own.get(id, {"id": id}), {"p_mw": set_points[id]} if id in set_points else {})
        for id in known
        if id in own or id in set_points
    ]
