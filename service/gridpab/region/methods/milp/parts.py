"""Section III-C: the points in parts, each searched by a worker, boundaries shared every round."""

import os
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future, wait
from dataclasses import dataclass, field, replace

import numpy as np

from gridpab.arrays import Bools, Floats, Ints
from gridpab.backends import cbc
from gridpab.backends.pool import WorkerCrashed, WorkerPool, WorkerTimeout, shared_pool
from gridpab.deadline import expired
from gridpab.model.constraints import Constraints
from gridpab.model.effects import LimitRows
from gridpab.model.facet import ROUNDING_MW, Facet, crossings
from gridpab.region.centre.point import Centre
from gridpab.region.cover import most_informative_first
from gridpab.region.methods.milp.hull import Conflict, HullOracle
from gridpab.region.methods.milp.progressive import (
    KnownFacets,
    centre_of,
    clashes,
    sample,
    step_deadline,
)
from gridpab.region.methods.milp.step import Step, StepSearch
from gridpab.region.methods.selection import Selection
from gridpab.region.search import Search

# What is sent to a worker, as limits x (levers + errors), unless it turns out to need more.
_MOST_CELLS_SENT = 200_000
_LONGEST_WAIT_S = 1e6


class Excerpt(Constraints):
    """Some of the limits, written out: small enough to send, unlike the grid's shift factors.

    Its region holds the true one, so its boundaries are valid but its conflicts may not be.
    """

    def __init__(self, whole: Constraints, keys: Ints) -> None:
        self.lower_mw, self.upper_mw = whole.lower_mw, whole.upper_mw
        self.lever_count, self.error_count = whole.lever_count, whole.error_count
        self.lever_balance, self.error_balance = whole.lever_balance, whole.error_balance
        self.deficit_mw = whole.deficit_mw
        self.island_count, self.sides = whole.island_count, whole.sides
        self.keys = np.unique(keys)
        self._all = whole.rows(self.keys)

    def rows(self, keys: Ints) -> LimitRows:
        rows, at = self._all, np.searchsorted(self.keys, keys)
        return LimitRows(keys, rows.matrix[at], rows.lever_count, rows.headroom_mw[at])

    def violated(
        self,
        redispatch_mw: Floats,
        error_mw: Floats,
        most: int = 10,
        known: Ints | None = None,
        spare_mw: float = 0.0,
        allowed_mw: Callable[[Ints], Floats] | None = None,
    ) -> Ints:
        rows = self._all
        excess_mw = rows.excess_mw(redispatch_mw, error_mw)
        excess_mw -= allowed_mw(rows.keys) if allowed_mw else 0
        broken = np.flatnonzero(excess_mw + spare_mw > ROUNDING_MW)
        keys = rows.keys[broken[np.argsort(-excess_mw[broken], kind="stable")]]
        return (keys if known is None else keys[~np.isin(keys, known)])[:most]


@dataclass(frozen=True, eq=False)
class _Part:
    """What is known about the points marked `seen`. Workers keep nothing between rounds."""

    seen: Bools
    points_mw: Floats
    clashes: Bools
    conflicts: list[Conflict] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class _Report:
    step: Step
    new_conflicts: list[Conflict]
    lps: int


def progressive_in_parts(
    search: Search,
    outside_mw: Floats,
    parts: int,
    executor: Executor | None,
    deadline: float | None,
) -> Selection:
    """Without an `executor`, a pool of one worker per core is started and kept."""
    pool = KnownFacets(search.facets, outside_mw)
    left = pool.excluded.copy()
    part_of = np.arange(len(left)) % min(parts, max(len(left), 1))
    rounds = _Rounds(search, outside_mw, executor)
    facets: list[Facet] = []
    complete = True
    while left.any():
        own = {int(part): left & (part_of == part) for part in np.unique(part_of[left])}
        steps = {part: pool.best(points) for part, points in own.items()}
        if not expired(deadline):
            rounds.improve(steps, own, step_deadline(deadline))
        shared = [step.facet for step in steps.values()]
        left &= ~crossings(shared, outside_mw).any(axis=0)
        complete &= all(step.proven for step in steps.values())
        facets += shared
    # Parts find the same boundary, or nearly: one that adds no point to the others is merged away.
    order, counts = most_informative_first(crossings(facets, outside_mw))
    merged = [facets[at] for at, count in zip(order, counts, strict=True) if count]
    return Selection(merged, complete, lps=rounds.lps)


