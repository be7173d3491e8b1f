"""When `outside_region` is raised, updated and cleared.

Invariants: only a point outside raises or updates the alert, and only a point checked to be inside
clears it. Delays run on the times of the points, and a point that disagrees restarts them. Late
points have an alert of their own, without delays, which lasts until the next point says otherwise.
"""

import math
from typing import Any

import numpy as np

from gridpab.area.intervals import Interval
from gridpab.area.judge import listing
from gridpab.area.present import LiveReading
from gridpab.area.records import US_PER_S, ExcursionRecord, digest_of
from gridpab.area.samples import Finding, Point, described
from gridpab.area.state import State
from gridpab.area.window import pick
from gridpab.arrays import Floats
from gridpab.messages.alert import Alert
from gridpab.messages.odps import to_microseconds
from gridpab.solver.types import Verdict

LIVE_KEY = "outside_region"
LATE_KEY = "outside_region/late"
_UPDATE_MW = 1.0
_UPDATE_SHARE = 0.2
_MOST_PINNED = 256
_SPANS_KEPT = 16


class Excursions:
    """Both alerts. A scan within `jitter_us` of a reported excursion belongs to that one."""

    def __init__(self, state: State, jitter_us: int) -> None:
        self._state, self._jitter_us = state, jitter_us
        settings, progress = state.settings, state.progress
        delays_s = settings.on_delay_s, settings.off_delay_s
        self._live = Excursion(state, LIVE_KEY, progress.excursion, *delays_s)
        self._late = Excursion(state, LATE_KEY, progress.late_excursion, 0, 0)

    def observe(self, reading: LiveReading) -> None:
        """For the present."""
        self._observe(self._live, reading)

    def observe_passed(self, reading: LiveReading) -> None:
        """For a scan just behind the present, which may raise the alert but not clear it."""
        is_open = LIVE_KEY in self._state.ledger.open
        if reading.is_outside and not is_open and not self._is_reported(reading):
            self._observe(self._live, reading)

    def observe_withheld(self, readings: list[LiveReading]) -> None:
        """For points that were not allowed to count as inside, under their new base point."""
        if LIVE_KEY not in self._state.ledger.open:
            for reading in readings:
                self._observe(self._live, reading)

    def report_late(self, reading: LiveReading, *, is_merged: bool = False) -> bool:
        """Whether it is outside, and no other alert has said so."""
        alerts = self._state.ledger.open
        is_reported = (is_merged and LIVE_KEY in alerts) or self._is_reported(reading)
        if reading.is_outside and LATE_KEY not in alerts and is_reported:
            if reading.sample.scanned:
                self._widen_span(reading.time_us)
            return False
        self._observe(self._late, reading)
        return reading.is_outside

    def end_late(self, reading: LiveReading) -> None:
        if reading.point and LATE_KEY in self._state.ledger.open:
            summary = "The late points end here; newer points give the present state."
            self._late.close(reading.point, summary)

    def adopt_late(self) -> None:
        """The late points were the present after all, so their alert goes on as the live one."""
        ledger = self._state.ledger
        if LATE_KEY in ledger.open and LIVE_KEY not in ledger.open:
            ledger.move(LATE_KEY, LIVE_KEY)
            self._state.progress.excursion.reported_for = ""

    def go_back(self) -> None:
        progress = self._state.progress
        progress.excursion.since_us, progress.reported_us = None, []
        self.adopt_late()

    def _observe(self, excursion: "Excursion", reading: LiveReading) -> None:
        if reading.point is None or reading.finding is None:
            return
        excursion.observe(reading.point, reading.finding)
        if reading.is_outside and reading.sample.scanned and excursion.is_open:
            self._widen_span(reading.time_us)

    def _is_reported(self, reading: LiveReading) -> bool:
        alert, time_us = self._state.ledger.open.get(LIVE_KEY), reading.time_us
        if alert and time_us >= to_microseconds(alert.raised_at):
            return True
        return reading.sample.scanned and self._span_of(time_us) is not None

    def _span_of(self, time_us: int) -> int | None:
        spans = enumerate(self._state.progress.reported_us)
        near = self._jitter_us
        return next((at for at, (a, b) in spans if a - near <= time_us <= b + near), None)

    def _widen_span(self, time_us: int) -> None:
        spans, at = self._state.progress.reported_us, self._span_of(time_us)
        start_us, end_us = (time_us, time_us) if at is None else spans.pop(at)
        spans[:] = [*spans, (min(start_us, time_us), max(end_us, time_us))][-_SPANS_KEPT:]


