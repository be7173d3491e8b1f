"""The time of day from numbered hours and periods."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridpab.arrays import Bools
from gridpab.errors import InputError
from gridpab.files.tables.options import MINUTES_A_DAY, TableOptions
from gridpab.files.tables.stamps import refuse_first
from gridpab.files.tables.time_columns import TimeSource
from gridpab.files.tables.zones import LocalRows, Zone, localise

Texts = dict[str, "pd.Series[str]"]

_PERIODS_A_DAY = (24, 48, 96, 144, 288, 1440)
_PERIODS_AN_HOUR = (1, 2, 4, 6, 12)
_LARGEST = {"period": 1500, "hour": 25, "minute": 1440, "second": 86_400}
# A range of hours, a whole hour as a clock, or the mark of the hour that repeats, as in 02X.
_AFTER_AN_HOUR = r"(?i)(?<=\d)(?: ?[-\u2013] ?\d\d?|:00(?::00)?)?(?: ?(?:[*x]|dst))?$"


@dataclass(frozen=True)
class DayTimes:
    """Minutes from midnight to each period's start, and their length if they count from 1."""

    minutes: "pd.Series[float]"
    length: int | None = None
    by_hour: bool = False


def are_whole_hours(texts: "pd.Series[str]") -> bool:
    return not _without_marks(texts.drop_duplicates()).str.contains(":").any()


def _without_marks(texts: "pd.Series[str]") -> "pd.Series[str]":
    return texts.str.replace(_AFTER_AN_HOUR, "", regex=True)


def read_day_times(
    texts: Texts,
    source: TimeSource,
    days: "pd.Series[Any]",
    zone: Zone | None,
    options: TableOptions,
    notes: list[str],
) -> DayTimes:
    counts = {}
    for part in [part for part in _LARGEST if part in texts]:
        counts[part] = pd.to_numeric(_without_marks(texts[part]), errors="coerce").astype(float)
        if part == "hour" and not (counts[part] % 100).any():
            counts[part] /= 100  # As in 0100 to 2400.
        unread = ~counts[part].between(0, _LARGEST[part]) & (texts[part] != "")
        refuse_first(texts[part], unread, f"is not a number of the {part}")
    hours, periods = counts.get("hour"), counts.get("period")
    minutes = options.period_minutes
    if hours is not None and periods is not None and not periods.any():
        periods = None  # Hourly rows in a layout that has room for intervals.
    if periods is not None:
        refuse_first(texts["period"], periods < 1, "is not a period: they count from 1")
        if hours is None or periods.max() > 60 // (minutes or 5):
            length = minutes or _period_length(periods, days, zone, notes)
            start = (periods - 1) * length
            if hours is not None:
                reason = f"as a period of {length} minutes does not lie in the row's hour"
                refuse_first(texts["period"], (start / 60 - hours).abs() > 2, reason)
            return DayTimes(start, length)
    start = pd.Series(0.0, days.index) + counts.get("minute", 0) + counts.get("second", 0) / 60
    if hours is None:
        return DayTimes(start)
    are_ending = _are_ending(hours, texts, source, periods is not None, options, notes)
    start += (hours - are_ending) * 60
    if periods is not None:
        length = minutes or _interval_length(periods, hours, source, notes)
        return DayTimes(start + (periods - 1) * length, length, by_hour=True)
    return DayTimes(start, 60 if are_ending and "minute" not in counts else None, by_hour=True)


def _are_ending(
    hours: "pd.Series[float]",
    texts: Texts,
    source: TimeSource,
    has_intervals: bool,
    options: TableOptions,
    notes: list[str],
) -> bool:
    column = source.parts["hour"]
    if column.says_start or texts["hour"].str.contains(r"\d ?[-\u2013]").any():
        return False
    if column.says_end:
        reason = "is not an hour ending: they count from 1"
        refuse_first(texts["hour"], hours < 1, reason)
        return True
    if "minute" in texts and hours.max() < 24:
        return False
    if options.stamps is not None:
        return options.stamps == "end"
    if hours.min() < 1:
        return False
    if hours.max() >= 24:
        notes.append("Hours run up to 24, so they are read as hours ending")
    elif has_intervals:
        intervals = source.parts["period"].heading
        notes.append(
            f"{column.heading!r} is read as the hour ending, since {intervals!r} counts from 1 "
            "too; --stamps start says otherwise"
        )
    else:
        notes.append(
            f"{column.heading!r} has neither 0 nor 24, and is read as the hour beginning; "
            "--stamps end says otherwise"
        )
    return bool(hours.max() >= 24 or has_intervals)


