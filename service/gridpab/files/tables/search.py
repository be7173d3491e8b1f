"""Finds the header among a file's possible readings."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest
from typing import Any

from gridpab.errors import Fault, InputError
from gridpab.files.tables import limits
from gridpab.files.tables.cells import kind_of, text_of
from gridpab.files.tables.header import Header, read_header
from gridpab.files.tables.names import OTHER_UNITS, ROLE_OF, Naming, key, near_miss, not_in_mw
from gridpab.files.tables.options import TableOptions
from gridpab.files.tables.sheets import SPACES, NoTableError, Row, Sheet
from gridpab.phrases import and_more

HEADER_WITHIN_ROWS = 100
SAMPLE_ROWS = 40
_MOST_MISSING_NAMED = 10
_DATED = ("date", "stamp")


@dataclass(frozen=True)
class HeaderRow:
    """`cells` are the headings as written. The data start at row `first` of the sheet."""

    sheet: Sheet
    line: int
    first: int
    cells: list[Any]
    header: Header
    above: list[Row]
    is_given: bool = False
    is_padded: bool = False


def find_header(
    sheets: list[Sheet], naming: Naming, options: TableOptions, *, partial: bool
) -> HeaderRow:
    """With `partial`, a header that names only some of the plants will do."""
    fitting: list[HeaderRow] = []
    others: list[HeaderRow] = []
    unreadable: list[InputError] = []
    # A title that mentions the plants can pass for a header when it is split at its spaces.
    for spaced in (False, True):
        for sheet in (each for each in sheets if (each.separator in SPACES) == spaced):
            for found in _candidates(sheet, _head(sheet, unreadable), naming, options):
                if _fits(found.header, naming):
                    fitting.append(found)
                    break
                others.append(found)
            if fitting and sheet.name is None:
                break
        if not fitting and others:
            nearest = max(others, key=lambda each: _promise(each, naming))
            fitting = [nearest] * _may_do(nearest, naming, partial=partial and not spaced)
        if fitting:
            break
    if not fitting:
        if unreadable and not any(len(each.cells) > 1 for each in others):
            raise max(unreadable, key=lambda error: not error.faults[0].field)
        raise _no_header(sheets, others, naming)
    if len(fitting) > 1:
        titles = ", ".join(repr(each.sheet.name) for each in fitting)
        raise InputError.of("", f"sheets {titles} each hold such a table; choose with --sheet")
    [best] = fitting
    if naming.plants is None and best.sheet.guessed_encoding:
        raise InputError.of("", "is not UTF-8 or UTF-16; name its code page with --encoding")
    return best


def _head(sheet: Sheet, unreadable: list[InputError]) -> list[Row]:
    """What one separator cannot split, another may."""
    rows: list[Row] = []
    try:
        for row in islice(sheet.rows(), HEADER_WITHIN_ROWS + SAMPLE_ROWS):
            if len(row[1]) > limits.MOST_COLUMNS:
                raise limits.too_many(limits.MOST_COLUMNS, "columns")
            rows.append(row)
    except InputError as error:
        unreadable.append(error)
    return rows


def _candidates(
    sheet: Sheet, head: list[Row], naming: Naming, options: TableOptions
) -> Iterator[HeaderRow]:
    rows = [cells for _, cells in head]

    def found(at: int, first: int, cells: list[Any]) -> HeaderRow:
        header = read_header(cells, rows[first : first + SAMPLE_ROWS], naming, options)
        return HeaderRow(sheet, head[at][0], first, cells, header, head[:at], first == at)

    if options.header is not None:
        given = [name.strip() for name in next(csv.reader([" ".join(options.header.split())]), [])]
        for at, cells in enumerate(rows[:HEADER_WITHIN_ROWS]):
            kinds = [kind_of(cell) for cell, name in zip(cells, given, strict=False) if name]
            if len(cells) >= len(given) and {"number", *_DATED} & set(kinds):
                yield found(at, at, given)
                break
        return
    wordy_widths, examined = set(), 0
    for at, cells in enumerate(rows[:HEADER_WITHIN_ROWS]):
        if _is_data(cells, naming, len(cells) in wordy_widths):
            continue
        if (examined := examined + len(cells)) > 2 * limits.MOST_COLUMNS:
            return  # No title is that long, and each try costs time.
        if len(cells) > 1 and all(kind_of(cell) == "word" for cell in cells[1:]):
            wordy_widths.add(len(cells))
        below, above = rows[at + 1 : at + 2], rows[at - 1 : at] if at else []
        if below and _gives_roles(below[0], cells):
            yield found(at, at + 2, _merged(cells, below[0]))
        elif above and sheet.separator not in SPACES and _gives_roles(above[0], cells, only=True):
            yield found(at, at + 1, _merged(cells, above[0], spread_roles=True))
        elif not (below and _gives_roles(cells, below[0], only=True)):
            yield found(at, at + 1, cells)


def _is_data(cells: list[Any], naming: Naming, is_under_words: bool) -> bool:
    """Ids can be numbers, so a number alone does not show that a row is data."""
    kinds = [kind_of(cell) for cell in cells]
    is_dated = any(kind in _DATED for kind in kinds)
    if naming.plants is None:
        return is_dated or "word" not in kinds
    if not (is_dated or is_under_words):
        return False
    numbers = (cell for cell, kind in zip(cells, kinds, strict=True) if kind == "number")
    has_values = any(not naming.plant(naming.renamed(cell)) for cell in numbers)
    # Such as `time,101,102,103` under a row of names, which `t1,101,7` is not.
    return has_values and (is_dated or key(cells[0]) not in ("", "time", "timestamp", "date"))


def _gives_roles(row: list[Any], names: list[Any], *, only: bool = False) -> bool:
    """Whether this is a header's second row, with words such as Actual and Forecast."""
    said = [key(cell) for cell in row[1:] if cell != ""]
    if len(names) < 2 or any(kind_of(cell) not in ("word", "empty") for cell in row):
        return False
    if only:
        known = ROLE_OF.keys() | OTHER_UNITS
        are_names = {kind_of(cell) for cell in names[1:]} - {"empty"} == {"word"}
        return bool(said) and set(said) <= known and are_names and len(row) == len(names)
    # A row of `Error` alone is more likely a historian's way to say that it has no values.
    has_roles = any(ROLE_OF.get(word) in ("actual", "forecast") for word in said)
    return has_roles and not any(key(cell) in ("plant", "tag", "name", "id") for cell in row)