class Excursion:
    def __init__(
        self, state: State, key: str, record: ExcursionRecord, on_s: float, off_s: float
    ) -> None:
        self._state, self._key, self._record = state, key, record
        self._on_s, self._off_s = on_s, off_s

    @property
    def is_open(self) -> bool:
        return self._key in self._state.ledger.open

    def observe(self, point: Point, finding: Finding) -> None:
        alert, verdict = self._state.ledger.open.get(self._key), finding.verdict
        if verdict is None:
            if alert:
                self._record.since_us = None
        elif alert is None:
            if self._has_lasted(verdict.outside, point, self._on_s):
                self._report(point, verdict, finding.error_mw)
        elif not verdict.outside:
            if self._has_lasted(not self._hovers(alert, point), point, self._off_s):
                self.close(
                    point, f"The {point.interval.subject} are back inside the dispatchable region."
                )
        else:
            self._record.since_us = None
            if self._is_news(alert, point, verdict, finding.error_mw):
                self._report(point, verdict, finding.error_mw)

    def close(self, point: Point, summary: str) -> None:
        event = self._key, point.time_us, point.interval, summary, self._evidence(point)
        self._state.ledger.clear(*event, late=self._key == LATE_KEY)

    def _report(self, point: Point, verdict: Verdict, error_mw: Floats) -> None:
        late, interval = self._key == LATE_KEY, point.interval
        subject = "A point that came late was" if late else f"The {interval.subject} are"
        fields = violation_fields(subject, verdict, interval, error_mw)
        if lacking := [interval.plants[at] for at in np.flatnonzero(np.isnan(point.error_mw))]:
            fields["summary"] += (
                f" That is the least it can be, whatever the output of {listing(lacking)}."
            )
        if point.flaws:
            fields["summary"] += f" Note that {described(point.flaws)}."
        event = self._key, point.time_us, interval
        self._state.ledger.report(*event, evidence=self._evidence(point), late=late, **fields)
        self._record.reported_for = self._basis(point)
        pinned = interval.record.pinned
        pinned[point.time_us] = error_mw.tolist()
        if len(pinned) > _MOST_PINNED:
            del pinned[next(iter(pinned))]
        interval.record.changes += 1
        self._state.intervals.touch(interval)

    def _has_lasted(self, holds: bool, point: Point, delay_s: float) -> bool:
        record = self._record
        if holds and (record.since_us is None or point.time_us < record.since_us):
            record.since_us = point.time_us
        if holds and point.time_us - (record.since_us or 0) < delay_s * US_PER_S:
            return False
        record.since_us = None
        return holds

    def _is_news(self, alert: Alert, point: Point, verdict: Verdict, error_mw: Floats) -> bool:
        if self._record.reported_for != self._basis(point) or alert.boundary is None:
            return True
        still_crossed = np.dot(alert.boundary.coefficients, error_mw) > alert.boundary.limit_mw
        return not still_crossed or has_changed(
            self._state, alert.violation_mw or 0.0, verdict.violation_mw
        )

    def _hovers(self, alert: Alert, point: Point) -> bool:
        """Whether a step of the deadband towards the alert's boundary leaves the region."""
        deadband_mw, interval = self._state.settings.deadband_mw, point.interval
        if not deadband_mw or alert.boundary is None or alert.plants is None:
            return False
        coefficients = np.array(alert.boundary.coefficients)
        normal = np.nan_to_num(pick(coefficients, alert.plants, interval.plants))
        if not normal.any():
            return False
        step_mw = normal * (deadband_mw / (normal @ normal))
        if self._is_inside(point._replace(error_mw=point.error_mw + step_mw)):
            return False
        # With less room than the deadband at the forecast itself, the alert could never clear.
        from_forecast = point._replace(error_mw=interval.scheduled_error_mw + step_mw, flaws={})
        return self._is_inside(from_forecast) or interval.record.forecast_outside

    def _is_inside(self, point: Point) -> bool:
        judge = self._state.judge
        return judge is not None and judge.check([point])[0].is_inside

    def _basis(self, point: Point) -> str:
        judge = self._state.judge
        return point.interval.digest + (judge.digest if judge else "")

    def _evidence(self, point: Point) -> str:
        return digest_of(self._basis(point), point.error_mw.tolist())


def has_changed(state: State, reported_mw: float, mw: float) -> bool:
    """Whether an amount has moved far enough to be reported again."""
    step_mw = max(_UPDATE_MW, state.settings.deadband_mw, _UPDATE_SHARE * reported_mw)
    return abs(mw - reported_mw) >= step_mw


def violation_fields(
    subject: str, verdict: Verdict, interval: Interval, error_mw: Floats
) -> dict[str, Any]:
    # Rounded up, so that a violation is never understated.
    amount = f"{math.ceil(round(10 * verdict.violation_mw, 4)) / 10:.1f}"
    cause = f" {verdict.boundary.cause}" if verdict.boundary else ""
    return {
        "summary": f"{subject} outside the dispatchable region by {amount} MW.{cause}",
        "violation_mw": verdict.violation_mw,
        "boundary": verdict.boundary,
        "advice": verdict.advice,
        "plants": list(interval.plants),
        "error_mw": error_mw.tolist(),
    }
