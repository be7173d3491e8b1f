"""Takes base points and networks, and ends what belonged to an interval once that is past."""

from collections.abc import Callable, Iterable, Sequence

from gridpab.area import outlook
from gridpab.area.alerts.excursion import violation_fields
from gridpab.area.alerts.ledger import key_for, kind_of
from gridpab.area.alerts.refusals import Refusals, gist
from gridpab.area.caps import with_caps
from gridpab.area.intervals import MOST_INTERVALS, PAST_INTERVALS_KEPT, Interval
from gridpab.area.judge import Judge
from gridpab.area.records import Now, Origin, Row
from gridpab.area.sets import Sets
from gridpab.area.state import State
from gridpab.area.window import pick, with_forecast
from gridpab.errors import Fault, InputError
from gridpab.messages.alert import KINDS
from gridpab.messages.claims import BasePointClaim
from gridpab.model.checks import base_point_faults

Reject = Callable[[Origin, Iterable[Fault]], None]


class Schedule:
    def __init__(self, state: State, sets: Sets, refusals: Refusals, reject: Reject) -> None:
        self._state, self._sets, self._refusals, self._reject = state, sets, refusals, reject
        self._swept_for: object = None

    def take(self, interval: Interval, origin: Origin, now: Now) -> bool:
        """Whether it is in force now and was not before. Raises an InputError."""
        state = self._state
        before = state.intervals.starting(interval.start_us)
        if before and before.digest == interval.digest:
            state.tally["duplicates"] += 1
            self._refusals.base_point_taken(before)
            return False
        if state.judge:
            state.judge.forecast(interval)
        elif faults := base_point_faults(interval.base_point):
            raise InputError(faults)
        if before and before.rank > interval.rank:
            state.tally["duplicates"] += 1
            return False
        if before is None or before.record.retired:
            self._make_room(interval)
        dropped_us = state.progress.dropped_until_us
        if before:
            interval.record = before.record.model_copy(update={"probability": None})
            if before.has_caps and not before.advisory:
                # Lifting a cap does not undo what it did to the rows so far.
                state.window.put({at: with_caps(row, before) for at, row in self._rows_of(before)})
        elif dropped_us is not None and interval.start_us < dropped_us:
            interval.record.set_revision = state.progress.revision_floor
        interval.record.origin, interval.record.validated = origin, state.judge is not None
        interval.set_zone_loads(state.judge.zone_loads_mw(interval) if state.judge else [])
        state.intervals.put(interval)
        state.window.set_horizon(state.intervals.horizon_us)
        state.progress.last_base_point_us = interval.start_us
        state.frozen.keep(state.intervals.plants)
        if state.judge and before is None:
            self._note_interval(interval, now)
        self._sets.reset(interval, origin.received_at)
        # The errors of actual outputs have changed with the forecast, in every interval's window,
        # and so have the rows that count as capped.
        rows = state.window.between(interval.start_us, interval.end_us)
        has_caps = interval.has_caps or bool(before and before.has_caps)
        state.window.version += any(has_caps or row.layout.actual for _, row in rows)
        self._check_forecast(interval)
        self._refusals.base_point_taken(interval)
        return True

    def to_check_again(self) -> list[Interval]:
        """The intervals that a new network is applied to."""
        state = self._state
        known = (*state.intervals.retired.values(), *state.intervals)
        return [each for each in known if not (each.record.validated and state.is_past(each))]

    def take_network(self, judge: Judge, now: Now) -> bool:
        """Whether it is new."""
        state = self._state
        self._refusals.network_taken()
        if state.judge and state.judge.body == judge.body:
            state.tally["duplicates"] += 1
            return False
        is_first = state.judge is None
        state.judge, state.writes["network"] = judge, judge.body
        self.check_again(judge, now)
        for interval in state.intervals if is_first else ():
            self._note_interval(interval, now)
        return True

    def check_again(self, judge: Judge, now: Now) -> None:
        """After a change of the network, or of the model of its flows."""
        state = self._state
        for interval in self.to_check_again():
            self._sets.reset(interval, now.wall_s)
            try:
                judge.forecast(interval)
                interval.set_zone_loads(judge.zone_loads_mw(interval))
                state.window.version += bool(interval.loads)
            except InputError as error:
                self._reject(interval.record.origin, error.faults)
                if not interval.record.validated:
                    self._drop_refused(interval, error.faults)
                    continue
            interval.record.validated = True
            self._check_forecast(interval)
        state.window.set_horizon(state.intervals.horizon_us)

    @property
    def needed(self) -> int:
        """How many of `by_need` must be ready: those of the live points, and the next."""
        return max(1, len(self._state.present.readings)) + 1

    def by_need(self) -> list[Interval]:
        """Those of the live points first, then the coming ones, then the past, nearest first."""
        state, current = self._state, self._state.current
        used = [state.intervals.covering(each.time_us) for each in state.present.readings]
        start_us = current.start_us if current else 0
        coming = [each for each in state.intervals if each.start_us >= start_us]
        past = [each for each in reversed(state.intervals.ordered) if each.start_us < start_us]
        return list(dict.fromkeys([*filter(None, used), *coming, *past]))

    def sweep(self) -> None:
        """Follows the present into another interval, forwards or back."""
        state, passed_us = self._state, self._state.passed_us
        place = state.intervals.version, state.intervals.ended_by(passed_us)
        if place == self._swept_for:
            return
        self._swept_for = place
        for key in [key for key in state.ledger.open if KINDS[kind_of(key)].ends_with_interval]:
            start_us = int(key.partition("/")[2])
            interval = state.intervals.starting(start_us)
            if interval is None or state.is_past(interval):
                end_us = interval.end_us if interval else start_us
                state.ledger.clear(key, end_us, interval, "A later interval has taken over.")
        for interval in state.intervals:
            key = key_for("forecast_outside", interval)
            is_unreported = interval.record.forecast_outside and key not in state.ledger.open
            if is_unreported and not state.is_past(interval):
                self._check_forecast(interval)
            if interval.record.forecasts and state.is_past(interval):
                outlook.learn(state, interval)
        if passed_us is not None and (reached := state.intervals.covering(passed_us)):
            self._visit(reached)
        if state.judge:
            state.judge.keep(self.by_need(), self.needed)

    def _visit(self, reached: Interval) -> None:
        """Only intervals that the present rested in count as past, so a wrong time retires none."""
        state = self._state
        if reached.record.visited:
            return
        reached.record.visited = True
        state.intervals.touch(reached)
        past = [each for each in state.intervals if each.end_us <= reached.start_us]
        visited = [each for each in past if each.record.visited]
        if len(visited) > PAST_INTERVALS_KEPT:
            for interval in past[: past.index(visited[-PAST_INTERVALS_KEPT])]:
                self._retire(interval)

    def _note_interval(self, interval: Interval, now: Now) -> None:
        is_last = interval is self._state.intervals.ordered[-1]
        self._state.present.note_interval(interval.start_us, interval.end_us, now, is_last=is_last)

    def _drop_refused(self, interval: Interval, faults: Sequence[Fault]) -> None:
        self._sets.drop(interval)
        claim = interval.start_us, interval.length_s, interval.revision, interval.advisory
        origin = interval.record.origin
        self._refusals.base_point_refused(BasePointClaim(*claim), gist(faults), origin)

    def _make_room(self, interval: Interval) -> None:
        state = self._state
        if len(state.intervals) < MOST_INTERVALS:
            return
        oldest, farthest = state.intervals.ordered[0], state.intervals.ordered[-1]
        if state.is_past(oldest) or not (state.has_telemetry or state.settings.clock == "wall"):
            self._retire(oldest)
            return
        fault = Fault("interval_start", f"at most {MOST_INTERVALS} intervals can be live at once")
        if interval.start_us > farthest.start_us:
            raise InputError([fault])
        self._reject(farthest.record.origin, [fault])
        self._sets.drop(farthest)

    def _check_forecast(self, interval: Interval) -> None:
        state = self._state
        try:
            found = state.judge.forecast(interval) if state.judge else None
        except InputError:
            return
        if state.judge is None or found is None or found.verdict is None:
            return
        interval.record.forecast_outside = found.verdict.outside
        state.intervals.touch(interval)
        event = (key_for("forecast_outside", interval), interval.start_us, interval)
        evidence = interval.digest + state.judge.digest
        if not found.verdict.outside:
            state.ledger.clear(*event, f"The forecast for {interval.label} is inside.", evidence)
        elif not state.is_past(interval):
            subject = f"The forecast for {interval.label} is itself"
            fields = violation_fields(subject, found.verdict, interval, found.error_mw)
            state.ledger.report(*event, evidence=evidence, **fields)

    def _rows_of(self, interval: Interval) -> list[tuple[int, Row]]:
        rows, covering = (
            self._state.window.between(*interval.span_us),
            self._state.intervals.covering,
        )
        return [(time_us, row) for time_us, row in rows if covering(time_us) is interval]

    def _retire(self, interval: Interval) -> None:
        """Its rows take over its forecast and caps, and actual outputs become errors for good."""
        state, changed = self._state, {}
        for time_us, row in self._rows_of(interval):
            kept = with_caps(row, interval)
            if not row.forecast_mw:
                forecast_mw = pick(interval.forecast_mw, interval.plants, row.layout.plants)
                kept = with_forecast(kept, forecast_mw)
            if kept != row:
                changed[time_us] = kept
        state.window.put(changed)
        state.intervals.retire(interval)
        dropped_us = state.progress.dropped_until_us
        state.progress.dropped_until_us = max(interval.end_us, dropped_us or interval.end_us)
        self._sets.release(interval)
