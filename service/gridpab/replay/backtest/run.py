"""Spreads a history over worker processes and gathers the intervals in order."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from itertools import chain, islice, pairwise

import numpy as np

from gridpab.analysis.risk.learning import Calibration
from gridpab.area.window import pick
from gridpab.errors import SolveError
from gridpab.grid.model import Grid
from gridpab.messages.base_point import BasePoint
from gridpab.messages.network import Network
from gridpab.model.capped import at_cap, caps_mw
from gridpab.model.injections import forecasts_of, injection_ids
from gridpab.replay.backtest.judge import Points, Task, judge
from gridpab.replay.backtest.records import JudgedInterval
from gridpab.solver.types import DEFAULT_MISMATCH_LIMIT

# Fixed, so that the result does not depend on the number of workers.
_INTERVALS_PER_JOB = 24
_JOBS_BEFORE_LEARNING = 16


@dataclass(frozen=True, eq=False)
class History:
    """`base_points` yields `intervals` of them, one for each start, oldest first."""

    title: str
    network: Network
    base_points: Iterable[BasePoint]
    intervals: int
    points: Points
    notes: list[str]
    warnings: list[str] = field(default_factory=list)
    ac: bool = False


def run_backtest(
    history: History,
    executor: Executor,
    *,
    window: int,
    jobs_ahead: int,
    mismatch_limit: float = DEFAULT_MISMATCH_LIMIT,
    notices: Sequence[timedelta] = (timedelta(0),),
    risk: bool = True,
    target: float | None = None,
) -> Iterator[JudgedInterval]:
    """At each of `notices`, shortest first, an interval sees the latest `window` points that are
    before its start and at least that long before it. With a `target`, it follows a plan."""
    points, learner = history.points, _Learner(notices)
    unmarked = np.zeros(points.errors_mw.shape, dtype=bool)
    points = replace(points, capped=unmarked if points.capped is None else points.capped.copy())
    if risk:
        points = replace(points, forecasts_mw=np.full(points.errors_mw.shape, np.nan))
        jobs_ahead = min(jobs_ahead, _JOBS_BEFORE_LEARNING - 1)
    tasks = _tasks(history, points, window, notices)
    running: deque[tuple[list[Task], Future[list[JudgedInterval]]]] = deque()
    while batch := list(islice(tasks, _INTERVALS_PER_JOB)):
        rows = points[batch[0].windows[-1].start : batch[-1].live.stop]
        learnt = learner.for_job(batch[0].base_point.interval_start) if risk else None
        grid = history.network, mismatch_limit, history.ac
        job = executor.submit(judge, *grid, batch, rows, learnt, target)
        running.append((batch, job))
        if len(running) > jobs_ahead:
            yield from learner.noted(_collect(*running.popleft()))
    while running:
        yield from _collect(*running.popleft())


class _Learner:
    """Calibrates each notice on the jobs that are a fixed number behind, and so always done."""

    def __init__(self, notices: Sequence[timedelta]) -> None:
        self._notices = notices
        self._calibrations = [Calibration()] * len(notices)
        self._waiting: deque[tuple[int, JudgedInterval]] = deque()
        self._started = self._done = 0

    def noted(self, records: list[JudgedInterval]) -> list[JudgedInterval]:
        self._waiting += [(self._done, each) for each in records if each.predictions]
        self._done += 1
        return records

    def for_job(self, start: datetime) -> list[Calibration]:
        while self._waiting and self._is_known(*self._waiting[0], start):
            _, record = self._waiting.popleft()
            for at, said in enumerate(record.predictions):
                if said.probability is not None and record.live_points:
                    self._calibrations[at] = self._calibrations[at].updated(
                        said.probability, said.notice_s, record.share_seen
                    )
        self._started += 1
        return list(self._calibrations)

    def _is_known(self, job: int, record: JudgedInterval, start: datetime) -> bool:
        has_ended = start - record.start >= timedelta(seconds=record.interval_s) + self._notices[-1]
        return has_ended and job <= self._started - _JOBS_BEFORE_LEARNING


def _tasks(
    history: History, points: Points, window: int, notices: Sequence[timedelta]
) -> Iterator[Task]:
    """Also writes each base point's forecasts and caps into the rows of its interval."""
    grid = Grid(history.network)

    def rows_before(time: datetime, *, or_at: bool = False) -> int:
        stamp = np.datetime64(time.replace(tzinfo=None))
        return int(np.searchsorted(points.times, stamp, "right" if or_at else "left"))

    for point, following in pairwise(chain(history.base_points, [None])):
        assert point is not None
        start = point.interval_start
        end = start + timedelta(seconds=point.interval_s)
        if following is not None:
            # Where intervals overlap, the later base point has taken over.
            end = min(end, following.interval_start)
        live = range(rows_before(start), rows_before(end))
        rows, ids = points[live.start : live.stop], injection_ids(point)
        forecast_mw, limit_mw = (
            pick(each, ids, points.plant_ids)
            for each in (forecasts_of(point, grid), caps_mw(point))
        )
        if rows.forecasts_mw is not None:
            rows.forecasts_mw[:] = forecast_mw
        if rows.capped is not None:
            rows.capped[:] |= at_cap(rows.errors_mw + forecast_mw, forecast_mw, limit_mw)
        known = [rows_before(start - notice, or_at=bool(notice)) for notice in notices]
        yield Task(point, [range(max(stop - window, 0), stop) for stop in known], live)


def _collect(batch: list[Task], job: Future[list[JudgedInterval]]) -> list[JudgedInterval]:
    try:
        return job.result()
    except SolveError as error:
        return [task.failed(f"the worker failed: {error}") for task in batch]
