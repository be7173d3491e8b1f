"""Runs each method from cold, and brings the results to one form."""

import statistics
import time
from dataclasses import dataclass, replace

import numpy as np

from gridpab.arrays import Floats
from gridpab.backends import cbc
from gridpab.model.facet import ROUNDING_MW
from gridpab.region.methods.full.traditional import traditional
from gridpab.solver.solver import Solver
from gridpab.solver.types import Options
from testkit.paper_cases import Case
from testkit.paper_milp import MARGIN_MW, progressive_as_printed

PARTS = 4
OPTIONS = {
    "facets": Options(),
    "milp": Options(method="milp"),
    "parts": Options(method="milp", parts=PARTS),
}


@dataclass(frozen=True, eq=False)
class Run:
    """Inside means `normals` @ error <= `limits_mw`, the boundaries being in the method's order."""

    seconds: float
    complete: bool
    normals: Floats
    limits_mw: Floats

    def __len__(self):
        return len(self.limits_mw)

    def first(self, count):
        return replace(self, normals=self.normals[:count], limits_mw=self.limits_mw[:count])

    def crossings(self, errors_mw):
        return self.normals @ errors_mw.T > self.limits_mw[:, None] + ROUNDING_MW

    def encloses(self, errors_mw):
        return ~self.crossings(errors_mw).any(axis=0)


def data_driven(case: Case, method: str, points: int, repeats: int) -> Run:
    """The median `timing.solve_s`, with a new solver each time: shift factors are included."""
    errors_mw = case.errors_mw(points)
    sets = [
        Solver(case.network).solve(case.base_point, errors_mw, OPTIONS[method]).boundary_set
        for _ in range(repeats)
    ]
    return _run(
        case,
        statistics.median(each.timing.solve_s for each in sets),
        all(each.complete for each in sets),
        [(each.coefficients, each.limit_mw) for each in sets[0].boundaries],
    )


def data_blind(case: Case, limit_s: float) -> Run:
    """`full` without its last step, which adds boundaries for the points when it is cut short."""
    cbc.warm_up()
    began = time.monotonic()
    selection = traditional(case.search(), began + limit_s)
    boundaries = [(facet.coefficients, facet.limit_mw) for facet in selection.facets]
    return _run(case, time.monotonic() - began, selection.complete, boundaries)


def as_printed(case: Case, limit_s: float) -> Run:
    errors_mw = case.errors_mw()
    cbc.warm_up()
    began = time.monotonic()
    cuts, converged = progressive_as_printed(case.search().constraints, errors_mw, began + limit_s)
    boundaries = [(cut.normal, cut.limit_mw + MARGIN_MW / 2) for cut in cuts]
    run = _run(case, time.monotonic() - began, converged, boundaries)
    # With M this large CBC can stop at a wrong optimum, which is not convergence.
    worst_mw = max(map(case.search().violation_mw, errors_mw[run.encloses(errors_mw)]))
    return replace(run, complete=converged and worst_mw <= 2 * MARGIN_MW)


def _run(case, seconds, complete, boundaries):
    normals = np.array([normal for normal, _ in boundaries]).reshape(-1, case.shapes.shape[1])
    return Run(seconds, complete, normals, np.array([limit_mw for _, limit_mw in boundaries]))
