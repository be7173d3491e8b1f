"""What runs in a worker. It keeps a Solver for each network, so only points travel with a job."""

import math
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from gridpab.area.intervals import parse_base_point
from gridpab.area.judge import first_line
from gridpab.area.records import unpack_input
from gridpab.area.sets import SolveRequest
from gridpab.backends import cbc
from gridpab.errors import InputError, SolveError
from gridpab.messages import codec
from gridpab.messages.boundaries import BoundarySet, Timing
from gridpab.messages.network import Network
from gridpab.runtime.status import WindowSample
from gridpab.solver.solver import Solver

SAMPLE_POINTS = 2000
_SOLVERS_KEPT = 4
_LONGEST_PLAN_S = 10.0
_ROOM_FOR_IDENTITY = 2**14

# A Dask worker runs jobs on several threads, and for several areas.
_idle: list[tuple[tuple[str, float, bool], Solver]] = []
_idle_lock = threading.Lock()


@dataclass(frozen=True, eq=False)
class Solved:
    boundary_set: BoundarySet
    sample: WindowSample


def warm_up() -> None:
    cbc.warm_up(wait=False)


def solve(
    request: SolveRequest, network: bytes | None, parts_on: Executor | None = None
) -> Solved | None:
    """None asks for the job again with its network."""
    with _solver_for(request, network) as solver:
        if solver is None:
            return None
        result = solver.solve(
            parse_base_point(request.base_point),
            request.errors_mw,
            request.options,
            live=request.live,
            capped=request.capped,
            pinned_mw=request.pinned_mw,
            executor=parts_on,
        )
        result = replace(result, boundary_set=with_outlook(solver, request, result.boundary_set))
    # RabbitMQ 4 would close the channel on it each time, and so hold back every later alert.
    if len(codec.encode(result.boundary_set)) > codec.LARGEST_BODY_BYTES - _ROOM_FOR_IDENTITY:
        raise SolveError(
            f"its {len(result.boundary_set.boundaries)} boundaries do not fit a message"
        )
    count = len(result.errors_mw)
    rows = np.linspace(0, count - 1, min(count, SAMPLE_POINTS)).round().astype(int)
    outside, undecided = (np.isin(rows, r) for r in (result.outside_rows, result.undecided_rows))
    return Solved(result.boundary_set, WindowSample(result.errors_mw[rows], outside, undecided))


def with_outlook(solver: Solver, request: SolveRequest, found: BoundarySet) -> BoundarySet:
    """With the risk and any plan, in what is left of the deadline. Neither can cost the set."""
    if request.known is None:
        return found
    base_point, target = parse_base_point(request.base_point), request.plan_risk
    started = time.monotonic() - found.timing.solve_s

    def left_s(most_s: float = math.inf) -> float | None:
        allowed_s = math.inf if request.options.deadline_s is None else request.options.deadline_s
        rest_s = min(most_s, max(0.0, started + allowed_s - time.monotonic()))
        return None if rest_s == math.inf else rest_s

    risk, plan, warnings = None, None, list(found.warnings)
    try:
        risk = solver.risk(base_point, request.known, deadline_s=left_s())
        if target is not None and risk and (risk.probability or 0) > target:
            deadline_s = left_s(_LONGEST_PLAN_S)
            plan = solver.plan(base_point, request.known, target, deadline_s=deadline_s).plan
    except (InputError, SolveError) as error:
        warnings.append(f"There is no {'plan' if risk else 'risk'}: {first_line(error)}")
    timing = Timing(solve_s=time.monotonic() - started)
    added = {"risk": risk, "plan": plan, "warnings": warnings, "timing": timing}
    return found.model_copy(update=added)


@contextmanager
def _solver_for(request: SolveRequest, network: bytes | None) -> Iterator[Solver | None]:
    """A Solver that has raised is not kept."""
    key = request.network_digest, request.mismatch_limit, bool(request.options.ac)
    with _idle_lock:
        at = next((at for at, (held, _) in enumerate(_idle) if held == key), None)
        solver = None if at is None else _idle.pop(at)[1]
    if solver is None and network is not None:
        parsed = Network.model_validate(unpack_input(network))
        solver = Solver(parsed, mismatch_limit=request.mismatch_limit, ac=request.options.ac)
    yield solver
    if solver is not None:
        with _idle_lock:
            _idle.insert(0, (key, solver))
            del _idle[_SOLVERS_KEPT:]
