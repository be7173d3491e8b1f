"""Puts every table on the intervals of the dispatch."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np

from gridpab.arrays import Bools, Floats, Ints
from gridpab.errors import InputError
from gridpab.files.dispatch.options import DispatchTables, Tables, TableSource, matches, sources_of
from gridpab.files.odps import paths_of
from gridpab.files.tables.series import ZONELESS, name_of, read_series
from gridpab.phrases import counted, duration

_LONGEST_INTERVAL_S = 86_400
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class NamedSeries(NamedTuple):
    """One series of a file, with a value for each interval."""

    file: str
    name: str
    mw: Floats


@dataclass(frozen=True)
class _TimedTable:
    """Rows are in the order of `starts_s`. `step_s` is None if nothing shows it."""

    file: str
    names: list[str]
    starts_s: Ints
    step_s: int | None
    values_mw: Floats
    zoneless: bool


class DispatchIntervals:
    """The first table of dispatch sets them. `kept` is false for those that a gap has ruled out."""

    def __init__(self, tables: DispatchTables, default_s: int | None, warnings: list[str]) -> None:
        self._tables, self._warnings = tables, warnings
        first, *others = (self._read(each) for each in sources_of(tables.dispatch))
        self._dispatch = [first, *others]
        if (step_s := first.step_s or default_s) is None or step_s > _LONGEST_INTERVAL_S:
            reason = "does not show the length of its intervals; add period-minutes=N after it"
            raise InputError.of(first.file, reason)
        starts_s = first.starts_s
        for time in filter(None, [tables.since, tables.at]):
            starts_s = starts_s[starts_s + step_s > time.timestamp()]
        if tables.at:
            starts_s = starts_s[starts_s <= tables.at.timestamp()]
        if tables.until:
            starts_s = starts_s[starts_s < tables.until.timestamp()]
        if not len(starts_s):
            span = f"{_label(first.starts_s[0])} to {_label(first.starts_s[-1] + step_s)}"
            raise InputError.of(first.file, f"has no interval at that time; it runs from {span}")
        self.starts_s, self.step_s = starts_s, step_s
        self.kept: Bools = np.ones(len(starts_s), dtype=bool)
        if first.zoneless:
            warnings.append(f"{first.file}: {ZONELESS}")
        if len(holes := np.flatnonzero(np.diff(starts_s) > step_s)):
            warnings.append(
                f"{first.file}: Intervals last {duration(step_s)}, and none covers "
                f"{counted(len(holes), 'span')} between them, the first from "
                f"{_label(starts_s[holes[0]] + step_s)}"
            )

    def start(self, row: int) -> datetime:
        return _time(self.starts_s[row])

    def dispatch(self) -> list[NamedSeries]:
        return self._columns(self._dispatch)

    def columns(self, tables: Tables) -> list[NamedSeries]:
        """They may have gaps, which `filled` settles once it is known that they are used."""
        return self._columns([self._read(each) for each in sources_of(tables)])

    def filled(self, column: NamedSeries) -> Floats:
        mw, gaps = column.mw, self._tables.gaps
        if (missing := np.isnan(mw) & self.kept).any() and gaps == "refuse":
            raise InputError.of(
                column.file,
                f"{column.name!r} has no value for {counted(int(missing.sum()), 'interval')}, the "
                f"first at {self.label(missing)}; give --gaps zero or --gaps skip",
            )
        if gaps == "skip":
            self.kept &= ~missing
        return np.nan_to_num(mw)

    def label(self, where: Bools) -> str:
        """The start of the first of these intervals."""
        return _label(self.starts_s[where.argmax()])

    def _columns(self, tables: list[_TimedTable]) -> list[NamedSeries]:
        columns = []
        for table in tables:
            rows, covered = self._rows(table)
            values_mw = np.where(covered[:, None], table.values_mw[rows], np.nan)
            columns += [
                NamedSeries(table.file, name, mw)
                for name, mw in zip(table.names, values_mw.T, strict=True)
                if not matches(name, self._tables.ignore)
            ]
        return columns

    def _rows(self, table: _TimedTable) -> tuple[Ints, Bools]:
        """The row for each interval, and whether that holds for all of the interval."""
        first, step_s = self._dispatch[0], table.step_s or self.step_s
        if table.zoneless != first.zoneless:
            reason = (
                f"only one of this and {first.file} says what its time zone is; give --timezone"
            )
            raise InputError.of(table.file, reason)
        steps = f"rows of {duration(step_s)} for intervals of {duration(self.step_s)}"
        if step_s < self.step_s:
            raise InputError.of(table.file, f"has {steps}; give it one value for each interval")
        if step_s > self.step_s:
            self._warnings.append(f"{table.file}: It has {steps}, so each holds for several")
        rows = np.searchsorted(table.starts_s, self.starts_s, side="right") - 1
        covered = (rows >= 0) & (self.starts_s + self.step_s <= table.starts_s[rows] + step_s)
        if not covered.all() and (self._tables.gaps == "refuse" or not covered.any()):
            raise InputError.of(
                table.file,
                f"has no row for {counted(int((~covered).sum()), 'interval')}, the first at "
                f"{self.label(~covered)}" + "; --gaps skip leaves them out" * bool(covered.any()),
            )
        self.kept &= covered
        return rows, covered

    def _read(self, source: TableSource) -> _TimedTable:
        paths = paths_of(source.files, "a table")
        series, file = read_series(paths, None, source.options, need_times=True), name_of(paths)
        if series.times is None or not len(series.lines):
            raise InputError.of(file, "needs rows with dates and times")
        if len(series.by_role) > 1:
            reason = f"has {' and '.join(series.by_role)} values; choose with value-column=NAME"
            raise InputError.of(file, reason)
        [values_mw] = series.by_role.values()
        if (undated := np.asarray(series.times.utc.isna()) & ~np.isnan(values_mw).all(1)).any():
            raise InputError.of(file, f"{series.place(int(undated.argmax()))}: has no time")
        rows = np.flatnonzero(~series.replaced & series.times.utc.notna())
        rows = rows[series.times.utc[rows].argsort()]
        starts_s = series.times.utc[rows].round("s").as_unit("s").to_numpy("int64")
        closest_s = int(np.diff(starts_s).min()) if len(starts_s) > 1 else None
        step_s = 60 * (source.options.period_minutes or 0) or closest_s
        if not len(rows) or (closest_s is not None and closest_s < (step_s or 1)):
            raise InputError.of(file, "has no times, or rows that are less than a period apart")
        self._warnings += [f"{file}: {each}" for each in series.warnings]
        return _TimedTable(
            file, series.plants, starts_s, step_s, values_mw[rows], series.times.zoneless
        )


def _time(seconds: np.int64) -> datetime:
    return _EPOCH + timedelta(seconds=int(seconds))


def _label(seconds: np.int64) -> str:
    return f"{_time(seconds):%Y-%m-%dT%H:%M:%SZ}"
