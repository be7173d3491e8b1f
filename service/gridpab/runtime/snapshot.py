"""Takes a Status from the area. Its LPs run on a checker of their own, off the service's thread."""

import threading
import time
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from itertools import compress
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
import structlog

from gridpab.analysis.room import Position
from gridpab.area.area import Area
from gridpab.area.intervals import Interval
from gridpab.area.judge import Judge
from gridpab.area.standing import Working, decisive, standing
from gridpab.arrays import Floats
from gridpab.explain.limits import limit_title
from gridpab.explain.surroundings import Surroundings, surroundings
from gridpab.lazy import lazy
from gridpab.messages.boundaries import Boundary, BoundarySet
from gridpab.messages.odps import from_microseconds
from gridpab.model.capped import at_cap
from gridpab.runtime.background import Background
from gridpab.runtime.last_day import LastDay
from gridpab.runtime.status import (
    IntervalSummary,
    LivePoint,
    Status,
    WindowSample,
    known_boundaries,
)
from gridpab.solver.checker import Checker
from gridpab.solver.room import Room, RoomFinder, least_room
from gridpab.solver.types import Margin

_INTERVALS_EITHER_SIDE = 12
_ROOM_BUDGET_S = 0.2
_SAMPLE_EVERY_S = 1.0
# After each sample of the trend, so many times its CPU time passes before the next.
_REST_RATIO = 20

_Answer = TypeVar("_Answer")

log = structlog.get_logger()


class _Tools:
    """What answers questions about one base point, and the last answer to each."""

    def __init__(self, basis: object, checker: Checker) -> None:
        self.basis, self.checker = basis, checker
        self.answers: dict[str, tuple[object, Any]] = {}

    @lazy
    def finder(self) -> RoomFinder:
        return RoomFinder(self.checker.workspace)


class _Where(NamedTuple):
    judge: Judge | None
    interval: Interval | None


