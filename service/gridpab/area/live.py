"""Judges live points, and keeps the area's place in time.

The newest live point is the present. Older ones are late: they are judged, but cannot change what
is said about the present. A present that one message set is not trusted yet, so the stream can
take it back; that is what keeps a wrong timestamp from muting the alerts after it.
"""

from itertools import groupby, pairwise

from gridpab.area.alerts.excursion import LATE_KEY, LIVE_KEY, Excursion, Point
from gridpab.area.intervals import PAST_INTERVALS_KEPT, Interval, time_label
from gridpab.area.judge import Judge, Unchecked
from gridpab.area.records import US_PER_S, ExcursionRecord, LiveRecord
from gridpab.area.state import State
from gridpab.messages.odps import to_microseconds
from gridpab.solver.types import Verdict

FULL_TRUST = 3
_SHORTEST_JUMP_S = 3600

Answer = Verdict | Unchecked


class Live:
    """`answer` is that for the newest live point."""

    def __init__(self, state: State) -> None:
        self._state = state
        self.answer: Answer | None = None

    @property
    def interval(self) -> Interval | None:
        """That of the newest live point."""
        live = self._state.progress.live
        return self._state.intervals.starting(live.interval_us) if live else None

    def is_inside_at(self, time_us: int) -> bool:
        """False also where there is no row, or no verdict on it."""
        state = self._state
        row, interval = state.window.get(time_us), state.intervals.covering(time_us)
        if row is None or interval is None or state.judge is None:
            return False
        (answer,) = state.judge.check(interval, [interval.error_mw(row)])
        return isinstance(answer, Verdict) and not answer.outside

    def is_near_ahead(self, time_us: int, interval: Interval) -> bool:
        live = self._state.progress.live
        return live is not None and 0 < time_us - live.time_us <= _jump_us(interval)

    def is_far_back(self, time_us: int, interval: Interval) -> bool:
        live = self._state.progress.live
        return live is not None and live.time_us - time_us > _jump_us(interval)

    def follow_stream(self, newest: Point) -> None:
        """Gives up the present when messages keep coming from long before it."""
        progress = self._state.progress
        if self.is_far_back(newest.time_us, newest.interval):
            progress.trust -= 1
            if progress.trust <= 0:
                self.give_up()

    def give_up(self) -> None:
        """The next live point becomes the present, whatever its time."""
        progress = self._state.progress
        progress.live, progress.heard_us, self.answer = None, None, None
        progress.excursion.since_us = None

    def judge(self, judge: Judge, points: list[Point], now: float, *, again: bool = False) -> None:
        """`points` are in order of time. `again` marks one that has been counted before."""
        live = self._state.progress.live
        judged = list(zip(points, answers_for(judge, points), strict=True))
        if not again:
            for point, answer in judged:
                self._count(point, answer)
        late = [each for each in judged if live and each[0].time_us < live.time_us]
        if late:
            self._judge_late(judge, late)
        if on_time := judged[len(late) :]:
            self._judge_on_time(judge, on_time)
            self._advance(on_time, live.received_at if again and live else now)

    def _judge_on_time(self, judge: Judge, judged: list[tuple[Point, Answer]]) -> None:
        state, ledger = self._state, self._state.ledger
        excursion = Excursion(LIVE_KEY, state.progress.excursion, state.settings, ledger, judge)
        for point, answer in judged:
            if isinstance(answer, Verdict):
                summary = "Live points are being checked again."
                ledger.clear("check_failed", point.time_us, point.interval, summary)
                self._observe(excursion, point, answer)
                continue
            if LIVE_KEY in ledger.open:
                state.progress.excursion.since_us = None
            if "check_failed" not in ledger.open:
                summary = (
                    f"The point at {time_label(point.time_us)} is not known to be inside, because "
                    f"{answer.reason}."
                )
                ledger.report("check_failed", point.time_us, point.interval, summary)

    def _judge_late(self, judge: Judge, judged: list[tuple[Point, Answer]]) -> None:
        """An excursion among them is raised and cleared at once, unless the open alert has it."""
        state = self._state
        excursion = Excursion(LATE_KEY, ExcursionRecord(), state.settings, state.ledger, judge)
        alert = state.ledger.open.get(LIVE_KEY)
        last = None
        for point, answer in judged:
            covered = alert is not None and point.time_us >= to_microseconds(alert.raised_at)
            if isinstance(answer, Verdict) and not covered:
                self._observe(excursion, point, answer)
                last = point
        if last:
            excursion.close(last, "The late points end here; newer points give the present state.")

    def _observe(self, excursion: Excursion, point: Point, verdict: Verdict) -> None:
        if excursion.observe(point, verdict):
            point.interval.record.changes += 1
            self._state.intervals.touch(point.interval)

    def _advance(self, judged: list[tuple[Point, Answer]], received_at: float) -> None:
        progress = self._state.progress
        (newest, self.answer), before = judged[-1], progress.live
        times_us = ([before.time_us] if before else []) + [point.time_us for point, _ in judged]
        # Trusting a longer step would retire the interval that the stream may come back to.
        step_us = (PAST_INTERVALS_KEPT - 1) * newest.interval.length_s * US_PER_S
        if before is None or any(b - a > step_us for a, b in pairwise(times_us)):
            progress.trust = 1
        elif newest.time_us > before.time_us:
            progress.trust = min(FULL_TRUST, progress.trust + 1)
        progress.live = LiveRecord(
            time_us=newest.time_us,
            interval_us=newest.interval.start_us,
            received_at=received_at,
            error_mw=newest.error_mw.tolist() if isinstance(self.answer, Verdict) else None,
        )

    def _count(self, point: Point, answer: Answer) -> None:
        record = point.interval.record
        record.live_points += 1
        record.changes += 1
        record.pinned.pop(point.time_us, None)
        self._state.intervals.touch(point.interval)
        if isinstance(answer, Unchecked):
            self._state.tally["live_failed"] += 1
            return
        self._state.tally["live_outside" if answer.outside else "live_inside"] += 1
        record.live_outside += answer.outside
        record.worst_violation_mw = max(record.worst_violation_mw, answer.violation_mw)


def answers_for(judge: Judge, points: list[Point]) -> list[Answer]:
    return [
        answer
        for interval, group in groupby(points, key=lambda point: point.interval)
        for answer in judge.check(interval, [point.error_mw for point in group])
    ]


def _jump_us(interval: Interval) -> int:
    """Longer than the past that is kept, so that no ordinary late point is this late."""
    return max(_SHORTEST_JUMP_S, (PAST_INTERVALS_KEPT + 1) * interval.length_s) * US_PER_S
