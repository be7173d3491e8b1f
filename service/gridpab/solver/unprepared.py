"""The result of a solve whose time ran out before it could judge anything."""

import time
from hashlib import blake2b

from gridpab.explain.notes import NOTES
from gridpab.messages.analysis import DoNotExceed
from gridpab.messages.boundaries import BoundarySet, OdpCounts, Timing
from gridpab.solver.boundary_set import heading
from gridpab.solver.types import Options, Result
from gridpab.solver.workspace import Workspace


def nothing_known(workspace: Workspace, options: Options, started: float) -> Result:
    errors_mw, problem = workspace.window.errors_mw, workspace.problem
    content = problem.base_point.interval_start, len(errors_mw)
    no_box = DoNotExceed(exists=False, complete=False, reason=NOTES["no_time"])
    found = BoundarySet(
        **heading(problem, options),
        id=blake2b(repr(content).encode(), digest_size=16).hexdigest(),
        complete=False,
        boundaries=[],
        odps=OdpCounts(total=len(errors_mw), outside=0, undecided=len(errors_mw)),
        region_empty=False,
        forecast_violation_mw=0.0,
        warnings=[NOTES["unprepared"]],
        do_not_exceed=no_box if options.dne else None,
        timing=Timing(solve_s=time.monotonic() - started),
    )
    return Result(found, [], list(range(len(errors_mw))), errors_mw)
