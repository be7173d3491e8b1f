"""One file, in wide or long form, as a series for each plant."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from gridpab.arrays import Bools, Floats, Ints
from gridpab.errors import InputError
from gridpab.files.tables.body import Body, not_in_mw, read_body
from gridpab.files.tables.header import OTHER_UNITS, key, names_to_plants, near_miss
from gridpab.files.tables.numbers import read_numbers
from gridpab.files.tables.options import TableOptions
from gridpab.files.tables.repeats import replaced_rows
from gridpab.files.tables.times import Times, read_times

_BAD_QUALITIES = ("bad", "invalid")


@dataclass(frozen=True)
class Series:
    """`by_role` holds rows x plants with NaN for gaps. A `replaced` row has a later twin."""

    plants: list[str]
    by_role: dict[str, Floats]
    times: Times | None
    lines: Ints
    replaced: Bools
    warnings: list[str]


def read_series(path: Path, plants: Sequence[str] | None, options: TableOptions) -> Series:
    body = read_body(path, plants, options)
    return _long(body, plants, options) if body.header.long else _wide(body, plants, options)


def _numbers(body: Body, columns: list[int], options: TableOptions) -> Floats:
    values = read_numbers(body.cells[:, columns], body.lines, body.separator, options.decimal)
    for quality in body.header.qualities:
        bad = [key(cell).startswith(_BAD_QUALITIES) for cell in body.cells[:, quality]]
        values[np.array(bad, dtype=bool)] = np.nan
    return values


def _refuse_other_units(body: Body) -> None:
    if (column := body.header.unit) is not None:
        for unit in pd.unique(body.cells[:, column]):
            if key(unit) in OTHER_UNITS:
                line = body.lines[np.argmax(body.cells[:, column] == unit)]
                raise InputError.of(f"line {line}", not_in_mw(unit))


def _plant_column(body: Body) -> int:
    """A column headed `unit` names the plants in some files, and says MW in others."""
    columns = body.header.plant_columns
    if columns[0] == body.header.unit and len(columns) > 1:
        entries = {key(cell) for cell in pd.unique(body.cells[:, columns[0]])}
        if entries & {"mw", *OTHER_UNITS}:
            return columns[1]
    return columns[0]


def _wide(body: Body, plants: Sequence[str] | None, options: TableOptions) -> Series:
    _refuse_other_units(body)
    wide, warnings = body.header.wide, list(body.warnings)
    if plants is None:
        plants = [plant for plant, roles in wide.items() if _numeric(body, [*roles.values()])]
        if ignored := [plant for plant in wide if plant not in plants]:
            warnings.append(f"Columns without numbers are ignored: {', '.join(ignored)}")
        if not plants:
            raise InputError.of("", "has no column of numbers")
    roles = sorted(set.intersection(*(set(wide[plant]) for plant in plants)))
    if not roles or ("value" in roles and len({frozenset(wide[p]) for p in plants}) > 1):
        raise InputError.of("header", "the plants differ in having errors, actuals or forecasts")
    values = _numbers(body, [wide[plant][role] for role in roles for plant in plants], options)
    times = read_times(body, options)
    replaced = np.zeros(len(values), dtype=bool)
    if times is not None:
        replaced = replaced_rows(times, np.zeros(len(values)), body.lines)
    by_role = dict(zip(roles, np.hsplit(values, len(roles)), strict=True))
    return Series(list(plants), by_role, times, body.lines, replaced, warnings)


def _numeric(body: Body, columns: list[int]) -> bool:
    sample = body.cells[:: max(1, len(body.cells) // 200), columns].astype(str).ravel()
    return not len(sample) or bool(pd.Series(sample).str.fullmatch(r"\W*\d[\d\W]*(e.*|MW)?").any())


def _long(body: Body, plants: Sequence[str] | None, options: TableOptions) -> Series:
    plant_column = _plant_column(body)
    names = pd.Series(body.cells[:, plant_column]).astype(str)
    plants = [name for name in names.unique() if name] if plants is None else list(plants)
    loose = names_to_plants(plants)
    place = {plant: at for at, plant in enumerate(plants)}
    known = {n: place.get(n, place.get(loose.get(key(n), ""), -1)) for n in names.unique()}
    for plant in plants:
        if len(names) and place[plant] not in known.values():
            spare = [name for name, at in known.items() if at < 0]
            hint = near_miss(plant, spare, "rows for")
            raise InputError.of("", f"has no rows for plant {plant!r}{hint}")
    column = names.map(known).to_numpy(dtype=np.int64)
    ours = column >= 0
    body = Body(body.header, body.cells[ours], body.lines[ours], body.separator, body.warnings)
    column = column[ours]
    if plant_column != body.header.unit:
        _refuse_other_units(body)
    values = _numbers(body, list(body.header.long.values()), options)
    times = read_times(body, options, column)
    if times is None:
        # Rows still pair up by whatever their time column says.
        labels = body.cells[:, list(body.header.time.values())].astype(str).tolist()
        row = pd.factorize(np.array([" ".join(label) for label in labels]))[0]
        if pd.MultiIndex.from_arrays([row, column]).has_duplicates:
            raise InputError.of("", "gives a plant two values for one time, and the times no date")
        current = np.ones(len(row), dtype=bool)
    else:
        row = pd.factorize(times.utc, use_na_sentinel=False)[0]
        current = ~replaced_rows(times, column, body.lines)
    _, first = np.unique(row, return_index=True)
    by_role = {}
    for role, cells in zip(body.header.long, values.T, strict=True):
        by_role[role] = np.full((len(first), len(plants)), np.nan)
        by_role[role][row[current], column[current]] = cells[current]
    warnings = list(body.warnings)
    if not current.all():
        warnings.append(f"Values replaced by a later one for the same time: {(~current).sum()}")
    times = times and replace(times, utc=times.utc[first])
    return Series(plants, by_role, times, body.lines[first], np.zeros(len(first), bool), warnings)
