"""The time of each row, from one column or several, in UTC."""

from dataclasses import dataclass, field, replace
from datetime import UTC

import numpy as np
import pandas as pd

from gridpab.arrays import Bools, Ints
from gridpab.errors import InputError
from gridpab.files.tables.body import Body
from gridpab.files.tables.cells import CLOCK, kind_of, time_text
from gridpab.files.tables.options import TableOptions
from gridpab.files.tables.periods import Texts, are_whole_hours, day_times_in_utc, read_day_times
from gridpab.files.tables.stamps import (
    Stamps,
    date_order_of,
    on_24_hours,
    parse_stamps,
    range_starts,
    refuse_first,
    with_colons,
)
from gridpab.files.tables.time_columns import TimeColumn, TimeSource
from gridpab.files.tables.zones import (
    LocalRows,
    about_zone_in_titles,
    by_own_offsets,
    choose_zone,
    localise,
    zone_in_heading,
)
from gridpab.phrases import duration

_COUNTS = {"hour", "period", "minute", "second"}
_HOUR, _DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)
_LARGEST_SHARE_OF_ANOTHER_STEP = 0.1


@dataclass(frozen=True)
class Times:
    """NaT marks a gap. `zoneless` times were read as UTC for want of anything better.

    Times that `are_ends` have yet to be moved to their periods' starts, by `to_starts`.
    """

    utc: pd.DatetimeIndex
    zoneless: bool
    dates_only: bool
    warnings: list[str] = field(default_factory=list)
    are_ends: bool = False


def column_texts(body: Body, at: int) -> "pd.Series[str]":
    codes, distinct = pd.factorize(body.cells[:, at], use_na_sentinel=False)
    texts = np.array([time_text(cell) for cell in distinct], dtype=object)
    return pd.Series(texts[codes], body.lines, dtype=object)


def settle_date_order(bodies: list[Body], options: TableOptions) -> tuple[TableOptions, list[str]]:
    """One order for all the tables, since one day's file may not show it."""
    dates = [texts for body in bodies if (texts := _dates(body)) is not None]
    if options.date_order is not None or not dates:
        return options, []
    order, notes = date_order_of(pd.concat(dates, ignore_index=True))
    return replace(options, date_order=order), notes  # type: ignore[arg-type]


def _dates(body: Body) -> "pd.Series[str] | None":
    parts = body.header.time.parts
    if "stamp" in parts and parts["stamp"].kind in ("date", "stamp"):
        return column_texts(body, parts["stamp"].at)
    if {"year", "month", "day"} <= parts.keys():
        year, month, day = (column_texts(body, parts[p].at) for p in ("year", "month", "day"))
        return (year + "-" + month + "-" + day).where(day != "", "")
    if "stamp" in parts:
        return column_texts(body, parts["stamp"].at)
    if title := _date_in_title(body):
        return pd.Series(title, body.lines, dtype=object)
    return None


def _date_in_title(body: Body) -> str | None:
    """A daily report gives its date above the header, and the rows only their time of day."""
    dates = {time_text(cells[0]) for _, cells in body.found.above if kind_of(cells[0]) == "date"}
    has_clock = body.header.time.parts.keys() & {"clock", "hour", "period"}
    return dates.pop() if len(dates) == 1 and has_clock else None


def read_times(body: Body, options: TableOptions, series: Ints, is_empty: Bools) -> Times | None:
    """None when the table gives no dates. `series` tells a long table's plants apart."""
    source = body.header.time
    notes: list[str] = []
    if (dates := _dates(body)) is None or not len(dates):
        return None
    if not source.parts.keys() & {"stamp", "day"}:
        notes.append(f"The date is taken from the title, {dates.iloc[0]}")
    texts = {part: column_texts(body, column.at) for part, column in source.parts.items()}
    dates = _respell_clocks(dates, texts, source)
    if "hour" in texts and "clock" not in texts and not are_whole_hours(texts["hour"]):
        texts["clock"] = texts.pop("hour")
        source = replace(source, parts=source.parts | {"clock": source.parts["hour"]})
    elif "clock" in texts and "hour" not in texts and texts["clock"].str.fullmatch(r"\d?\d?").all():
        texts["hour"] = texts.pop("clock")
        source = replace(source, parts=source.parts | {"hour": source.parts["clock"]})
    if (stamps := parse_stamps(dates, options.date_order)) is None:
        return None
    column = source.parts.get("stamp")
    by_day = _are_days(stamps, texts, column)
    if by_day and "clock" in texts:
        stamps, column, by_day = _with_clock(stamps, texts["clock"]), source.parts["clock"], False
    stamps = _with_closing_midnights(stamps)
    names = _zone_names(stamps, texts, source, column)
    if not by_day:
        stamps = by_own_offsets(stamps, names)
    if not stamps.has_offset and (names == "").all():
        notes += about_zone_in_titles([*body.found.above, *body.notes], options)
    zone = UTC if stamps.has_offset else choose_zone(names, options, notes)
    rows = LocalRows(series, is_empty, names)

    if by_day and _COUNTS & texts.keys():
        days = stamps.local
        day_times = read_day_times(texts, source, days, zone, options, notes)
        utc = day_times_in_utc(day_times, texts, days, zone, rows, options, notes)
        are_ends = options.stamps == "end" and "minute" in texts and "period" not in texts
        return Times(utc, zone is None, False, notes, are_ends)
    is_settled = stamps.are_ranges or (column is not None and column.says_start)
    ends_hours = not is_settled and _ends_hours(column, stamps)
    are_ends = options.stamps == "end" and not (is_settled or ends_hours)
    if options.stamps == "end" and is_settled:
        notes.append("The file gives the start of each period, so --stamps end does not move it")
    elif options.stamps is None and not (is_settled or ends_hours):
        notes += _doubt_about_ends(body, column, stamps)
    if zone is None or zone is UTC:
        utc = pd.DatetimeIndex(stamps.local).tz_localize("UTC")
    else:
        utc = localise(stamps.local, zone, rows, options, notes, are_ends=are_ends or ends_hours)
    dates_only = by_day and not stamps.has_offset
    return Times(utc - _HOUR if ends_hours else utc, zone is None, dates_only, notes, are_ends)


