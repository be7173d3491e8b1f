"""Which tables make the base points, and what fills in for those that are not given."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from fnmatch import fnmatchcase
from typing import Literal, get_args

from gridpab.errors import Fault, InputError
from gridpab.files.odps import Files
from gridpab.files.tables.options import TableOptions, flag_of
from gridpab.messages.base_point import BasePoint

LoadsBy = Literal["bus", "area", "zone", "system"]
Participation = Literal["capacity", "reserve"]
Gaps = Literal["refuse", "zero", "skip"]


@dataclass(frozen=True)
class TableSource:
    """Files that are joined into one table, and how they are read."""

    files: Files
    options: TableOptions = field(default_factory=TableOptions)


Tables = str | os.PathLike[str] | TableSource | Sequence[str | os.PathLike[str] | TableSource]


@dataclass(frozen=True, kw_only=True)
class DispatchTables:
    """Each is the command-line flag of the same name. A list of tables is a repeated flag."""

    dispatch: Tables
    reserve_up: Tables = ()
    reserve_down: Tables = ()
    loads: Tables = ()
    links: Tables = ()
    loads_by: LoadsBy = "bus"
    template: BasePoint | str | os.PathLike[str] | None = None
    plants: Sequence[str] = ()
    fixed: Sequence[str] = ()
    ignore: Sequence[str] = ()
    headroom: float | None = None
    participation: Participation | None = None
    gaps: Gaps = "refuse"
    at: datetime | None = None
    since: datetime | None = None
    until: datetime | None = None

    def __post_init__(self) -> None:
        choices = {
            "loads_by": get_args(LoadsBy),
            "participation": (*get_args(Participation), None),
            "gaps": get_args(Gaps),
        }
        faults = [
            Fault(flag_of(name), f"must be one of {', '.join(filter(None, allowed))}")
            for name, allowed in choices.items()
            if getattr(self, name) not in allowed
        ]
        faults += [
            Fault(flag_of(name), "needs a UTC offset")
            for name in ("at", "since", "until")
            if (time := getattr(self, name)) and time.utcoffset() is None
        ]
        if not self.dispatch:
            faults.append(Fault("--dispatch", "names no table"))
        if self.headroom is not None and not 0 < self.headroom <= math.inf:
            faults.append(Fault("--headroom", "must be a number of minutes above 0, or inf"))
        if self.loads_by != "bus" and not self.loads:
            faults.append(Fault("--loads-by", "goes with --loads"))
        if faults:
            raise InputError(faults)


def sources_of(tables: Tables) -> list[TableSource]:
    given = [tables] if isinstance(tables, str | os.PathLike | TableSource) else tables
    return [each if isinstance(each, TableSource) else TableSource(each) for each in given]


def patterns_of(patterns: Sequence[str]) -> list[str]:
    return [patterns] if isinstance(patterns, str) else list(patterns)


def matches(name: str, patterns: Sequence[str]) -> bool:
    """Only * and ? are special, since names such as `Unit [2]` have brackets."""
    return any(fnmatchcase(name, each.replace("[", "[[]")) for each in patterns_of(patterns))
