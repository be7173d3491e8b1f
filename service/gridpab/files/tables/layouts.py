"""One table, in wide or long form, as a series for each plant."""

from collections import Counter
from copy import deepcopy
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from gridpab.arrays import Bools, Floats, Ints
from gridpab.errors import Fault, InputError
from gridpab.files.tables import limits
from gridpab.files.tables.body import Body, entry_name
from gridpab.files.tables.cells import kind_of, text_of
from gridpab.files.tables.header import find_values
from gridpab.files.tables.meanings import is_reversed
from gridpab.files.tables.names import Naming, not_in_mw, other_unit, words_of
from gridpab.files.tables.numbers import read_numbers
from gridpab.files.tables.options import TableOptions
from gridpab.files.tables.qualities import about_unused_marks, ruled_out
from gridpab.files.tables.repeats import are_many, replaced_rows
from gridpab.files.tables.search import HeaderRow, what_is_missing
from gridpab.files.tables.sheets import NoTableError
from gridpab.files.tables.times import Times, about_spare_columns, read_times, usual_step
from gridpab.files.tables.units import check_titles, check_unit_columns
from gridpab.files.tables.variables import check_variable_columns
from gridpab.phrases import listed


@dataclass(frozen=True)
class Series:
    """`by_role` holds rows x plants with NaN for gaps. A `replaced` row has a later twin.

    `tables` are the headers that were read, each with its file. Row r is on line `lines[r]` of
    `tables[origins[r]]`. `strangers` are the file's other names, in columns or rows not read.
    """

    plants: list[str]
    by_role: dict[str, Floats]
    times: Times | None
    lines: Ints
    replaced: Bools
    warnings: list[str]
    tables: list[tuple[str, HeaderRow]]
    origins: Ints
    strangers: list[str] = field(default_factory=list)

    def place(self, row: int) -> str:
        files = {file for file, _ in self.tables}
        of_file = f" of {self.tables[self.origins[row]][0]}" * (len(files) > 1)
        return f"line {self.lines[row]}{of_file}"


def settle_layout(body: Body, naming: Naming, options: TableOptions) -> list[Body]:
    """What the header left open, from the whole table. Series with their own times come apart."""
    header = body.header
    may_be_long = not header.plant_columns and (naming.plants is None or not header.wide)
    if may_be_long and (column := _plant_column(body, naming)) is not None:
        header = replace(deepcopy(header), wide={}, plant_columns=[column], own_times={})
        header.notes.append(f"The plants are taken from column {header.headings[column]!r}")
        find_values(header, [column], options, may_infer=True)
        if header.faults:
            raise InputError(header.faults)
        return [body.under(header)]
    if header.long and not header.plant_columns:
        return [_one_series(body, naming)]
    if not header.wide and not header.long:
        raise NoTableError(what_is_missing(body.found, naming.plants))
    return _by_own_times(body) if header.own_times else [body]


def _plant_column(body: Body, naming: Naming) -> int | None:
    """The column that holds our plants' names or, with no plants given, tells repeats apart."""
    header = body.header
    times = pd.DataFrame(body.cells[:, [each.at for each in header.time.parts.values()]])
    if times.empty or (naming.plants is None and not _repeat(times)):
        return None
    ranks = {}
    for at, kind in header.others.items():
        entries = body.cells[:, at]
        if naming.plants is None:
            if kind == "word" and not _repeat(times.assign(name=entries)):
                ranks[at] = (1, 0)
        elif kind == "word" or "mw" not in words_of(header.headings[at]):
            names = {
                cell: naming.plant_and_role(naming.renamed(cell)) for cell in pd.unique(entries)
            }
            ours = np.array([names.get(cell) is not None for cell in entries])
            # A column of values holds any number now and then, but ids come again and again.
            if ours.any() and (kind == "word" or 2 * len(names) <= len(entries) or ours.all()):
                repeats = times.assign(name=entries)[ours].duplicated().sum()
                ranks[at] = len({found[0] for found in names.values() if found}), -int(repeats)
    return max(ranks, key=ranks.__getitem__, default=None)


def _repeat(keys: pd.DataFrame) -> bool:
    return are_many(int(keys.duplicated().sum()), len(keys))


def _one_series(body: Body, naming: Naming) -> Body:
    """--value-column with no column of plants."""
    header = body.header
    heading = header.headings[list(header.long.values())[-1]]
    found = naming.plant_and_role(heading)
    notes = list(header.notes)
    if found is None and len(naming.plants or ()) == 1:
        found = (naming.plants or [])[0], ""
        notes.append(f"Column {heading!r} is taken for the only plant, {found[0]}")
    if found is None:
        reason = (
            f"nothing says whose values are in column {heading!r}; give --plant-column or --names"
        )
        raise NoTableError([Fault("header", reason)])
    return body.under(replace(header, long={}, wide={found[0]: header.long}, notes=notes))


