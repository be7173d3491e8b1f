"""Cold solves on many hard grids, against one warm LP a point.

python -m benchmarks.sweep [--seeds 2] [--only TEXT] [--processes 1] [--deadlines]
"""

import argparse
import re
import sys

import numpy as np

from benchmarks.sweep.measure import against_the_baseline, under_a_deadline
from gridpab.backends.pool import WorkerPool

GRIDS = (
    *("case57_ieee", "case73_ieee_rts__api", "case89_pegase", "case118_ieee__api"),
    *("case162_ieee_dtc", "case179_goc__api", "case240_pserc", "case300_ieee", "case500_goc"),
    *("case588_sdet", "case793_goc__api", "case1354_pegase", "case1354_pegase__api"),
    *("case1803_snem", "case1888_rte", "case1951_rte__api", "case2000_goc__api", "case2383wp_k"),
    *("case2736sp_k", "case2853_sdet", "case2869_pegase", "case3012wp_k__api", "case3120sp_k"),
    *("case4661_sdet", "case6470_rte"),
)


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
