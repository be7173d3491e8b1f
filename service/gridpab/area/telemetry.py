"""Takes rows into the window, and has each live one judged once it can be."""

from collections.abc import Iterable
from dataclasses import dataclass

from gridpab.area.alerts.behind import Behind
from gridpab.area.alerts.excursion import Point
from gridpab.area.alerts.freshness import Freshness
from gridpab.area.alerts.unusable import Unusable
from gridpab.area.intervals import Interval
from gridpab.area.judge import listing
from gridpab.area.live import Live, answers_for
from gridpab.area.records import Now, Row
from gridpab.area.state import State
from gridpab.errors import Fault, InputError, suggestion
from gridpab.messages.odps import CheckedRows


@dataclass(frozen=True, eq=False)
class Rows:
    table: CheckedRows
    rows: dict[int, Row]


class Telemetry:
    def __init__(self, state: State, live: Live, freshness: Freshness, unusable: Unusable) -> None:
        self._state, self._live, self._freshness, self._unusable = state, live, freshness, unusable
        self.behind = Behind(state, live)

    def foresee(self, messages: Iterable[Rows]) -> None:
        if judge := self._state.judge:
            judge.forget()
            rows: dict[int, Row] = {}
            for each in messages:
                rows |= self._new_rows(each)
            answers_for(judge, self._live_points(rows.items()))

    def take(self, points: Rows, now: Now) -> bool:
        """Whether a usable row was new."""
        state, table = self._state, points.table
        state.tally["rows_left_out"] += len(table.left_out_us)
        rows = self._new_rows(points)
        state.tally["duplicates"] += bool(points.rows) and not rows
        state.window.put(rows)
        gaps_us = state.gaps.note(table.left_out_us, rows)
        self._unusable.replace(points.rows)
        if live := self._live_points(rows.items()):
            self._live.follow_stream(live[-1])
        # Old gaps are forgotten, so in a repeated message any but the last might look new.
        last_us = max([*points.rows, *table.left_out_us], default=None)
        self._note_order([*rows, *gaps_us.intersection([last_us])])
        if near := [time_us for time_us in rows if not state.window.is_beyond_horizon(time_us)]:
            state.progress.last_row_us = near[-1]
        if live:
            self._freshness.row_heard(live[-1].time_us, now.steady_s)
            self._judge(live, now)
        if near and not (live and live[-1].time_us == near[-1]):
            self._freshness.row_heard(near[-1], now.steady_s)
        self._unusable.note({at: why for at, why in table.reasons.items() if at not in points.rows})
        return bool(rows)

    def rows_refused(self, times_us: list[int], reason: str) -> None:
        self._note_order([each for each in times_us if self._state.window.get(each) is None])
        self._unusable.note(dict.fromkeys(times_us, f"was refused ({reason})"))

    def _note_order(self, times_us: list[int]) -> None:
        if near := [each for each in times_us if not self._state.window.is_beyond_horizon(each)]:
            self.behind.note(max(near))

    def _new_rows(self, points: Rows) -> dict[int, Row]:
        state, rows = self._state, {}
        live, dropped_us = state.progress.live, state.progress.dropped_until_us
        for time_us, row in points.rows.items():
            known = state.window.get(time_us)
            if known == row:
                continue
            if known and row.layout.actual and not known.layout.actual:
                # The base point that turned this row into an error is gone.
                is_old = dropped_us is not None and time_us < dropped_us
                if is_old and not state.intervals.covering(time_us):
                    continue
            if live and time_us < live.time_us and state.window.is_too_old(time_us):
                interval = state.intervals.covering(time_us)
                # It cannot be told from a duplicate, unless the stream itself has gone back.
                if interval is None or not self._live.is_far_back(time_us, interval):
                    continue
            rows[time_us] = row
        return rows

    def _live_points(self, rows: Iterable[tuple[int, Row]]) -> list[Point]:
        covering = self._state.intervals.covering
        return [
            Point(time_us, interval, interval.error_mw(row))
            for time_us, row in rows
            if (interval := covering(time_us))
        ]

    def _judge(self, points: list[Point], now: Now) -> None:
        state = self._state
        if state.judge and points:
            before = state.progress.live
            self._live.judge(state.judge, points, now.wall_s)
            if state.progress.live is not before:
                self._freshness.point_judged(now.steady_s)
                self._unusable.point_judged()

    def refuse_strangers(self, plants: tuple[str, ...]) -> None:
        """Columns that suit no base point and name an unknown plant are a mistake, not news."""
        intervals, given = self._state.intervals, set(plants)
        if not intervals or any(given.issuperset(each.plants) for each in intervals.ordered[::-1]):
            return
        known = {plant for each in intervals for plant in each.plants}
        faults = [
            Fault(f"plants[{at}]", f"no base point has plant {plant!r}{suggestion(plant, known)}")
            for at, plant in [each for each in enumerate(plants) if each[1] not in known][:20]
        ]
        if faults:
            lacking = sorted(set(intervals.ordered[-1].plants) - given)
            raise InputError([*faults, Fault("plants", f"lacks {listing(lacking)}")])

    def judge_waiting(self, interval: Interval, before: Interval | None, now: Now) -> None:
        """Points that came before their base point, and the newest point if it is affected."""
        state, live = self._state, self._state.progress.live
        if live and interval.start_us <= live.time_us < max(interval.end_us, _end_us(before)):
            self.judge_again()
        rows = state.window.between(max(interval.start_us, _end_us(before)), interval.end_us)
        points = [
            point
            for point in self._live_points(rows)
            if point.interval is interval and not (live and point.time_us == live.time_us)
        ]
        if points and points[-1].time_us == state.progress.last_row_us:
            self._live.follow_stream(points[-1])
        if points and state.progress.heard_us is None:
            self._freshness.row_heard(points[-1].time_us, now.steady_s)
        self._judge(points, now)

    def judge_again(self) -> None:
        state, live = self._state, self._state.progress.live
        if live is None or state.judge is None:
            return
        row = state.window.get(live.time_us)
        if points := self._live_points([(live.time_us, row)] if row else []):
            self._live.judge(state.judge, points, live.received_at, again=True)
        else:
            live.error_mw = self._live.answer = None


def _end_us(interval: Interval | None) -> int:
    return interval.end_us if interval else -(2**62)
