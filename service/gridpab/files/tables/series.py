"""The way in: named series by time, from any number of files in any layout."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from gridpab.errors import Fault, InputError
from gridpab.files.source import read_members, reading
from gridpab.files.tables import limits
from gridpab.files.tables.body import Body, read_bodies
from gridpab.files.tables.join import join
from gridpab.files.tables.layouts import Series, series_of, settle_layout
from gridpab.files.tables.names import Naming, near_miss
from gridpab.files.tables.options import TableOptions
from gridpab.files.tables.search import find_header, missing_columns
from gridpab.files.tables.sheets import NoTableError, sheets_of
from gridpab.files.tables.times import settle_date_order, to_starts
from gridpab.phrases import counted, shortened

__all__ = ["ZONELESS", "Series", "name_of", "read_series"]

ZONELESS = "The times have no offset and are read as UTC; --timezone says otherwise"
_MOST_WARNINGS = 20
_MOST_MISSING_NAMED = 10


def read_series(
    files: Path | Sequence[Path],
    plants: Sequence[str] | None,
    options: TableOptions,
    *,
    partial: bool = False,
    need_times: bool = False,
    interval_s: float | None = None,
) -> Series:
    """These plants' series, in their order; with None, all that the files hold.

    With `partial`, a plant that the files lack is a warning and has no column. With `need_times`,
    a column of times that cannot be read is refused, even if no flag or heading asked for it.
    `interval_s` is the period of a table that has just one time.
    """
    paths = [files] if isinstance(files, Path) else list(files)
    naming = Naming(plants, options)
    remarks: list[tuple[str, str]] = []
    bodies = [
        each
        for path in paths
        for each in _bodies(path, naming, options, partial or len(paths) > 1, remarks)
    ]
    with reading(name_of(paths)):
        limits.check_cells(sum(body.cells.size for _, body in bodies))
    asked = options.timezone, options.date_order, options.stamps, options.period_minutes
    need_times |= any(asked) or options.lead_minutes is not None
    options, notes = settle_date_order([body for _, body in bodies], options)
    parts = []
    for file, body in bodies:
        with reading(file):
            part = series_of(body, naming, options, need_times=need_times)
        parts.append(replace(part, tables=[(file, found) for _, found in part.tables]))
    with reading(name_of(paths)):
        moved = iter(
            to_starts([p.times for p in parts if p.times], options.period_minutes, interval_s)
        )
        parts = [replace(part, times=part.times and next(moved)) for part in parts]
        for (file, _), part in zip(bodies, parts, strict=True):
            remarks += [
                (file, w) for w in part.warnings + (part.times.warnings if part.times else [])
            ]
        series = join(
            [
                replace(p, warnings=[], times=p.times and replace(p.times, warnings=[]))
                for p in parts
            ]
        )
        warnings = _told_once(remarks, len({file for file, _ in bodies})) + series.warnings
        if series.times:
            warnings += notes
        elif any(asked) and len(series.lines):
            warnings.append("No column gives dates, so the flags for times are not used")
        series = replace(series, warnings=warnings)
        return series if plants is None else _in_order(series, plants, partial)


def name_of(paths: Sequence[Path]) -> str:
    return str(paths[0]) + f" and {counted(len(paths) - 1, 'more file')}" * (len(paths) > 1)


def _bodies(
    path: Path, naming: Naming, options: TableOptions, partial: bool, remarks: list[tuple[str, str]]
) -> list[tuple[str, Body]]:
    with reading(path):
        members = read_members(path, limits.LARGEST_FILE_MB)
    bodies, refusals = [], []
    for member in members:
        file = ": ".join(filter(None, [str(path), member.place]))
        with reading(file):
            try:
                sheets = sheets_of(member.content, options)
                found = find_header(sheets, naming, options, partial=partial or len(members) > 1)
                for body in read_bodies(found, naming, options):
                    bodies += [(file, each) for each in settle_layout(body, naming, options)]
            except NoTableError as error:
                refusals.append((len(member.content), file, error))
                remarks.append(("", f"{file} is not read: {error.faults[0]}"))
    if not bodies:
        _, file, refusal = max(refusals, key=lambda each: each[0])
        with reading(file):
            raise refusal
    return bodies


def _told_once(remarks: list[tuple[str, str]], files: int) -> list[str]:
    """A remark that is true of several files is made once."""
    by_text: dict[str, dict[str, None]] = {}
    for file, text in remarks:
        by_text.setdefault(text, {})[file] = None
    told = [
        f"{next(iter(own))}: {text}" if files > 1 == len(own) and "" not in own else text
        for text, own in by_text.items()
    ]
    return shortened(told, _MOST_WARNINGS, lambda more: f"{more} warnings")


def _in_order(series: Series, plants: Sequence[str], partial: bool) -> Series:
    place = {plant: at for at, plant in enumerate(series.plants)}
    missing = [plant for plant in plants if plant not in place]
    found = series.tables[0][1]
    faults = missing_columns(found, missing) if found.header.wide else _no_rows(series, missing)
    if found.header.long and not place and not series.strangers:
        empty = {role: values.reshape(0, len(plants)) for role, values in series.by_role.items()}
        return replace(series, plants=list(plants), by_role=empty)
    if faults and not (partial and place):
        raise InputError(faults)
    kept = [plant for plant in plants if plant in place]
    columns = [place[plant] for plant in kept]
    by_role = {role: values[:, columns] for role, values in series.by_role.items()}
    warnings = series.warnings + [f"The table: {fault.reason}" for fault in faults]
    return replace(series, plants=kept, by_role=by_role, warnings=warnings)


def _no_rows(series: Series, missing: list[str]) -> list[Fault]:
    reasons = [
        f"has no rows for plant {plant!r}{near_miss(plant, series.strangers, 'rows for')}"
        for plant in missing[:_MOST_MISSING_NAMED]
    ] + missing[_MOST_MISSING_NAMED:]
    shown = shortened(reasons, _MOST_MISSING_NAMED, lambda more: f"{more} plants")
    return [Fault("", reason) for reason in shown]
