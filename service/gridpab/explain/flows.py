"""The flows at a base point, and after a redispatch."""

import math

import numpy as np
from pydantic import TypeAdapter

from gridpab.arrays import Floats
from gridpab.messages.flows import BranchFlow
from gridpab.model.problem import Problem

_DIGITS = 8
_COMPONENTS = "p_mw", "q_mvar", "to_p_mw", "to_q_mvar"
_FLOWS = TypeAdapter(list[BranchFlow])


def flows_at_base(problem: Problem) -> list[BranchFlow]:
    return described(problem, problem.base_flows.flow_mw)


def flows_after(problem: Problem, moves_mw: Floats, error_mw: Floats) -> list[BranchFlow]:
    """`moves_mw` is by control, and balances the error."""
    constraints, start_mw = problem.constraints, problem.base_flows.start_mw
    off_schedule_mw = error_mw - problem.injections.scheduled_error_mw
    redispatch_mw = constraints.levers.of_moves(moves_mw[:, None])
    changes_mw = constraints.changes_mw(redispatch_mw, off_schedule_mw[:, None])
    return described(problem, start_mw + changes_mw[constraints.limits.flow_rows, 0])


def described(problem: Problem, flow_mw: Floats) -> list[BranchFlow]:
    """The branches in service, in the network's order."""
    placement, branches, rows = problem.placement, problem.grid.network.branches, []
    given = zip(placement.flow_branch.tolist(), problem.base_point.flows, strict=True)
    reactive_mvar = {row: flow.q_mvar for row, flow in given}
    names = _COMPONENTS if problem.flow_model == "ac" else _COMPONENTS[:1]
    by_branch = (flow_mw.round(_DIGITS) + 0.0).reshape(len(names), -1).T.tolist()
    for row in np.flatnonzero(problem.topology.in_service).tolist():
        parts = {"q_mvar": reactive_mvar.get(row)} | dict(zip(names, by_branch[row], strict=True))
        rows.append({"branch": branches[row].id, **parts})
        if math.isfinite(rating_mw := float(placement.ratings.normal_mw[row])):
            p_mw, q_mvar, *at_to = (parts.get(name) or 0 for name in _COMPONENTS)
            loading = round(max(math.hypot(p_mw, q_mvar), math.hypot(*at_to)) / rating_mw, _DIGITS)
            rows[-1] |= {"rating_mw": rating_mw, "loading": loading}
    return _FLOWS.validate_python(rows)
