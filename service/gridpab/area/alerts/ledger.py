"""The open alerts, and the ids of their events."""

from typing import Any, NamedTuple

from gridpab.area.intervals import Interval, Intervals
from gridpab.area.records import AlertsRecord, Outgoing, digest_of
from gridpab.area.settings import Settings
from gridpab.messages.alert import KINDS, Alert, AlertKind, AlertState
from gridpab.messages.odps import from_microseconds, to_microseconds

_EVENTS_REMEMBERED = 128


class Cause(NamedTuple):
    """Why an alert should be open."""

    observed_us: int
    interval: Interval | None
    summary: str
    evidence: object = None


class Ledger:
    """One alert can be open for each key: a kind, or a kind and an interval.

    An id comes from what the event is about and from nothing local, so every instance gives it
    the same. When an event truly happens again (a row is corrected, and corrected back), a count
    joins in, lest consumers drop it as a duplicate.
    """

    def __init__(
        self, settings: Settings, saved: bytes | None, intervals: Intervals, outputs: list[Outgoing]
    ) -> None:
        self._area, self._intervals, self._outputs = settings.area, intervals, outputs
        self._flow_model = settings.flow_model
        self._record = AlertsRecord.model_validate_json(saved) if saved else AlertsRecord()
        self.open = self._record.open
        self._changed = False
        self._caused_at: float | None = None
        self._first = 0
        # That of the input being taken, which dates the alerts that it clears.
        self.time_us: int | None = None

    def begin(self, caused_at: float | None) -> None:
        """Starts a step, for an input that arrived at this time."""
        self._caused_at, self._first, self.time_us = caused_at, len(self._outputs), None

    def put_first(self, outgoing: Outgoing) -> None:
        """A step's doubts go out before its clears, lest a consumer take a moment for safe."""
        self._outputs.insert(self._first, outgoing)
        self._first += 1

    def keep(self, key: str, cause: Cause | None, cleared: str, *, update: bool = True) -> None:
        """Has the alert open exactly while there is a cause."""
        alert = self.open.get(key)
        if cause and (alert is None or (update and alert.summary != cause.summary)):
            evidence = cause.summary if cause.evidence is None else cause.evidence
            self.report(key, cause.observed_us, cause.interval, cause.summary, evidence)
        elif alert and not cause:
            time_us = to_microseconds(alert.observed_at) if self.time_us is None else self.time_us
            self.clear(key, time_us, self._intervals.covering(time_us), cleared)

    def move(self, key: str, new_key: str) -> None:
        self.open[new_key] = self.open.pop(key)
        self._changed = True

    def report(
        self,
        key: str,
        observed_us: int,
        interval: Interval | None,
        summary: str,
        evidence: object = "",
        reference: str | None = None,
        **details: Any,
    ) -> None:
        """Raises or updates the alert. `reference` names its input, if not the base point held."""
        state: AlertState = "updated" if key in self.open else "raised"
        event = self._event(key, state, observed_us, interval, summary, evidence, details)
        self.open[key] = event
        outgoing = Outgoing(event, reference or _reference(interval), self._caused_at)
        is_first_doubt = KINDS[event.kind].doubts_verdict and state == "raised"
        (self.put_first if is_first_doubt else self._outputs.append)(outgoing)

    def clear(
        self,
        key: str,
        observed_us: int,
        interval: Interval | None,
        summary: str,
        evidence: object = "",
        **details: Any,
    ) -> None:
        """Does nothing unless the alert is open."""
        if (alert := self.open.get(key)) is None:
            return
        if alert.boundary:
            details |= {"violation_mw": 0.0, "boundary": alert.boundary, "plants": alert.plants}
        if interval is None:
            details["interval_start"] = alert.interval_start
        event = self._event(key, "cleared", observed_us, interval, summary, evidence, details)
        self._outputs.append(Outgoing(event, _reference(interval), self._caused_at))
        del self.open[key]

    def take_writes(self) -> dict[str, bytes | None]:
        changed, self._changed = self._changed, False
        return {"alerts": self._record.model_dump_json().encode()} if changed else {}

    def _event(
        self,
        key: str,
        state: AlertState,
        observed_us: int,
        interval: Interval | None,
        summary: str,
        evidence: object,
        details: dict[str, Any],
    ) -> Alert:
        # Before any input there is only the wall clock, which instances do not share.
        dated_us = observed_us if interval or key in self.open else None
        event_id = digest_of(self._area, key, state, dated_us, evidence)
        repeats = self._record.repeats
        count = repeats.pop(event_id, 0)
        repeats[event_id] = count + 1
        if len(repeats) > _EVENTS_REMEMBERED:
            del repeats[next(iter(repeats))]
        event_id = digest_of(event_id, count) if count else event_id
        kind, before = kind_of(key), self.open.get(key)
        observed_at = from_microseconds(observed_us)
        start = from_microseconds(interval.start_us) if interval else None
        alert = Alert(
            id=event_id,
            episode=before.episode if before else event_id,
            area=self._area,
            kind=kind,
            state=state,
            severity=KINDS[kind].severity,
            flow_model=self._flow_model,
            summary=summary,
            observed_at=observed_at,
            raised_at=before.raised_at if before else observed_at,
            **({"interval_start": start} | details),
        )
        self._changed = True
        return alert


def _reference(interval: Interval | None) -> str | None:
    return interval.record.origin.reference if interval else None


def key_for(kind: AlertKind, interval: Interval) -> str:
    return f"{kind}/{interval.start_us}"


def kind_of(key: str) -> AlertKind:
    return key.partition("/")[0]  # type: ignore[return-value]