def _respell_clocks(dates: "pd.Series[str]", texts: Texts, source: TimeSource) -> "pd.Series[str]":
    """Gives each time of day a colon and 24 hours, in `texts` and in the dates returned."""
    if "clock" in texts:
        clocks = with_colons(texts["clock"])
        lengths = clocks.str.len()
        if clocks.str.fullmatch(r"\d{0,6}").all() and (lengths > 2).any():
            digits = clocks.str.zfill(6 if (lengths > 4).any() else 4)
            clocks = digits.str.replace(r"(..)(?=.)", r"\1:", regex=True).where(lengths > 0, "")
        texts["clock"] = clocks
    # Under this heading 18.25 is a quarter past six, but 18.15 is so too.
    if "hour" in texts and texts["hour"].str.fullmatch(r"\d\d?[.,h](05|10|15|20|30|45)").any():
        texts["hour"] = with_colons(texts["hour"])
    has_clock = "stamp" in texts and source.parts["stamp"].kind == "stamp"
    if has_clock and dates.drop_duplicates().str.contains(r" \d\d?[.h]\d\d(?!\d)").any():
        days, space, rest = (dates.str.partition(" ")[at] for at in range(3))
        dates = days + space + with_colons(rest)
    if (halves := texts.pop("half", None)) is not None:
        for part in texts.keys() & {"clock", "hour"}:
            texts[part] = on_24_hours(texts[part], halves)
        if has_clock and not texts.keys() & {"clock", "hour"}:
            dates = on_24_hours(dates, halves)
    return dates


def _are_days(stamps: Stamps, texts: Texts, column: TimeColumn | None) -> bool:
    """Some exports write a date as its midnight, but a short table may hold just that time."""
    local = stamps.local
    if stamps.reach_24 or not (local == local.dt.normalize())[local.notna()].all():
        return False
    if column is None or column.kind != "stamp" or column.is_plain or texts.keys() <= {"stamp"}:
        return True
    rest = pd.DataFrame({part: each.to_numpy() for part, each in texts.items()})
    return len(rest.drop_duplicates()) > local.nunique()


def _with_closing_midnights(stamps: Stamps) -> Stamps:
    """A day that runs on from 23:00 to 00:00 of the same date means 24:00 by that."""
    distinct = stamps.local.dropna().drop_duplicates()
    closes = (distinct == distinct.dt.normalize()) & distinct.diff().between(-_DAY, -23 * _HOUR)
    moved = distinct.where(~closes, distinct + _DAY)
    if not closes.any() or len(distinct) < 3 or not moved.is_monotonic_increasing:
        return stamps
    local = stamps.local.where(~stamps.local.isin(distinct[closes]), stamps.local + _DAY)
    return replace(stamps, local=local, reach_24=True)


def _with_clock(days: Stamps, clocks: "pd.Series[str]") -> Stamps:
    distinct = clocks[clocks != ""].drop_duplicates()
    starts = range_starts(distinct)
    refuse_first(distinct, ~starts.str.match(rf"(?i){CLOCK}"), "is not a time of day")
    joined = days.local.dt.strftime("%Y-%m-%d ") + clocks.map(
        dict(zip(distinct, starts, strict=True))
    )
    stamps = parse_stamps(joined.astype(object).where(joined.notna(), ""), None)
    if stamps is None:
        return replace(days, local=days.local.where(clocks != ""))
    return replace(stamps, are_ranges=bool((starts != distinct).any()))


