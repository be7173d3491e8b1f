"""Mixed-integer programs, solved by python-mip and CBC in a process that can be killed.

CBC is not thread-safe, prints to standard output, overruns time limits and can crash or return
points that break the constraints. Nothing of that gets past `minimise`.
"""

import math
import os
import threading
import time
from collections.abc import Iterator
from concurrent.futures import wait
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from gridpab.arrays import Floats
from gridpab.backends.cbc_worker import Milp, Outcome, solve
from gridpab.backends.pool import WorkerCrashed, WorkerPool, shared_pool

FEASIBILITY_TOLERANCE = 1e-5
_ROUNDING = 1e-9
# Given entries that are mere rounding noise, CBC has called wrong answers optimal.
_TRACE = 1e-11
# CBC is told to stop this much early, so that its best solution usually arrives before the kill.
_HEAD_START_SHARE = 0.1
_LONGEST_HEAD_START_S = 5.0


class _Waited(threading.local):
    seconds = 0.0


_waited = _Waited()


def _pool() -> WorkerPool:
    # Workers start on demand, so there is more than one only if threads call at the same time.
    return shared_pool(os.getpid(), "gridpab.backends.cbc_worker:load")


def warm_up(*, wait: bool = True) -> None:
    """Start the solver process now, so that the first `minimise` does not have to."""
    with starting_up():
        _pool().warm_up(1, wait=wait)


@contextmanager
def starting_up() -> Iterator[None]:
    """Counts the time spent inside towards `startup_seconds`."""
    began = time.monotonic()
    try:
        yield
    finally:
        _waited.seconds += time.monotonic() - began


def startup_seconds() -> float:
    """The total time this thread has waited for a solver process: subtract its growth."""
    return _waited.seconds


def minimise(
    cost: ArrayLike,
    matrix: Any,
    row_lower: ArrayLike,
    row_upper: ArrayLike,
    lower: ArrayLike,
    upper: ArrayLike,
    integer: ArrayLike,
    *,
    deadline: float | None,
    start: ArrayLike | None = None,
    plain: bool = False,
    most_nodes: int | None = None,
) -> Outcome:
    """Minimise `cost @ x` with `row_lower <= matrix @ x <= row_upper` and `lower <= x <= upper`.

    `matrix` is dense or scipy-sparse. Bounds may be infinite, and they and the `integer` mask may
    be scalars. `deadline` is an instant of `time.monotonic`; the call returns by then whatever CBC
    does. A feasible `start` comes back, unproven, if CBC finds nothing better.

    `plain` is branch and bound without preprocessing, cuts or heuristics: several times faster on
    small programs, and clear of a crash in CBC's preprocessor. `most_nodes` ends the search as a
    deadline does, but with the same answer on every machine.
    """
    rows = sparse.csr_array(matrix, dtype=np.float64, copy=True)
    rows.data[np.abs(rows.data) < _TRACE] = 0
    rows.eliminate_zeros()
    row_count, column_count = rows.shape

    def spread(values: ArrayLike, size: int) -> Floats:
        return np.broadcast_to(np.asarray(values, dtype=np.float64), size)

    milp = Milp(
        cost=spread(cost, column_count),
        row_starts=rows.indptr,
        columns=rows.indices,
        entries=rows.data,
        row_lower=spread(row_lower, row_count),
        row_upper=spread(row_upper, row_count),
        lower=spread(lower, column_count),
        upper=spread(upper, column_count),
        integer=spread(integer, column_count) != 0,
        plain=plain,
        most_nodes=most_nodes,
    )
    known = None if start is None else _rechecked(milp, rows, spread(start, column_count))
    if column_count == 0:
        only = _rechecked(milp, rows, np.zeros(0))
        return Outcome(only, math.inf if only is None else 0.0, proven=True)
    answer = _ask(milp, known, deadline)
    found = None if answer.solution is None else _rechecked(milp, rows, answer.solution)
    if known is not None:
        known_cost = float(milp.cost @ known)
        slack = FEASIBILITY_TOLERANCE * max(1.0, abs(known_cost))
        if answer.bound > known_cost + slack:  # A known solution refutes CBC's bound.
            return Outcome(known, -math.inf, proven=False)
        if found is None or milp.cost @ found > known_cost:
            return Outcome(known, answer.bound, proven=known_cost <= answer.bound + slack)
    if found is None and answer.solution is not None:
        return Outcome(None, answer.bound, proven=False, refused=answer.solution)
    return Outcome(found, answer.bound, proven=answer.proven)


def _ask(milp: Milp, start: Floats | None, deadline: float | None) -> Outcome:
    nothing = Outcome(None, -math.inf, proven=False)
    began = time.monotonic()
    left_s = stop_at = None
    if deadline is not None and deadline < began + threading.TIMEOUT_MAX:
        left_s = deadline - began
        if left_s <= 0:
            return nothing
        stop_at = deadline - min(_HEAD_START_SHARE * left_s, _LONGEST_HEAD_START_S)
    pool = _pool()
    job = pool.submit(solve, milp, start, stop_at)
    try:
        return job.result() if wait([job], left_s).done else nothing
    except WorkerCrashed:
        if job.started_at is None:  # A broken installation, not a hard problem.
            raise
        return nothing
    finally:
        if not job.done():
            pool.abort(job)
        _waited.seconds += (job.started_at or time.monotonic()) - began


def _rechecked(milp: Milp, rows: Any, values: Floats) -> Floats | None:
    """The values with integers rounded, if they then meet every constraint."""
    rounded = np.where(milp.integer, np.round(values), values)
    point: Floats = np.clip(rounded, milp.lower, milp.upper)
    activity = rows @ point
    tolerance = FEASIBILITY_TOLERANCE + _ROUNDING * (abs(rows) @ np.abs(point))
    holds = (
        np.all(np.abs(point - values) <= FEASIBILITY_TOLERANCE)
        and np.all(activity >= milp.row_lower - tolerance)
        and np.all(activity <= milp.row_upper + tolerance)
    )
    return point if holds else None
