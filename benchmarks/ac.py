"""Sets the verdicts of AC and DC flows against PYPOWER's Newton method. See docs/ac.md.

python -m benchmarks.ac [--grid NAME] [--only inside|outside|time] [--cache DIR]
"""

import argparse
import time
from copy import copy
from statistics import median

import numpy as np

from gridpab import Options, Solver
from gridpab.analysis.moves import least_moves
from gridpab.region.oracle import RayOracle
from gridpab.region.search import Search
from testkit.ac_judge import AcJudge
from testkit.ac_workloads import AcWorkload
from testkit.grids import problem_of

GRIDS = {
    "case73_ieee_rts__api": 6,
    "case118_ieee__api": 10,
    "case793_goc": 20,
    "case2000_goc": 40,
}
SEED = 1
JUST_INSIDE = 0.99
SPARE = 0.03
OUTAGES_CHECKED = 5
# Outputs stay between 0 and this multiple of the forecast, which is a capacity factor of 25%.
CAPACITY = 4.0
AIMED_AT, MOST_RAYS = 30, 1500
WINDOW, SHARE_OUTSIDE, RUNS = 10_000, 0.05, 3
MODELS = {"AC": True, "DC": False}


def row_of(branch_id):
    return int(branch_id.removeprefix("branch-")) - 1


def directions_mw(workload, count, stream):
    """Each aims at one of the most loaded branches: the plants that load it rise, the rest fall."""
    random, flows = np.random.default_rng([SEED, stream]), workload.base
    loaded = np.argsort(-flows.size_mva / workload.rating_mva)[:AIMED_AT]
    slopes = workload.newton.slopes(flows, 0 * loaded, loaded)[1:, workload.plant_bus]
    slopes = slopes[random.integers(len(loaded), size=count)]
    rises = slopes > np.quantile(slopes, 0.6, axis=1, keepdims=True)
    shares = np.where(rises, CAPACITY - 1, -1) * random.uniform(0.3, 1, slopes.shape)
    return shares * workload.forecast_mw


def boundary_points(problem, directions_mw, count):
    """Points just inside a boundary with a branch behind it, after an outage if there are any.

    Each comes with the rows of the branches that are lost in its boundary.
    """
    search, base_point = Search(problem.constraints), problem.base_point
    if search.centre is None:
        return
    origin_mw, found = search.centre.error_mw, 0
    rays = RayOracle(search.constraints, origin_mw)
    for direction_mw in directions_mw:
        hit = rays.shoot(direction_mw)
        outages = search.constraints.limits.decode(hit.facet.keys)[0] if hit.facet else []
        if len(outages) and (max(outages) >= 0 or not base_point.contingencies):
            lost = [row_of(base_point.contingencies[at].id) for at in outages if at >= 0]
            yield origin_mw + JUST_INSIDE * hit.reach * direction_mw, lost
            if (found := found + 1) == count:
                return


def called_inside(workload, base_point, judge, ac, count):
    """Newton's verdict on our redispatch and, for AC, on the moves before their correction."""
    solver, overloads = Solver(workload.network, ac=ac), {}
    problem = problem_of(workload.network, base_point, ac=ac)
    place = {unit.id: row for row, unit in enumerate(base_point.units)}
    for error_mw, lost in boundary_points(problem, directions_mw(workload, MOST_RAYS, 1), count):
        moves_mw = {"our redispatch": np.zeros(len(place))}
        if ac:
            still_mw = np.zeros(len(place))
            moves_mw["linear"] = least_moves(
                problem.constraints, problem.controls, error_mw, still_mw
            )
        for move in solver.redispatch(base_point, error_mw).moves:
            moves_mw["our redispatch"][place[move.id]] = move.after - move.before
        for name, mw in moves_mw.items():
            overloads.setdefault(name, []).append(judge.loading(mw, error_mw, lost) - 1)
    for name, found in overloads.items():
        over = np.array(found)
        solved = over[np.isfinite(over)]
        yield (
            f"{name}: {np.sum(over <= 0.02)} of {len(over)} within 2%, {np.sum(solved > 0.05)} "
            f"above 5%, worst {solved.max(initial=-1):.1%}, {len(over) - len(solved)} unsolved"
        )


