"""Says what each column holds, from a row of headings and some rows below it."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from gridpab.errors import Fault, suggestion
from gridpab.files.tables.cells import Kind, kind_of_column, text_of
from gridpab.files.tables.meanings import role_in, says_mw, says_output, says_power
from gridpab.files.tables.names import ROLE_OF, Naming, is_unit, key, other_unit
from gridpab.files.tables.options import TableOptions
from gridpab.files.tables.time_columns import (
    TimeColumn,
    TimeSource,
    choose_times,
    named_columns,
    own_times,
    time_column,
)
from gridpab.phrases import listed

_PLANT_WORDS = (
    *("plant", "plantid", "plantname", "tag", "tagname", "site", "unit", "resource"),
    *("id", "name", "series", "variable", "farm", "windfarm", "siteid", "duid"),
)
_VALUE_WORDS = ("value", "val", "mw", "power", "")
_QUALITY_WORDS = ("quality", "status", "qualityflag", "qualitycode", "statuscode", "qualität")
_ONLY_OF_A_ROW = ("dataquality", "qc", "valid", "validity")
_UNIT_WORDS = (
    *("unit", "units", "uom", "engunits", "engineeringunits", "unitofmeasure", "measureunit"),
    *("unitofmeasurement", "einheit", "unité"),
)

Sample = Callable[[int], list[Any]]


@dataclass
class Header:
    """Roles are error, actual, forecast and, where the header does not say, value.

    A wide table has a column for each plant and role. A long one has one for each role, and
    `plant_columns` that name the row's plant. `unmatched` are flags that name no column here.
    """

    headings: list[str]
    time: TimeSource = field(default_factory=TimeSource)
    own_times: dict[int, TimeSource] = field(default_factory=dict)
    qualities: list[int] = field(default_factory=list)
    units: list[int] = field(default_factory=list)
    wide: dict[str, dict[str, int]] = field(default_factory=dict)
    plant_columns: list[int] = field(default_factory=list)
    long: dict[str, int] = field(default_factory=dict)
    where: dict[int, str] = field(default_factory=dict)
    others: dict[int, Kind] = field(default_factory=dict)
    unmatched: list[Fault] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def value_columns(self) -> list[int]:
        return [at for roles in [self.long, *self.wide.values()] for at in roles.values()]

    def spare_words(self) -> list[int]:
        """Unused columns of words, but for those about other numbers, as `Hill quality` is."""
        roles = self.roles()
        unused = {at: kind for at, kind in self.others.items() if not roles[at]}
        owners = tuple(key(self.headings[at]) for at, kind in unused.items() if kind == "number")
        words = (at for at, kind in unused.items() if kind == "word")
        return [at for at in words if not key(self.headings[at]).startswith(owners)]

    def roles(self) -> list[str]:
        """For each column, what it is used for; empty if for nothing."""
        roles = dict.fromkeys(self.qualities, "quality") | dict.fromkeys(self.where, "filter")
        roles |= dict.fromkeys(self.units, "unit")
        for source in [self.time, *self.own_times.values()]:
            for part, column in source.parts.items():
                roles[column.at] = "time" if part == "stamp" else f"time: {part}"
        roles |= dict.fromkeys(self.plant_columns, "plant")
        roles |= {at: role for role, at in self.long.items()}
        roles |= {at: f"{role} of {p}" for p, own in self.wide.items() for role, at in own.items()}
        return [roles.get(at, "") for at in range(len(self.headings))]


def read_header(
    cells: Sequence[Any], below: Sequence[list[Any]], naming: Naming, options: TableOptions
) -> Header:
    sample: Sample = cache(lambda at: [row[at] for row in below if at < len(row)])
    header = Header([naming.renamed(cell) for cell in cells])
    flags = _ColumnFlags([text_of(cell) for cell in cells], header, options)
    times = named_columns([(at, header.headings[at], sample(at)) for at in flags.time])
    taken = {*flags.time, *header.plant_columns, *header.long.values()}
    for role, pattern in flags.patterns.items():
        for at, cell in enumerate(cells):
            if at not in taken and (plant := naming.plant_in(cell, pattern)):
                _claim(header, plant, role, at)
                taken.add(at)
    is_open = not (header.plant_columns or header.long or options.value_column)
    for at, heading in enumerate(header.headings):
        if at in taken:
            continue
        if is_open and naming.plants is not None and (found := naming.plant_and_role(heading)):
            _claim(header, *found, at)
        elif column := time_column(at, heading, sample(at)):
            times.append(column)
        elif _is_quality(key(heading), naming if is_open else None):
            header.qualities.append(at)
        elif heading:
            header.others[at] = kind_of_column(sample(at))
    header.time = choose_times(times)
    header.units = [
        at for at in header.others if _is_of_units(key(header.headings[at]), header, naming)
    ]

    if not header.wide and not flags.patterns and (times or not is_open):
        _by_known_headings(header, options, sample)
    if is_open and naming.plants is None and not header.long:
        for at in [each for each in header.others if each not in header.where]:
            if found := naming.plant_and_role(header.headings[at]):
                _claim(header, *found, at)
    if header.wide and not flags.time:
        header.own_times = _own_times(header, times)
    for at in header.value_columns:
        if other_unit(cells[at]) and not other_unit(header.headings[at]):
            header.notes.append(f"Column {cells[at]!r} is read as MW, since --names renames it")
    return header


class _ColumnFlags:
    """Finds the columns that flags name, by their headings before or after --names."""

    def __init__(self, cells: list[str], header: Header, options: TableOptions) -> None:
        self._cells, self._header = cells, header
        self.time = self._several("--time-column", options.time_column)
        header.plant_columns = self._several("--plant-column", options.plant_column)
        for column, wanted in (options.where or {}).items():
            header.where |= dict.fromkeys(self._one("--where", column), text_of(wanted))
        self.patterns: dict[str, str] = {}
        # The forecast comes first, as the values' pattern may fit its headings too.
        for flag, name in (("forecast", options.forecast_column), ("value", options.value_column)):
            if name is None:
                continue
            role = "forecast" if flag == "forecast" else role_in(name).replace("forecast", "value")
            if "*" in name and not self._matches(name):
                self.patterns[role] = name
            else:
                header.long.update((role, at) for at in self._one(f"--{flag}-column", name))
        if self.patterns and (header.long or header.plant_columns):
            reason = "a * is for a wide table, so use it in both column flags and name no plants"
            header.faults.append(Fault("--value-column", reason))

    def _matches(self, name: str) -> list[int]:
        for names in (self._cells, self._header.headings):
            exact = [at for at, each in enumerate(names) if each == name]
            if found := exact or [at for at, c in enumerate(names) if c and key(c) == key(name)]:
                return found
        return []

    def _one(self, flag: str, name: str) -> list[int]:
        found = self._matches(name)
        if not found:
            hint = suggestion(name, self._cells)
            self._header.unmatched.append(Fault(flag, f"no column {name!r}{hint}"))
        elif len(found) > 1:
            reason = f"columns {found[0] + 1} and {found[1] + 1} are both headed {name!r}"
            self._header.faults.append(Fault(flag, f"{reason}; name them apart with --header"))
        return found[:1]

    def _several(self, flag: str, names: str | None) -> list[int]:
        if names is None:
            return []
        each = [names] if self._matches(names) else re.split(r"[,+]", names)
        return [at for name in each for at in self._one(flag, name.strip())]


def _by_known_headings(header: Header, options: TableOptions, sample: Sample) -> None:
    """Fills in whichever of a long table's columns no flag names."""
    by_name = {key(header.headings[at]): at for at in reversed(header.others)}
    named = [by_name[word] for word in _PLANT_WORDS if word in by_name]
    # A column headed `unit` names the plants in some files, and says MW in others.
    if named[1:] and named[0] in header.units and any(map(is_unit, sample(named[0]))):
        del named[0]
    plant_columns = header.plant_columns or named[:1]
    if not plant_columns and not header.long:
        return
    is_sure = bool(header.plant_columns or header.long) or key(header.headings[named[0]]) == "duid"
    if find_values(header, plant_columns, options, may_infer=is_sure):
        header.plant_columns = plant_columns