def _by_own_times(body: Body) -> list[Body]:
    header = body.header
    groups: dict[int, dict[str, dict[str, int]]] = {}
    for plant, roles in header.wide.items():
        for role, at in roles.items():
            if at in header.own_times:
                first = header.own_times[at].parts["stamp"].at
                groups.setdefault(first, {}).setdefault(plant, {})[role] = at
    bodies = []
    for first, wide in groups.items():
        notes = [*header.notes, "Each series is read with the time column before it"]
        own = replace(header, time=header.own_times[first], wide=wide, own_times={}, notes=notes)
        # The columns end at different rows.
        bodies.append(
            body.under(own).only((body.cells[:, [first, *own.value_columns]] != "").any(1))
        )
    return bodies


def series_of(body: Body, naming: Naming, options: TableOptions, *, need_times: bool) -> Series:
    body = replace(
        body, warnings=[*body.warnings, *body.header.notes, *about_spare_columns(body, options)]
    )
    if body.header.long:
        return _long(body, naming, options)
    return _wide(body, naming, options, need_times)


def _numbers(body: Body, columns: list[int], options: TableOptions) -> Floats:
    check_unit_columns(body)
    check_variable_columns(body, options)
    separator = body.found.sheet.separator
    values = read_numbers(body.cells[:, columns], body.lines, separator, options.decimal)
    values[np.isin(values, options.missing)] = np.nan
    for quality in body.header.qualities:
        values[ruled_out(body, quality)] = np.nan
    body.warnings.extend(about_unused_marks(body))
    header = body.header
    errors = {own.get("error") for own in [header.long, *header.wide.values()]}
    for place, at in enumerate(columns):
        if at in errors and is_reversed(header.headings[at]):
            values[:, place] = 0 - values[:, place]
            turned = f"The signs in column {header.headings[at]!r} are turned"
            body.warnings.append(f"{turned}, since an error is actual minus forecast")
    return values


def _in_mwh(headings: list[str]) -> list[str]:
    for heading in headings:
        if other_unit(heading) not in ("", "mwh"):
            raise InputError.of("header", not_in_mw(heading))
    return [heading for heading in headings if other_unit(heading)]


def _check_units(body: Body, in_mwh: list[str], times: Times | None) -> None:
    """The MWh of an hour are its mean MW."""
    is_hourly = times is not None and usual_step(times.utc) == pd.Timedelta(hours=1)
    check_titles(body, is_hourly=is_hourly)
    for heading in in_mwh[:1]:
        if not is_hourly:
            way_out = f", or if they are MW after all, give --names '{heading}=MW'"
            raise InputError.of("header", not_in_mw(heading) + way_out * (len(in_mwh) == 1))
        body.warnings.append(f"{heading!r} is read as MW, since each row is an hour")


def _are_empty(values: Floats) -> Bools:
    return np.asarray(np.isnan(values).all(axis=1))


def _wide(body: Body, naming: Naming, options: TableOptions, need_times: bool) -> Series:
    header = body.header
    wide = header.wide if naming.plants is not None else _with_numbers_in_mw(body)
    plants, roles = _alike({plant: set(own) for plant, own in wide.items()}, naming, body.warnings)
    body = body.under(replace(header, wide={plant: wide[plant] for plant in plants}))
    columns = [wide[plant][role] for role in roles for plant in plants]
    headings = [header.headings[at] for at in columns]
    in_mwh = _in_mwh([name for name in headings if not (naming.plants and naming.plant(name))])
    values = _numbers(body, columns, options)
    count = len(values)
    one, replaced = np.zeros(count, dtype=np.int64), np.zeros(count, dtype=bool)
    times = None
    try:
        if times := read_times(body, options, one, _are_empty(values)):
            replaced = replaced_rows(body, times, one, options)
    except InputError as error:
        # Many rows for each time of day mean that the table holds more than one series there.
        is_mixed = times and not times.dates_only and _repeat(pd.DataFrame({"": times.utc}))
        if need_times or header.time.is_plain or is_mixed:
            raise
        times = None
        body.warnings.append(f"The rows are read without times: {error}")
    _check_units(body, in_mwh, times)
    by_role = dict(zip(roles, np.hsplit(values, len(roles)), strict=True))
    unused = [header.headings[at] for at in header.others if at not in columns]
    tables = [("", body.found)]
    return Series(plants, by_role, times, body.lines, replaced, body.warnings, tables, one, unused)