def first_keys(search: Search, outside_mw: Floats) -> Ints:
    """The limits that workers are sent at first."""
    points_mw = np.vstack([outside_mw, centre_of(search).error_mw])
    keys = search.constraints.reachable(points_mw.min(axis=0), points_mw.max(axis=0))
    if len(keys) * search.constraints.balance.shape[1] <= _MOST_CELLS_SENT:
        return keys
    return np.concatenate([facet.keys for facet in search.facets])


class _Rounds:
    def __init__(self, search: Search, outside_mw: Floats, executor: Executor | None) -> None:
        self._search, self._outside_mw, self._executor = search, outside_mw, executor
        self._parts: dict[int, _Part] = {}
        self._keys: Ints | None = None
        self.lps = 0

    def improve(self, steps: dict[int, Step], own: dict[int, Bools], stop: float) -> None:
        """Replaces each part's step by its best, for the points marked in `own`."""
        waiting = [part for part, step in steps.items() if not step.proven]
        while waiting and not expired(stop):
            executor = self._executor or _started_pool(len(waiting), stop)
            if self._keys is None:
                self._keys = first_keys(self._search, self._outside_mw)
            excerpt = Excerpt(self._search.constraints, self._keys)
            centre = centre_of(self._search)
            # Another machine has another monotonic clock. Workers stop early enough to report.
            stop_unix_s = time.time() + 0.9 * (stop - time.monotonic())
            jobs = {}
            for part in waiting:
                known = self._part(part, own[part], stop)
                task = excerpt, centre, known, own[part][known.seen], steps[part].facet
                jobs[part] = executor.submit(_search_part, *task, stop_unix_s)
            waiting = []
            for part, report in _reports(executor, jobs, stop).items():
                sound = self._recheck(self._parts[part], report.new_conflicts, excerpt)
                whole = not (own[part] & ~self._parts[part].seen).any()
                steps[part] = replace(report.step, proven=report.step.proven and sound and whole)
                self.lps += report.lps
                if not sound:
                    waiting.append(part)

    def _part(self, part: int, own: Bools, stop: float) -> _Part:
        if part not in self._parts or (own & ~self._parts[part].seen).any():
            seen = sample(own)
            points_mw = self._outside_mw[seen]
            self._parts[part] = _Part(seen, points_mw, clashes(self._search, points_mw, stop))
        return self._parts[part]

    def _recheck(self, part: _Part, conflicts: list[Conflict], sent: Excerpt) -> bool:
        """Keeps the conflicts that hold under all limits, and learns those that refute the rest."""
        assert self._keys is not None
        sound = True
        for conflict in conflicts:
            dispatch = conflict.redispatch_mw, conflict.error_mw
            broken = self._search.constraints.violated(*dispatch, known=sent.keys)
            if len(broken):
                self._keys, sound = np.union1d(self._keys, broken), False
            else:
                part.conflicts.append(conflict)
        return sound


def _search_part(
    excerpt: Excerpt, centre: Centre, part: _Part, left: Bools, start: Facet, stop_unix_s: float
) -> _Report:
    """The job that a worker runs."""
    deadline = time.monotonic() + stop_unix_s - time.time()
    hull = HullOracle(excerpt, centre, part.points_mw)
    searcher = StepSearch(hull, part.points_mw, part.clashes.copy(), part.conflicts)
    step = searcher.best(left, start, deadline)
    return _Report(step, searcher.conflicts[len(part.conflicts) :], hull.runs)


def _reports(
    executor: Executor, jobs: dict[int, Future[_Report]], stop: float
) -> dict[int, _Report]:
    """A part whose worker is late or dies keeps the step it started from."""
    wait(jobs.values(), _seconds_until(stop))
    reports = {}
    for part, job in jobs.items():
        if not job.done():
            if isinstance(executor, WorkerPool):
                executor.abort(job)
            else:
                job.cancel()
        elif not isinstance(job.exception(), WorkerCrashed | WorkerTimeout | BrokenExecutor):
            reports[part] = job.result()
    return reports


def _started_pool(count: int, stop: float) -> WorkerPool:
    pool = shared_pool(os.getpid(), __name__, "gridpab.backends.cbc:warm_up")
    with cbc.starting_up():
        pool.warm_up(count, timeout_s=_seconds_until(stop))
    return pool


def _seconds_until(stop: float) -> float:
    return min(max(stop - time.monotonic(), 0), _LONGEST_WAIT_S)
