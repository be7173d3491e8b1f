"""Spreads a history over worker processes and gathers the intervals in order."""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor, Future
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from itertools import chain, islice, pairwise

import numpy as np

from gridpab.errors import SolveError
from gridpab.messages.base_point import BasePoint
from gridpab.messages.network import Network
from gridpab.replay.backtest.judge import Points, Task, judge
from gridpab.replay.backtest.records import JudgedInterval
from gridpab.solver.types import DEFAULT_MISMATCH_LIMIT

# Fixed, so that the result does not depend on the number of workers.
_INTERVALS_PER_JOB = 24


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


def run_backtest(
    history: History,
    executor: Executor,
    *,
    window: int,
    jobs_ahead: int,
    mismatch_limit: float = DEFAULT_MISMATCH_LIMIT,
) -> Iterator[JudgedInterval]:
    """Each interval sees the latest `window` points before its start, and none after."""
    tasks = _tasks(history, window)
    running: deque[tuple[list[Task], Future[list[JudgedInterval]]]] = deque()
    while batch := list(islice(tasks, _INTERVALS_PER_JOB)):
        points = history.points[batch[0].first : batch[-1].end]
        job = executor.submit(judge, history.network, mismatch_limit, batch, points)
        running.append((batch, job))
        if len(running) > jobs_ahead:
            yield from _collect(*running.popleft())
    while running:
        yield from _collect(*running.popleft())


def _tasks(history: History, window: int) -> Iterator[Task]:
    def row_at(time: datetime) -> int:
        return int(np.searchsorted(history.points.times, np.datetime64(time.replace(tzinfo=None))))

    for point, following in pairwise(chain(history.base_points, [None])):
        assert point is not None
        end = point.interval_start + timedelta(seconds=point.interval_s)
        if following is not None:
            # Where intervals overlap, the later base point has taken over.
            end = min(end, following.interval_start)
        live = row_at(point.interval_start)
        yield Task(point, max(live - window, 0), live, row_at(end))


def _collect(batch: list[Task], job: Future[list[JudgedInterval]]) -> list[JudgedInterval]:
    try:
        return job.result()
    except SolveError as error:
        return [task.failed(f"the worker failed: {error}") for task in batch]
