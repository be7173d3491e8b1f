"""Judges live points: those at the present drive `outside_region`, and late ones are reported."""

from gridpab.area.alerts import agc
from gridpab.area.alerts.excursion import Excursions
from gridpab.area.intervals import Interval
from gridpab.area.present import JITTER_US, NEAR_US, LiveReading
from gridpab.area.records import US_PER_S, Now
from gridpab.area.samples import Sample
from gridpab.area.state import State
from gridpab.area.window import history_row, pick

_MOST_PASSED = 2000


class Live:
    def __init__(self, state: State) -> None:
        self._state, self._present = state, state.present
        self._alerts = Excursions(state, JITTER_US)
        # Points found inside while a new base point for their time was being prepared.
        self._passed: list[Sample] = []

    def is_believable(self, time_us: int) -> bool:
        """Whether a point of this time may be judged. It notes a time far from the wall clock."""
        state = self._state
        if state.settings.clock == "wall":
            lag_s = state.now.wall_s - time_us / US_PER_S
            state.progress.misdated = (time_us, lag_s) if abs(lag_s) > state.max_lag_s else None
        return not (self._is_far_ahead(time_us) or state.window.is_beyond_horizon(time_us))

    def take_rows(self, samples: list[tuple[Sample, bool]], now: Now) -> None:
        """In order of time, each with whether it is the first for its time."""
        readings = self._read([sample for sample, _ in samples], now.wall_s)
        for reading, (_, is_first) in zip(readings, samples, strict=True):
            self._count(reading, is_first=is_first)
        late = [each for each in readings if self._present.is_late(each.time_us)]
        on_time = readings[len(late) :]
        reported = [self._alerts.report_late(each) for each in late]
        if late and not any(each.point for each in on_time):
            self._fall_behind(late[-1], now, is_news=reported[-1] or not late[-1].is_outside)
        for reading in on_time:
            self._advance(reading, now)

    def take_scan(self, sample: Sample, merged: Sample | None, now: Now, *, is_first: bool) -> None:
        """`merged` is the present with this scan's values, if it is late but brings news."""
        state, present = self._state, self._present
        newest = present.newest
        if newest is None or sample.time_us >= newest.time_us:
            self.take_rows([(sample, is_first)], now)
            return
        reading = self._read([sample], now.wall_s)[0] if state.is_recent(sample.time_us) else None
        is_jitter = newest.time_us - sample.time_us <= JITTER_US and not present.is_following
        if reading:
            self._count(reading, is_first=is_first)
        if reading and is_jitter:
            self._alerts.observe_passed(reading)
        self.correct(merged or newest.sample)
        if reading and not is_jitter:
            # A plant that merely lags puts one excursion both at its own time and at the present.
            is_news = self._alerts.report_late(reading, is_merged=merged is not None)
            if not (merged and present.stray is None and (reading.is_inside or newest.is_outside)):
                self._fall_behind(reading, now, is_news=is_news or not reading.is_outside)

    def repeat(self, sample: Sample, now: Now) -> None:
        """A point that has come before is not reported again, but a run of them is a replay."""
        newest = self._present.newest
        if newest and sample.time_us == newest.time_us:
            self._present.settle()
            if newest.finding and newest.finding.verdict:
                self._alerts.end_late(newest)
        elif self._present.is_late(sample.time_us + JITTER_US * sample.scanned):
            self._fall_behind(self._read([sample], now.wall_s)[0], now, is_news=False)

    def take_refused(self, times_us: list[int], reason: str, now: Now) -> None:
        state = self._state
        believable = [each for each in sorted(times_us)[-2:] if self.is_believable(each)]
        for time_us in filter(state.is_recent, believable):
            reading = LiveReading(Sample(time_us, refused=reason), now.wall_s)
            if self._present.is_late(time_us):
                self._fall_behind(reading, now, is_news=True)
            else:
                self._advance(reading, now)

    def take_waiting(self, samples: list[Sample], now: Now) -> None:
        """Points that came before their base point. They are not the last to arrive."""
        held = {each.time_us for each in self._present.readings}
        due = [s for s in samples if s.time_us not in held and not self._is_far_ahead(s.time_us)]
        samples = sorted(due, key=lambda sample: sample.time_us)
        readings = self._read(samples, now.wall_s)
        for reading in readings:
            self._count(reading, is_first=True)
        late = [each for each in readings if self._present.is_late(each.time_us)]
        self._report_in_passing(late)
        present = self._present
        ahead, has_present = present.ahead, present.newest is not None
        last_us = ahead.time_us + NEAR_US if ahead else -(2**62)
        for reading in readings[len(late) :]:
            if reading.time_us <= last_us or not has_present:
                self._advance(reading, now)
            elif reading.is_outside:
                # Later arrivals went on behind it, so its time is wrong, unless theirs are.
                present.doubt(reading)
                self._alerts.report_late(reading)
        present.keep_waiting(ahead)

    def judge_again(self, changed: Interval | None = None) -> None:
        """After a new base point, or a new network if none is given."""
        state, present = self._state, self._present

        def is_touched(sample: Sample, before: Interval | None = None) -> bool:
            interval = state.intervals.covering(sample.time_us)
            return changed is None or interval is changed or (before or interval) is not interval

        passed, self._passed = self._passed, []
        self._passed = [each for each in passed if not is_touched(each)]
        late = [each for each in passed if is_touched(each) and present.is_late(each.time_us)]
        self._alerts.observe_withheld(self._read(late, state.now.wall_s))
        for reading in present.readings:
            if not is_touched(reading.sample, reading.point and reading.point.interval):
                continue
            if reading is present.newest:
                self.correct(reading.sample)
            else:
                self._apply([reading])
                self._alerts.report_late(reading)

    def resume(self) -> None:
        """Finds again what was known before a restart, once that is quick. It clears nothing."""
        judge = self._state.judge
        for reading in self._present.readings:
            interval = self._state.intervals.covering(reading.time_us)
            if reading.point is None and interval and judge and not judge.is_slow(interval):
                self._apply([reading])
                # A newer release may find a point outside that the last one did not.
                if reading is self._present.newest and reading.is_outside:
                    self._alerts.observe_passed(reading)

    def _is_far_ahead(self, time_us: int) -> bool:
        state = self._state
        latest_us = (state.now.wall_s + state.max_lag_s) * US_PER_S
        return state.settings.clock == "wall" and time_us > latest_us

    def _read(self, samples: list[Sample], received_at: float) -> list[LiveReading]:
        readings = [LiveReading(sample, received_at) for sample in samples]
        self._apply(readings)
        return readings

    def _apply(self, readings: list[LiveReading]) -> None:
        judge, covering = self._state.judge, self._state.intervals.covering
        for reading in readings:
            interval = judge and reading.sample.refused is None and covering(reading.time_us)
            reading.point = reading.sample.under(interval) if interval else None
            reading.finding = None
        if judge and (points := [each.point for each in readings if each.point]):
            findings = iter(judge.check(points))
            for reading in readings:
                reading.finding = next(findings) if reading.point else None

    def _advance(self, reading: LiveReading, now: Now) -> None:
        state, present, before = self._state, self._present, self._present.newest
        self._note_failure(reading)
        if reading.point is None:
            present.wait(reading, now)
            return
        shown = present.shown
        has_caught_up = (
            shown and present.is_following and reading.time_us - shown.time_us <= NEAR_US
        )
        if has_caught_up and reading.is_outside:
            self._alerts.adopt_late()
        present.advance(reading, now)
        self._observe(reading)
        if reading.finding and reading.finding.verdict:
            self._alerts.end_late(reading)
        if before and before.point and before.point.interval is not reading.point.interval:
            self._keep_scan(before, closing=True)
        if not reading.sample.scanned:
            state.note_row(reading.time_us)

    def correct(self, sample: Sample) -> None:
        newest = self._present.newest
        assert newest
        newest.sample = sample
        self._apply([newest])
        self._count(newest, is_first=False)
        self._observe(newest)

    def _observe(self, reading: LiveReading) -> None:
        if reading.is_inside and self._state.is_expected(reading.time_us):
            self._passed = [*self._passed[-_MOST_PASSED:], reading.sample]
        else:
            self._alerts.observe(reading)
            agc.observe(self._state, reading)

    def _fall_behind(self, reading: LiveReading, now: Now, *, is_news: bool) -> None:
        state, present = self._state, self._present
        if present.fall_behind(reading, is_news=is_news, is_stale=state.is_silent(now)):
            state.scans.keep(-(2**62), reading.time_us)
            state.progress.out_of_order.clear()
            self._alerts.go_back()
            self._advance(reading, now)
        elif present.stray is reading:
            self._note_failure(reading)
            if reading.is_inside:
                self._alerts.report_late(reading)

    def _report_in_passing(self, late: list[LiveReading]) -> None:
        for reading in late:
            self._alerts.report_late(reading)
        if late and (stray := self._present.stray) and stray.is_outside:
            self._alerts.report_late(stray)
        elif late:
            self._alerts.end_late(late[-1])

    def _note_failure(self, reading: LiveReading) -> None:
        progress, finding = self._state.progress, reading.finding
        if finding and finding.verdict:
            if not self._present.is_late(reading.time_us):
                progress.failing_us = []
        elif (finding or reading.sample.refused) and reading.time_us not in progress.failing_us:
            progress.failing_us[1:] = [reading.time_us]

    def _count(self, reading: LiveReading, *, is_first: bool) -> None:
        state, point, finding = self._state, reading.point, reading.finding
        if point is None or finding is None:
            return
        record, verdict = point.interval.record, finding.verdict
        turns_outside = record.count(point.time_us, verdict, is_first=is_first)
        if is_first or turns_outside:
            word = "failed" if verdict is None else "outside" if verdict.outside else "inside"
            state.tally[f"live_{word}"] += 1
        state.intervals.touch(point.interval)
        if point.sample.scanned:
            self._keep_scan(reading, closing=False)
        else:
            record.changes += 1
            if not is_first:
                record.pinned.pop(point.time_us, None)

    def _keep_scan(self, reading: LiveReading, *, closing: bool) -> None:
        """An interval's row is its first whole scan, and its last once the present has left it."""
        state, point = self._state, reading.point
        if point is None or not point.sample.scanned:
            return
        interval, known = point.interval, state.window.get(point.interval.start_us)
        if point.flaws:
            state.gaps.note([interval.start_us] * closing, [])
        elif known is None or (closing and known.layout.history):
            outputs_mw = pick(point.sample.mw, point.sample.plants, interval.plants)
            rows = {interval.start_us: history_row(interval.plants, outputs_mw)}
            if not state.window.is_too_old(interval.start_us):
                state.window.put(rows)
                state.gaps.note([], rows)