class Snapshots:
    def __init__(self, area: Area, instance: str, background: Background, day: LastDay) -> None:
        self._area, self._instance, self._background = area, instance, background
        self._day, self._lock = day, threading.Lock()
        self._tools: _Tools | None = None
        self._failed: dict[str, object] = {}
        self._parsed: dict[bytes, BoundarySet] = {}

    def keep_sampling(self, status: Callable[[], Status], ended: threading.Event) -> None:
        """Feeds the trend, whether or not anyone looks at the page. It needs a thread."""
        rest_s = _SAMPLE_EVERY_S
        while not ended.wait(rest_s):
            started_s = time.thread_time()
            try:
                status()
            except Exception as error:
                log.warning("trend_failed", reason=str(error))
            rest_s = max(_SAMPLE_EVERY_S, _REST_RATIO * (time.thread_time() - started_s))

    def take(self, working: Working, samples: dict[int, WindowSample]) -> Callable[[], Status]:
        """Call it while the area is at rest, and what it returns afterwards."""
        state = self._area.state
        current, judge = state.current, state.judge
        body = self._area.sets.published(current) if current else None
        live, verdict = self._live_point(), standing(state, working)
        published = [each.record.set_published_at or 0 for each in state.intervals]
        nearby, here = self._nearby(), _Where(judge, current)
        bodies = [None if state.is_past(e) else self._area.sets.published(e) for e in nearby]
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
            intervals=[_summary(each) for each in nearby],
            outline=partial(self._outline, here),
            last_set_at=_wall(max(published, default=None)),
            caution_room_mw=state.settings.caution_room_mw,
            risk_threshold=state.settings.risk_threshold,
            plans=state.settings.plan_risk is not None,
            around=partial(self._around, here),
        )
        reading = decisive(state)
        judged_in = reading.point.interval if reading and reading.point else None

        def finish() -> Status:
            sets = self._parse([body, *bodies])
            found, point = sets[0], live
            if live and live.verdict and verdict.state != "unknown":
                there = _Where(judge, judged_in)
                known = known_boundaries(found) if judged_in is current else []
                room = self._room(there, live, known, found and found.id)
                point = replace(live, margin=self._margin(there, live), room=room)
            whole = replace(
                status,
                live=point,
                base_point=current.base_point if current else None,
                boundary_set=found,
                intervals=list(map(_with_outlook, status.intervals, sets[1:])),
            )
            self._day.note(whole)
            trend, past_alerts = self._day.until(whole.present_time)
            return replace(whole, trend=trend, past_alerts=past_alerts)

        return finish

    def _parse(self, bodies: list[bytes | None]) -> list[BoundarySet | None]:
        before = self._parsed
        self._parsed = parsed = {
            body: before.get(body) or BoundarySet.model_validate_json(body)
            for body in set(bodies)
            if body
        }
        return [parsed[body] if body else None for body in bodies]

    def _live_point(self) -> LivePoint | None:
        reading = decisive(self._area.state)
        if reading is None or reading.point is None or reading.finding is None:
            return None
        interval = reading.point.interval
        output_mw = interval.forecast_mw + reading.point.error_mw
        capped = at_cap(output_mw, interval.forecast_mw, interval.limit_mw)
        flaws, finding = reading.point.flaws, reading.finding
        known_mw = finding.error_mw
        if not finding.is_outside:
            known_mw = np.where([plant in flaws for plant in interval.plants], np.nan, known_mw)
        ranges_mw = interval.forecast_mw, interval.highest_error_mw, interval.limit_mw
        held_s = self._area.state.scans.held_s(reading.time_us) if reading.sample.scanned else {}
        return LivePoint(
            time=from_microseconds(reading.time_us),
            received_at=datetime.fromtimestamp(reading.received_at, UTC),
            interval_start=from_microseconds(interval.start_us),
            plants=list(interval.plants),
            error_mw=reading.point.error_mw,
            verdict=finding.verdict,
            margin=None,
            flaws=flaws,
            at_cap=list(compress(interval.plants, capped)),
            held_s=held_s,
            position=Position.of(known_mw, *ranges_mw) if finding.verdict else None,
        )

    def _nearby(self) -> list[Interval]:
        state = self._area.state
        past = [each for each in state.intervals if state.is_past(each)]
        coming = [each for each in state.intervals if not state.is_past(each)]
        return past[-_INTERVALS_EITHER_SIDE:] + coming[: _INTERVALS_EITHER_SIDE + 1]

    def _margin(self, where: _Where, live: LivePoint) -> Margin | None:
        if live.verdict and live.verdict.outside:
            return Margin(0.0, 0.0, live.verdict.boundary)
        if live.flaws:
            return None
        key = live.error_mw.tobytes()
        return self._ask(where, "margin", key, lambda tools: tools.checker.margin(live.error_mw))

    def _room(
        self, where: _Where, live: LivePoint, known: list[Boundary], set_id: object
    ) -> Room | None:
        if (position := live.position) is None:
            return None
        if live.verdict and live.verdict.boundary:
            return least_room(position, live.plants, [*known, live.verdict.boundary])
        key = position.low_mw.tobytes(), position.high_mw.tobytes(), set_id
        return self._ask(
            where, "room", key, lambda tools: tools.finder.room(position, known, _ROOM_BUDGET_S)
        )

    def _outline(
        self, where: _Where, origin_mw: Floats, axes_mw: Floats, half_mw: float
    ) -> Floats | None:
        key = origin_mw.tobytes(), axes_mw.tobytes(), half_mw
        return self._ask(
            where, "outline", key, lambda tools: tools.checker.outline(origin_mw, axes_mw, half_mw)
        )

    def _around(self, where: _Where, boundary: Boundary) -> Surroundings | None:
        def answer(tools: _Tools) -> Surroundings:
            return surroundings(tools.checker.workspace.problem, boundary)

        return self._ask(where, "around", (boundary.id, boundary.coefficients), answer)

    def _ask(
        self, where: _Where, what: str, key: object, answer: Callable[[_Tools], _Answer]
    ) -> _Answer | None:
        """None if it would need a long preparation, or if it fails. That is not tried twice."""
        judge, interval = where
        if judge is None or interval is None:
            return None
        basis = judge.digest, interval.digest
        with self._lock, self._background.polite():
            if self._failed.get(what) == (basis, key):
                return None
            try:
                if self._tools is None or self._tools.basis != basis:
                    self._tools = None
                    if judge.is_slow(interval):
                        return None
                    self._tools = _Tools(basis, judge.checkers.of(interval.base_point))
                answers = self._tools.answers
                if answers.get(what, (None,))[0] != key:
                    answers[what] = key, answer(self._tools)
                return cast(_Answer, answers[what][1])
            except Exception as error:
                log.warning("status_lp_failed", reason=str(error))
                self._tools, self._failed[what] = None, (basis, key)
                return None


def _summary(interval: Interval) -> IntervalSummary:
    record, found, forecasts = interval.record, interval.record.summary, interval.record.forecasts
    return IntervalSummary(
        start=from_microseconds(interval.start_us),
        interval_s=interval.length_s,
        live_points=record.live_points,
        live_outside=record.live_outside,
        worst_violation_mw=record.worst_violation_mw,
        probability=record.probability if found else None,
        probability_before=forecasts[min(forecasts)].probability if forecasts else None,
        forecast_outside=record.forecast_outside,
        window_total=found.total if found else None,
        window_outside=found.outside if found else None,
        **found.model_dump(include={"boundaries", "complete", "leading_cause"}) if found else {},
    )


def _with_outlook(summary: IntervalSummary, found: BoundarySet | None) -> IntervalSummary:
    if found is None:
        return summary
    more: dict[str, object] = {"plan": found.plan}
    for likely in found.risk.boundaries[:1] if found.risk else ():
        more |= {"likely_limit": limit_title(likely), "likely_cause": likely.cause}
    return summary.model_copy(update=more)


def _wall(unix_s: float | None) -> datetime | None:
    return datetime.fromtimestamp(unix_s, UTC) if unix_s else None
