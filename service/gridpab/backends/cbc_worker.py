"""The side of `cbc.minimise` that runs in the solver process. Only this side loads python-mip."""

import math
import time
from dataclasses import dataclass

import numpy as np

from gridpab.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Milp:
    """A minimisation, with its matrix in compressed rows."""

    cost: Floats
    row_starts: Ints
    columns: Ints
    entries: Floats
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    integer: Bools
    plain: bool = False
    most_nodes: int | None = None


@dataclass(frozen=True, eq=False)
class Outcome:
    """No solution costs less than `bound`. Only `cbc.minimise` gives a rechecked `solution`.

    `proven` means that the search finished: the solution is optimal or, if it is None, there is no
    solution and `bound` is infinite. `refused` is an answer that failed the recheck, as a hint.
    """

    solution: Floats | None
    bound: float
    proven: bool
    refused: Floats | None = None


def load() -> None:
    """One tiny solve, so that loading CBC's library is part of the process's start-up."""
    from mip.cbc import cbclib

    # cffi holds a lock while it looks a function up. If the garbage collector then frees a model,
    # and this one has to be looked up too, the process waits for itself for ever.
    _ = cbclib.Cbc_deleteModel
    one = np.ones(1)
    tiny = Milp(one, np.arange(2), np.arange(1), one, one, 2 * one, 0 * one, 2 * one, one > 0)
    solve(tiny, start=None, stop_at=None)


def solve(milp: Milp, start: Floats | None, stop_at: float | None) -> Outcome:
    """`stop_at` is on `time.monotonic`, which the processes of one machine share."""
    import mip
    from mip.cbc import cbc_set_parameter

    model = mip.Model(sense=mip.MINIMIZE, solver_name=mip.CBC)
    model.verbose = 0
    model.threads = 1
    model.max_mip_gap = 1e-9
    model.max_mip_gap_abs = 1e-7
    model.integer_tol = 1e-8  # A big M multiplies whatever is tolerated here.
    if milp.plain:
        model.preprocess = model.cuts = 0
        cbc_set_parameter(model.solver, "heur", "off")
    variables = [
        model.add_var(lb=low, ub=high, obj=cost, var_type=mip.INTEGER if whole else mip.CONTINUOUS)
        for low, high, cost, whole in zip(
            milp.lower.tolist(), milp.upper.tolist(), milp.cost.tolist(), milp.integer, strict=True
        )
    ]
    columns, entries, starts = (
        part.tolist() for part in (milp.columns, milp.entries, milp.row_starts)
    )
    for begin, end, low, high in zip(
        starts[:-1], starts[1:], milp.row_lower.tolist(), milp.row_upper.tolist(), strict=True
    ):
        if begin == end:
            if low > 0 or high < 0:
                return Outcome(None, math.inf, proven=True)
            continue
        members = [variables[column] for column in columns[begin:end]]
        for sense, side in [("=", low)] if low == high else [(">", low), ("<", high)]:
            if math.isfinite(side):
                model.add_constr(mip.LinExpr(members, entries[begin:end], -side, sense))
    if model.num_rows == 0:  # python-mip refuses to solve a model without rows.
        model.add_constr(model.add_var() <= 1)
    if start is not None and milp.integer.any():
        model.start = [(variables[each], start[each]) for each in np.flatnonzero(milp.integer)]

    limits: dict[str, float] = {} if milp.most_nodes is None else {"max_nodes": milp.most_nodes}
    if stop_at is not None:
        limits["max_seconds"] = max(stop_at - time.monotonic(), 1e-3)
    status = model.optimize(**limits)
    in_time = stop_at is None or time.monotonic() < stop_at

    statuses = mip.OptimizationStatus
    if status in (statuses.INFEASIBLE, statuses.INT_INFEASIBLE) and in_time:
        # Cut short in its preprocessing, CBC says "infeasible" of problems that are not.
        return Outcome(None, math.inf, proven=True)
    if status not in (statuses.OPTIMAL, statuses.FEASIBLE):
        return Outcome(None, -math.inf, proven=False)
    values = np.array([variable.x for variable in variables], dtype=np.float64)
    if status == statuses.OPTIMAL:
        return Outcome(values, float(milp.cost @ values), proven=True)
    return Outcome(values, float(model.objective_bound), proven=False)
