"""Takes a Status from the area. Its LPs run on a checker of their own, off the service's thread."""

import threading
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from itertools import compress
from typing import Any, cast

import numpy as np
import structlog

from gridpab.area.area import Area
from gridpab.area.intervals import Interval
from gridpab.area.judge import Judge
from gridpab.area.standing import Working, decisive, standing
from gridpab.messages.boundaries import BoundarySet
from gridpab.messages.odps import from_microseconds
from gridpab.model.capped import at_cap
from gridpab.runtime.background import Background
from gridpab.runtime.status import IntervalSummary, LivePoint, Status, WindowSample
from gridpab.solver.checker import Checker
from gridpab.solver.types import Margin

_INTERVALS_EITHER_SIDE = 12

log = structlog.get_logger()


class Snapshots:
    def __init__(self, area: Area, instance: str, background: Background) -> None:
        self._area, self._instance, self._background = area, instance, background
        self._lock = threading.Lock()
        self._checker: tuple[object, Checker] | None = None
        self._answers: dict[str, tuple[object, Any]] = {}

    def take(self, working: Working, samples: dict[int, WindowSample]) -> Callable[[], Status]:
        """Call it while the area is at rest, and what it returns afterwards."""
        state = self._area.state
        current, judge = state.current, state.judge
        body = self._area.sets.published(current) if current else None
        live, verdict = self._live_point(), standing(state, working)
        published = [each.record.set_published_at or 0 for each in state.intervals]
        status = Status(
            area=state.settings.area,
            instance=self._instance,
            standing=verdict,
            working=working,
            network_name=judge.network.name if judge else None,
            base_point=None,
            base_point_received_at=_wall(current.record.origin.received_at if current else None),
            boundary_set=None,
            set_published_at=_wall(current.record.set_published_at if current and body else None),
            window_points=len(state.window),
            window_span_s=state.window.span_s,
            scores=dict(state.progress.scores),
            calibration=state.progress.calibration,
            clock=state.settings.clock,
            zone_loads_mw=current.record.zone_loads_mw if current else [],
            flow_model=state.settings.flow_model,
            sample=samples.get(current.start_us) if current and body else None,
            live=live,
            open_alerts=list(state.ledger.open.values()),
            intervals=[_summary(each) for each in self._nearby()],
            outline=partial(self._ask, judge, current, "outline"),
            last_set_at=_wall(max(published, default=None)),
        )
        reading = decisive(state)
        judged_in = reading.point.interval if reading and reading.point else None

        def finish() -> Status:
            point = live
            if live and live.verdict and judge and judged_in and verdict.state != "unknown":
                point = replace(live, margin=self._margin_at(judge, judged_in, live))
            return replace(
                status,
                live=point,
                base_point=current.base_point if current else None,
                boundary_set=BoundarySet.model_validate_json(body) if body else None,
            )

        return finish

    def _live_point(self) -> LivePoint | None:
        reading = decisive(self._area.state)
        if reading is None or reading.point is None or reading.finding is None:
            return None
        interval = reading.point.interval
        output_mw = interval.forecast_mw + reading.point.error_mw
        capped = at_cap(output_mw, interval.forecast_mw, interval.limit_mw)
        return LivePoint(
            time=from_microseconds(reading.time_us),
            received_at=datetime.fromtimestamp(reading.received_at, UTC),
            interval_start=from_microseconds(interval.start_us),
            plants=list(interval.plants),
            error_mw=reading.point.error_mw,
            verdict=reading.finding.verdict,
            margin=None,
            flaws=reading.point.flaws,
            at_cap=list(compress(interval.plants, capped)),
        )

    def _nearby(self) -> list[Interval]:
        state = self._area.state
        past = [each for each in state.intervals if state.is_past(each)]
        coming = [each for each in state.intervals if not state.is_past(each)]
        return past[-_INTERVALS_EITHER_SIDE:] + coming[: _INTERVALS_EITHER_SIDE + 1]

    def _margin_at(self, judge: Judge, interval: Interval, live: LivePoint) -> Margin | None:
        if live.verdict and live.verdict.outside:
            return Margin(0.0, 0.0, live.verdict.boundary)
        if live.flaws:
            return None
        return cast(Margin | None, self._ask(judge, interval, "margin", live.error_mw))

    def _ask(self, judge: Judge | None, interval: Interval | None, what: str, *given: Any) -> Any:
        """The checker's method of this name, or None. The last answer of each is kept."""
        if judge is None or interval is None:
            return None
        basis = judge.digest, interval.digest
        key = basis, [np.asarray(each).tolist() for each in given]
        with self._lock, self._background.polite():
            try:
                if self._checker is None or self._checker[0] != basis:
                    self._checker = None
                    if judge.is_slow(interval):
                        return None
                    self._checker = basis, judge.checkers.of(interval.base_point)
                if self._answers.get(what, (None,))[0] != key:
                    self._answers[what] = key, getattr(self._checker[1], what)(*given)
                return self._answers[what][1]
            except Exception as error:
                log.warning("status_lp_failed", reason=str(error))
                self._checker = None
                return None


def _summary(interval: Interval) -> IntervalSummary:
    record, found = interval.record, interval.record.summary
    return IntervalSummary(
        start=from_microseconds(interval.start_us),
        interval_s=interval.length_s,
        live_points=record.live_points,
        live_outside=record.live_outside,
        worst_violation_mw=record.worst_violation_mw,
        probability=record.probability if found else None,
        window_total=found.total if found else None,
        window_outside=found.outside if found else None,
        **found.model_dump(include={"boundaries", "complete", "leading_cause"}) if found else {},
    )


def _wall(unix_s: float | None) -> datetime | None:
    return datetime.fromtimestamp(unix_s, UTC) if unix_s else None
