"""Takes the rows of `odps` into the window, and has the live ones judged."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice, takewhile
from math import nan
from operator import gt

import numpy as np

from gridpab.area.judge import listing
from gridpab.area.live import Live
from gridpab.area.records import US_PER_S, Now, Row
from gridpab.area.samples import Point, Sample
from gridpab.area.state import State
from gridpab.area.window import STORED_FLOAT, pick
from gridpab.errors import Fault, InputError, suggestion
from gridpab.messages.odps import CheckedRows
from gridpab.messages.telemetry import Scan, Value

_ROWS_AT_ONCE = 500
_MOST_FLAWED_WAITING = 64


@dataclass(frozen=True, eq=False)
class RowBatch:
    """`rows` are the usable ones, by time and ascending."""

    table: CheckedRows
    rows: dict[int, Row]


class Rows:
    def __init__(self, state: State, live: Live) -> None:
        self._state, self._live = state, live

    def foresee(self, batches: Iterable[RowBatch]) -> Iterator[Point]:
        state = self._state
        for batch in batches:
            for time_us, row in () if batch.table.history else batch.rows.items():
                interval = state.intervals.covering(time_us)
                if interval and state.window.get(time_us) != row:
                    yield _sample_of(time_us, row).under(interval)

    def refuse_strangers(self, plants: tuple[str, ...]) -> None:
        """Columns that suit no base point and name an unknown plant are a mistake, not news."""
        intervals, given = self._state.intervals, set(plants)
        if not intervals or any(given.issuperset(each.plants) for each in intervals.ordered[::-1]):
            return
        known = sorted(intervals.plants)
        strangers = [each for each in enumerate(plants) if each[1] not in intervals.plants]
        faults = [
            Fault(f"plants[{at}]", f"no base point has plant {plant!r}{suggestion(plant, known)}")
            for at, plant in strangers[:20]
        ]
        if faults:
            lacking = sorted(set(intervals.ordered[-1].plants) - given)
            raise InputError([*faults, Fault("plants", f"lacks {listing(lacking)}")])

    def take_some(self, batch: RowBatch) -> bool:
        """Moves some rows that only fill the window out of a large batch. False if it is small."""
        state, history = self._state, batch.table.history
        old = takewhile(lambda time_us: history or not state.is_recent(time_us), batch.rows)
        if len(times_us := list(islice(old, _ROWS_AT_ONCE + 1))) <= _ROWS_AT_ONCE:
            return False
        self.refuse_strangers(batch.table.plants)
        self._put({time_us: batch.rows.pop(time_us) for time_us in times_us[:-1]}, [])
        return True

    def take(self, batch: RowBatch, now: Now) -> None:
        state, table = self._state, batch.table
        state.tally["rows_left_out"] += len(table.left_out_us)
        live_us = [] if table.history else self._live_times_us(table)
        known = {time_us: self._known_as(time_us) for time_us in live_us}
        new = self._put(batch.rows, table.left_out_us)
        state.tally["duplicates"] += bool(batch.rows) and not new
        samples, repeated = [], None
        for time_us in live_us:
            sample = self._sample(table, time_us)
            if self._is_repeat(sample, known[time_us], batch.rows.get(time_us)):
                repeated = sample
                continue
            self._keep_flaws(sample)
            self._note_outputs(table, sample)
            self._hold(sample)
            if state.is_recent(time_us):
                samples.append((sample, known[time_us] is None))
        before, heard = state.present.newest, state.present.heard
        if samples:
            self._live.take_rows(samples, now)
        elif repeated and state.is_recent(repeated.time_us):
            self._live.repeat(repeated, now)
        state.note_step(before, heard)

    def waiting(self, start_us: int, end_us: int) -> list[Sample]:
        """The live rows of this span, which has had no base point."""
        state = self._state
        found = {
            time_us: _sample_of(time_us, row)
            for time_us, row in state.window.between(start_us, end_us)
            if not row.layout.history
        }
        for time_us in [at for at in state.progress.flawed if start_us <= at < end_us]:
            found[time_us] = Sample.restored(state.progress.flawed.pop(time_us))
        return list(found.values())

    def _live_times_us(self, table: CheckedRows) -> list[int]:
        """Those that can be judged now, and the last flawed ones that may yet get a base point."""
        state, times_us = self._state, list(table.places)
        early = [each for each in times_us if not state.is_recent(each)]
        flawed = [each for each in early[-_MOST_FLAWED_WAITING:] if table.flaws(each)]
        if early and len(early) == len(times_us):
            self._live.is_believable(early[-1])
        return flawed + [each for each in times_us[len(early) :] if self._live.is_believable(each)]

    def _known_as(self, time_us: int) -> Row | bool | None:
        """The live row that is held for this time, or True if only an unusable one came."""
        row = self._state.window.get(time_us)
        return row if row and not row.layout.history else self._state.gaps.has(time_us) or None

    def _is_repeat(self, sample: Sample, known: Row | bool | None, row: Row | None) -> bool:
        present = self._state.present
        for reading in reversed(present.every_reading):
            if reading.time_us == sample.time_us:
                # A time that was doubted for being ahead is confirmed by coming last.
                is_doubted = reading is present.stray and not present.is_late(sample.time_us)
                return not is_doubted and sample.repeats(self._without_frozen(reading.sample))
        is_waiting = not (self._state.judge and self._state.intervals.covering(sample.time_us))
        is_same = (
            known[:3] == row[:3] if isinstance(known, Row) and row else known is True and not row
        )
        return is_same and (is_waiting or present.is_late(sample.time_us))

    def _without_frozen(self, sample: Sample) -> Sample:
        flaws = {plant: flaw for plant, flaw in sample.flaws.items() if "frozen" not in flaw}
        return Sample(sample.time_us, sample.plants, sample.mw, sample.actual, flaws)

    def _sample(self, table: CheckedRows, time_us: int) -> Sample:
        mw = table.values_mw[table.places[time_us]].copy()
        return Sample(time_us, table.plants, mw, table.actual, table.flaws(time_us))

    def _keep_flaws(self, sample: Sample) -> None:
        """The window has no place for flaws, so those of a row that must wait are kept here."""
        flawed = self._state.progress.flawed
        flawed.pop(sample.time_us, None)
        if sample.flaws and not (
            self._state.judge and self._state.intervals.covering(sample.time_us)
        ):
            flawed[sample.time_us] = sample.record()
            if len(flawed) > _MOST_FLAWED_WAITING:
                del flawed[min(flawed)]

    def _note_outputs(self, table: CheckedRows, sample: Sample) -> None:
        state, time_us = self._state, sample.time_us
        if table.outputs_mw is None or state.present.is_late(time_us):
            return
        outputs_mw = table.outputs_mw[table.places[time_us]].tolist()
        for plant, mw in zip(table.plants, outputs_mw, strict=True):
            state.frozen.note(plant, mw, time_us)
        sample.flaws = state.frozen.flaws(time_us, state.intervals.nearest(time_us)) | sample.flaws

    def _hold(self, sample: Sample) -> None:
        """Where scans come too, the next must not bring back a value older than this row."""
        state = self._state
        if not state.scans.is_running(sample.time_us):
            return
        mw = sample.mw
        if not sample.actual:
            interval = state.intervals.covering(sample.time_us)
            mw = mw + (
                pick(interval.forecast_mw, interval.plants, sample.plants) if interval else nan
            )
        values = zip(sample.plants, mw.tolist(), strict=True)
        held = {plant: Value(each, sample.flaws.get(plant, "")) for plant, each in values}
        state.scans.add(Scan(sample.time_us, held, []))
        state.scans.trim(min([sample.time_us, *(each.time_us for each in state.present.readings)]))

    def _put(self, rows: dict[int, Row], left_out_us: list[int]) -> bool:
        """Whether a row was new."""
        state, window = self._state, self._state.window
        new = {time_us: row for time_us, row in rows.items() if self._is_news(time_us, row)}
        if new and next(iter(new.values())).layout.history and state.progress.window_shrinks:
            # Else the history that mends the window would be too old to enter it.
            before_us = state.current.start_us if state.current else 2**62
            window.thin(state.usual_interval_s * US_PER_S, before_us)
        new = {time_us: row for time_us, row in new.items() if not window.is_too_old(time_us)}
        window.put(new)
        state.gaps.note(left_out_us, new)
        return bool(new)

    def _is_news(self, time_us: int, row: Row) -> bool:
        state, known = self._state, self._state.window.get(time_us)
        if known is None:
            return True
        # A row that was live stays so when the same values come as history.
        is_same = (row.layout[:2], row.mw) == (known.layout[:2], known.mw)
        adds_forecast = row.forecast_mw not in (b"", known.forecast_mw)
        adds_caps = any(map(gt, row.capped, known.capped or bytes(len(row.capped))))
        if (
            is_same
            and not (adds_forecast or adds_caps)
            and row.layout.history >= known.layout.history
        ):
            return False
        is_covered = state.judge is not None and state.intervals.covering(time_us) is not None
        is_waiting = not is_covered and state.is_recent(time_us) and not known.layout.history
        if row.layout.history and is_waiting and not state.present.is_late(time_us):
            return False
        dropped_us = state.progress.dropped_until_us
        # The base point that turned this row into an error is gone.
        is_gone = dropped_us is not None and time_us < dropped_us and not is_covered
        return not (is_gone and row.layout.actual and not known.layout.actual)


def _sample_of(time_us: int, row: Row) -> Sample:
    mw = np.frombuffer(row.mw, STORED_FLOAT)
    return Sample(time_us, row.layout.plants, mw, row.layout.actual)