def find_values(
    header: Header, plant_columns: list[int], options: TableOptions, *, may_infer: bool
) -> bool:
    """A long table's columns of values: by a known heading, or the only one that says power."""
    free = [at for at in header.others if at not in plant_columns and at not in header.where]
    flagged = set(header.long)
    for at in free:
        name = key(header.headings[at])
        role = ROLE_OF.get(name, "value" if name in _VALUE_WORDS else None)
        if role is None or role in flagged or (options.value_column and role != "forecast"):
            continue
        if (first := header.long.setdefault(role, at)) != at:
            both = f"{header.headings[first]!r} and {header.headings[at]!r}"
            flag = "--forecast-column" if role == "forecast" else "--value-column"
            header.faults.append(Fault("header", f"{both} could each be the {role}; give {flag}"))
    numbers = [at for at in free if header.others[at] == "number"]
    if header.long and not options.value_column:
        header.notes += _about_rivals(header, numbers)
    if header.long or not may_infer:
        return bool(header.long)
    if len(likely := [at for at in numbers if says_power(header.headings[at])]) == 1:
        heading = header.headings[likely[0]]
        role = role_in(heading)
        # With these flags a plain value is already an output, or in their file its forecast.
        if role == "value" and says_output(heading) and not (options.actuals or options.forecasts):
            role = "actual"
        header.long[role] = likely[0]
        header.notes.append(f"The values are taken from column {heading!r}")
    else:
        choice = f", one of {', '.join(header.headings[at] for at in numbers[:12])}" * bool(numbers)
        plants = " and ".join(repr(header.headings[at]) for at in plant_columns)
        reason = f"the plants are named in column {plants}; give --value-column{choice}"
        header.faults.append(Fault("header", reason))
    return True


