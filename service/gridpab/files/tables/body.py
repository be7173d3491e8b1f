"""Finds the header among a file's possible readings, and takes the data rows below it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridpab.arrays import Ints
from gridpab.errors import Fault, InputError, suggestion
from gridpab.files.tables.header import OTHER_UNITS, Header, key, near_miss, read_header
from gridpab.files.tables.options import TableOptions
from gridpab.files.tables.sheets import HEADER_WITHIN_ROWS, Sheet, sheets_of
from gridpab.phrases import and_more

Cells = NDArray[np.object_]

_SUMMARY_WORDS = {"total", "totals", "sum", "mean", "average", "avg", "min", "max", "summe"}
_MOST_MISSING_NAMED = 10


@dataclass(frozen=True)
class Body:
    header: Header
    cells: Cells
    lines: Ints
    separator: str | None
    warnings: list[str]


@dataclass(frozen=True)
class _Candidate:
    sheet: Sheet
    position: int
    names: list[Any]
    header: Header


def read_body(path: Path, plants: Sequence[str] | None, options: TableOptions) -> Body:
    found = _find_header(sheets_of(path, options), plants, options)
    header, names = found.header, found.names
    if options.time_column is not None and "stamp" not in header.time:
        hint = suggestion(options.time_column, names)
        raise InputError.of("--time-column", f"no column {options.time_column!r}{hint}")
    used = [column for roles in header.wide.values() for column in roles.values()]
    used += header.long.values()
    rows: list[list[Any]] = []
    lines: list[int] = []
    remarks = []
    separator = found.sheet.separator
    # Where the ids are bare numbers, a point can look just like the header.
    can_repeat = any(letter.isalpha() for name in names for letter in str(name))
    for line, cells in islice(found.sheet.rows(), found.position + 1, None):
        first = cells[0] if isinstance(cells[0], str) else ""
        if separator and (not lines or line > lines[-1] + 1):
            _refuse_swallowed_rows(cells, line, separator, max(used))
        if (can_repeat and cells == names) or first.startswith(("# ", "// ", "```")):
            continue
        is_summary = first.rstrip(":").casefold() in _SUMMARY_WORDS
        is_note = len(cells) == 1 and 0 not in used and not re.search(r"^\d|[,;|\t]", first)
        if is_note or (is_summary and 0 not in header.plant_columns):
            remarks.append(line)
            continue
        if any(cell != "" for cell in cells[header.width :]):
            reason = f"has {len(cells)} cells but the header has {header.width}"
            hint = "; numbers with a decimal comma need quotes or another --separator"
            raise InputError.of(f"line {line}", reason + hint * (separator == ","))
        if separator in ("  ", " ") and len(cells) < header.width:
            cells = []  # Spaces do not show which cell is missing, so no value can be placed.
        cells = cells[: header.width] + [""] * (header.width - len(cells))
        for at in () if rows else used:
            if key(cells[at]) in OTHER_UNITS:
                raise InputError.of(f"line {line}", not_in_mw(cells[at]))
        if rows or not all(key(cells[at]) in ("mw", "") and cells[at] for at in used):
            rows.append(cells)
            lines.append(line)
    table = np.array(rows, dtype=object).reshape(len(rows), header.width)
    warnings = [f"Line {line} is a summary or a note, not a point" for line in remarks[:5]]
    return Body(header, table, np.array(lines, dtype=np.int64), separator, warnings)


def not_in_mw(unit: object) -> str:
    return f"{unit!r} says that the values are not in MW; convert them to MW"


def _refuse_swallowed_rows(cells: list[str], line: int, separator: str, last_used: int) -> None:
    """A stray quote makes one cell of all the rows up to the next quote."""
    delimiter = "\t" if separator == "  " else separator
    for cell in cells:
        below = cell.split("\n")[1:]
        for parts in (text.split(delimiter) for text in below):
            if len(parts) > last_used and re.fullmatch(r"\W*\d[\d\W]*", parts[last_used]):
                reason = "a quote is left open, so the rows below it would be lost"
                raise InputError.of(f"line {line - len(below)}", reason)


def _find_header(
    sheets: list[Sheet], plants: Sequence[str] | None, options: TableOptions
) -> _Candidate:
    nearest, fitting = None, []
    for sheet in sheets:
        for position, (_, names) in enumerate(islice(sheet.rows(), HEADER_WITHIN_ROWS)):
            candidate = _Candidate(
                sheet, position, names, read_header(names, plants, options.time_column)
            )
            if _fits(candidate.header, plants):
                fitting.append(candidate)
                break
            if nearest is None or _promise(candidate, plants) > _promise(nearest, plants):
                nearest = candidate
    if not fitting and plants is None and nearest and options.time_column is None:
        # With neither times nor known plants, the header is the row with the most words.
        named = [name for name in nearest.names if isinstance(name, str) and name]
        if named and all(any(map(str.isalpha, name)) for name in named):
            fitting.append(replace(nearest, header=read_header(nearest.names, named, None)))
    if not fitting:
        raise InputError(_what_is_missing(nearest, plants))
    if len(fitting) > 1 and fitting[0].sheet.name is not None:
        titles = ", ".join(repr(each.sheet.name) for each in fitting)
        raise InputError.of("", f"sheets {titles} each hold such a table; choose with --sheet")
    # A title that mentions the plants can pass for a header when it is split at its spaces.
    best = min(fitting, key=lambda each: each.sheet.separator in ("  ", " "))
    if plants is None and best.sheet.encoding_guessed:
        raise InputError.of("", "is not UTF-8 or UTF-16; name its code page with --encoding")
    return best


def _fits(header: Header, plants: Sequence[str] | None) -> bool:
    return bool(header.long) or (bool(header.wide) and len(header.wide) >= len(plants or ()))


def _in_other_units(names: list[Any], plants: Sequence[str] | None) -> dict[str, Any]:
    """By plant, a column such as `W1 (kW)`."""
    marked = {
        name.removesuffix(unit): cell
        for cell in names
        for name in [key(cell)]
        for unit in OTHER_UNITS
        if name.endswith(unit)
    }
    return {plant: marked[key(plant)] for plant in plants or () if marked and key(plant) in marked}


def _promise(candidate: _Candidate, plants: Sequence[str] | None) -> tuple[int, int, bool, int]:
    words = sum(isinstance(n, str) and any(map(str.isalpha, n)) for n in candidate.names)
    header, spaced = candidate.header, candidate.sheet.separator in ("  ", " ")
    named = header.wide.keys() | _in_other_units(candidate.names, plants)
    return len(named), len(header.time), not spaced, words


def _what_is_missing(nearest: _Candidate | None, plants: Sequence[str] | None) -> list[Fault]:
    if nearest is None:
        return [Fault("", "is empty")]
    if plants is None:
        return [Fault("", "has no header with a time column; name that column with --time-column")]
    taken = {column for roles in nearest.header.wide.values() for column in roles.values()}
    spare = [name for column, name in enumerate(nearest.names) if column not in taken]
    missing = [plant for plant in plants if plant not in nearest.header.wide]
    other_units = _in_other_units(spare, plants)
    faults = [
        Fault("header", not_in_mw(other_units[plant]))
        if plant in other_units
        else Fault("header", f"no column for plant {plant!r}{near_miss(plant, spare)}")
        for plant in missing[:_MOST_MISSING_NAMED]
    ]
    if len(missing) > _MOST_MISSING_NAMED:
        faults.append(Fault("header", f"{and_more(len(missing) - _MOST_MISSING_NAMED)} plants"))
    shown = ", ".join(repr(name)[:40] for name in nearest.names[:12])
    hint = "; the file is not UTF-8, so try --encoding" * nearest.sheet.encoding_guessed
    return [*faults, Fault("header", f"the likeliest header row reads {shown}{hint}")]
