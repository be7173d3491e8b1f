"""Which interval to solve next, and what to publish when the solve comes back.

Invariants: an interval has one solve at a time, always of its newest state; a result for a base
point or network that has since been replaced is dropped.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from gridpab.analysis.risk.observations import Observations
from gridpab.area import outlook
from gridpab.area.alerts import at_risk, solves
from gridpab.area.alerts.ledger import key_for
from gridpab.area.intervals import MOST_INTERVALS, Interval
from gridpab.area.records import Now, Outgoing, SetSummary, digest_of
from gridpab.area.set_news import is_news
from gridpab.area.solve_points import SolvePoints
from gridpab.area.state import State
from gridpab.arrays import Bools, Floats
from gridpab.messages.boundaries import BoundarySet
from gridpab.solver.types import Options

INTERVALS_REFRESHED = 36
ATTEMPTS_BEFORE_ALERT = 3
_LONGEST_RETRY_S = 60.0
_HEAD_START_S = 5.0
_QUIET_S = 5.0


@dataclass(frozen=True, eq=False)
class SolveRequest:
    """All that a worker needs but the network, which it is sent only if it lacks it."""

    network_digest: str
    mismatch_limit: float
    base_point: bytes
    errors_mw: Floats
    live: Bools
    pinned_mw: Floats
    options: Options
    known: Observations | None = None
    plan_risk: float | None = None
    capped: Bools | None = None


@dataclass(eq=False)
class Ticket:
    """What the dispatcher remembers of a solve that is under way."""

    interval: Interval
    network_digest: str
    changes: int
    window_version: int
    caused_at: float | None
    warnings: list[str]
    left_out: int = 0
    span_s: float = 0.0
    epoch: int | None = None


@dataclass
class _Pace:
    running: Ticket | None = None
    window_version: int = -1
    epoch: int | None = None
    pinned: frozenset[int] = field(default_factory=frozenset)
    started_s: float = -np.inf
    failures: int = 0
    retry_s: float = -np.inf
    waiting_since: float | None = None
    shown: BoundarySet | None = None
    recounted_in: int | None = None
    held: tuple[Ticket, BoundarySet, str] | None = None


class Sets:
    def __init__(self, state: State, saved: dict[str, bytes | None]) -> None:
        self._state = state
        self._paces: dict[int, _Pace] = {}
        self._points, self._last_input_s = SolvePoints(state), -np.inf
        self._published = {
            int(key.removeprefix("set/")): body
            for key, body in saved.items()
            if key.startswith("set/") and body
        }
        for interval in state.intervals:
            summary, body = interval.record.summary, self.published(interval)
            # Format 1 kept this count in the set alone.
            if body and summary and summary.contingencies_not_evaluated is None:
                skipped = BoundarySet.model_validate_json(body).contingencies_not_evaluated
                summary.contingencies_not_evaluated = len(skipped)

    def published(self, interval: Interval) -> bytes | None:
        """As JSON, the set that answers the interval's base point on the present network."""
        return self._published.get(interval.start_us)

    def note_input(self, received_at: float, steady_s: float) -> None:
        self._last_input_s = steady_s
        for interval in self._refreshed():
            pace = self._pace(interval)
            pace.waiting_since = pace.waiting_since or received_at

    def note_scan(self, steady_s: float) -> None:
        self._last_input_s = steady_s

    def reset(self, interval: Interval, received_at: float) -> None:
        """Its base point or the network is new."""
        self._paces[interval.start_us] = _Pace(self._pace(interval).running)
        self._paces[interval.start_us].waiting_since = received_at
        record = interval.record
        record.changes += 1
        record.pinned, record.summary, record.set_fingerprint = {}, None, ""
        self._state.intervals.touch(interval)
        self._unpublish(interval)

    def is_current(self, ticket: Ticket) -> bool:
        state = self._state
        same_network = state.judge is not None and state.judge.digest == ticket.network_digest
        same_interval = state.intervals.starting(ticket.interval.start_us) is ticket.interval
        return same_network and same_interval and self._pace(ticket.interval).running is ticket

    def due(self) -> list[Interval]:
        """The intervals whose set is not of the newest state."""
        state = self._state
        if state.judge is None:
            return []
        refreshed = {each.start_us for each in self._refreshed()}
        newest = state.window.version, outlook.epoch(state)
        return [
            interval
            for interval in (*state.intervals.retired.values(), *state.intervals)
            if interval.record.changes_solved < interval.record.changes
            or (
                interval.start_us in refreshed
                and ((pace := self._pace(interval)).window_version, pace.epoch) != newest
            )
        ]

    def has_work(self) -> bool:
        """Whether a set is due, leaving aside those whose failure has been reported."""
        return any(self._pace(each).failures < ATTEMPTS_BEFORE_ALERT for each in self.due())

    def next_solve(self, steady_s: float) -> tuple[Ticket, SolveRequest] | None:
        current = self._state.current
        ready = [each for each in self.due() if self._ready_s(each) <= steady_s]
        if not ready:
            return None

        def rank(interval: Interval) -> tuple[bool, bool, bool, float]:
            urgent, is_current = self._is_urgent(interval), interval is current
            waited_from_s = self._pace(interval).started_s - _HEAD_START_S * is_current
            past = self._state.is_past(interval)
            return not (urgent and is_current), not urgent, past and urgent, waited_from_s

        return self._begin(min(ready, key=rank), steady_s)

    def next_ready_s(self) -> float:
        return min((self._ready_s(each) for each in self.due()), default=np.inf)

    def solved(self, ticket: Ticket, found: BoundarySet, now: float) -> bool:
        """Whether the result was still wanted."""
        if not self._finish(ticket):
            return False
        interval, pace = ticket.interval, self._pace(ticket.interval)
        pace.failures = 0
        self._settle(ticket)
        counts = found.odps.model_copy(
            update={"left_out": ticket.left_out, "span_s": ticket.span_s}
        )
        warnings = found.warnings + ticket.warnings
        found = found.model_copy(update={"odps": counts, "warnings": warnings})
        content = found.model_dump_json(exclude={"id", "revision", "timing", "effort"})
        fingerprint = digest_of(content, interval.digest, ticket.network_digest)
        pace.held = None
        if fingerprint != interval.record.set_fingerprint:
            if self._can_wait(interval, found):
                pace.held = ticket, found, fingerprint
            else:
                self._publish(ticket, found, fingerprint, now)
        outlook.note_forecast(self._state, interval, found.risk)
        at_risk.assess(self._state, interval, found)
        solves.assess(self._state, interval, found)
        self.release(interval)
        return True

    @property
    def held(self) -> int:
        return sum(pace.held is not None for pace in self._paces.values())

    def publish_held(self, now: Now, *, at_once: bool = False) -> None:
        """Once the rows have paused, or an interval is past, its newest counts go out too."""
        is_quiet = at_once or now.steady_s - self._last_input_s >= _QUIET_S
        for pace in self._paces.values():
            if pace.held and (is_quiet or self._state.is_past(pace.held[0].interval)):
                self._publish(*pace.held, now.wall_s)

    def failed(self, ticket: Ticket, reason: str, steady_s: float, *, crashed: bool) -> bool:
        """A crash is tried again at once, twice; anything else is reported first."""
        if not self._finish(ticket):
            return False
        interval, pace, state = ticket.interval, self._pace(ticket.interval), self._state
        pace.failures = pace.failures + 1 if crashed else max(pace.failures, 2) + 1
        pace.waiting_since = ticket.caused_at
        if pace.failures < ATTEMPTS_BEFORE_ALERT:
            return True
        waits = min(pace.failures - ATTEMPTS_BEFORE_ALERT, 10)
        pace.retry_s = steady_s + min(2.0**waits, _LONGEST_RETRY_S)
        if (key := key_for("solve_failed", interval)) not in state.ledger.open:
            summary = f"The interval at {interval.label} has no up-to-date set: {reason}."
            state.ledger.report(key, interval.start_us, interval, summary, interval.digest)
        if state.is_past(interval):
            self._settle(ticket)
            self.release(interval)
        return True

    def release(self, interval: Interval) -> None:
        """Lets a retired interval go once it has had its set, or when too many are waiting."""
        record, retired = interval.record, self._state.intervals.retired
        if record.retired and record.changes_solved >= record.changes:
            self.drop(interval)
        elif len(retired) > MOST_INTERVALS:
            self._state.tally["solves_superseded"] += 1
            self.drop(retired[min(retired)])

    def drop(self, interval: Interval) -> None:
        progress = self._state.progress
        progress.revision_floor = max(progress.revision_floor, interval.record.set_revision)
        self._state.intervals.drop(interval)
        self._paces.pop(interval.start_us, None)
        self._unpublish(interval)

    def _pace(self, interval: Interval) -> _Pace:
        if interval.start_us not in self._paces:
            self._paces[interval.start_us] = _Pace()
        return self._paces[interval.start_us]

    def _refreshed(self) -> list[Interval]:
        state = self._state
        ordered, current = state.intervals.ordered, state.current
        coming = ordered[ordered.index(current) :] if current else []
        if state.has_telemetry or state.settings.clock == "wall":
            return coming[:INTERVALS_REFRESHED]
        # Without telemetry the present is only reckoned, and the newest may be the ones in use.
        return list(dict.fromkeys(coming[:1] + ordered[-INTERVALS_REFRESHED:]))

    def _can_wait(self, interval: Interval, found: BoundarySet) -> bool:
        """A set that differs only a little in its counts goes out once in each present interval."""
        pace, current = self._pace(interval), self._state.current
        if pace.shown is None or current is None or is_news(pace.shown, found):
            return False
        has_had_one, pace.recounted_in = pace.recounted_in == current.start_us, current.start_us
        return has_had_one and not self._state.is_past(interval)

    def _is_urgent(self, interval: Interval) -> bool:
        record = interval.record
        return record.summary is None or not record.pinned.keys() <= self._pace(interval).pinned

    def _ready_s(self, interval: Interval) -> float:
        pace = self._pace(interval)
        if pace.running:
            return np.inf
        if interval.record.summary is None or pace.failures:
            return pace.retry_s
        return pace.started_s + self._state.settings.refresh_s

    def _begin(self, interval: Interval, steady_s: float) -> tuple[Ticket, SolveRequest]:
        state, pace, record = self._state, self._pace(interval), interval.record
        assert state.judge
        table = self._points.table(interval)
        errors_mw, live = table.usable_mw, self._points.live(interval, table)
        warnings = self._points.warnings(interval, table)
        options = state.settings.options
        if pace.failures >= ATTEMPTS_BEFORE_ALERT and options != (plain := _plain(options)):
            options = plain
            warnings.append("The solve as configured failed; this is method facets alone")
        pinned_mw = np.array(list(record.pinned.values())).reshape(-1, len(interval.plants))
        network, limit = state.judge.digest, state.settings.mismatch_limit
        ticket = Ticket(
            interval, network, record.changes, state.window.version, pace.waiting_since, warnings
        )
        ticket.left_out = state.gaps.count() + len(state.window) - len(errors_mw)
        ticket.span_s, ticket.epoch = state.window.span_s, outlook.epoch(state)
        known = outlook.observations(state, interval, table) if options.risk else None
        pace.running, pace.started_s, pace.waiting_since = ticket, steady_s, None
        pace.pinned = frozenset(record.pinned)
        return ticket, SolveRequest(
            network,
            limit,
            interval.body,
            errors_mw,
            live,
            pinned_mw,
            options,
            known,
            state.settings.plan_risk,
            table.usable_capped,
        )

    def _finish(self, ticket: Ticket) -> bool:
        wanted = self.is_current(ticket)
        pace = self._paces.get(ticket.interval.start_us)
        if pace and pace.running is ticket:
            pace.running = None
        self._state.ledger.begin(ticket.caused_at)
        return wanted

    def _settle(self, ticket: Ticket) -> None:
        ticket.interval.record.changes_solved = ticket.changes
        pace = self._pace(ticket.interval)
        pace.window_version, pace.epoch = ticket.window_version, ticket.epoch
        self._state.intervals.touch(ticket.interval)

    def _publish(self, ticket: Ticket, found: BoundarySet, fingerprint: str, now: float) -> None:
        state, record = self._state, ticket.interval.record
        pace = self._pace(ticket.interval)
        pace.shown, pace.held = found, None
        record.set_revision += 1
        record.set_fingerprint, record.set_published_at = fingerprint, now
        record.summary = SetSummary(
            boundaries=len(found.boundaries),
            total=found.odps.total,
            outside=found.odps.outside,
            complete=found.complete,
            leading_cause=found.boundaries[0].cause if found.boundaries else None,
            contingencies_not_evaluated=len(found.contingencies_not_evaluated),
        )
        area, revision = state.settings.area, record.set_revision
        identity = {"id": digest_of(area, revision, fingerprint), "revision": revision}
        found = found.model_copy(update=identity | {"area": area})
        state.outputs.append(Outgoing(found, record.origin.reference, ticket.caused_at))
        start_us, body = ticket.interval.start_us, found.model_dump_json().encode()
        self._published[start_us] = state.writes[f"set/{start_us}"] = body

    def _unpublish(self, interval: Interval) -> None:
        if self._published.pop(interval.start_us, None):
            self._state.writes[f"set/{interval.start_us}"] = None


def _plain(options: Options) -> Options:
    return replace(options, method="facets", parts=1, dne=False, risk=False)
