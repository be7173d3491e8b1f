"""The trend of room and risk, and the history of alerts. Both are bounded, and both are optional
records of the store: nothing is decided from them."""

import threading
from collections import deque
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Generic, TypeVar

from pydantic import BaseModel, ValidationError

from gridpab.explain.limits import limit_title, titled
from gridpab.messages.alert import Alert
from gridpab.messages.odps import from_microseconds, to_microseconds
from gridpab.runtime.status import DAY, TREND_STEP_S, PastAlert, Status, TrendStep

# Twice a day's, so that a stretch of wrong times does not push the true day out.
MOST_STEPS = 2 * DAY // timedelta(seconds=TREND_STEP_S)
MOST_ALERTS = 1000
_LONGEST_TEXT = 300

_Entry = TypeVar("_Entry", bound=BaseModel)


class _Shelf(Generic[_Entry]):
    """Entries by key. The one that has gone unchanged for longest makes way."""

    def __init__(
        self, prefix: str, kind: type[_Entry], most: int, records: Mapping[str, bytes | None]
    ) -> None:
        self._prefix, self._most = prefix, most
        found = []
        for key, body in records.items():
            if body and key.startswith(prefix):
                order, _, text = body.partition(b" ")
                with suppress(ValidationError, ValueError):
                    found.append((int(order), key, kind.model_validate_json(text)))
        found.sort(key=lambda each: each[0])
        self._order = found[-1][0] if found else 0
        self.entries = {key.removeprefix(prefix): entry for _, key, entry in found}
        self.writes: deque[tuple[str, bytes | None]] = deque()

    def put(self, key: str, entry: _Entry) -> None:
        if self.entries.get(key) == entry:
            return
        self._order += 1
        self.entries.pop(key, None)
        self.entries[key] = entry
        body = b"%d %s" % (self._order, entry.model_dump_json().encode())
        self.writes.append((self._prefix + key, body))
        while len(self.entries) > self._most:
            oldest = next(iter(self.entries))
            del self.entries[oldest]
            self.writes.append((self._prefix + oldest, None))


class LastDay:
    """The service's thread notes alerts and takes the writes, and waits for no lock to do so.

    Any thread may do the rest.
    """

    def __init__(self, records: Mapping[str, bytes | None], open_alerts: Iterable[Alert]) -> None:
        self._lock = threading.Lock()
        self._steps = _Shelf("trend/", TrendStep, MOST_STEPS, records)
        self._alerts = _Shelf("past_alert/", PastAlert, MOST_ALERTS, records)
        for alert in open_alerts:
            self.note_alert(alert)

    def note_alert(self, alert: Alert) -> None:
        """An episode keeps the words with which it was raised."""
        entry = self._alerts.entries.get(alert.episode) or PastAlert(
            episode=alert.episode,
            kind=alert.kind,
            severity=alert.severity,
            raised_at=alert.raised_at,
            summary=alert.summary[:_LONGEST_TEXT],
            limit=_limit_of(alert)[:_LONGEST_TEXT] or None,
            interval_start=alert.interval_start,
        )
        cleared_at = alert.observed_at if alert.state == "cleared" else None
        self._alerts.put(alert.episode, entry.model_copy(update={"cleared_at": cleared_at}))

    def note(self, status: Status) -> None:
        """A step keeps the worst that was seen in it. Without a verdict nothing is noted."""
        live, state = status.live, status.standing.state
        if live is None or state == "unknown":
            return
        step_us = TREND_STEP_S * 10**6
        start_us = to_microseconds(live.time) // step_us * step_us
        rooms_mw = [live.room.mw] if live.room else []
        risks = [each.foreseen for each in status.intervals if each.start == live.interval_start]
        with self._lock:
            if before := self._steps.entries.get(str(start_us)):
                rooms_mw.append(before.room_mw)
                risks.append(before.probability)
            step = TrendStep(
                start=from_microseconds(start_us),
                room_mw=min((round(mw, 3) for mw in rooms_mw if mw is not None), default=None),
                probability=max((each for each in risks if each is not None), default=None),
                outside=state == "outside" or bool(before and before.outside),
            )
            self._steps.put(str(start_us), step)

    def until(self, end: datetime | None) -> tuple[list[TrendStep], list[PastAlert]]:
        """The day's steps, oldest first, and the alerts that were open in it, newest first."""
        steps = list(self._steps.entries.copy().values())
        alerts = list(self._alerts.entries.copy().values())
        end = end or max((each.start for each in steps), default=None)
        if end:
            steps = [each for each in steps if timedelta(0) <= end - each.start < DAY]
            alerts = [each for each in alerts if end - (each.cleared_at or end) < DAY]
        steps.sort(key=lambda step: step.start)
        return steps, sorted(alerts, key=lambda alert: alert.raised_at)[::-1]

    def take_writes(self) -> dict[str, bytes | None]:
        queues = self._steps.writes, self._alerts.writes
        return dict(queue.popleft() for queue in queues for _ in range(len(queue)))


def _limit_of(alert: Alert) -> str:
    if alert.agc and alert.agc.overloads:
        return titled(alert.agc.overloads[0].kind, alert.agc.overloads[0].id)
    return limit_title(alert.boundary) if alert.boundary else ""
