"""One area's step: an input and the time go in; outputs, changes to store and solves come out.

Invariants: a refused input changes nothing; an input that is already known changes nothing; the
alerts on live points and forecasts depend on the order and content of inputs alone, not on how
they are batched or on when solves finish.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridpab.dispatch.excursion import Point, violation_fields
from gridpab.dispatch.freshness import Freshness
from gridpab.dispatch.intervals import MOST_INTERVALS, PAST_INTERVALS_KEPT, Interval
from gridpab.dispatch.judge import Judge, MakeSolver, listing
from gridpab.dispatch.ledger import key_for, kind_of
from gridpab.dispatch.live import FULL_TRUST, Live, answers_for
from gridpab.dispatch.records import (
    Changes,
    IntervalRecord,
    Origin,
    Outgoing,
    Row,
    digest_of,
    pack_input,
)
from gridpab.dispatch.sets import Sets
from gridpab.dispatch.settings import Settings
from gridpab.dispatch.state import State
from gridpab.dispatch.window import STORED_FLOAT, as_errors, pick, rows_of
from gridpab.engine.solver import Solver, base_point_faults
from gridpab.engine.types import Verdict
from gridpab.errors import Fault, InputError, suggestion
from gridpab.messages.base_point import BasePoint
from gridpab.messages.codec import InputType
from gridpab.messages.network import Network
from gridpab.messages.odps import Odps, OdpTable, tabulate
from gridpab.messages.rejection import Rejection, RejectionFault
from gridpab.messages.validation import MOST_FAULTS

_BY_INTERVAL = ("forecast_outside", "solve_failed", "solve_incomplete")


class Now(NamedTuple):
    """`wall_s` only labels things; `steady_s` measures silence and spaces out solves."""

    wall_s: float
    steady_s: float


@dataclass(frozen=True, eq=False)
class Points:
    table: OdpTable
    rows: dict[int, Row]


Input = Network | BasePoint | Points


def prepare(message: InputType) -> Input:
    """The checks and conversions that need no state. Raises an InputError."""
    if isinstance(message, Odps):
        table = tabulate(message)
        return Points(table, rows_of(table))
    return message


class Area:
    def __init__(
        self, settings: Settings, saved: Changes, now: Now, make_solver: MakeSolver | None = None
    ) -> None:
        self._make_solver = make_solver or (
            lambda network: Solver(network, mismatch_limit=settings.mismatch_limit)
        )
        self.state = state = State(settings, saved, self._make_solver)
        self.sets = Sets(state, saved.records)
        self.live = Live(state)
        self.freshness = Freshness(state, now.steady_s)
        live = state.progress.live
        interval = state.intervals.starting(live.interval_us) if live else None
        if state.judge and live and live.error_mw is not None and interval:
            (self.live.answer,) = state.judge.check(interval, [np.array(live.error_mw)])

    def foresee(self, inputs: Iterable[Input]) -> None:
        """Checks the live points of many inputs in one go. It changes no outcome."""
        if judge := self.state.judge:
            judge.forget()
            rows: dict[int, Row] = {}
            for each in inputs:
                if not isinstance(each, Points):
                    break
                rows |= self._new_rows(each)
            answers_for(judge, self._live_points(rows.items()))

    def step(self, message: Input, origin: Origin, now: Now) -> bool:
        """False if the input is refused as a whole."""
        self.state.ledger.caused_at = origin.received_at
        try:
            if isinstance(message, Points):
                self._take_points(message, origin, now)
            elif isinstance(message, BasePoint):
                self._take_base_point(message, origin, now)
            else:
                self._take_network(pack_input(message), now)
        except InputError as error:
            self.reject(origin, error.faults)
            return False
        self._sweep()
        return True

    def load_network(self, network: Network, now: Now) -> None:
        """A network from a file counts once: a restart must not undo a later message."""
        body = pack_input(network)
        if digest_of(body) != self.state.progress.network_file_digest:
            self._take_network(body, now)
            self.state.progress.network_file_digest = digest_of(body)
            self._sweep()

    def tick(self, now: Now) -> None:
        self.state.ledger.caused_at = None
        self.freshness.tick(now.steady_s, now.wall_s)
        self._sweep()

    def reject(self, origin: Origin, faults: Iterable[Fault], *, partial: bool = False) -> None:
        found = list(faults)
        if len(found) > MOST_FAULTS + 1:
            found[MOST_FAULTS:] = [Fault("", f"and {len(found) - MOST_FAULTS} more faults")]
        area = self.state.settings.area
        rejection = Rejection(
            id=digest_of(area, origin.digest, origin.message_id, found),
            area=area,
            routing_key=origin.routing_key,
            message_id=origin.message_id,
            partial=partial,
            faults=[RejectionFault(field=each.field, reason=each.reason) for each in found],
        )
        self.state.outputs.append(Outgoing(rejection, origin.reference, origin.received_at))

    def take_outputs(self) -> list[Outgoing]:
        outputs = self.state.outputs[:]
        self.state.outputs.clear()
        return outputs

    def _take_points(self, points: Points, origin: Origin, now: Now) -> None:
        state = self.state
        self._refuse_strangers(points.table.plants)
        if points.table.faults:
            self.reject(origin, points.table.faults, partial=True)
        state.tally["rows_left_out"] += len(points.table.left_out_us)
        rows = self._new_rows(points)
        state.window.put(rows)
        state.gaps.note(points.table.left_out_us, rows)
        if not rows:
            state.tally["duplicates"] += bool(points.rows)
            return
        live = self._live_points(rows.items())
        self.sets.note_input(origin.received_at)
        if live:
            self.live.follow_stream(live[-1])
        if near := [time_us for time_us in rows if not state.window.is_beyond_horizon(time_us)]:
            state.progress.last_row_us = near[-1]
        if live:
            self.freshness.row_heard(live[-1].time_us, now.steady_s)
            self._judge(live, now)
        if near and not (live and live[-1].time_us == near[-1]):
            self.freshness.row_heard(near[-1], now.steady_s)

    def _new_rows(self, points: Points) -> dict[int, Row]:
        state, rows = self.state, {}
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
                if interval is None or not self.live.is_far_back(time_us, interval):
                    continue
            rows[time_us] = row
        return rows

    def _live_points(self, rows: Iterable[tuple[int, Row]]) -> list[Point]:
        covering = self.state.intervals.covering
        return [
            Point(time_us, interval, interval.error_mw(row))
            for time_us, row in rows
            if (interval := covering(time_us))
        ]

    def _judge(self, points: list[Point], now: Now) -> None:
        state = self.state
        if state.judge and points:
            before = state.progress.live
            self.live.judge(state.judge, points, now.wall_s)
            if state.progress.live is not before:
                self.freshness.point_judged(now.steady_s)

    def _refuse_strangers(self, plants: tuple[str, ...]) -> None:
        """Columns that suit no base point and name an unknown plant are a mistake, not news."""
        intervals, given = self.state.intervals, set(plants)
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

    def _take_base_point(self, base_point: BasePoint, origin: Origin, now: Now) -> None:
        state = self.state
        interval = Interval(pack_input(base_point), IntervalRecord(origin=origin))
        before = state.intervals.starting(interval.start_us)
        if before and before.digest == interval.digest:
            state.tally["duplicates"] += 1
            return
        if state.judge:
            state.judge.validate(interval)
        elif faults := base_point_faults(base_point):
            raise InputError(faults)
        if before and before.revision > interval.revision:
            state.tally["duplicates"] += 1
            return
        if before is None or before.record.retired:
            self._make_room(interval)
        dropped_us = state.progress.dropped_until_us
        if before:
            interval.record = before.record.model_copy(update={"origin": origin})
        elif dropped_us is not None and interval.start_us < dropped_us:
            interval.record.set_revision = state.progress.revision_floor
        interval.record.validated = state.judge is not None
        state.intervals.put(interval)
        state.window.set_horizon(state.intervals.horizon_us)
        state.progress.last_base_point_us = interval.start_us
        self.sets.reset(interval, origin.received_at)
        self._note_actuals(interval)
        self._check_forecast(interval)
        self._judge_waiting(interval, before, now)
        self.freshness.base_point_taken(interval.start_us, now.steady_s)

    def _note_actuals(self, interval: Interval) -> None:
        """Their errors have changed with the forecast, in every interval's window."""
        rows = self.state.window.between(interval.start_us, interval.end_us)
        self.state.window.version += any(row.layout.actual for _, row in rows)

    def _make_room(self, interval: Interval) -> None:
        state = self.state
        if len(state.intervals) < MOST_INTERVALS:
            return
        oldest, farthest = state.intervals.ordered[0], state.intervals.ordered[-1]
        if state.is_past(oldest) or not state.has_telemetry:
            self._retire(oldest)
            return
        fault = Fault("interval_start", f"at most {MOST_INTERVALS} intervals can be live at once")
        if interval.start_us > farthest.start_us:
            raise InputError([fault])
        self.reject(farthest.record.origin, [fault])
        self.sets.drop(farthest)
        state.progress.swept_for = None

    def _judge_waiting(self, interval: Interval, before: Interval | None, now: Now) -> None:
        """Points that came before their base point, and the newest point if it is affected."""
        state, live = self.state, self.state.progress.live
        if live and interval.start_us <= live.time_us < max(interval.end_us, _end_us(before)):
            self._judge_again()
        rows = state.window.between(max(interval.start_us, _end_us(before)), interval.end_us)
        points = [
            point
            for point in self._live_points(rows)
            if point.interval is interval and not (live and point.time_us == live.time_us)
        ]
        if points and points[-1].time_us == state.progress.last_row_us:
            self.live.follow_stream(points[-1])
        if points and state.progress.heard_us is None:
            self.freshness.row_heard(points[-1].time_us, now.steady_s)
        self._judge(points, now)

    def _judge_again(self) -> None:
        state, live = self.state, self.state.progress.live
        if live is None or state.judge is None:
            return
        row = state.window.get(live.time_us)
        if points := self._live_points([(live.time_us, row)] if row else []):
            self.live.judge(state.judge, points, live.received_at, again=True)
        else:
            live.error_mw = self.live.answer = None

    def _take_network(self, body: bytes, now: Now) -> None:
        state = self.state
        if state.judge and state.judge.body == body:
            state.tally["duplicates"] += 1
            return
        is_first, judge = state.judge is None, Judge(body, self._make_solver)
        state.judge, state.writes["network"] = judge, body
        for interval in [*state.intervals.retired.values(), *state.intervals]:
            if interval.record.validated and state.is_past(interval):
                continue
            self.sets.reset(interval, now.wall_s)
            try:
                judge.validate(interval)
            except InputError as error:
                self.reject(interval.record.origin, error.faults)
                if not interval.record.validated:
                    self.sets.drop(interval)
                    continue
            interval.record.validated = True
            self._check_forecast(interval)
        state.window.set_horizon(state.intervals.horizon_us)
        if not is_first:
            self._judge_again()
            return
        if state.intervals.starting(state.progress.last_base_point_us or 0) is None:
            last = state.intervals.ordered[-1].start_us if state.intervals else None
            state.progress.last_base_point_us = last
        for interval in state.intervals:
            self._judge_waiting(interval, None, now)
            self.freshness.base_point_taken(interval.start_us, now.steady_s)

    def _check_forecast(self, interval: Interval) -> None:
        state, forecast_mw = self.state, np.zeros(len(interval.plants))
        if state.judge is None:
            return
        (verdict,) = state.judge.check(interval, [forecast_mw])
        if not isinstance(verdict, Verdict):
            return
        interval.record.forecast_outside = verdict.outside
        state.intervals.touch(interval)
        event = (key_for("forecast_outside", interval), interval.start_us, interval)
        evidence = interval.digest + state.judge.digest
        if not verdict.outside:
            state.ledger.clear(*event, f"The forecast for {interval.label} is inside.", evidence)
        elif not state.is_past(interval):
            subject = f"The forecast for {interval.label} is itself"
            fields = violation_fields(subject, verdict, interval, forecast_mw)
            state.ledger.report(*event, evidence=evidence, **fields)

    def _sweep(self) -> None:
        """When the present enters another interval, ends what belonged to those before."""
        state, current = self.state, self.state.current
        place = (current.start_us if current else None, state.progress.trust // FULL_TRUST)
        if place == state.progress.swept_for:
            return
        state.progress.swept_for = place
        for key in [key for key in state.ledger.open if kind_of(key) in _BY_INTERVAL]:
            start_us = int(key.partition("/")[2])
            interval = state.intervals.starting(start_us)
            if interval is None or state.is_past(interval):
                end_us = interval.end_us if interval else start_us
                state.ledger.clear(key, end_us, interval, "A later interval has taken over.")
        past = []
        for interval in state.intervals:
            if state.is_past(interval):
                past.append(interval)
            elif interval.record.forecast_outside and (
                key_for("forecast_outside", interval) not in state.ledger.open
            ):
                self._check_forecast(interval)
        if state.progress.trust == FULL_TRUST and state.has_telemetry:
            for interval in past[:-PAST_INTERVALS_KEPT]:
                self._retire(interval)

    def _retire(self, interval: Interval) -> None:
        """Its rows of actual outputs become errors for good."""
        state, errors = self.state, {}
        for time_us, row in state.window.between(interval.start_us, interval.end_us):
            if row.layout.actual and state.intervals.covering(time_us) is interval:
                forecast_mw = pick(interval.forecast_mw, interval.plants, row.layout.plants)
                error_mw = np.frombuffer(row.mw, STORED_FLOAT) - forecast_mw
                errors[time_us] = Row(
                    as_errors(row.layout), error_mw.astype(STORED_FLOAT).tobytes()
                )
        state.window.put(errors)
        state.intervals.retire(interval)
        dropped_us = state.progress.dropped_until_us
        state.progress.dropped_until_us = max(interval.end_us, dropped_us or interval.end_us)
        self.sets.release(interval)


def _end_us(interval: Interval | None) -> int:
    return interval.end_us if interval else -(2**62)