def called_outside(workload, base_point, judge, count):
    directions = directions_mw(workload, count, stream=2)
    reaches = [judge.farthest(each, SPARE, 1.0) for each in directions]
    points_mw = [mw * reach for mw, reach in zip(directions, reaches, strict=True) if reach]
    at_an_edge = sum(reach < 1 - 1e-6 for reach in filter(None, reaches))
    counts = []
    for name, ac in MODELS.items():
        verdicts = Solver(workload.network, ac=ac).check(base_point, points_mw)
        counts.append(f"{name} {sum(each.outside for each in verdicts)}")
    return f"of {len(points_mw)} points, {at_an_edge} at an edge: {', '.join(counts)}"


def timed(workload, base_point):
    """CPU time of a cold solve, for errors that leave about 5% outside with AC flows."""
    solver, sample_mw = Solver(workload.network, ac=True), workload.plain.errors_mw(600, stream=99)
    low, high = 0.01, 30.0
    for _ in range(9):
        scale = np.sqrt(low * high)
        found = solver.solve(base_point, scale * sample_mw, Options(confidence=False)).boundary_set
        too_few = found.odps.outside < SHARE_OUTSIDE * len(sample_mw)
        low, high = (scale, high) if too_few else (low, scale)
    errors_mw = scale * workload.plain.errors_mw(WINDOW)
    seconds, outside = {name: [] for name in MODELS}, {}
    for _ in range(RUNS):
        for name, ac in MODELS.items():
            started = time.process_time()
            result = Solver(workload.network, ac=ac).solve(base_point, errors_mw)
            seconds[name].append(time.process_time() - started)
            outside[name] = len(result.outside_rows) / WINDOW
    ratio = median(np.divide(seconds["AC"], seconds["DC"]))
    each = [f"{n} {1000 * median(seconds[n]):,.0f} ms ({outside[n]:.0%} outside)" for n in MODELS]
    return f"{', '.join(each)}, ratio {ratio:.1f}"


def states_of(workload, *, with_collapse):
    """Outages that we warn of as near a voltage collapse are added in a state of their own."""
    yield "intact", None
    every = workload.outages()
    problem = problem_of(workload.network, workload.base_point(every), ac=True)
    warned = {row_of(name) for name in problem.near_collapse}
    sound = copy(every)
    sound.solved = [row for row in every.solved if row not in warned]
    yield f"N-1 ({len(sound.solved):,})", sound
    if warned and with_collapse:
        yield f"N-1 and {len(warned)} near collapse", every


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--grid", choices=GRIDS, action="append")
    parser.add_argument("--only", choices=["inside", "outside", "time"], action="append")
    parser.add_argument("--points", type=int, default=100, help="for each row; a fifth outside")
    parser.add_argument("--cache", help="a folder that keeps PYPOWER's dispatches and outages")
    parser.add_argument("--reserve", type=float, default=0.1, help="a share of each capacity")
    arguments = parser.parse_args()
    parts = arguments.only or ["inside", "outside", "time"]
    for name in arguments.grid or GRIDS:
        workload = AcWorkload(name, GRIDS[name], SEED, arguments.cache, arguments.reserve)
        for state, outages in states_of(workload, with_collapse="inside" in parts):
            base_point = workload.base_point(outages)
            judge, title = AcJudge(workload, outages, OUTAGES_CHECKED), f"{name}, {state}"
            if "collapse" in state:
                for found in called_inside(
                    workload, base_point, judge, True, arguments.points // 2
                ):
                    print(f"{title}, inside by AC, {found}", flush=True)
                continue
            for model, ac in MODELS.items() if "inside" in parts else ():
                for found in called_inside(workload, base_point, judge, ac, arguments.points):
                    print(f"{title}, inside by {model}, {found}", flush=True)
            if "outside" in parts:
                found = called_outside(workload, base_point, judge, arguments.points // 5)
                print(f"{title}, servable but called outside, {found}", flush=True)
            if "time" in parts:
                print(f"{title}, time: {timed(workload, base_point)}", flush=True)


if __name__ == "__main__":
    main()
