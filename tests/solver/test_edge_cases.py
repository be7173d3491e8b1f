"""Cases small enough to work out on paper; see `triangle` for the grid."""

import numpy as np
import pytest

from gridpab.messages.network import Network
from gridpab.solver.solver import Solver
from gridpab.solver.types import Options
from testkit.grids import changed, random_case, triangle, unit
from testkit.reference import Reference, assert_exact


def solve(network, base_point, errors, *options, **more):
    result = Solver(network).solve(base_point, np.array(errors, dtype=float), *options, **more)
    assert_exact(result, Reference(network, base_point))
    return result


def lines(result):
    return [
        pytest.approx([*each.coefficients, each.limit_mw], abs=1e-5)
        for each in result.boundary_set.boundaries
    ]


def test_boundaries_come_most_informative_first_with_their_causes():
    result = solve(*triangle(), [[0, 0], [45, -10], [50, -20], [-20, -20], [0, 45], [40, -5]])

    assert result.outside_rows == [1, 2, 3, 4, 5]
    branch, *reserves = result.boundary_set.boundaries
    assert lines(result)[0] == [1, 0.5, 30]
    assert (branch.excludes, branch.newly_excludes) == (3, 3)
    assert branch.cause.startswith("The flow from bus 1 to bus 3 on a reaches its 80 MW rating")
    assert [(each.id, each.direction, each.relief_mw_per_mw) for each in branch.limits] == [
        ("a", "forward", pytest.approx(1.5))
    ]
    assert {each.cause for each in reserves} == {
        "All 30.0 MW of upward reserve are used up.",
        "All 40.0 MW of downward reserve are used up.",
    }


@pytest.mark.parametrize("errors", [[], [[1, 2], [-5, 3]]])
def test_nothing_outside_gives_an_empty_complete_set(errors):
    found = solve(*triangle(), errors).boundary_set
    assert (found.boundaries, found.complete, found.odps.total) == ([], True, len(errors))


def test_without_reserve_only_errors_that_cancel_are_inside():
    result = solve(*triangle(up_mw=0, down_mw=0), [[0, 0], [9, -9], [1, 0], [0, -1], [70, -70]])
    assert result.outside_rows == [2, 3, 4]
    assert "There is no upward reserve." in [b.cause for b in result.boundary_set.boundaries]


def test_without_any_unit():
    network, base_point = triangle()
    plants = [{"id": f"W{bus}", "bus": bus + 1, "forecast_mw": 110} for bus in (1, 2)]
    base_point = changed(base_point, units=[], plants=plants)
    assert solve(network, base_point, [[3, -3], [3, 0]]).outside_rows == [1]


def test_one_way_reserve():
    result = solve(*triangle(up_mw=0), [[5, 5], [0, 0], [-1, 0]])
    assert (result.outside_rows, lines(result)) == ([2], [[-1, -1, 0]])


def test_forecast_itself_outside():
    result = solve(*triangle(rating_mw=50), [[0, 0], [-20, 0]])
    assert (result.outside_rows, lines(result)) == ([0], [[1, 0.5, -15]])
    assert result.boundary_set.forecast_violation_mw == pytest.approx(10)


def with_spur(load_mw, rating_mw):
    network, base_point = triangle()
    spur = {"id": "d", "from_bus": 3, "to_bus": 4, "reactance_pu": 0.1, "rating_mw": rating_mw}
    network = changed(
        network,
        buses=[*network.buses, {"id": 4, "load_mw": load_mw}],
        branches=[*network.branches, spur],
    )
    return network, changed(base_point, units=[unit("G", 3, 100 + load_mw, 30, 40)])


@pytest.mark.parametrize("errors", [[], [[0, 0], [5, -5]]])
def test_empty_region(errors):
    network, base_point = with_spur(load_mw=20, rating_mw=15)
    result = solve(network, base_point, errors)
    found = result.boundary_set
    assert (found.region_empty, found.odps.outside, lines(result)) == (
        True,
        len(errors),
        [[0, 0, -5]],
    )
    assert found.boundaries[0].cause.startswith("No forecast error can be dispatched")
    assert Solver(network).check(base_point, np.zeros((1, 2)))[0].violation_mw == pytest.approx(5)


@pytest.mark.parametrize("overload_mw", [0, 3e-7, 2e-5])
def test_a_rounding_overload_does_not_empty_the_region(overload_mw):
    network, base_point = with_spur(20 + overload_mw, rating_mw=20)
    result = Solver(network).solve(base_point, np.array([[0.0, 0], [45, -10]]))
    assert (result.outside_rows, lines(result)) == ([1], [[1, 0.5, 30]])