def _zone_names(
    stamps: Stamps, texts: Texts, source: TimeSource, column: TimeColumn | None
) -> "pd.Series[str]":
    """For each row, what its cell, a column of zones or the heading says of its zone."""
    counted = [source.parts.get(part) for part in ("stamp", "hour") if part in texts]
    headed = [each for each in (column, *counted) if each is not None]
    said = ("UTC" if each.in_utc else zone_in_heading(each.heading) for each in headed)
    heading = next(filter(None, said), "")
    # ERCOT marks the hour that repeats with DST, which the rows' order shows as well.
    names = stamps.zones.where(stamps.zones.str.upper() != "DST", "")
    if "zone" in texts and heading != "UTC":
        names = names.where(names != "", texts["zone"])
    return names.where(names != "", heading)


def _ends_hours(column: TimeColumn | None, stamps: Stamps) -> bool:
    if column is None or not column.says_end or "hour" not in column.heading.casefold():
        return False
    return bool((stamps.local.dropna().dt.minute == 0).all())


def _doubt_about_ends(body: Body, column: TimeColumn | None, stamps: Stamps) -> list[str]:
    distinct = pd.DatetimeIndex(stamps.local.dropna().unique()).sort_values()
    if column is not None and column.says_end:
        sign = f"the heading {column.heading!r} suggests"
    elif body.found.sheet.is_report:
        sign = "AEMO's do"
    elif stamps.reach_24:
        sign = "they run up to 24:00"
    elif _run_from_one_step_to_midnight(distinct):
        sign = "they begin one step after midnight and end at midnight"
    else:
        return []
    return [
        f"The times may name the ends of their periods, as {sign}, but are read as starts; "
        "give --stamps end or --stamps start"
    ]


def _run_from_one_step_to_midnight(times: pd.DatetimeIndex) -> bool:
    if len(times) < 3 or times[-1] != times[-1].normalize():
        return False
    first = times[0] - times[0].normalize()
    return bool(first == usual_step(times) and first <= _HOUR)


def about_spare_columns(body: Body, options: TableOptions) -> list[str]:
    """A word on each further column of times, unless it is plainly the same time again."""
    source, notes = body.header.time, []
    for spare in source.spare:
        used = source.parts.get(spare.part, source.parts.get("stamp"))
        # pandas tells equal headings apart with .1, .2 and so on.
        if used is not None and spare.heading.rstrip(".0123456789") == used.heading:
            reason = f"in column {spare.at + 1} is not the time in column {used.at + 1}"
            texts = column_texts(body, spare.at)
            hint = "; each series needs its dates and times in the columns before it"
            refuse_first(texts, texts != column_texts(body, used.at), reason + hint)
            continue
        if used is not None and (used.is_named or _is_twin(spare, used)):
            continue
        if options.lead_minutes is None or spare != source.issued:
            ours = f"those of {used.heading!r} are used" if used else "is not used"
            notes.append(f"Column {spare.heading!r} holds times, but {ours}; see --time-column")
    return notes


def _is_twin(spare: TimeColumn, used: TimeColumn) -> bool:
    """The period's end, its bare date or clock, or the local time beside UTC."""
    if spare.says_issued or not (spare.says_time or spare.says_end):
        return False
    if spare.kind == "clock" and used.kind == "stamp":
        return True
    in_other_zone = (spare.in_utc or spare.has_offset) != (used.in_utc or used.has_offset)
    return spare.says_end or spare.kind == "date" or in_other_zone


def usual_step(times: pd.DatetimeIndex) -> pd.Timedelta | None:
    """The commonest distance between neighbours, and the shortest of those that tie."""
    steps = pd.Series(times.dropna().unique().sort_values()).diff().dropna()
    return pd.Timedelta(steps.mode().min()) if len(steps) else None


def to_starts(parts: list[Times], minutes: int | None, interval_s: float | None) -> list[Times]:
    """A period is one step long, or shorter if the time before it is nearer."""
    moving = [each.utc for each in parts if each.are_ends]
    ends = pd.DatetimeIndex(moving[0].append(moving[1:]) if moving else []).dropna().unique()
    if not len(ends):
        return parts
    ends = ends.sort_values()
    step = pd.Timedelta(minutes=minutes) if minutes else usual_step(ends)
    notes = []
    if step is None:
        if interval_s is None:
            reason = "one time does not show its period; give --period-minutes"
            raise InputError.of("--stamps", reason)
        step = pd.Timedelta(seconds=interval_s)
        notes.append(f"The only period is taken as one interval, {duration(interval_s)}")
    steps = pd.Series(ends, ends).diff()
    starts = pd.Series(ends - steps.where(steps < step, step).to_numpy(), ends)
    longer = steps[steps > step].value_counts()
    if (
        not minutes
        and len(longer)
        and longer.iloc[0] > max(2, _LARGEST_SHARE_OF_ANOTHER_STEP * len(ends))
    ):
        length = duration(step.total_seconds())
        notes.append(f"The step varies, but no period is taken as longer than {length}")
    return [
        Times(pd.DatetimeIndex(starts.reindex(t.utc)), t.zoneless, False, t.warnings + notes)
        if t.are_ends
        else t
        for t in parts
    ]
