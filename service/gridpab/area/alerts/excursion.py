"""When `outside_region` is raised, updated and cleared.

Invariants: only a point outside raises or updates the alert, and only a point checked to be inside
clears it. Delays run on the times of the points, and a point that disagrees restarts them.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridpab.area.alerts.ledger import Ledger
from gridpab.area.intervals import Interval
from gridpab.area.judge import Judge
from gridpab.area.records import US_PER_S, ExcursionRecord, digest_of
from gridpab.area.settings import Settings
from gridpab.area.window import pick
from gridpab.arrays import Floats
from gridpab.messages.alert import Alert
from gridpab.solver.types import Verdict

LIVE_KEY = "outside_region"
LATE_KEY = "outside_region/late"
_UPDATE_MW = 1.0
_UPDATE_SHARE = 0.2
_MOST_PINNED = 256


@dataclass(frozen=True, eq=False)
class Point:
    time_us: int
    interval: Interval
    error_mw: Floats


class Excursion:
    def __init__(
        self, key: str, record: ExcursionRecord, settings: Settings, ledger: Ledger, judge: Judge
    ) -> None:
        self._key, self._record, self._settings = key, record, settings
        self._ledger, self._judge = ledger, judge

    def observe(self, point: Point, verdict: Verdict) -> bool:
        """Whether an event named this point's boundary."""
        alert = self._ledger.open.get(self._key)
        if alert is None:
            if not self._has_lasted(verdict.outside, point, self._settings.on_delay_s):
                return False
        elif not verdict.outside:
            is_clear = not self._hovers(alert, point)
            if self._has_lasted(is_clear, point, self._settings.off_delay_s):
                self.close(point, "The plants are back inside the dispatchable region.")
            return False
        else:
            self._record.since_us = None
            if not self._is_news(alert, point, verdict):
                return False
        self._report(point, verdict)
        return True

    def close(self, point: Point, summary: str) -> None:
        late = self._key == LATE_KEY
        evidence = self._evidence(point)
        self._ledger.clear(self._key, point.time_us, point.interval, summary, evidence, late=late)

    def _report(self, point: Point, verdict: Verdict) -> None:
        late = self._key == LATE_KEY
        subject = "A point that came late was" if late else "The plants are"
        self._ledger.report(
            self._key,
            point.time_us,
            point.interval,
            evidence=self._evidence(point),
            late=late,
            **violation_fields(subject, verdict, point.interval, point.error_mw),
        )
        self._record.reported_for = self._basis(point)
        pinned = point.interval.record.pinned
        pinned[point.time_us] = point.error_mw.tolist()
        if len(pinned) > _MOST_PINNED:
            del pinned[next(iter(pinned))]

    def _has_lasted(self, holds: bool, point: Point, delay_s: float) -> bool:
        record = self._record
        if holds and record.since_us is None:
            record.since_us = point.time_us
        if holds and point.time_us - (record.since_us or 0) < delay_s * US_PER_S:
            return False
        record.since_us = None
        return holds

    def _is_news(self, alert: Alert, point: Point, verdict: Verdict) -> bool:
        if self._record.reported_for != self._basis(point) or alert.boundary is None:
            return True
        reported_mw = alert.violation_mw or 0.0
        step_mw = max(_UPDATE_MW, self._settings.deadband_mw, _UPDATE_SHARE * reported_mw)
        still_crossed = np.dot(alert.boundary.coefficients, point.error_mw) > (
            alert.boundary.limit_mw
        )
        return abs(verdict.violation_mw - reported_mw) >= step_mw or not still_crossed

    def _hovers(self, alert: Alert, point: Point) -> bool:
        """Whether a step of the deadband towards the alert's boundary leaves the region."""
        if not self._settings.deadband_mw or alert.boundary is None or alert.plants is None:
            return False
        coefficients = np.array(alert.boundary.coefficients)
        normal = np.nan_to_num(pick(coefficients, alert.plants, point.interval.plants))
        if not normal.any():
            return False
        step_mw = normal * (self._settings.deadband_mw / (normal @ normal))
        if self._is_inside(point.interval, point.error_mw + step_mw):
            return False
        # With less room than the deadband at the forecast itself, the alert could never clear.
        interval = point.interval
        return self._is_inside(interval, step_mw) or interval.record.forecast_outside

    def _is_inside(self, interval: Interval, error_mw: Floats) -> bool:
        (answer,) = self._judge.check(interval, [error_mw])
        return isinstance(answer, Verdict) and not answer.outside

    def _basis(self, point: Point) -> str:
        return point.interval.digest + self._judge.digest

    def _evidence(self, point: Point) -> str:
        return digest_of(self._basis(point), point.error_mw.tolist())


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