def test_a_region_flattened_by_an_interface():
    network, base_point = triangle()
    fixed = {"id": "schedule", "branches": [{"branch": "a"}], "min_mw": 60, "max_mw": 60}
    errors = [[0, 0], [5, -10], [5, 0], [-5, 0], [35, -70], [-45, 90]]
    assert solve(network, changed(base_point, interfaces=[fixed]), errors).outside_rows == [
        *range(2, 6)
    ]


def test_a_single_plant():
    network, base_point = triangle()
    base_point = changed(
        base_point, plants=base_point.plants[:1], units=[unit("G", 3, 160, 30, 90)]
    )
    assert lines(solve(network, base_point, [[70], [65], [-31], [0]])) == [[1, 60], [-1, 30]]


def test_a_single_bus():
    _, base_point = triangle()
    plants = [{"id": "W", "bus": 3, "forecast_mw": 20}]
    network = Network(buses=[{"id": 3, "load_mw": 120}])
    assert lines(solve(network, changed(base_point, plants=plants), [[41], [0]])) == [[1, 40]]


@pytest.mark.parametrize(("beyond_mw", "outside"), [(0, False), (9e-5, False), (1.1e-4, True)])
def test_the_tolerance_is_on_the_violation(beyond_mw, outside):
    network, base_point = triangle()
    errors_mw = np.array([[0, 40 + beyond_mw], [30 + 1.5 * beyond_mw, 0]])
    assert [v.outside for v in Solver(network).check(base_point, errors_mw)] == [outside] * 2


def test_islands_balance_for_themselves():
    network, base_point = triangle()
    buses = [{"id": 1, "load_mw": 70}, *network.buses[1:]]
    base_point = changed(
        base_point, outages=["a", "c"], units=[unit("G", 3, 160, 30, 40), unit("H", 1, 10, 4, 6)]
    )
    result = solve(changed(network, buses=buses), base_point, [[7, -7], [5, 35], [0, -31]])
    assert (result.outside_rows, len(result.boundary_set.boundaries)) == ([0, 2], 2)
    assert all("in the island of bus" in each.cause for each in result.boundary_set.boundaries)


def test_history_is_clipped_to_capacity_but_live_rows_are_not():
    network, base_point = triangle()
    plants = [{**plant.model_dump(), "capacity_mw": 85} for plant in base_point.plants]
    base_point = changed(base_point, plants=plants)
    errors = [[500, 0], [500, 0], [-500, 0]]
    result = solve(network, base_point, errors, live=np.array([False, True, False]))
    assert result.errors_mw[:, 0].tolist() == [25, 500, -60]
    assert result.outside_rows == [1, 2]


def test_a_pinned_point_brings_the_boundary_that_its_check_names():
    network, base_point = triangle()
    point_mw = np.array([[45.0, -10]])
    named = Solver(network).check(base_point, point_mw)[0].boundary
    found = Solver(network).solve(base_point, np.array([[-20.0, -20]]), pinned_mw=point_mw)
    assert named.id in [each.id for each in found.boundary_set.boundaries]


def test_an_id_outlasts_a_move_of_the_base_point():
    before, after = (
        solve(*triangle(rating_mw, down_mw=rating_mw / 2), [[55, -20]]).boundary_set.boundaries[0]
        for rating_mw in (80, 75)
    )
    assert before.id == after.id
    assert before.limit_mw != after.limit_mw


def test_a_deadline_leaves_points_undecided_and_never_calls_them_inside():
    network, base_point, errors_mw = random_case(3, plants=3, points=60)
    solver = Solver(network)
    cut = solver.solve(base_point, errors_mw, Options(deadline_s=0))
    outside = Reference(network, base_point).outside_rows(errors_mw)

    assert not cut.boundary_set.complete
    assert cut.boundary_set.odps.undecided == len(cut.undecided_rows) > 0
    assert set(cut.outside_rows) <= set(outside) <= {*cut.outside_rows, *cut.undecided_rows}
    assert solver.solve(base_point, errors_mw).outside_rows == outside


def test_margin_and_outline():
    network, base_point = triangle()
    solver = Solver(network)
    margin = solver.margin(base_point, np.array([20.0, 0]))
    assert (margin.up_mw, margin.down_mw) == pytest.approx((40 / 3, 50))
    assert margin.boundary.limits[0].id == "a"
    assert solver.margin(base_point, np.array([90.0, 0])).up_mw == 0

    corners = solver.outline(base_point, np.zeros(2), np.eye(2), 1000)
    expected = [[-460, 500], [-390, 360], [20, 20], [90, -120]]
    assert np.array(sorted(corners.tolist())) == pytest.approx(np.array(expected))
