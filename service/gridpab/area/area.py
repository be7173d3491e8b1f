"""One area's step: an input and the time go in; outputs, changes to store and solves come out.

Invariants: a refused input replaces nothing, and can only cast doubt; an input that comes twice in
a row counts once; the alerts on live points and forecasts depend on the order and content of inputs
alone, not on how they are batched or on when solves finish.
"""

from collections.abc import Iterable, Sequence
from itertools import takewhile

from gridpab.area.alerts import freshness, unchecked, window_span
from gridpab.area.alerts.refusals import Refusals, gist
from gridpab.area.intervals import Interval
from gridpab.area.judge import Judge, MakeCheckers
from gridpab.area.live import Live
from gridpab.area.records import Changes, Now, Origin, Outgoing, digest_of, pack_input
from gridpab.area.rows import RowBatch, Rows
from gridpab.area.scans import Scans
from gridpab.area.schedule import Schedule
from gridpab.area.sets import Sets
from gridpab.area.settings import Settings
from gridpab.area.state import State
from gridpab.area.window import rows_of
from gridpab.errors import Fault, InputError
from gridpab.messages.base_point import BasePoint
from gridpab.messages.claims import BasePointClaim, Claim, NetworkClaim, RowsClaim
from gridpab.messages.codec import InputType
from gridpab.messages.network import Network
from gridpab.messages.odps import Odps, tabulate
from gridpab.messages.rejection import Rejection, RejectionFault
from gridpab.messages.telemetry import Scan, Telemetry, scan_of
from gridpab.messages.validation import MOST_FAULTS
from gridpab.phrases import shortened

Input = Judge | Interval | RowBatch | Scan