def _merged(names: list[Any], roles: list[Any], *, spread_roles: bool = False) -> list[str]:
    """A cell that is merged over several columns is written in the first of them."""
    merged, name, role = [], "", ""
    for upper, lower in zip_longest(names, roles, fillvalue=""):
        # pandas writes `Unnamed: 2` for an empty heading.
        own_name, own_role = re.sub(r"^Unnamed: \d.*", "", text_of(upper)), text_of(lower)
        is_role = key(own_role) in ROLE_OF or key(own_role) in OTHER_UNITS
        if spread_roles:
            name, role = own_name, own_role if is_role else role
        else:
            name, role = own_name or name, own_role
        if name and (is_role or (spread_roles and role)):
            merged.append(f"{name} {role}")
        else:
            merged.append(own_name or own_role)
    return merged


def _fits(header: Header, naming: Naming) -> bool:
    if header.unmatched:
        return False
    if header.long or header.plant_columns:
        return True
    if naming.plants is None:
        return bool(header.wide) and any(c.says_time for c in header.time.parts.values())
    return bool(header.wide) and len(header.wide) >= len(naming.plants)


def _may_do(found: HeaderRow, naming: Naming, *, partial: bool) -> bool:
    """Short of a sure fit. With times and no plant among the headings, the table may be long."""
    header = found.header
    if header.unmatched:
        return False
    if naming.plants is None:
        is_one_column = len(found.cells) == 1 and found.sheet.separator is not None
        is_cut_wrongly = is_one_column and any(each in str(found.cells[0]) for each in ",;|\t ")
        return bool(header.wide) and not is_cut_wrongly
    if header.wide:
        return partial
    return bool(header.time.parts) and len(header.others) > 1


def _in_other_units(names: Sequence[Any], plants: Sequence[str] | None) -> dict[str, Any]:
    """By plant, a column such as `W1 (kW)`."""
    marked = {
        name.removesuffix(unit): cell
        for cell in names
        for name in [key(cell)]
        for unit in OTHER_UNITS
        if name.endswith(unit)
    }
    return {plant: marked[key(plant)] for plant in plants or () if marked and key(plant) in marked}


def _promise(found: HeaderRow, naming: Naming) -> tuple[int, int, bool, bool, int]:
    header = found.header
    words = sum(kind_of(cell) == "word" and key(cell) != "mw" for cell in found.cells)
    named = header.wide.keys() | _in_other_units(found.cells, naming.plants)
    count = 0 if naming.plants is None else len(named)
    has_times = bool(header.time.parts) and len(found.cells) > 1
    return count, -len(header.unmatched), has_times, found.sheet.separator not in SPACES, words


def _no_header(sheets: list[Sheet], others: list[HeaderRow], naming: Naming) -> InputError:
    nearest = max(others, key=lambda each: _promise(each, naming), default=None)
    for sheet in sheets:
        for line, cells in _head(sheet, [])[:1]:
            kinds = {kind_of(cell) for cell in cells}
            is_data = "number" in kinds and (kinds & set(_DATED) or kinds <= {"number", "empty"})
            if (
                is_data
                and len(cells) > 1
                and not (nearest and naming.plants and nearest.header.wide)
            ):
                reason = "is data, not a header; name the columns, as in --header time,plant,value"
                return NoTableError.of(f"line {line}", reason)
    if nearest is None:
        return NoTableError.of("", "has no header")
    return NoTableError(nearest.header.unmatched or what_is_missing(nearest, naming.plants))


def what_is_missing(found: HeaderRow, plants: Sequence[str] | None) -> list[Fault]:
    if plants is None:
        return [Fault("", "has no header with a time column; name that column with --time-column")]
    shown = ", ".join(repr(name)[:40] for name in found.cells[:12])
    hints = [f"the likeliest header row, line {found.line}, reads {shown}"]
    if found.sheet.guessed_encoding:
        hints.append("the file is not UTF-8, so try --encoding")
    hints.append("--names maps a file's names to plant ids")
    if not found.header.wide:
        hints.append("--plant-column and --value-column read a table with a row for each plant")
    return [*missing_columns(found, plants), Fault("header", "; ".join(hints))]


def missing_columns(found: HeaderRow, plants: Sequence[str]) -> list[Fault]:
    taken = set(found.header.value_columns)
    spare = [name for at, name in enumerate(found.cells) if at not in taken]
    missing = [plant for plant in plants if plant not in found.header.wide]
    other_units = _in_other_units(spare, plants)

    def reason(plant: str) -> str:
        if plant in other_units:
            return not_in_mw(other_units[plant])
        if plant in spare:
            return f"the column flags leave out plant {plant!r}; a * in them stands for each plant"
        return f"no column for plant {plant!r}{near_miss(plant, spare)}"

    faults = [Fault("header", reason(plant)) for plant in missing[:_MOST_MISSING_NAMED]]
    if len(missing) > _MOST_MISSING_NAMED:
        faults.append(Fault("header", f"{and_more(len(missing) - _MOST_MISSING_NAMED)} plants"))
    return faults