def _about_rivals(header: Header, numbers: list[int]) -> list[str]:
    """Unless a heading says error, another column of power may be the one that was meant."""
    chosen = header.long.get("actual", header.long.get("value"))
    if chosen is None or "error" in header.long:
        return []
    unread = (
        header.headings[at] for at in numbers if at not in (chosen, header.long.get("forecast"))
    )
    rivals = listed([repr(heading) for heading in unread if says_mw(heading)])
    taken = f"The values are taken from column {header.headings[chosen]!r}"
    return [f"{taken} and not from {rivals}; --value-column chooses"] if rivals else []


def _own_times(header: Header, times: list[TimeColumn]) -> dict[int, TimeSource]:
    numbers = {at for at, kind in header.others.items() if kind == "number"}
    numbers |= {at for at in header.value_columns if at not in header.others}
    return own_times(times, sorted(numbers))


def _is_of_units(name: str, header: Header, naming: Naming) -> bool:
    """Of the whole row, or of one of our plants, as in `Ridge unit`."""
    owners = (name.removesuffix(word) for word in _UNIT_WORDS if name.endswith(word))
    return any(owner in _VALUE_WORDS or naming.plant(owner) in header.wide for owner in owners)


def _is_quality(name: str, naming: Naming | None) -> bool:
    """Of the whole row, or of one of our plants."""
    if name in _ONLY_OF_A_ROW:
        return True
    for word in _QUALITY_WORDS:
        for rest in {name.removesuffix(word), name.removeprefix(word)} - {name}:
            if not rest or naming is None or naming.plant(rest):
                return True
    return False


def _claim(header: Header, plant: str, role: str, at: int) -> None:
    first = header.wide.setdefault(plant, {}).setdefault(role, at)
    if first != at:
        both = " and ".join(f"{each + 1} ({header.headings[each]!r})" for each in (first, at))
        header.faults.append(Fault("header", f"columns {both} are both for plant {plant!r}"))
