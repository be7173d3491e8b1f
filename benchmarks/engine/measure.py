"""One workload, measured in a process of its own so that its peak memory is its own."""

import gc
import resource
import time
import tracemalloc
from dataclasses import dataclass

import numpy as np

from gridpab.backends import cbc
from gridpab.solver.solver import Solver
from testkit.baseline import SAMPLE, one_lp_per_point
from testkit.workloads import Workload

REPEATS = 3
NEW_POINTS = 12


@dataclass(frozen=True)
class Spec:
    case: str
    plants: int
    points: int
    derating: float = 1.0
    share_outside: float = 0.06

    def prepare(self, seed):
        """The first draw from this seed on whose dispatch is congested and errors can be scaled."""
        for draw in range(100 * seed, 100 * seed + 100):
            workload = Workload(self.case, self.plants, draw, self.derating)
            base_point = workload.base_point()
            if workload.congested:
                workload.calibrate(base_point, self.share_outside)
                cbc.warm_up()
                return workload, base_point
        raise RuntimeError(f"no congested dispatch of {self.case}")


def timed(call, *arguments):
    gc.collect()
    started = time.perf_counter()
    result = call(*arguments)
    return result, time.perf_counter() - started


def cold(network, base_point, errors_mw):
    solver = Solver(network)
    return solver, solver.solve(base_point, errors_mw)


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def bare_products_s(network, errors_mw):
    """The least that checking each point against each branch can take: the flows under a linear
    rule, in single precision, and their largest."""
    effects = np.ones((len(network.branches), errors_mw.shape[1]), dtype=np.float32)
    parts = np.array_split(
        errors_mw.astype(np.float32), 1 + len(errors_mw) * len(effects) // 100_000
    )
    parts = [np.ascontiguousarray(part.T) for part in parts]
    return min(timed(lambda: [(effects @ part).max() for part in parts])[1] for _ in range(3))


def look_ahead(spec, seed):
    """Thirteen intervals in turn on one solver, against the first alone."""
    workload, _ = spec.prepare(seed)
    base_points, errors_mw = (
        [workload.base_point(at) for at in range(13)],
        workload.errors_mw(spec.points),
    )
    times = []
    for _ in range(REPEATS):
        (solver, _), cold_s = timed(cold, workload.network, base_points[0], errors_mw)
        later_s = sum(timed(solver.solve, each, errors_mw)[1] for each in base_points[1:])
        times.append((cold_s, cold_s + later_s))
    return dict(zip(("cold_s", "all_s"), np.median(times, axis=0), strict=True))


def cold_and_warm(spec, seed):
    workload, base_point = spec.prepare(seed)
    congested, following = workload.congested, workload.base_point(1)
    errors_mw = workload.errors_mw(spec.points + 5 * NEW_POINTS)
    window_mw = errors_mw[: spec.points]
    times = []
    for _ in range(REPEATS):
        (solver, result), cold_s = timed(cold, workload.network, base_point, window_mw)
        slides_s = []
        for start in range(NEW_POINTS, 6 * NEW_POINTS, NEW_POINTS):
            slid_mw = errors_mw[start : start + spec.points]
            slides_s.append(timed(solver.solve, base_point, slid_mw)[1])
        times.append((cold_s, np.median(slides_s), timed(solver.solve, following, slid_mw)[1]))
    megabytes = peak_megabytes()
    outside, baseline_s = one_lp_per_point(workload.network, base_point, window_mw)
    if outside != [row for row in result.outside_rows if row < SAMPLE]:
        raise AssertionError(f"{spec}, seed {seed}: the verdicts differ from the baseline's")
    found = result.boundary_set
    return dict(zip(("cold_s", "slide_s", "next_s"), np.median(times, axis=0), strict=True)) | {
        "baseline_s": baseline_s,
        "bare_s": bare_products_s(workload.network, window_mw),
        "congested": congested,
        "outside": found.odps.outside / spec.points,
        "boundaries": len(found.boundaries),
        "lps": found.effort.lps,
        "megabytes": megabytes,
    }


def tenfold(spec, seed):
    """Seconds and traced bytes for the spec's points and for ten times as many."""
    workload, base_point = spec.prepare(seed)
    figures = []
    for count in (spec.points, 10 * spec.points):
        arguments = workload.network, base_point, workload.errors_mw(count)
        seconds = np.median([timed(cold, *arguments)[1] for _ in range(REPEATS)])
        tracemalloc.start()
        cold(*arguments)
        figures.append((seconds, tracemalloc.get_traced_memory()[1] / 2**20))
        tracemalloc.stop()
    return figures


def every_outage(spec, seed):
    workload, base_point = spec.prepare(seed)
    secured, errors_mw = workload.secured(base_point), workload.errors_mw(spec.points)
    following, times = workload.secured(workload.base_point(1)), []
    for _ in range(REPEATS):
        intact_s = timed(cold, workload.network, base_point, errors_mw)[1]
        (solver, result), secured_s = timed(cold, workload.network, secured, errors_mw)
        times.append((intact_s, secured_s, timed(solver.solve, following, errors_mw)[1]))
        del solver
    found = result.boundary_set
    if found.forecast_violation_mw:
        raise AssertionError("the forecast must be inside")
    return dict(zip(("intact_s", "secured_s", "next_s"), np.median(times, axis=0), strict=True)) | {
        "evaluated": found.contingencies_evaluated,
        "outside": found.odps.outside / spec.points,
        "megabytes": peak_megabytes(),
    }