def _with_numbers_in_mw(body: Body) -> dict[str, dict[str, int]]:
    """With no plants given, the columns that can be a plant's."""
    header, sample = body.header, body.cells[:: max(1, len(body.cells) // 200)]
    numeric = {
        plant: roles
        for plant, roles in header.wide.items()
        if not len(sample) or "number" in map(kind_of, sample[:, [*roles.values()]].ravel())
    }
    if not numeric:
        raise NoTableError.of("", "has no column of numbers")
    if ignored := [plant for plant in header.wide if plant not in numeric]:
        body.warnings.append(f"Columns without numbers are ignored: {listed(ignored)}")
    other = [
        p
        for p, own in numeric.items()
        if any(other_unit(header.headings[at]) for at in own.values())
    ]
    if not other or len(other) == len(numeric):
        return numeric
    body.warnings.append(f"Columns that are not in MW are ignored: {listed(other)}")
    return {plant: roles for plant, roles in numeric.items() if plant not in other}


def _alike(
    roles: dict[str, set[str]], naming: Naming, warnings: list[str]
) -> tuple[list[str], list[str]]:
    """The plants, and the roles that they share. With no plants given, odd ones are left out."""
    kinds = Counter(frozenset(own) for own in roles.values())
    shared = set.intersection(*roles.values())
    if shared and ("value" not in shared or len(kinds) == 1):
        return list(roles), sorted(shared)
    if naming.plants is not None:
        raise InputError.of("header", "the plants differ in having errors, actuals or forecasts")
    best = max(
        kinds,
        key=lambda kind: (
            kind != {"forecast"},
            len(kind),
            kinds[kind],
            kind != {"value"},
            sorted(kind),
        ),
    )
    odd = [plant for plant, own in roles.items() if own != best]
    warnings.append(
        f"Ignored, as they differ in having errors, actuals or forecasts: {listed(odd)}"
    )
    return [plant for plant in roles if plant not in odd], sorted(best)


def _long(body: Body, naming: Naming, options: TableOptions) -> Series:
    header = body.header
    in_mwh = _in_mwh([header.headings[at] for at in header.long.values()])
    entries = pd.Series(list(map(tuple, body.cells[:, header.plant_columns])), dtype=object)
    codes, distinct = pd.factorize(entries)
    names = [entry_name(each) for each in distinct]
    targets = [_targets(naming.renamed(name), list(header.long), naming) for name in names]
    strangers = body.strangers + [name for name, own in zip(names, targets, strict=True) if not own]
    if "" in strangers:
        body.warnings.append("Rows that name no plant are left out")
    roles: dict[str, set[str]] = {}
    for plant, role in (each for own in targets for each in own.values()):
        roles.setdefault(plant, set()).add(role)
    plants, shared = _alike(roles, naming, body.warnings) if roles else ([], sorted(header.long))
    place = {plant: at for at, plant in enumerate(plants)}
    targets = [
        {source: to for source, to in own.items() if to[0] in place and to[1] in shared}
        for own in targets
    ]
    ours = np.array([bool(own) for own in targets], dtype=bool)[codes]
    body, codes = body.only(ours), codes[ours]
    series = pd.factorize(pd.Series([str(own) for own in targets], dtype=object))[0][codes]
    values = _numbers(body, list(header.long.values()), options)
    times, row, current = _rows_by_time(body, series, _are_empty(values), options)
    _check_units(body, in_mwh, times)
    _, first = np.unique(row, return_index=True)
    limits.check_cells(len(first) * len(plants) * len(shared))
    by_role = {role: np.full((len(first), len(plants)), np.nan) for role in shared}
    for cells, source in zip(values.T, header.long, strict=True):
        for role, grid in by_role.items():
            own = [each.get(source, ("", "")) for each in targets]
            column = np.array([place[p] if r == role else -1 for p, r in own], dtype=int)[codes]
            taken = current & (column >= 0)
            grid[row[taken], column[taken]] = cells[taken]
    times = times and replace(times, utc=times.utc[first])
    none, tables = np.zeros(len(first), dtype=np.int64), [("", body.found)]
    lines = body.lines[first]
    return Series(plants, by_role, times, lines, none > 0, body.warnings, tables, none, strangers)


def _targets(name: str, columns: list[str], naming: Naming) -> dict[str, tuple[str, str]]:
    """For a row with this name, the plant and role that each column of values goes to.

    A name such as `Ridge forecast` gives the role, unless the headings of the values do.
    """
    found = naming.plant_and_role(name)
    if columns == ["value"] and found and found[1] != "value":
        return {"value": found}
    plant = naming.plant(name)
    return {role: (plant, role) for role in columns if plant}


def _rows_by_time(
    body: Body, series: Ints, is_empty: Bools, options: TableOptions
) -> tuple[Times | None, Ints, Bools]:
    """The times, each row's place among the distinct ones, and which rows count."""
    if times := read_times(body, options, series, is_empty):
        row = pd.factorize(times.utc, use_na_sentinel=False)[0]
        return times, row, ~replaced_rows(body, times, series, options)
    # Rows still pair up by whatever their time column says.
    labels = body.cells[:, [each.at for each in body.header.time.parts.values()]]
    row = pd.factorize(np.array([" ".join(map(text_of, each)) for each in labels], dtype=object))[0]
    if (twice := pd.MultiIndex.from_arrays([row, series]).duplicated()).any():
        reason = "gives a plant a second value for one time, and the times have no date"
        raise InputError.of(f"line {body.lines[twice.argmax()]}", f"{reason}; see --time-column")
    return None, row, np.ones(len(row), dtype=bool)
