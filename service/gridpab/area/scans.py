"""Takes telemetry: merges each scan into the held values, and has the result judged."""

from collections.abc import Iterable, Iterator
from math import nan

from gridpab.area.live import Live
from gridpab.area.records import US_PER_S, Now
from gridpab.area.samples import Point, Sample
from gridpab.area.state import State
from gridpab.errors import Fault, suggestion
from gridpab.messages.base_point import MOST_PLANTS
from gridpab.messages.telemetry import Scan, Value


class Scans:
    def __init__(self, state: State, live: Live) -> None:
        self._state, self._live, self._log = state, live, state.scans

    def foresee(self, scans: Iterable[Scan]) -> Iterator[Point]:
        for sample in self._log.foresee(scans):
            if interval := self._state.intervals.covering(sample.time_us):
                yield sample.under(interval)

    def without_strangers(self, scan: Scan) -> tuple[Scan, list[Fault]]:
        """Leaves out the ids that no base point has. Each is reported once, not at every scan."""
        known, named = self._state.intervals.plants, self._state.progress.strangers
        if not known or known.issuperset(scan.values):
            return scan, []
        values = {plant: value for plant, value in scan.values.items() if plant in known}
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
            self._distrust(scan, now)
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
        before = present.newest
        sample, oldest_s = self._sample(time_us, by_arrival=present.is_following)
        merged = None
        if before and present.is_late(time_us) and log.is_news_for(scan, before.time_us):
            merged = self._sample(before.time_us)[0]
        if merged or state.is_recent(time_us):
            self._live.take_scan(sample, merged, now, is_first=is_first)
        newest = present.newest
        if newest and newest.time_us == time_us:
            step_us = max(0, time_us - before.time_us) if before else 0
            state.cadence.note(time_us, step_us, scanned=True, oldest_s=oldest_s)
        if newest:
            log.trim(min(time_us, *(each.time_us for each in present.readings)))
        else:
            log.trim(time_us - state.usual_interval_s * US_PER_S)

    def _distrust(self, scan: Scan, now: Now) -> None:
        """A plant whose clock is ahead has news that cannot be placed, so its old value must go."""
        state, newest = self._state, self._state.present.newest
        if not (newest and newest.point and newest.sample.scanned and state.has_telemetry):
            return
        if state.window.is_beyond_horizon(newest.time_us):
            return
        misdated, unknown = state.progress.misdated, Value(nan, "is stamped too far ahead")
        self.take(Scan(newest.time_us, dict.fromkeys(scan.values, unknown), []), now)
        # The alerts on those plants say enough, unless the whole feed is wrong.
        if scan.values.keys() >= set(newest.point.interval.plants):
            state.progress.misdated = misdated

    def waiting(self, start_us: int, end_us: int) -> list[Sample]:
        return [self._sample(each)[0] for each in self._log.times_between(start_us, end_us)]

    def _sample(self, time_us: int, *, by_arrival: bool = False) -> tuple[Sample, float]:
        is_late = self._state.present.is_late(time_us)
        sample, oldest_s = self._log.sample(time_us, by_arrival=by_arrival and is_late)
        if frozen := self._state.frozen.flaws(time_us, self._state.intervals.nearest(time_us)):
            sample.flaws = frozen | sample.flaws
        return sample, oldest_s
