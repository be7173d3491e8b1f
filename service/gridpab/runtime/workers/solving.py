"""Runs solves on an executor, and gives up on those that overrun."""

import math
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, CancelledError, Future
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import structlog

from gridpab.area.area import Area
from gridpab.area.judge import first_line
from gridpab.area.sets import SolveRequest, Ticket
from gridpab.backends.pool import PoolJob, WorkerCrashed, WorkerPool
from gridpab.runtime.metrics import Metrics
from gridpab.runtime.status import WindowSample
from gridpab.runtime.workers import solve_job
from gridpab.runtime.workers.solve_job import Solved

_SHORTEST_GRACE_S = 5.0
_SUPERSEDED_PATIENCE_S = 2.0
_SAMPLES_KEPT = 40

log = structlog.get_logger()


class Workers(Protocol):
    """Where solves run. A lost worker fails its job with WorkerCrashed."""

    @property
    def size(self) -> int: ...

    @property
    def restarts(self) -> int: ...

    def start(self, request: SolveRequest, network: bytes | None) -> Future[Solved | None]: ...

    def abort(self, job: Future[Solved | None]) -> None: ...

    def close(self) -> None: ...


class LocalWorkers:
    def __init__(self, size: int, *, warm: bool = True) -> None:
        self.size = size
        self._pool = WorkerPool(size, preload=[f"{solve_job.__name__}:warm_up"])
        if warm:
            self._pool.warm_up(1, wait=False)

    @property
    def restarts(self) -> int:
        return self._pool.restarts

    def start(self, request: SolveRequest, network: bytes | None) -> Future[Solved | None]:
        affinity = request.network_digest, hash(request.base_point)
        return self._pool.schedule(solve_job.solve, (request, network), affinity=affinity)

    def abort(self, job: Future[Solved | None]) -> None:
        self._pool.abort(job)

    def close(self) -> None:
        self._pool.kill()


class Finished(NamedTuple):
    job: Future[Solved | None]


@dataclass
class _Run:
    ticket: Ticket
    request: SolveRequest
    submitted_s: float


class Solving:
    """Used from the service's thread; only `post` is called from others."""

    def __init__(
        self, area: Area, workers: Workers, metrics: Metrics, post: Callable[[Finished], None]
    ) -> None:
        self._area, self.workers, self._metrics, self._post = area, workers, metrics, post
        self._runs: dict[Future[Solved | None], _Run] = {}
        self._used_s: dict[int, float] = {}
        self.samples: dict[int, WindowSample] = {}

    @property
    def is_idle(self) -> bool:
        return not self._runs

    def start_due(self, steady_s: float) -> float:
        """Returns when to call again, if nothing happens before."""
        sets = self._area.sets
        while len(self._runs) < self.workers.size:
            if (due := sets.next_solve(steady_s)) is None:
                return sets.next_ready_s()
            ticket, request = due
            used_s = self._used_s.get(ticket.interval.start_us, 0.0)
            if (deadline_s := request.options.deadline_s) and used_s:
                # The attempt after a crash has what is left of the same deadline.
                left_s = max(deadline_s - used_s, deadline_s / 4)
                request = replace(request, options=replace(request.options, deadline_s=left_s))
            self._submit(_Run(ticket, request, steady_s), None)
        return math.inf

    def finish(self, finished: Finished, steady_s: float) -> None:
        if (run := self._runs.pop(finished.job, None)) is None:
            return
        try:
            solved = finished.job.result()
        except (WorkerCrashed, BrokenExecutor, CancelledError) as error:
            self._fail(run, first_line(error), steady_s, crashed=True)
            return
        except Exception as error:
            self._fail(run, first_line(error), steady_s, crashed=False)
            return
        judge = self._area.state.judge
        if solved is not None:
            self._succeed(run, solved, steady_s)
        elif judge and self._area.sets.is_current(run.ticket):
            self._submit(run, judge.body)
        else:
            self._fail(run, "superseded", steady_s, crashed=False)

    def end_overdue(self, steady_s: float) -> None:
        for job, run in list(self._runs.items()):
            deadline_s = run.request.options.deadline_s
            limit_s = math.inf
            if deadline_s is not None:
                limit_s = deadline_s + max(_SHORTEST_GRACE_S, deadline_s / 4)
            started_s = job.started_at if isinstance(job, PoolJob) else run.submitted_s
            if started_s is None:
                # A worker that is slow to start is not a solve that hangs, up to a point.
                started_s = run.submitted_s + 6 * _SHORTEST_GRACE_S
            if not self._area.sets.is_current(run.ticket):
                limit_s = _SUPERSEDED_PATIENCE_S
            if steady_s - started_s > limit_s and not job.done():
                del self._runs[job]
                self.workers.abort(job)
                reason = f"the solve gave no answer in {limit_s:g} s and was stopped"
                if self._fail(run, reason, steady_s, crashed=False):
                    self._metrics.deadline_misses.inc()

    def _submit(self, run: _Run, network: bytes | None) -> None:
        job = self.workers.start(run.request, network)
        self._runs[job] = run
        job.add_done_callback(lambda done: self._post(Finished(done)))

    def _succeed(self, run: _Run, solved: Solved, steady_s: float) -> None:
        found, start_us = solved.boundary_set, run.ticket.interval.start_us
        self._used_s.pop(start_us, None)
        wanted = self._area.sets.solved(run.ticket, found, time.time())
        self._metrics.count_solve(found, steady_s - run.submitted_s, wanted)
        if wanted:
            self.samples.pop(start_us, None)
            self.samples[start_us] = solved.sample
        for held_us in list(self.samples):
            interval = self._area.state.intervals.starting(held_us)
            gone = interval is None or len(self.samples) > _SAMPLES_KEPT
            if gone and interval is not self._area.state.current:
                del self.samples[held_us]

    def _fail(self, run: _Run, reason: str, steady_s: float, *, crashed: bool) -> bool:
        interval = run.ticket.interval
        wanted = self._area.sets.failed(run.ticket, reason, steady_s, crashed=crashed)
        used_s = self._used_s.pop(interval.start_us, 0.0)
        if wanted and crashed and not interval.record.retired:
            self._used_s[interval.start_us] = used_s + steady_s - run.submitted_s
        self._metrics.solves.labels("failed" if wanted else "superseded").inc()
        if wanted:
            log.warning("solve_failed", interval=interval.label, reason=reason)
        return wanted
