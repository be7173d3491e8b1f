"""One workload of the sweep, measured in a worker process."""

import re

import numpy as np

from benchmarks.engine.measure import cold, timed
from gridpab import Options, Solver
from gridpab.backends import cbc
from gridpab.model.facet import OUTSIDE_MW
from gridpab.region.oracle import ViolationOracle
from testkit.baseline import one_lp_per_point, one_lp_per_point_with_outages
from testkit.grids import constraints_of, triangle
from testkit.hard_workloads import HardWorkload

POINTS, SHARE_OUTSIDE = 1000, 0.1
DEADLINE_S = 1.0
# A solve that takes longer than this is not repeated.
REPEATED_UP_TO_S = 0.3


def prepare(case, every_outage, seed):
    buses = int(re.search(r"\d+", case)[0])
    workload = HardWorkload(case, 10 if buses < 200 else 20, seed)
    base_point = workload.dispatched(every_outage)
    workload.scale_errors(base_point, SHARE_OUTSIDE)
    cbc.warm_up()
    return workload, (workload.network, base_point, workload.errors_mw(POINTS))


def solved(network, base_point, errors_mw, options):
    return Solver(network).solve(base_point, errors_mw, options)


def against_the_baseline(case, every_outage, seed):
    workload, inputs = prepare(case, every_outage, seed)
    (_, result), seconds = timed(cold, *inputs)
    if seconds < REPEATED_UP_TO_S:
        seconds = np.median([seconds, timed(cold, *inputs)[1], timed(cold, *inputs)[1]])
    outside, baseline_s = (one_lp_per_point_with_outages if every_outage else one_lp_per_point)(
        *inputs
    )
    # The baseline has no tolerance, so it may call a point outside whose violation is a trace.
    # Where a base point's rounding passes a limit, easing it can add as much again.
    differing = sorted(set(outside) ^ set(result.outside_rows))
    oracle = ViolationOracle(constraints_of(*inputs[:2]))
    if any(
        oracle.measure(inputs[2][row])[0] > 2 * OUTSIDE_MW for row in differing if row in outside
    ):
        raise AssertionError(f"{case}, seed {seed}: a point outside was called inside")
    if set(result.outside_rows) - set(outside):
        raise AssertionError(f"{case}, seed {seed}: a point inside was called outside")
    # The first call imports what the limits need.
    solved(*triangle(), [[0, 0]], Options(dne=True))
    return {
        "at_limit": workload.congested,
        "outside": len(result.outside_rows) / POINTS,
        "seconds": seconds,
        "ratio": baseline_s / seconds,
        "dne": timed(solved, *inputs, Options(dne=True))[1] / seconds,
    }


def under_a_deadline(case, every_outage, seed):
    _, inputs = prepare(case, every_outage, seed)
    runs = [
        timed(solved, *inputs, Options(method=method, deadline_s=DEADLINE_S, dne=dne))
        for method, dne in (("facets", True), ("milp", False), ("full", False))
    ]
    box = runs[0][0].boundary_set.do_not_exceed
    return {
        "seconds": max(seconds for _, seconds in runs),
        "decided": 1 - max(len(result.undecided_rows) for result, _ in runs) / POINTS,
        "width_mw": sum(box.upper_mw) - sum(box.lower_mw),
    }