def _interval_length(
    periods: "pd.Series[float]", hours: "pd.Series[float]", source: TimeSource, notes: list[str]
) -> int:
    last = int(periods.fillna(0).max())
    start_again = (hours.groupby(periods).nunique() > 1).any()
    if last not in _PERIODS_AN_HOUR or not start_again:
        both = f"{source.parts['hour'].heading!r} and {source.parts['period'].heading!r}"
        raise InputError.of("", f"{both} do not show an interval's length; give --period-minutes")
    if last < _PERIODS_AN_HOUR[-1]:
        notes.append(f"{last} intervals are taken as a whole hour; --period-minutes says otherwise")
    return 60 // last


def _period_length(
    periods: "pd.Series[float]", days: "pd.Series[Any]", zone: Zone | None, notes: list[str]
) -> int:
    last = int(periods.fillna(0).max())
    on_day = _day_minutes(days[periods == last], zone)
    for count in (last, *(last * MINUTES_A_DAY / on_day.dropna().unique())):
        if count in _PERIODS_A_DAY:
            if days.nunique() == 1 and count < 288:
                note = f"{last} periods are taken as a whole day; --period-minutes says otherwise"
                notes.append(note)
            return int(MINUTES_A_DAY // count)
    reason = f"the periods end at {last}, so their length is unknown; give --period-minutes"
    raise InputError.of("", reason + ", or --timezone if clocks change that day" * (zone is None))


def _midnights(days: "pd.Series[Any]", zone: Zone | None) -> "pd.Series[Any]":
    early = np.ones(len(days), dtype=bool)
    zoned = days.dt.tz_localize(zone or "UTC", ambiguous=early, nonexistent="shift_forward")
    return pd.Series(zoned.dt.tz_convert("UTC"))


def _day_minutes(days: "pd.Series[Any]", zone: Zone | None) -> "pd.Series[float]":
    span = _midnights(days + pd.Timedelta(days=1), zone) - _midnights(days, zone)
    return pd.Series(span.dt.total_seconds() / 60, dtype=float)


def day_times_in_utc(
    times: DayTimes,
    texts: Texts,
    days: "pd.Series[Any]",
    zone: Zone | None,
    rows: LocalRows,
    options: TableOptions,
    notes: list[str],
) -> pd.DatetimeIndex:
    since = pd.to_timedelta(times.minutes * 60, unit="s").dt.round("ms")
    lengths = _day_minutes(days, zone)
    elapsed = _count_elapsed_time(times, days, lengths, zone, rows, notes)
    if times.length is not None:
        reason = f"is past the end of a day of {times.length}-minute periods"
        reason += "; for a day on which clocks go back, give --timezone" * (zone is None)
        late = times.minutes >= np.maximum(lengths, MINUTES_A_DAY)
        refuse_first(texts["hour" if times.by_hour else "period"], late, reason)
    if zone is None:
        return pd.DatetimeIndex(days + since).tz_localize("UTC")
    are_ends = times.by_hour and times.length == 60
    hour = pd.Timedelta(hours=int(are_ends))
    by_clock = (days + since + hour).where(~elapsed)
    utc = localise(by_clock, zone, rows, options, notes, are_ends=are_ends) - hour
    return utc.where(~elapsed, pd.DatetimeIndex(_midnights(days, zone) + since))


def _count_elapsed_time(
    times: DayTimes,
    days: "pd.Series[Any]",
    lengths: "pd.Series[float]",
    zone: Zone | None,
    rows: LocalRows,
    notes: list[str],
) -> Bools:
    """On a day when clocks change, numbers either count on from midnight or follow the clock.

    The day's own numbers show which. Where they do not, periods count on and hours follow it.
    """
    elapsed = np.zeros(len(days), dtype=bool)
    if times.length is None:
        return elapsed
    for day in days[lengths != MINUTES_A_DAY].dropna().unique():
        on_day = (days == day).to_numpy()
        minutes, length = times.minutes[on_day], lengths[on_day].iloc[0]
        end = minutes.max() + times.length
        if length > MINUTES_A_DAY:
            repeats = pd.MultiIndex.from_arrays([minutes, rows.series[on_day]]).has_duplicates
            follow = repeats or end == MINUTES_A_DAY or times.by_hour
            counts_on = end > MINUTES_A_DAY or not follow
        else:
            filled = minutes[~rows.is_empty[on_day]].dropna().drop_duplicates().sort_values()
            clock = pd.DatetimeIndex(day + pd.to_timedelta(filled, unit="m"))
            skipped = clock.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").isna()
            runs_through = (skipped & (filled.diff() == times.length)).any()
            counts_on = end <= length and (runs_through or not times.by_hour)
        elapsed |= on_day & counts_on
        if counts_on and times.by_hour:
            notes.append(f"On {day:%Y-%m-%d} clocks change, and hours are counted from midnight")
    return elapsed
