"""One area's step: an input and the time go in; outputs, changes to store and solves come out.

Invariants: a refused input replaces nothing, and can only cast doubt; an input that comes twice in
a row counts once; the alerts on live points and forecasts depend on the order and content of inputs
alone, not on how they are batched or on when solves finish.
"""

from collections.abc import Iterable, Sequence
from itertools import takewhile

import numpy as np

from gridpab.area.alerts.excursion import violation_fields
from gridpab.area.alerts.freshness import Freshness
from gridpab.area.alerts.ledger import key_for, kind_of
from gridpab.area.alerts.refusals import Refusals
from gridpab.area.alerts.unusable import Unusable
from gridpab.area.intervals import MOST_INTERVALS, PAST_INTERVALS_KEPT, Interval
from gridpab.area.judge import Judge, MakeSolver
from gridpab.area.live import FULL_TRUST, Live
from gridpab.area.records import (
    Changes,
    IntervalRecord,
    Now,
    Origin,
    Outgoing,
    Row,
    digest_of,
    pack_input,
)
from gridpab.area.sets import Sets
from gridpab.area.settings import Settings
from gridpab.area.state import State
from gridpab.area.telemetry import Rows, Telemetry
from gridpab.area.window import STORED_FLOAT, as_errors, pick, rows_of
from gridpab.errors import Fault, InputError
from gridpab.messages.alert import KINDS
from gridpab.messages.base_point import BasePoint
from gridpab.messages.claims import BasePointClaim, Claim, NetworkClaim, RowsClaim
from gridpab.messages.codec import InputType
from gridpab.messages.network import Network
from gridpab.messages.odps import Odps, tabulate, to_microseconds
from gridpab.messages.rejection import Rejection, RejectionFault
from gridpab.messages.validation import MOST_FAULTS
from gridpab.model.checks import base_point_faults
from gridpab.phrases import shortened
from gridpab.solver.solver import Solver
from gridpab.solver.types import Verdict

_LONGEST_REASON = 300


Input = Network | BasePoint | Rows


