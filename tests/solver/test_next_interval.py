"""What one base point hands to the next saves work and changes no answer."""

import pytest

from gridpab.solver.solver import Solver
from testkit.grids import changed
from testkit.reference import Reference
from testkit.workloads import Workload


@pytest.fixture(scope="module")
def workload():
    workload = Workload("case793_goc", 8, seed=0)
    workload.calibrate(workload.base_point(), 0.06)
    return workload


def warm_solver(workload, errors_mw):
    solver = Solver(workload.network)
    solver.solve(workload.base_point(), errors_mw)
    return solver


def test_points_that_a_tighter_base_point_puts_outside_are_found(workload):
    errors_mw, base_point = workload.errors_mw(600), workload.base_point()
    solver = warm_solver(workload, errors_mw)
    before = solver.solve(base_point, errors_mw).outside_rows
    units = [
        changed(
            unit, reserve_up_mw=unit.reserve_up_mw / 2, reserve_down_mw=unit.reserve_down_mw / 2
        )
        for unit in base_point.units
    ]
    tighter = base_point.model_copy(update={"units": units})
    outside = solver.solve(tighter, errors_mw).outside_rows
    reference = Reference(workload.network, tighter)
    assert len(outside) > len(before)
    assert [row for row in outside if row < 60] == [
        row for row in range(60) if reference.violation_mw(errors_mw[row]) > 1e-4
    ]


def test_carried_boundaries_are_worded_as_fresh_ones_are(workload):
    errors_mw, following = workload.errors_mw(1000), workload.base_point(1)
    warm = warm_solver(workload, errors_mw).solve(following, errors_mw).boundary_set
    cold = Solver(workload.network).solve(following, errors_mw).boundary_set
    fresh = {boundary.id: boundary for boundary in cold.boundaries}
    pairs = [(each, fresh[each.id]) for each in warm.boundaries if each.id in fresh]
    assert len(pairs) + warm.effort.facets_reused > len(warm.boundaries)
    for carried, found in pairs:
        assert carried.limit_mw == pytest.approx(found.limit_mw, abs=1e-5)
        assert carried.cause == found.cause
        assert [each.id for each in carried.limits] == [each.id for each in found.limits]
