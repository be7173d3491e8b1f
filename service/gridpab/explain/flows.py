"""The flows at a base point, and after a redispatch."""

import math

import numpy as np
from pydantic import TypeAdapter

from gridpab.arrays import Floats
from gridpab.messages.flows import BranchFlow
from gridpab.model.problem import Problem

_DIGITS = 8
_FLOWS = TypeAdapter(list[BranchFlow])


def flows_at_base(problem: Problem) -> list[BranchFlow]:
    return _described(problem, problem.base_flows.flow_mw)


def flows_after(problem: Problem, moves_mw: Floats, error_mw: Floats) -> list[BranchFlow]:
    """`moves_mw` is by control, and balances the error."""
    constraints, start_mw = problem.constraints, problem.base_flows.start_mw
    off_schedule_mw = error_mw - problem.injections.scheduled_error_mw
    redispatch_mw = constraints.levers.of_moves(moves_mw[:, None])
    changes_mw = constraints.changes_mw(redispatch_mw, off_schedule_mw[:, None])
    return _described(problem, start_mw + changes_mw[: len(start_mw), 0])


def _described(problem: Problem, flow_mw: Floats) -> list[BranchFlow]:
    """The branches in service, in the network's order."""
    placement, branches, rows = problem.placement, problem.grid.network.branches, []
    given = zip(placement.flow_branch.tolist(), problem.base_point.flows, strict=True)
    reactive_mvar = {row: flow.q_mvar for row, flow in given}
    for row in np.flatnonzero(problem.topology.in_service).tolist():
        p_mw, q_mvar = round(float(flow_mw[row]), _DIGITS) + 0.0, reactive_mvar.get(row)
        rows.append({"branch": branches[row].id, "p_mw": p_mw, "q_mvar": q_mvar})
        if math.isfinite(rating_mw := float(placement.ratings.normal_mw[row])):
            loading = round(math.hypot(p_mw, q_mvar or 0) / rating_mw, _DIGITS)
            rows[-1] |= {"rating_mw": rating_mw, "loading": loading}
    return _FLOWS.validate_python(rows)
