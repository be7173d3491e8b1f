"""Rows that share a time: a few are corrections, but many mean that the table is misread."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gridpab.arrays import Bools, Ints
from gridpab.errors import InputError
from gridpab.files.tables.body import Body
from gridpab.files.tables.cells import kind_of, text_of
from gridpab.files.tables.options import TableOptions
from gridpab.files.tables.time_columns import TimeSource
from gridpab.files.tables.times import Times, read_times

_LARGEST_SHARE_REPLACED = 0.25
# A column with more entries than this holds values or ids, not kinds of row.
_MOST_KINDS = 30


def are_many(repeats: int, rows: int) -> bool:
    return repeats > max(1, _LARGEST_SHARE_REPLACED * rows)


def replaced_rows(body: Body, times: Times, series: Ints, options: TableOptions) -> Bools:
    """Time is the key, so the last row for one counts. `series` tells the plants apart."""
    if options.lead_minutes is not None:
        return _superseded(body, times, series, options)
    keys = pd.MultiIndex.from_arrays([times.utc, series])
    replaced: Bools = keys.duplicated(keep="last") & times.utc.notna()
    if not replaced.any():
        return replaced
    at, count, dated = int(replaced.argmax()), int(replaced.sum()), len(times.utc.dropna())
    lost = f"{count:,} of {dated:,} rows would be lost"
    twin = np.flatnonzero((times.utc == times.utc[at]) & (series == series[at]))[-1]
    difference = _difference(body, at, int(twin))
    if times.dates_only and not difference:
        reason = (
            f"the date comes again later and has no time of day, so {lost}. Add the time of day "
            "to the dates, or name both columns, as in --time-column Date,Hour"
        )
    elif times.zoneless and (_one_hour_twice(keys[replaced]) or not are_many(count, dated)):
        reason = (
            f"the time {times.utc[at]:%Y-%m-%d %H:%M:%S} comes again later. {difference}If the "
            "clocks went back, give the zone, such as --timezone Europe/Berlin"
        )
        if not are_many(count, dated):
            reason += "; with --timezone UTC the later row replaces this one"
    elif are_many(count, dated):
        reason = f"the time comes again later, and {lost} as such repeats. " + (
            difference.strip()
            or "Do the times lack their minutes, seconds or AM and PM? If the rows are "
            "superseded, remove them"
        )
    else:
        noun = "Values" if body.header.long else "Rows"
        where = f"{count}, the first on line {body.lines[at]}. {difference}".strip(". ")
        body.warnings.append(f"{noun} replaced by a later one for the same time: {where}")
        return replaced
    raise InputError.of(f"line {body.lines[at]}", reason)


def _difference(body: Body, row: int, twin: int) -> str:
    """A sentence on the column that tells two rows apart, and the flag that chooses by it."""
    header, ours, theirs = body.header, body.cells[row], body.cells[twin]
    issued = header.time.issued
    if issued is not None and ours[issued.at] != theirs[issued.at]:
        choice = "if those are the forecasts' issue times, choose with --lead-minutes"
        by_issue = f"The rows differ in {issued.heading!r}; {choice}. "
    else:
        by_issue = ""
    roles = header.roles()
    columns = [at for at in header.others if not roles[at] and ours[at] != theirs[at]]
    kinds = {at: len(pd.unique(body.cells[:, at])) for at in columns}
    for at in sorted(columns, key=lambda at: (kind_of(ours[at]) != "word", kinds[at]))[:1]:
        if kinds[at] <= (_MOST_KINDS if kind_of(ours[at]) == "word" else 2):
            name = header.headings[at]
            more = ", or add it to --plant-column" + " or --time-column" * (
                kind_of(ours[at]) != "word"
            )
            where = f"{name}={text_of(ours[at])}"
            return f"The rows differ in {name!r}; choose some, as with --where {where!r}{more}. "
    return by_issue


def _superseded(body: Body, times: Times, series: Ints, options: TableOptions) -> Bools:
    """All but the last forecast for each time that was issued early enough."""
    source = body.header.time
    if source.issued is None:
        raise InputError.of("--lead-minutes", "no column says when the forecasts were issued")
    zone = {part: column for part, column in source.parts.items() if part == "zone"}
    header = replace(body.header, time=TimeSource({"stamp": source.issued, **zone}))
    # Taking the repeated hour's second pass never makes a forecast seem earlier than it was.
    own = replace(options, stamps="start", repeated_hour="second")
    count = len(series)
    issued = read_times(body.under(header), own, np.arange(count), np.zeros(count, dtype=bool))
    if issued is None or issued.zoneless != times.zoneless:
        reason = f"column {source.issued.heading!r} needs times in a known zone; give --timezone"
        raise InputError.of("--lead-minutes", reason)
    in_time = np.asarray(issued.utc <= times.utc - pd.Timedelta(minutes=options.lead_minutes or 0))
    if count and not in_time.any():
        raise InputError.of("--lead-minutes", "no forecast was issued that long before its time")
    rows = np.flatnonzero(in_time)
    rows = rows[np.argsort(issued.utc.asi8[rows], kind="stable")]
    keys = pd.MultiIndex.from_arrays([times.utc, series])
    if (
        twice := pd.MultiIndex.from_arrays([times.utc, series, issued.utc])[rows].duplicated()
    ).any():
        reason = "repeats the time and the issue time of another row; choose rows with --where"
        raise InputError.of(f"line {body.lines[rows[twice.argmax()]]}", reason)
    replaced = np.ones(count, dtype=bool)
    replaced[rows[~keys[rows].duplicated(keep="last")]] = False
    if late := len(keys.unique()) - int((~replaced).sum()):
        body.warnings.append(f"Times left out as no forecast was issued early enough: {late}")
    return replaced


def _one_hour_twice(repeats: pd.MultiIndex) -> bool:
    span = np.ptp(pd.DatetimeIndex(repeats.get_level_values(0)).tz_localize(None).to_numpy())
    return bool(span < np.timedelta64(1, "h")) and not repeats.has_duplicates
