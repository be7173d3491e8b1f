"""The time of each row, from one column or several, in UTC."""

import re
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gridpab.errors import InputError
from gridpab.files.tables.body import Body
from gridpab.files.tables.options import TableOptions

_DAY_AND_MONTH = r"^(?:[A-Za-z]{3,9},? )?(\d{1,2})([./-]) ?(\d{1,2})[./-] ?(\d{4}|\d{2})(?!\d),?"
_OFFSET = (
    r"(?i)(?:[\dm] ?(?:z|utc|gmt)|T\d{4,6}[+-]\d+"
    r"|:\d\d(?:[.,]\d+)?(?: ?[ap]m)? ?(?:utc|gmt)?[+-]\d\d?(?::?\d\d)?)$"
)
_CLOCK_ALONE = r"(?i)\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_LABEL = rf"(?i)^(?!{_MONTH})([^\W\d_]+)[ _#-]?\d{{1,7}}$"
_GAPS = ("", "null", "nan", "nat", "none", "n/a", "na", "#n/a", "-")
_COMPACT = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_PERIODS_A_DAY = (24, 48, 96, 144, 288, 1440)


@dataclass(frozen=True)
class Times:
    """NaT marks a gap. `zoneless` times were read as UTC for want of anything better."""

    utc: pd.DatetimeIndex
    zoneless: bool
    dates_only: bool
    warnings: list[str] = field(default_factory=list)


def read_times(body: Body, options: TableOptions, series: Any = None) -> Times | None:
    """None when the table gives no dates. In long form `series` names each row's plant."""
    columns = {
        part: pd.Series(body.cells[:, at], index=body.lines).map(_text).astype(str)
        for part, at in body.header.time.items()
    }
    notes: list[str] = []
    if {"year", "month", "day"} <= columns.keys():
        columns["date"] = columns["year"] + "-" + columns["month"] + "-" + columns["day"]
        columns["date"] = columns["date"].where(columns["day"] != "", "")
    if {"stamp", "date"} <= columns.keys() and _only_clocks(columns["stamp"]):
        columns["time"] = columns.pop("stamp")
    elif "hour" in columns and "time" not in columns and _only_clocks(columns["hour"]):
        columns["time"] = columns.pop("hour")
    texts = columns.get("stamp")
    if texts is None and "date" in columns:
        texts = columns["date"]
        if "time" in columns:
            clock = columns["time"]
            joined = texts.str.removesuffix(" 00:00:00") + " " + clock
            texts = joined.where(clock.str.len() < 15, clock).where(
                (clock != "") & (texts != ""), ""
            )
    elif texts is None:
        texts = columns.get("time")
    if texts is None or (stamps := _parse(texts, options)) is None:
        return None
    local, has_offset = stamps[0], stamps[1] or body.header.in_utc
    if not {"stamp", "time"} & columns.keys():
        local += _time_of_day(columns, local, options, notes)
    # A spreadsheet gives a bare date as its midnight.
    dates_only = not stamps[1] and bool((local == local.dt.normalize())[local.notna()].all())
    if has_offset or options.timezone is None:
        return Times(pd.DatetimeIndex(local).tz_localize("UTC"), not has_offset, dates_only, notes)
    return Times(_localise(local, options, series), False, dates_only, notes)


def _text(cell: object) -> str:
    text = str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)
    return "" if text.casefold() in _GAPS else " ".join(text.split())


def _only_clocks(texts: "pd.Series[str]") -> bool:
    return bool(texts[texts != ""].str.fullmatch(_CLOCK_ALONE).all())


def _only_labels(given: "pd.Series[str]") -> bool:
    """One word and a count, as in t1 and t2, which says no more than the count alone."""
    if not re.match(_LABEL, given.iloc[0]):
        return False
    words = given.str.extract(_LABEL)[0]
    return bool(words.notna().all() and words.str.casefold().nunique() == 1)


def _refuse_first(texts: "pd.Series[Any]", wrong: Any, reason: str) -> None:
    if wrong.any():
        line = texts.index[int(np.argmax(np.asarray(wrong)))]
        raise InputError.of(f"line {line}", f"{str(texts[line])[:40]!r} {reason}")


def _parse(texts: "pd.Series[str]", options: TableOptions) -> "tuple[pd.Series[Any], bool] | None":
    """Times without a zone, and whether the file fixed their offset, so that they are UTC."""
    given = texts[texts != ""]
    if _only_clocks(given) or _only_labels(given):
        return None
    if given.str.fullmatch(r"\d+([.,]\d+)?").all():
        counted = _from_numbers(given)
        return counted and (counted[0].reindex(texts.index), counted[1])
    has_offset = given.str.contains(_OFFSET)
    _refuse_first(
        given, has_offset != has_offset.iloc[0], "and the first time differ in having an offset"
    )
    zone_name = given.str.contains(r"(?i)\d (?!am$|pm$|utc$|gmt$|z$)[a-z]{2,5}$")
    _refuse_first(
        given,
        zone_name,
        "ends in a zone abbreviation, which can mean several zones; "
        "write the offset, or drop it and give --timezone",
    )
    _refuse_first(given, given.str.fullmatch(rf"{_CLOCK_ALONE}|[\d.]{{1,7}}"), "has no date")
    spelt = _year_first(given, options.date_order)
    # dateutil reads UTC+2 the POSIX way, as two hours behind.
    spelt = spelt.str.replace(r"(?i) ?(?:utc|gmt)(?=[+-]\d)", "", regex=True)
    midnight = spelt.str.contains(r"[ T]24:00")
    spelt = spelt.str.replace(r"([ T])24:00", r"\g<1>00:00", regex=True)
    parsed = pd.to_datetime(spelt, format="ISO8601", utc=True, errors="coerce")
    if parsed.isna().any():
        with warnings.catch_warnings(action="ignore"):
            parsed = pd.to_datetime(spelt, format="mixed", utc=True, errors="coerce")
    # pandas reads "now" and "today" off this machine's clock.
    unread = parsed.isna() | ~given.str.contains(r"\d")
    reason = "is not a time; write it like 2026-07-05T14:00:00Z, or number all rows 1, 2, 3"
    _refuse_first(given, unread, reason)
    parsed = parsed.dt.tz_localize(None) + pd.to_timedelta(midnight.astype(int), unit="D")
    return parsed.reindex(texts.index), bool(has_offset.iloc[0])


