"""Losses and deficits. On `triangle` the load is 220 MW and the reserves 30 up and 40 down."""

import numpy as np
import pytest

from gridpab.errors import InputError
from gridpab.solver.solver import Solver
from gridpab.solver.types import Options
from testkit.grids import changed, constraints_of, random_case, triangle, unbalanced, unit
from testkit.reference import Reference, assert_exact

NETWORK, BALANCED = triangle()
METHODS = ["facets", "milp", "full"]


def set_of(network, base_point, errors_mw=(), **settings):
    return Solver(network, **settings).solve(base_point, errors_mw).boundary_set


def with_island(bus, *units, **fields):
    """The triangle and, cut off from it, bus 4."""
    network = changed(NETWORK, buses=[*NETWORK.buses, {"id": 4, **bus}])
    return network, changed(BALANCED, units=[*BALANCED.units, *units], **fields)


def test_a_deficit_and_a_shortfall_of_wind_draw_on_the_same_reserve():
    short = changed(BALANCED, loads=[{"bus": 3, "p_mw": 229}])
    solver = Solver(NETWORK)
    inside, outside = solver.check(short, [[-10, -10.9], [-14, -12]])
    assert not inside.outside
    assert outside.violation_mw == pytest.approx(5)
    assert outside.boundary.cause == (
        "All 30.0 MW of upward reserve are used up, 9.0 MW of them on the base point's deficit."
    )
    assert outside.boundary.id == solver.check(BALANCED, [[-20, -20]])[0].boundary.id
    assert [(n.id, n.direction, n.mw) for n in outside.advice.missing] == [("G", "up", 5)]
    margin = Solver(triangle(rating_mw=0)[0]).margin(short, [0, 0])
    assert (margin.up_mw, margin.down_mw) == pytest.approx((49, 21))


@pytest.mark.parametrize(
    ("output_mw", "losses_mw", "deficit_mw"),
    [
        (108, None, 0),
        (99.79, None, 0),
        (99.77, None, 0.23),
        (99.9, 0, 0.1),
        (108, 8, 0),
        (103, 8, 5),
        (160, 8, -52),
        (0, 8, 108),
    ],
)
def test_what_is_left_to_the_reserves(output_mw, losses_mw, deficit_mw):
    point = changed(BALANCED, units=[unit("G", 3, output_mw, 30, 40)], losses_mw=losses_mw)
    found = set_of(NETWORK, point)
    assert (found.mismatch_mw, found.deficit_mw) == pytest.approx((output_mw - 100, deficit_mw))
    assert found.forecast_violation_mw == pytest.approx(max(deficit_mw - 30, -deficit_mw - 40, 0))


@pytest.mark.parametrize("scale", [1.1, 2, 30, 1000])
@pytest.mark.parametrize("seed", range(3))
def test_a_deficit_of_any_size_gets_a_verdict_and_a_warning(seed, scale):
    network, base_point, errors_mw = random_case(seed, points=6)
    base_point = changed(base_point, load_scale=scale)
    result = Solver(network).solve(base_point, errors_mw, Options(dne=True))
    assert_exact(result, Reference(network, base_point))
    assert result.boundary_set.warnings[0].startswith("GENERATION FALLS SHORT OF LOAD BY MORE")


def test_the_mismatch_limit_decides_the_warning_and_not_the_verdict():
    for deficit_mw, word in ((20, "FALLS SHORT"), (-20, "EXCEEDS")):
        point = unbalanced(BALANCED, deficit_mw, losses_mw=2)
        strict, lax = (
            set_of(NETWORK, point, [[-15, 0], [0, 25]], mismatch_limit=share) for share in (0, 0.1)
        )
        assert word in strict.warnings[0]
        assert not lax.warnings
        assert strict.boundaries == lax.boundaries != []


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("bus", "units", "missing"),
    [
        ({"load_mw": 12}, [], ("supply", "4", 12)),
        ({"shunt_mw": 3}, [], ("supply", "4", 3)),
        ({}, [unit("pump", 4, -9, 2, 0)], ("reserve", "pump", 7)),
        ({"load_mw": 12}, [unit("diesel", 4, 5, 3, 0)], ("reserve", "diesel", 4)),
    ],
)
def test_an_island_that_cannot_meet_its_deficit_is_never_inside(bus, units, missing, method):
    network, base_point = with_island(bus, *units)
    solver = Solver(network)
    result = solver.solve(base_point, [[0, 0], [9, 3]], Options(method=method, dne=True))
    assert_exact(result, Reference(network, base_point))
    assert result.outside_rows == [0, 1]
    assert result.boundary_set.region_empty
    assert not result.boundary_set.do_not_exceed.exists
    [verdict] = solver.check(base_point, [[0, 0]])
    assert verdict.violation_mw == pytest.approx(missing[2])
    assert [(n.kind, n.id, n.mw) for n in verdict.advice.missing] == [missing]
    assert "in the island of bus 4" in verdict.boundary.cause
    assert "deficit" in verdict.boundary.cause
    assert solver.margin(base_point, [0, 0]).up_mw == 0