class Area:
    def __init__(
        self, settings: Settings, saved: Changes, now: Now, make: MakeCheckers | None = None
    ) -> None:
        self._make = make or settings.checkers
        self.state = state = State(settings, saved, self._make, now)
        self.sets = Sets(state, saved.records)
        self.live = Live(state)
        self._rows, self._scans = Rows(state, self.live), Scans(state, self.live)
        self._refusals = Refusals(state)
        self.schedule = Schedule(state, self.sets, self._refusals, self._reject)
        self.live.resume()
        if state.progress.flow_model != settings.flow_model:
            state.progress.flow_model = settings.flow_model
            if state.judge:
                self.schedule.check_again(state.judge, now)
                self._begin(now, None)
                self.live.judge_again()
                self._review()

    def convert(self, message: InputType) -> Input:
        """The work on an input that changes nothing, so any thread may do it. Raises InputError."""
        if isinstance(message, Telemetry):
            return scan_of(message)
        if isinstance(message, Odps):
            table = tabulate(message)
            return RowBatch(table, rows_of(table))
        if isinstance(message, BasePoint):
            return Interval.of(message)
        body, judge = pack_input(message), self.state.judge
        return judge if judge and judge.body == body else self._new_judge(body)

    def unprepared(self, message: Input | None = None) -> list[Interval]:
        """Those that this input's step would be slow to prepare; or those that are needed next."""
        state, judge = self.state, self.state.judge
        if judge is None or not (judge.is_large or state.intervals.has_large):
            return []
        wanted: Iterable[Interval | None]
        if isinstance(message, Scan):
            wanted = [state.intervals.covering(message.time_us)]
        elif isinstance(message, RowBatch):
            wanted = map(
                state.intervals.covering, [] if message.table.history else message.table.places
            )
        else:
            wanted = [] if message else self.schedule.by_need()[: self.schedule.needed]
        return [each for each in dict.fromkeys(wanted) if each and judge.is_slow(each)]

    def foresee(self, inputs: Iterable[Input]) -> None:
        """Checks the live points of many inputs in one go. It changes no outcome."""
        leading = list(takewhile(lambda each: isinstance(each, RowBatch | Scan), inputs))
        if self.state.judge and len(leading) > 1:
            rows = self._rows.foresee(each for each in leading if isinstance(each, RowBatch))
            scans = self._scans.foresee(each for each in leading if isinstance(each, Scan))
            self.state.judge.foresee([*rows, *scans])

    def take_some(self, message: Input) -> bool:
        """Takes a slice of a large history ahead of its step. False once no slice is left."""
        try:
            return isinstance(message, RowBatch) and self._rows.take_some(message)
        except InputError:
            return False

    def step(self, message: Input, origin: Origin, now: Now) -> bool:
        """False if the input is refused as a whole."""
        self._begin(now, origin.received_at)
        try:
            if isinstance(message, Scan):
                self._take_scan(message, origin, now)
            elif isinstance(message, RowBatch):
                self._take_rows(message, origin, now)
            elif isinstance(message, Interval):
                self._take_base_point(message, origin, now)
            else:
                self._take_network(message, now)
        except InputError as error:
            self.refuse(origin, error.faults, _claim_of(message), now)
            return False
        self._refusals.input_taken(origin)
        self._review()
        return True

    def refuse(
        self, origin: Origin, faults: Sequence[Fault], claim: Claim | None, now: Now
    ) -> None:
        """Rejects an input as a whole, and doubts what it would have replaced."""
        self._begin(now, origin.received_at)
        self._reject(origin, faults)
        if isinstance(claim, BasePointClaim):
            self._refusals.base_point_refused(claim, gist(faults), origin)
        elif isinstance(claim, RowsClaim):
            self.live.take_refused(claim.times_us, gist(faults), now)
        elif claim:
            self._refusals.network_refused(gist(faults))
        self._review()

    def set_aside(self, origin: Origin, reason: str, claim: Claim | None, now: Now) -> None:
        self.refuse(origin, [Fault("", reason)], claim, now)
        self._refusals.input_set_aside(origin, reason)

    def forbid(self, interval: Interval, reason: str, now: Now) -> None:
        """Sets aside a stored base point. Its points then have no verdict."""
        if self.state.judge:
            self._begin(now, None)
            self.state.judge.forbid(interval, reason)
            self._reject(interval.record.origin, [Fault("", reason)])
            self._refusals.input_set_aside(interval.record.origin, reason)
            self.live.judge_again(interval)
            self._review()

    def expect(self, claims: tuple[BasePointClaim, ...], *, holds_points: bool, now: Now) -> None:
        """Says which base points are being prepared, and whether live points must wait."""
        state = self.state
        state.expected = claims
        if holds_points or (claims and any(map(state.is_expected, state.present_times_us))):
            state.preparing_since_s = state.preparing_since_s or now.steady_s
        else:
            state.preparing_since_s = None

    def load_network(self, network: Network, now: Now) -> bool:
        """Whether it is in force. A file counts once: a restart must not undo a later message."""
        state, body = self.state, pack_input(network)
        if digest_of(body) != state.progress.network_file_digest:
            self._begin(now, None)
            self._take_network(self._new_judge(body), now)
            state.progress.network_file_digest = digest_of(body)
            self._review()
        return state.judge is not None and state.judge.body == body

    def tick(self, now: Now, *, is_idle: bool = True) -> None:
        """`is_idle` says that no input is waiting."""
        self._begin(now, None)
        if is_idle:
            self._scans.expire()
        self._review(is_idle=is_idle)
        self.sets.publish_held(now)

    def take_outputs(self) -> list[Outgoing]:
        outputs = self.state.outputs[:]
        self.state.outputs.clear()
        return outputs

    def _new_judge(self, body: bytes) -> Judge:
        """A stored network without AC data still opens; it is its base points that are refused."""
        judge = Judge(body, self._make)
        judge.checkers.require_data()
        return judge

    def _begin(self, now: Now, caused_at: float | None) -> None:
        self.state.now = now
        self.state.ledger.begin(caused_at)
        if any(each.point is None for each in self.state.present.readings):
            self.live.resume()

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
        self.state.ledger.put_first(Outgoing(rejection, origin.reference, origin.received_at))

    def _take_scan(self, given: Scan, origin: Origin, now: Now) -> None:
        scan, strangers = self._scans.with_strangers_named(given)
        if faults := strangers + scan.faults:
            self._reject(origin, faults, partial=True)
        self.state.ledger.time_us = scan.time_us
        self._scans.take(scan, now)
        self.sets.note_scan(now.steady_s)

    def _take_rows(self, batch: RowBatch, origin: Origin, now: Now) -> None:
        state, table, version = self.state, batch.table, self.state.window.version
        self._rows.refuse_strangers(table.plants)
        if table.faults:
            self._reject(origin, table.faults, partial=True)
        if table.places and not table.history:
            state.ledger.time_us = next(reversed(table.places))
        self._rows.take(batch, now)
        if state.window.version != version:
            self.sets.note_input(origin.received_at, now.steady_s)
        window_span.review(state)

    def _take_base_point(self, interval: Interval, origin: Origin, now: Now) -> None:
        state = self.state
        before = state.intervals.starting(interval.start_us)
        state.ledger.time_us = interval.start_us
        is_taken = self.schedule.take(interval, origin, now)
        if state.judge:
            self.live.judge_again(interval if is_taken else before)
        if state.judge and is_taken:
            self._judge_waiting(interval, before.end_us if before else interval.start_us, now)
        if (newest := state.present.newest) and interval.start_us < newest.time_us:
            state.ledger.time_us = newest.time_us

    def _take_network(self, judge: Judge, now: Now) -> None:
        is_first = self.state.judge is None
        if self.schedule.take_network(judge, now):
            self.live.judge_again()
            for interval in self.state.intervals if is_first else ():
                self._judge_waiting(interval, interval.start_us, now)

    def _judge_waiting(self, interval: Interval, start_us: int, now: Now) -> None:
        span, covering = (start_us, interval.end_us), self.state.intervals.covering
        samples = {s.time_us: s for s in (*self._scans.waiting(*span), *self._rows.waiting(*span))}
        self.live.take_waiting(
            [s for s in samples.values() if covering(s.time_us) is interval], now
        )

    def _review(self, *, is_idle: bool = False) -> None:
        state = self.state
        self.schedule.sweep()
        self._refusals.review()
        unchecked.review(state)
        freshness.review(state, is_idle=is_idle)
        if window_span.KEY in state.ledger.open:
            window_span.review(state)


def _claim_of(message: Input) -> Claim | None:
    if isinstance(message, RowBatch):
        return RowsClaim([] if message.table.history else list(message.table.places))
    if isinstance(message, Interval):
        return BasePointClaim(
            message.start_us, message.length_s, message.revision, message.advisory
        )
    return RowsClaim([message.time_us]) if isinstance(message, Scan) else NetworkClaim()
