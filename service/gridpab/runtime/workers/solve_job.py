"""What runs in a worker. It keeps a Solver for each network, so only points travel with a job."""

import threading
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from gridpab.area.intervals import parse_base_point
from gridpab.area.records import unpack_input
from gridpab.area.sets import SolveRequest
from gridpab.backends import cbc
from gridpab.errors import SolveError
from gridpab.messages import codec
from gridpab.messages.boundaries import BoundarySet
from gridpab.messages.network import Network
from gridpab.runtime.status import WindowSample
from gridpab.solver.solver import Solver

SAMPLE_POINTS = 2000
_SOLVERS_KEPT = 4
_ROOM_FOR_IDENTITY = 2**14

# A Dask worker runs jobs on several threads, and for several areas.
_idle: list[tuple[tuple[str, float], Solver]] = []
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
            pinned_mw=request.pinned_mw,
            executor=parts_on,
        )
    # RabbitMQ 4 would close the channel on it each time, and so hold back every later alert.
    if len(codec.encode(result.boundary_set)) > codec.LARGEST_BODY_BYTES - _ROOM_FOR_IDENTITY:
        raise SolveError(
            f"its {len(result.boundary_set.boundaries)} boundaries do not fit a message"
        )
    count = len(result.errors_mw)
    rows = np.linspace(0, count - 1, min(count, SAMPLE_POINTS)).round().astype(int)
    outside, undecided = (np.isin(rows, r) for r in (result.outside_rows, result.undecided_rows))
    return Solved(result.boundary_set, WindowSample(result.errors_mw[rows], outside, undecided))


@contextmanager
def _solver_for(request: SolveRequest, network: bytes | None) -> Iterator[Solver | None]:
    """A Solver that has raised is not kept."""
    key = request.network_digest, request.mismatch_limit
    with _idle_lock:
        at = next((at for at, (held, _) in enumerate(_idle) if held == key), None)
        solver = None if at is None else _idle.pop(at)[1]
    if solver is None and network is not None:
        parsed = Network.model_validate(unpack_input(network))
        solver = Solver(parsed, mismatch_limit=request.mismatch_limit)
    yield solver
    if solver is not None:
        with _idle_lock:
            _idle.insert(0, (key, solver))
            del _idle[_SOLVERS_KEPT:]
