"""The open alerts, and the ids of their events."""

from typing import Any

from gridpab.area.intervals import Interval
from gridpab.area.records import AlertsRecord, Outgoing, digest_of
from gridpab.messages.alert import KINDS, Alert, AlertKind, AlertState
from gridpab.messages.odps import from_microseconds

_EVENTS_REMEMBERED = 128


class Ledger:
    """One alert can be open for each key: a kind, or a kind and an interval.

    An id comes from what the event is about and from nothing local, so every instance gives it
    the same. When an event truly happens again (a row is corrected, and corrected back), a count
    joins in, lest consumers drop it as a duplicate.
    """

    def __init__(self, area: str, saved: bytes | None, outputs: list[Outgoing]) -> None:
        self._area, self._outputs = area, outputs
        self._record = AlertsRecord.model_validate_json(saved) if saved else AlertsRecord()
        self.open = self._record.open
        self._changed = False
        self.caused_at: float | None = None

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
        self.open[key] = self._emit(key, state, observed_us, interval, summary, evidence, details)
        if reference:
            self._outputs[-1] = self._outputs[-1]._replace(correlation_id=reference)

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
        self._emit(key, "cleared", observed_us, interval, summary, evidence, details)
        del self.open[key]

    def take_writes(self) -> dict[str, bytes | None]:
        changed, self._changed = self._changed, False
        return {"alerts": self._record.model_dump_json().encode()} if changed else {}

    def _emit(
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
            summary=summary,
            observed_at=observed_at,
            raised_at=before.raised_at if before else observed_at,
            **({"interval_start": start} | details),
        )
        reference = interval.record.origin.reference if interval else None
        self._outputs.append(Outgoing(alert, reference, self.caused_at))
        self._changed = True
        return alert


def key_for(kind: AlertKind, interval: Interval) -> str:
    return f"{kind}/{interval.start_us}"


def kind_of(key: str) -> AlertKind:
    return key.partition("/")[0]  # type: ignore[return-value]
