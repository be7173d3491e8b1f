"""Takes telemetry: merges each scan into the held values, and has the result judged."""

from collections.abc import Iterable, Iterator
from math import nan

import numpy as np

from gridpab.area.live import Live
from gridpab.area.present import JITTER_US
from gridpab.area.records import US_PER_S, Now
from gridpab.area.samples import Point, Sample
from gridpab.area.state import State
from gridpab.errors import Fault, suggestion
from gridpab.messages.base_point import MOST_PLANTS
from gridpab.messages.telemetry import Scan, Value

_RUN_TO_DOUBT = 2


class Scans:
    def __init__(self, state: State, live: Live) -> None:
        self._state, self._live, self._log = state, live, state.scans

    def foresee(self, scans: Iterable[Scan]) -> Iterator[Point]:
        for sample in self._log.foresee(scans):
            if interval := self._state.intervals.covering(sample.time_us):
                yield sample.under(interval)

    def with_strangers_named(self, scan: Scan) -> tuple[Scan, list[Fault]]:
        """Each id that no base point has is reported once. Its values are held, as it may join."""
        known, named = self._state.intervals.plants, self._state.progress.strangers
        values = scan.values
        if self._log.plant_count > 2 * MOST_PLANTS:
            values = {plant: value for plant, value in values.items() if plant in known}
        if not known or known.issuperset(scan.values):
            return scan._replace(values=values), []
        new = [plant for plant in scan.values if plant not in known and plant not in named]
        named[:] = [*named, *new][-MOST_PLANTS:]
        faults = [
            Fault(
                f"actual_mw.{plant}",
                f"no base point has plant {plant!r}{suggestion(plant, sorted(known))}",
            )
            for plant in new[:20]
        ]
        if len(new) > len(faults):
            faults.append(Fault("actual_mw", f"and {len(new) - len(faults)} more unknown plants"))
        return scan._replace(values=values), faults

    def take(self, scan: Scan, now: Now) -> None:
        state, log, present = self._state, self._log, self._state.present
        time_us = scan.time_us
        if not self._live.is_believable(time_us):
            self._distrust(scan)
            return
        is_repeat, is_first = log.holds(scan), not log.has_time(time_us)
        if is_repeat:
            state.tally["duplicates"] += 1
            if state.is_recent(time_us):
                self._live.repeat(self._sample(time_us)[0], now)
            return
        log.add(scan)
        for plant, value in scan.values.items():
            state.frozen.note(plant, value.mw, time_us)
        is_astray = self._note_order(scan)
        before, heard = present.newest, present.heard
        sample, oldest_s = self._sample(time_us, by_arrival=present.is_following)
        merged = None
        if before and present.is_late(time_us):
            # A scan that is too old to be judged can show only through the present.
            is_unseen = is_astray and not state.is_recent(time_us)
            if is_unseen or log.is_news_for(scan, before.time_us):
                merged = self._sample(before.time_us)[0]
        if merged or state.is_recent(time_us):
            self._live.take_scan(sample, merged, now, is_first=is_first)
        state.note_step(before, heard, oldest_s)
        if present.newest:
            log.trim(min(time_us, *(each.time_us for each in present.readings)))
        else:
            log.trim(time_us - state.usual_interval_s * US_PER_S)

    def expire(self) -> None:
        """Between the scans of a fast feed, values go on ageing."""
        state, newest = self._state, self._state.present.newest
        if not (newest and newest.point and newest.sample.scanned and state.has_telemetry):
            return
        waited_us = int((state.now.steady_s - state.present.heard.steady_s) * US_PER_S)
        if waited_us > US_PER_S and state.cadence.is_fast(state.usual_interval_s):
            aged = self._sample(newest.time_us, later_us=waited_us)[0]
            if np.isnan(aged.mw).sum() > np.isnan(newest.sample.mw).sum():
                self._live.correct(aged)

    def waiting(self, start_us: int, end_us: int) -> list[Sample]:
        return [self._sample(each)[0] for each in self._log.times_between(start_us, end_us)]

    def _note_order(self, scan: Scan) -> bool:
        """Whether one of its plants keeps reporting behind its own newest value."""
        astray = self._state.progress.out_of_order
        for plant in scan.values:
            last_us, count = astray.pop(plant, (scan.time_us, 0))
            if self._log.is_behind(plant, scan.time_us, JITTER_US):
                astray[plant] = scan.time_us, count + 1 if scan.time_us > last_us else 1
        return any(astray[plant][1] >= _RUN_TO_DOUBT for plant in astray.keys() & scan.values)

    def _distrust(self, scan: Scan) -> None:
        """A plant whose clock is ahead has news that cannot be placed, so its old value must go."""
        state, newest = self._state, self._state.present.newest
        if not (newest and newest.point and newest.sample.scanned and state.has_telemetry):
            return
        unknown = Value(nan, "is stamped too far ahead")
        self._log.add(Scan(newest.time_us, dict.fromkeys(scan.values, unknown), []))
        self._log.trim(min(each.time_us for each in state.present.readings))
        self._live.correct(self._sample(newest.time_us)[0])
        # The alerts on those plants say enough, unless the whole feed is wrong.
        if not scan.values.keys() >= set(newest.point.interval.plants):
            state.progress.misdated = None

    def _sample(
        self, time_us: int, *, by_arrival: bool = False, later_us: int = 0
    ) -> tuple[Sample, float]:
        state, is_late = self._state, self._state.present.is_late(time_us)
        by_arrival = by_arrival and is_late
        sample, oldest_s = self._log.sample(time_us, by_arrival=by_arrival, later_us=later_us)
        doubts = state.frozen.flaws(time_us, state.intervals.nearest(time_us))
        for plant, (_, count) in () if is_late else state.progress.out_of_order.items():
            if count >= _RUN_TO_DOUBT:
                doubts[plant] = "keeps reporting older times"
        sample.flaws = doubts | sample.flaws
        return sample, oldest_s