def prepare(message: InputType) -> Input:
    """The checks and conversions that need no state. Raises an InputError."""
    if isinstance(message, Odps):
        table = tabulate(message)
        return Rows(table, rows_of(table))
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
        self.unusable = Unusable(state)
        self.freshness = Freshness(state, self.unusable, now.steady_s)
        self._telemetry = Telemetry(state, self.live, self.freshness, self.unusable)
        self._refusals = Refusals(state)
        live, interval = state.progress.live, self.live.interval
        if state.judge and live and live.error_mw is not None and interval:
            (self.live.answer,) = state.judge.check(interval, [np.array(live.error_mw)])

    def foresee(self, inputs: Iterable[Input]) -> None:
        """Checks the live points of many inputs in one go. It changes no outcome."""
        leading = takewhile(lambda each: isinstance(each, Rows), inputs)
        self._telemetry.foresee(each for each in leading if isinstance(each, Rows))

    def step(self, message: Input, origin: Origin, now: Now) -> bool:
        """False if the input is refused as a whole."""
        self.state.ledger.caused_at = origin.received_at
        try:
            if isinstance(message, Rows):
                self._take_points(message, origin, now)
            elif isinstance(message, BasePoint):
                self._take_base_point(message, origin, now)
            else:
                self._take_network(pack_input(message), now)
        except InputError as error:
            self.refuse(origin, error.faults, _claim_of(message))
            return False
        self._review()
        return True

    def refuse(self, origin: Origin, faults: Sequence[Fault], claim: Claim | None) -> None:
        """Rejects an input as a whole, and doubts what it would have replaced."""
        self.state.ledger.caused_at = origin.received_at
        self._reject(origin, faults)
        reason = _gist(faults)
        if isinstance(claim, BasePointClaim):
            self._refusals.base_point_refused(claim, reason, origin)
        elif isinstance(claim, RowsClaim):
            self._telemetry.rows_refused(claim.times_us, reason)
        elif claim:
            self._refusals.network_refused(reason)
        self._review()

    def load_network(self, network: Network, now: Now) -> bool:
        """Whether it is in force. A file counts once: a restart must not undo a later message."""
        state, body = self.state, pack_input(network)
        if digest_of(body) != state.progress.network_file_digest:
            self._take_network(body, now)
            state.progress.network_file_digest = digest_of(body)
            self._review()
        return state.judge is not None and state.judge.body == body

    def tick(self, now: Now) -> None:
        self.state.ledger.caused_at = None
        self.freshness.tick(now.steady_s, now.wall_s)
        self._review()

    def take_outputs(self) -> list[Outgoing]:
        outputs = self.state.outputs[:]
        self.state.outputs.clear()
        return outputs

    def _reject(self, origin: Origin, faults: Iterable[Fault], *, partial: bool = False) -> None:
        found, area = list(faults), self.state.settings.area
        if len(found) > MOST_FAULTS + 1:
            found = shortened(found, MOST_FAULTS, lambda more: Fault("", f"{more} faults"))
        rejection = Rejection(
            id=digest_of(area, origin.digest, origin.message_id, found),
            area=area,
            routing_key=origin.routing_key,
            message_id=origin.message_id,
            partial=partial,
            faults=[RejectionFault(field=each.field, reason=each.reason) for each in found],
        )
        self.state.outputs.append(Outgoing(rejection, origin.reference, origin.received_at))

    def _take_points(self, points: Rows, origin: Origin, now: Now) -> None:
        self._telemetry.refuse_strangers(points.table.plants)
        if points.table.faults:
            self._reject(origin, points.table.faults, partial=True)
        if self._telemetry.take(points, now):
            self.sets.note_input(origin.received_at)

    def _take_base_point(self, base_point: BasePoint, origin: Origin, now: Now) -> None:
        state = self.state
        interval = Interval(pack_input(base_point), IntervalRecord(origin=origin))
        before = state.intervals.starting(interval.start_us)
        if before and before.digest == interval.digest:
            state.tally["duplicates"] += 1
            self._refusals.base_point_taken(before)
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
        self._telemetry.judge_waiting(interval, before, now)
        self._telemetry.behind.judge_again()
        self.freshness.base_point_taken(interval.start_us, now.steady_s)
        self._refusals.base_point_taken(interval)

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
        self._reject(farthest.record.origin, [fault])
        self.sets.drop(farthest)
        state.progress.swept_for = None

    def _take_network(self, body: bytes, now: Now) -> None:
        state = self.state
        if state.judge and state.judge.body == body:
            state.tally["duplicates"] += 1
            self._refusals.network_taken()
            return
        is_first, judge = state.judge is None, Judge(body, self._make_solver)
        state.judge, state.writes["network"] = judge, body
        self._refusals.network_taken()
        for interval in [*state.intervals.retired.values(), *state.intervals]:
            if interval.record.validated and state.is_past(interval):
                continue
            self.sets.reset(interval, now.wall_s)
            try:
                judge.validate(interval)
            except InputError as error:
                self._reject(interval.record.origin, error.faults)
                if not interval.record.validated:
                    self.sets.drop(interval)
                    claim = BasePointClaim(interval.start_us, interval.length_s, interval.revision)
                    self._refusals.base_point_refused(
                        claim, _gist(error.faults), interval.record.origin
                    )
                    continue
            interval.record.validated = True
            self._check_forecast(interval)
        state.window.set_horizon(state.intervals.horizon_us)
        if not is_first:
            self._telemetry.judge_again()
            self._telemetry.behind.judge_again()
            return
        if state.intervals.starting(state.progress.last_base_point_us or 0) is None:
            last = state.intervals.ordered[-1].start_us if state.intervals else None
            state.progress.last_base_point_us = last
        for interval in state.intervals:
            self._telemetry.judge_waiting(interval, None, now)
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

    def _review(self) -> None:
        self._sweep()
        self._refusals.review()
        self.unusable.review()
        self._telemetry.behind.review()

    def _sweep(self) -> None:
        """When the present enters another interval, ends what belonged to those before."""
        state, current = self.state, self.state.current
        place = (current.start_us if current else None, state.progress.trust // FULL_TRUST)
        if place == state.progress.swept_for:
            return
        state.progress.swept_for = place
        for key in [key for key in state.ledger.open if KINDS[kind_of(key)].ends_with_interval]:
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


def _claim_of(message: Input) -> Claim:
    if isinstance(message, Rows):
        return RowsClaim([*message.rows, *message.table.left_out_us])
    if isinstance(message, BasePoint):
        start_us = to_microseconds(message.interval_start)
        return BasePointClaim(start_us, message.interval_s, message.revision)
    return NetworkClaim()


def _gist(faults: Sequence[Fault]) -> str:
    return str(faults[0])[:_LONGEST_REASON]