def _from_numbers(given: "pd.Series[str]") -> "tuple[pd.Series[Any], bool] | None":
    """Compact dates, Unix times and spreadsheet serials; other numbers only count the rows."""
    form = _COMPACT.get(len(given.iloc[0]))
    if form and given.str.match(r"(19|20)\d\d").all():
        compact = pd.to_datetime(given, format=form, errors="coerce")
        if compact.notna().all():
            return compact, False
    numbers = given.str.replace(",", ".").astype(float)
    if numbers.between(25_000, 80_000).all():
        return (pd.Timestamp("1899-12-30") + pd.to_timedelta(numbers, unit="D")).dt.round(
            "s"
        ), False
    for scale in (1, 1e3, 1e6, 1e9):
        if (numbers / scale).between(3e8, 5e9).all():
            return pd.to_datetime(numbers / scale, unit="s").dt.round("ms"), True
    return None


def _year_first(given: "pd.Series[str]", order: str | None) -> "pd.Series[str]":
    parts = given.str.extract(_DAY_AND_MONTH).dropna()
    if parts.empty:
        return given
    first, second = parts[0].astype(int), parts[2].astype(int)
    if order is None:
        if (first > 12).any() or (second > 12).any():
            order = "dmy" if (first > 12).any() else "mdy"
        else:
            # Nobody writes the month first with dots.
            unclear = (first != second) & (parts[1] != ".")
            reason = "could have the day or the month first; give --date-order dmy or mdy"
            _refuse_first(given[parts.index], unclear, reason)
    day, month = (2, 0) if order == "mdy" else (0, 2)
    impossible = parts[month].astype(int) > 12
    _refuse_first(given[parts.index], impossible, f"does not fit the date order {order}")

    def respell(found: re.Match[str]) -> str:
        year = found[4] if len(found[4]) == 4 else f"{19 if int(found[4]) > 68 else 20}{found[4]}"
        return f"{year}-{found[month + 1]:0>2}-{found[day + 1]:0>2}"

    return given.str.replace(_DAY_AND_MONTH, respell, regex=True)


def _time_of_day(
    columns: "dict[str, pd.Series[str]]",
    days: "pd.Series[Any]",
    options: TableOptions,
    notes: list[str],
) -> "pd.Series[pd.Timedelta]":
    counts = {}
    for part in {"period", "hour", "minute", "second"} & columns.keys():
        counts[part] = pd.to_numeric(columns[part], errors="coerce")
        unread = ~counts[part].between(0, 1500) & (columns[part] != "")
        _refuse_first(columns[part], unread, f"is not a number of the {part}")
    if "period" not in counts:
        if "hour" in counts and counts["hour"].max() == 24 and counts["hour"].min() >= 1:
            notes.append("Hours run up to 24, so they are read as hours ending")
            counts["hour"] = counts["hour"] - 1
        lengths = {"hour": 3600, "minute": 60, "second": 1}
        seconds = sum((counts[part] * lengths[part] for part in counts), pd.Series(0.0, days.index))
        return pd.to_timedelta(seconds, unit="s")
    periods, minutes = counts["period"], options.period_minutes
    _refuse_first(columns["period"], periods < 1, "is not a period: they count from 1")
    if minutes is None:
        last = int(periods.fillna(0).max())
        if last not in _PERIODS_A_DAY:
            reason = f"the periods end at {last}, so their length is unknown; give --period-minutes"
            raise InputError.of("", reason)
        minutes = 1440 // last
        if days.nunique() == 1 and last < 288:
            notes.append(
                f"{last} periods are taken as a whole day; --period-minutes says otherwise"
            )
    _refuse_first(
        columns["period"],
        (periods - 1) * minutes >= 1440,
        f"is past the end of a day of {minutes}-minute periods; "
        "for a day on which clocks go back, write times with their offsets",
    )
    return pd.to_timedelta((periods - 1) * minutes, unit="m")


def _localise(local: "pd.Series[Any]", options: TableOptions, series: Any) -> pd.DatetimeIndex:
    index, zone = pd.DatetimeIndex(local), options.timezone
    early, late = (
        index.tz_localize(zone, ambiguous=np.full(len(index), summer), nonexistent="NaT")
        for summer in (True, False)
    )
    _refuse_first(
        local,
        np.asarray(early.isna()) & np.asarray(index.notna()),
        f"does not exist in {zone}: clocks skip it",
    )
    twice = np.asarray(early != late) & np.asarray(index.notna())
    if options.repeated_hour is not None:
        is_late = np.full(len(index), options.repeated_hour == "second")
    else:
        # Where the file holds both passes through the hour, their order tells them apart.
        groups = local.groupby([index, np.zeros(len(index)) if series is None else series])
        reason = f"occurs twice in {zone} as clocks go back; give --repeated-hour first or second"
        _refuse_first(local, twice & (groups.transform("size").to_numpy() != 2), reason)
        is_late = groups.cumcount().to_numpy() == int(index.dropna()[0] <= index.dropna()[-1])
    return early.where(~(twice & is_late), late).tz_convert("UTC")
