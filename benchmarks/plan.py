"""Plans: against the whole scenario MILP, against a cold solve, and in a closed loop on RTS-GMLC.

python -m benchmarks.plan [--only optimum|speed|loop] [--cases N] [--seeds N] [--every N]
"""

import argparse
import math
import time
from dataclasses import replace
from datetime import timedelta

import numpy as np
import psutil

from benchmarks.engine.measure import Spec
from benchmarks.risk import WINDOW, InThisProcess, wind_history
from gridpab import Solver
from gridpab.backends import cbc
from gridpab.backends.pool import WorkerPool
from gridpab.replay.backtest.closed_loop import closed_loop
from gridpab.replay.backtest.run import run_backtest
from gridpab.replay.scheduler import Scheduler
from testkit.grids import changed
from testkit.plans import VARIANTS, ScenarioMilp, offered_case
from testkit.reference import Reference

PARTS = ("optimum", "speed", "loop")
# The share of the usual reserves that is held, the target, and the ratings' factor.
LARGE = [(1.0, 0.01, 1.0), (1.0, 0.03, 1.0), (0.3, 0.05, 1.0), (0.5, 0.03, 0.7)]


def cpu_seconds():
    """Of this process and of CBC's."""
    children = psutil.Process().children(recursive=True)
    return time.process_time() + sum(sum(each.cpu_times()[:2]) for each in children)


def timed(call):
    started = cpu_seconds(), time.perf_counter()
    return call(), cpu_seconds() - started[0], time.perf_counter() - started[1]


def heading(*columns):
    print(f"\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}")


def optimum(cases):
    excess, out_of_reach, seed = [], 0, -1
    while len(excess) < cases:
        seed += 1
        points, target = (30, 60, 120)[seed // 6 % 3], (0.05, 0.1)[seed // 18 % 2]
        sizes = {"buses": 5 + seed % 4, "units": 3 + seed % 5, "plants": 2 + seed // 2 % 2}
        variant = VARIANTS[seed % len(VARIANTS)]
        network, base_point, errors_mw = offered_case(seed, variant, points=points, **sizes)
        result = Solver(network).plan(base_point, errors_mw, target)
        found, allowed = result.plan, math.floor(target * points)
        least_cost, allowed = ScenarioMilp(network, base_point).cheapest(errors_mw, allowed)
        outside = Reference(network, result.base_point).outside_rows(errors_mw)
        if len(outside) > allowed or found.cost * (1 - found.gap) > least_cost + 1e-3:
            raise SystemExit(f"seed {seed}: the plan does not hold, or its gap is too small")
        if least_cost > 1e-6 or found.cost:
            excess.append(found.cost / least_cost - 1)
            out_of_reach += not found.reached
    heading("Cases that need a purchase", "Out of reach", "Median above the optimum", "Worst")
    print(f"| {cases} | {out_of_reach} | {np.median(excess):.3%} | {max(excess):.3%} |", flush=True)


def speed_row(held, target, derating, seed):
    workload, base_point = Spec("case2000_goc", 40, 10_000, derating).prepare(seed)
    arguments = workload.offering(base_point, held), workload.errors_mw(10_000)
    colds = [timed(lambda: Solver(workload.network).solve(*arguments))[1:] for _ in range(3)]
    cold_s, cold_wall_s = np.median(colds, axis=0)
    result, plan_s, wall_s = timed(lambda: Solver(workload.network).plan(*arguments, target))
    found = result.plan
    checked = Solver(workload.network).solve(result.base_point, arguments[1])
    assert len(checked.outside_rows) / 10_000 == found.probability
    return (
        f"| {derating:.0%} | {held:.0%} | {seed} | {found.probability_before:.1%} | {target:.0%} "
        f"| {found.probability:.2%} | {found.gap:.1%} | {1000 * cold_s:.0f} ms | {plan_s:.2f} s "
        f"| **{plan_s / cold_s:.0f}** | {wall_s / cold_wall_s:.0f} |"
    )


def speed(seeds):
    facts = "Ratings", "Reserve held", "Seed", "Outside", "Target", "Planned", "Gap"
    heading(*facts, "Cold solve", "Plan", "Times slower", "By the clock")
    # A worker has one BLAS thread, as in the service.
    with WorkerPool(1) as pool:
        for each in LARGE:
            for seed in range(seeds):
                print(pool.submit(speed_row, *each, seed).result(), flush=True)


def loop(every, target, running_only):
    history, scheduler = wind_history(every), Scheduler()

    def offered(base_point):
        on_offer = scheduler.on_offer(base_point)
        return changed(on_offer, units=[u for u in on_offer.units if u.p_mw or not running_only])

    history = replace(history, base_points=map(offered, history.base_points))
    options = {"window": WINDOW, "jobs_ahead": 8, "notices": [timedelta(minutes=10)]}
    records = list(run_backtest(history, InThisProcess(), target=target, **options))
    if failed := [each.failure for each in records if each.failure]:
        raise SystemExit(f"{len(failed)} intervals were not evaluated: {failed[0]}")
    found = closed_loop(records, target)
    facts = "Target", "Intervals", "Out of reach", "Misses", "Unavoidable", "Missed in reach"
    heading(*facts, "Planned", "Fixed (up, down)", "Less reserve")
    print(
        f"| {target:.0%} | {found.intervals:,} | {found.out_of_reach:,} "
        f"| {found.misses} ({found.misses / found.live_points:.2%}) | {found.unavoidable} "
        f"| {found.missed_in_reach:.2%} | {found.bought_mw:.1f} MW "
        f"| {found.fixed_bought_mw:.1f} MW ({found.fixed_up_mw:.0f}, {found.fixed_down_mw:.0f}) "
        f"| **{found.saving:.1%}** |"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--only", choices=PARTS, action="append")
    add("--cases", type=int, default=60, help="small cases for the optimum")
    add("--seeds", type=int, default=2, help="of each large case")
    add("--every", type=int, default=7, metavar="N", help="plan one in N intervals of the loop")
    add("--target", type=float, default=0.01, help="of the loop")
    add("--running-only", action="store_true", help="in the loop, only running units offer")
    arguments = parser.parse_args()
    parts = arguments.only or PARTS
    cbc.warm_up()
    if "optimum" in parts:
        optimum(arguments.cases)
    if "speed" in parts:
        # A worker cannot import a function of `__main__`.
        from benchmarks import plan

        plan.speed(arguments.seeds)
    if "loop" in parts:
        loop(arguments.every, arguments.target, arguments.running_only)


if __name__ == "__main__":
    main()
