"""Takes a Status from the area. Its LPs run on a Solver of their own, off the service's thread."""

import threading
import time
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from typing import Any, cast

import numpy as np
import structlog

from gridpab.area.area import Area
from gridpab.area.intervals import Interval
from gridpab.area.judge import Judge
from gridpab.area.standing import Working, standing
from gridpab.messages.boundaries import BoundarySet
from gridpab.messages.odps import from_microseconds
from gridpab.runtime.status import IntervalSummary, LivePoint, Status, WindowSample
from gridpab.solver.solver import Solver
from gridpab.solver.types import Margin, Verdict

_INTERVALS_EITHER_SIDE = 12

log = structlog.get_logger()


class Snapshots:
    def __init__(self, area: Area, instance: str) -> None:
        self._area, self._instance = area, instance
        self._lock = threading.Lock()
        self._solver: tuple[str, Solver] | None = None
        self._answers: dict[str, tuple[object, Any]] = {}

    def take(self, working: Working, samples: dict[int, WindowSample]) -> Callable[[], Status]:
        """Call it while the area is at rest, and what it returns afterwards."""
        state = self._area.state
        current, judge = state.current, state.judge
        body = self._area.sets.published(current) if current else None
        live, verdict = self._live_point(), standing(self._area, working, time.time())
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
            sample=samples.get(current.start_us) if current and body else None,
            live=live,
            open_alerts=list(state.ledger.open.values()),
            intervals=[_summary(each) for each in self._nearby()],
            outline=partial(self._ask, judge, current, "outline"),
            last_set_at=_wall(max(published, default=None)),
        )
        record = state.progress.live
        judged_in = state.intervals.starting(record.interval_us) if record else None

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
        state, answer = self._area.state, self._area.live.answer
        live = state.progress.live
        interval = state.intervals.starting(live.interval_us) if live else None
        if live is None or interval is None:
            return None
        unknown_mw = [np.nan] * len(interval.plants)
        return LivePoint(
            time=from_microseconds(live.time_us),
            received_at=datetime.fromtimestamp(live.received_at, UTC),
            interval_start=from_microseconds(interval.start_us),
            plants=list(interval.plants),
            error_mw=np.array(live.error_mw or unknown_mw),
            verdict=answer if isinstance(answer, Verdict) else None,
            margin=None,
        )

    def _nearby(self) -> list[Interval]:
        state = self._area.state
        past = [each for each in state.intervals if state.is_past(each)]
        coming = [each for each in state.intervals if not state.is_past(each)]
        return past[-_INTERVALS_EITHER_SIDE:] + coming[: _INTERVALS_EITHER_SIDE + 1]

    def _margin_at(self, judge: Judge, interval: Interval, live: LivePoint) -> Margin | None:
        if live.verdict and live.verdict.outside:
            return Margin(0.0, 0.0, live.verdict.boundary)
        return cast(Margin | None, self._ask(judge, interval, "margin", live.error_mw))

    def _ask(self, judge: Judge | None, interval: Interval | None, what: str, *given: Any) -> Any:
        """The Solver's method of this name, or None. The last answer of each is kept."""
        if judge is None or interval is None:
            return None
        key = judge.digest, interval.digest, [np.asarray(each).tolist() for each in given]
        with self._lock:
            try:
                if self._solver is None or self._solver[0] != judge.digest:
                    limit = self._area.state.settings.mismatch_limit
                    self._solver = judge.digest, Solver(judge.network, mismatch_limit=limit)
                if self._answers.get(what, (None,))[0] != key:
                    question = getattr(self._solver[1], what)
                    self._answers[what] = key, question(interval.base_point, *given)
                return self._answers[what][1]
            except Exception as error:
                log.warning("status_lp_failed", reason=str(error))
                self._solver = None
                return None


def _summary(interval: Interval) -> IntervalSummary:
    record, found = interval.record, interval.record.summary
    return IntervalSummary(
        start=from_microseconds(interval.start_us),
        interval_s=interval.length_s,
        live_points=record.live_points,
        live_outside=record.live_outside,
        worst_violation_mw=record.worst_violation_mw,
        window_total=found.total if found else None,
        window_outside=found.outside if found else None,
        **found.model_dump(include={"boundaries", "complete", "leading_cause"}) if found else {},
    )


def _wall(unix_s: float | None) -> datetime | None:
    return datetime.fromtimestamp(unix_s, UTC) if unix_s else None
