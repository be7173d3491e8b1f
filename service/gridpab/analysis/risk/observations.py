"""What a caller knows at the moment of a forecast."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gridpab.analysis.risk.learning import Calibration
from gridpab.arrays import Bools, Floats, Ints
from gridpab.errors import InputError
from gridpab.messages.base_point import BasePoint
from gridpab.messages.fields import LARGEST_MW
from gridpab.messages.odps import to_microseconds
from gridpab.model.points import AnyPoints, as_marks, as_rows, capped_cells


@dataclass(frozen=True, eq=False)
class Reading:
    """The errors at one moment, which may still change before the interval ends."""

    time: datetime
    errors_mw: ArrayLike
    forecasts_mw: ArrayLike | None = None
    capped: ArrayLike | None = None


@dataclass(frozen=True, eq=False)
class Observations:
    """Errors with their times, in any order, and with NaN for what is not known.

    `times` are datetimes with a time zone, or numpy's, which are UTC. `forecasts_mw` are those
    that the errors were taken against. Nothing later than `now` is used; without it, nothing from
    the interval's start on. `scan` is a newest reading that is not a row. `capped` marks each error
    that was measured with its plant at a cap.
    """

    times: Any
    errors_mw: AnyPoints
    forecasts_mw: AnyPoints | None = None
    now: datetime | None = None
    scan: Reading | None = None
    calibration: Calibration = field(default_factory=Calibration)
    capped: AnyPoints | None = None


@dataclass(frozen=True, eq=False)
class Known:
    """Rows in time order, each with some value. If `ends_in_scan`, the last one is the scan.

    The arrays may be the caller's own, so they are neither changed nor kept.
    """

    times_us: Ints
    errors_mw: Floats
    forecasts_mw: Floats | None
    capped: Bools
    ends_in_scan: bool
    now_us: int


def observations_of(points: AnyPoints) -> Observations | None:
    """None for points without times. Knows an OdpTable and a DataFrame indexed by time.

    Times without a zone count as none: they could be any local time.
    """
    if isinstance(points, Observations):
        return points
    if hasattr(points, "values_mw"):
        if points.times is None or any(time.tzinfo is None for time in points.times[:1]):
            return None
        known = points.forecasts_mw
        forecasts = None if known is None else replace(points, values_mw=known)
        return Observations(points.times, points, forecasts)
    index = getattr(points, "index", None)
    return Observations(index, points) if getattr(index, "tz", None) is not None else None


def known_for(base_point: BasePoint, given: Observations) -> Known:
    """All that a forecast for this interval may use."""
    times_us, errors_mw = _times_us(given.times), _table(base_point, given.errors_mw, "errors_mw")
    if len(times_us) != len(errors_mw):
        raise InputError.of("times", f"has {len(times_us)} times for {len(errors_mw)} rows")
    forecasts_mw = None
    if given.forecasts_mw is not None:
        forecasts_mw = _table(base_point, given.forecasts_mw, "forecasts_mw")
        if len(forecasts_mw) != len(errors_mw):
            raise InputError.of("forecasts_mw", "must have a row for each row of errors")
    start_us = to_microseconds(base_point.interval_start)
    now_us = start_us - 1 if given.now is None else _time_us(given.now, "now")
    now_us = min(now_us, start_us + base_point.interval_s * 10**6 - 1)

    is_past = times_us <= now_us
    usable = is_past & ~np.isnan(errors_mw).all(axis=1) if np.isnan(errors_mw).any() else is_past
    capped = _marks(base_point, capped_cells(given), errors_mw)
    if not usable.all() or (times_us[1:] < times_us[:-1]).any():
        rows = np.flatnonzero(usable)
        rows = rows[np.argsort(times_us[rows], kind="stable")]
        times_us, errors_mw, capped = times_us[rows], errors_mw.take(rows, 0), capped.take(rows, 0)
        forecasts_mw = None if forecasts_mw is None else forecasts_mw.take(rows, 0)
    known = Known(times_us, errors_mw, forecasts_mw, capped, ends_in_scan=False, now_us=now_us)
    return known if given.scan is None else _with_scan(base_point, known, given.scan)


def _with_scan(base_point: BasePoint, known: Known, scan: Reading) -> Known:
    time_us = _time_us(scan.time, "scan.time")
    errors_mw = _table(base_point, [scan.errors_mw], "scan.errors_mw")
    if time_us > known.now_us or (known.times_us[-1:] > time_us).any() or np.isnan(errors_mw).all():
        return known
    forecasts_mw = known.forecasts_mw
    if forecasts_mw is not None:
        given = (
            np.full(errors_mw.shape, np.nan) if scan.forecasts_mw is None else [scan.forecasts_mw]
        )
        forecasts_mw = np.r_[forecasts_mw, _table(base_point, given, "scan.forecasts_mw")]
    capped = _marks(base_point, None if scan.capped is None else [scan.capped], errors_mw)
    return replace(
        known,
        times_us=np.r_[known.times_us, time_us],
        errors_mw=np.r_[known.errors_mw, errors_mw],
        forecasts_mw=forecasts_mw,
        capped=np.r_[known.capped, capped],
        ends_in_scan=True,
    )


def _table(base_point: BasePoint, points: AnyPoints, name: str) -> Floats:
    table_mw = as_rows(base_point, points, name)
    if (table_mw > LARGEST_MW).any() or (table_mw < -LARGEST_MW).any():
        row, column = np.argwhere(np.abs(table_mw) > LARGEST_MW)[0]
        reason = f"must be NaN or within {LARGEST_MW:g} MW, not {table_mw[row, column]}"
        raise InputError.of(f"{name}[{row}][{column}]", reason)
    return table_mw


def _marks(base_point: BasePoint, capped: AnyPoints | None, errors_mw: Floats) -> Bools:
    if capped is None:
        return np.zeros(errors_mw.shape, dtype=bool)
    return as_marks(base_point, capped, len(errors_mw))


def _times_us(times: Any) -> Ints:
    if getattr(getattr(times, "dtype", None), "kind", "") != "M":
        if not isinstance(times, Iterable):
            raise InputError.of("times", "must hold a time for each row")
        return np.array([_time_us(time, "times") for time in times], dtype=np.int64)
    stamps = np.asarray(times, dtype="datetime64[us]")
    if stamps.ndim != 1:
        raise InputError.of("times", "must hold a time for each row")
    # A row whose time is not known is never known to be past.
    return np.where(np.isnat(stamps), np.iinfo(np.int64).max, stamps.view(np.int64))


def _time_us(time: object, name: str) -> int:
    if not isinstance(time, datetime) or time.tzinfo is None:
        raise InputError.of(name, f"needs a datetime with a time zone, not {time!r}")
    return to_microseconds(time)