@pytest.mark.parametrize("reserve_mw", [8, 7, 7 - 5e-5])
def test_an_island_without_plants_that_just_meets_its_deficit_leaves_the_rest_alone(reserve_mw):
    network, base_point = with_island({"load_mw": 12}, unit("diesel", 4, 5, reserve_mw, 0))
    result = Solver(network).solve(base_point, [[0, 0], [-20, -20], [36, 0], [-29, 0]])
    assert result.outside_rows == [1, 2]
    assert not any("deficit" in each.cause for each in result.boundary_set.boundaries)


def test_islands_share_the_losses_by_load_and_no_surplus_crosses_between_them():
    network, base_point = with_island({"load_mw": 55}, unit("diesel", 4, 65, 0, 0), losses_mw=10)
    found = set_of(network, base_point)
    assert (found.mismatch_mw, found.deficit_mw) == (10, 0)
    assert found.forecast_violation_mw == pytest.approx(8)
    assert "surplus of 8.0 MW" in found.boundaries[0].cause


def test_a_stranded_plant_is_judged_once_the_losses_are_stated():
    stranded = changed(BALANCED, outages=["a", "c"])
    with pytest.raises(InputError, match="without losses_mw"):
        Solver(NETWORK).validate(stranded)
    stranded = changed(stranded, losses_mw=0)
    result = Solver(NETWORK).solve(stranded, [[0, 0], [-60, 0], [-60, 35]])
    assert result.outside_rows == [0, 1]
    assert_exact(result, Reference(NETWORK, stranded))


def test_losses_count_even_without_a_load():
    unloaded = changed(BALANCED, loads=[], losses_mw=265)
    found = set_of(NETWORK, unloaded)
    assert found.deficit_mw == 45
    assert found.forecast_violation_mw == pytest.approx(15)


def test_making_up_a_deficit_spends_the_budget():
    priced = [unit("G", 3, 88, 30, 40, cost_up_per_mw=10, cost_down_per_mw=10)]
    point = changed(BALANCED, units=priced, redispatch_budget=200)
    [boundary] = set_of(NETWORK, point, [[-10, 0]]).boundaries
    assert (boundary.coefficients, boundary.limit_mw) == ([-1, -1], 8)
    assert "budget" in boundary.cause
    assert "deficit of 12.0 MW" in boundary.cause


@pytest.mark.parametrize("seed", range(4))
def test_the_reference_bus_changes_no_boundary(seed):
    network, base_point, errors_mw = random_case(seed)
    base_point = unbalanced(changed(base_point, contingencies="all"), 18, losses_mw=7)
    seen = []
    for chosen in network.buses[::2]:
        buses = [changed(bus, reference=bus is chosen) for bus in network.buses]
        moved = changed(network, buses=buses)
        result = Solver(moved).solve(base_point, errors_mw)
        reachable = constraints_of(moved, base_point).reachable(np.full(2, -5), np.full(2, 5))
        boundaries = {
            (each.cause, round(each.limit_mw, 4)) for each in result.boundary_set.boundaries
        }
        seen.append((result.outside_rows, boundaries, reachable.tolist()))
    assert seen[0][0]
    assert all(each == seen[0] for each in seen)


@pytest.mark.parametrize("seed", range(3))
def test_what_is_carried_over_follows_the_deficit(seed):
    network, base_point, errors_mw = random_case(seed, points=16)
    solver, reused = Solver(network), 0
    for deficit_mw in (0, 3, 6, -4, 60, 0.01):
        point = unbalanced(base_point, deficit_mw, losses_mw=5)
        result = solver.solve(point, errors_mw)
        assert_exact(result, Reference(network, point))
        reused += result.boundary_set.effort.facets_reused
    assert reused >= 3
