"""Cold solves on many hard grids, against one warm LP a point.

python -m benchmarks.sweep [--seeds 2] [--only TEXT] [--processes 1] [--deadlines]
"""

import argparse
import re
import sys

import numpy as np

from benchmarks.engine.measure import cold, timed
from gridpab import Options, Solver
from gridpab.backends import cbc
from gridpab.backends.pool import WorkerPool
from gridpab.model.facet import OUTSIDE_MW
from gridpab.region.oracle import ViolationOracle
from testkit.baseline import one_lp_per_point, one_lp_per_point_with_outages
from testkit.grids import constraints_of, triangle
from testkit.hard_workloads import HardWorkload

GRIDS = (
    *("case57_ieee", "case73_ieee_rts__api", "case89_pegase", "case118_ieee__api"),
    *("case162_ieee_dtc", "case179_goc__api", "case240_pserc", "case300_ieee", "case500_goc"),
    *("case588_sdet", "case793_goc__api", "case1354_pegase", "case1354_pegase__api"),
    *("case1803_snem", "case1888_rte", "case1951_rte__api", "case2000_goc__api", "case2383wp_k"),
    *("case2736sp_k", "case2853_sdet", "case2869_pegase", "case3012wp_k__api", "case3120sp_k"),
    *("case4661_sdet", "case6470_rte"),
)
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
    differing = sorted(set(outside) ^ set(result.outside_rows))
    oracle = ViolationOracle(constraints_of(*inputs[:2]))
    if any(oracle.measure(inputs[2][row])[0] > OUTSIDE_MW for row in differing if row in outside):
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


def measured(measure, grids, seeds, processes):
    jobs = [(case, n_1, seed) for case in grids for n_1 in (False, True) for seed in range(seeds)]
    with WorkerPool(processes) as pool:
        for job, future in [(job, pool.submit(measure, *job)) for job in jobs]:
            print(*job, future.result(), file=sys.stderr, flush=True)
            yield job, future.result()


def report(runs, grids):
    print(
        "| Grid | Intact, ms | Times faster | Every outage, ms | Times faster |\n"
        + "|---" * 5
        + "|"
    )
    for case in grids:
        cells = []
        for n_1 in (False, True):
            own = [run for job, run in runs.items() if job[:2] == (case, n_1)]
            cells.append(" / ".join(f"{1000 * run['seconds']:,.0f}" for run in own))
            cells.append(" / ".join(f"{run['ratio']:.1f}" for run in own))
        print(f"| {case} | {' | '.join(cells)} |")
    print(
        "\n| Solves | Worst | Median | Best | With `--dne`: median | Worst |\n" + "|---" * 6 + "|"
    )
    for name, wanted in (("Intact", [False]), ("Every outage", [True]), ("All", [False, True])):
        own = [(run["ratio"], run["dne"]) for job, run in runs.items() if job[1] in wanted]
        ratios, dne = np.transpose(own)
        figures = *np.percentile(ratios, [0, 50, 100]), np.median(dne), dne.max()
        print(f"| {name}, {len(own)} | {' | '.join(f'{each:.1f}' for each in figures)} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--only", default="", help="a regular expression for the grids' names")
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--deadlines", action="store_true", help="time a deadline of 1 s instead")
    arguments = parser.parse_args()
    grids = [case for case in GRIDS if re.search(arguments.only, case)]
    measure = under_a_deadline if arguments.deadlines else against_the_baseline
    runs = dict(measured(measure, grids, arguments.seeds, arguments.processes))
    if not arguments.deadlines:
        report(runs, grids)
        return
    print(
        f"{len(runs)} workloads, three methods each: back within "
        f"{max(run['seconds'] for run in runs.values()):.2f} s; every point decided in "
        f"{sum(run['decided'] == 1 for run in runs.values())}; limits with some width in "
        f"{sum(run['width_mw'] > 1 for run in runs.values())}."
    )


if __name__ == "__main__":
    main()
