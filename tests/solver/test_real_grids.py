"""PGLib grids against the bus-angle LP, and large batches against one LP per point."""

import numpy as np
import pytest

from gridpab.messages.base_point import RatingOverride
from gridpab.solver.solver import Solver
from testkit.baseline import one_lp_per_point
from testkit.reference import Reference, assert_exact
from testkit.workloads import Workload


def near_the_edge(result, count):
    """Rows on both sides that lie nearest to a boundary, where a mistake would show."""
    boundaries = result.boundary_set.boundaries
    excess_mw = np.max([result.errors_mw @ b.coefficients - b.limit_mw for b in boundaries], axis=0)
    return np.argsort(np.abs(excess_mw))[:count].tolist()


@pytest.mark.parametrize(
    ("case", "plants", "error_scale"),
    [
        ("case14_ieee", 2, 1.5),
        ("case118_ieee", 10, 1.2),
        ("case300_ieee", 6, 0.8),
        ("case500_goc", 8, 1.0),
    ],
)
def test_pglib_grids(case, plants, error_scale):
    workload = Workload(case, plants, seed=1, error_scale=error_scale)
    base_point = workload.base_point()
    result = Solver(workload.network).solve(base_point, workload.errors_mw(30))
    assert 0 < len(result.outside_rows) < 30
    assert_exact(result, Reference(workload.network, base_point))


def test_the_grids_hold_every_awkward_element():
    networks = [Workload(case, 2, 0).network for case in ("case300_ieee", "case500_goc")]
    branches = [branch for network in networks for branch in network.branches]
    assert any(branch.tap != 1 for branch in branches)
    assert any(branch.reactance_pu < 0 for branch in branches)
    assert any(not branch.in_service for branch in branches)
    assert any(bus.shunt_mw for bus in networks[0].buses)
    parallel = networks[0].branches
    assert len({(each.from_bus, each.to_bus) for each in parallel}) < len(parallel)


def test_a_phase_shifter_whose_branch_binds():
    workload = Workload("case300_ieee", 6, seed=1, error_scale=0.5)
    base_point = workload.base_point()
    row, shifter = next((at, b) for at, b in enumerate(workload.network.branches) if b.shift_deg)
    rating = RatingOverride(branch=shifter.id, rating_mw=0.7 * abs(workload.flow_mw[row]))
    base_point = base_point.model_copy(update={"ratings": [rating]})
    result = Solver(workload.network).solve(base_point, workload.errors_mw(30))
    assert shifter.id in {limit.id for b in result.boundary_set.boundaries for limit in b.limits}
    assert_exact(result, Reference(workload.network, base_point))


@pytest.mark.parametrize("derating", [1.0, 0.7])
def test_pooled_and_screened_batches_on_a_large_grid(derating):
    workload = Workload("case2000_goc", 40, seed=1, derating=derating, error_scale=0.9)
    errors_mw, solver = workload.errors_mw(1500), Solver(workload.network)
    for interval in range(2):
        base_point = workload.base_point(interval)
        result = solver.solve(base_point, errors_mw)
        assert result.outside_rows == one_lp_per_point(workload.network, base_point, errors_mw)[0]
    assert result.boundary_set.effort.facets_reused > 0
    reference, row = Reference(workload.network, base_point), near_the_edge(result, 1)[0]
    assert (reference.violation_mw(errors_mw[row]) > 1e-4) == (row in result.outside_rows)
    first = result.boundary_set.boundaries[0]
    assert reference.support_mw(first.coefficients) == pytest.approx(first.limit_mw, abs=1e-3)


def test_a_large_batch_under_every_single_outage():
    workload = Workload("case30_ieee", 3, seed=0, error_scale=1.2)
    base_point = workload.secured(workload.base_point())
    result = Solver(workload.network).solve(base_point, workload.errors_mw(3000))
    reference = Reference(workload.network, base_point)
    assert any(limit.contingency for b in result.boundary_set.boundaries for limit in b.limits)
    for row in near_the_edge(result, 10) + list(range(10)):
        assert (reference.violation_mw(result.errors_mw[row]) > 1e-4) == (
            row in result.outside_rows
        )
