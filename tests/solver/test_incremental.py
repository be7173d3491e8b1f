"""A warm solver answers as a cold one does, whatever happened before."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from gridpab.errors import InputError
from gridpab.solver.solver import Solver
from testkit.grids import changed, random_case, triangle
from testkit.reference import Reference, assert_exact

CHANGES = [
    "append",
    "replace",
    "evict",
    "redispatch",
    "outage",
    "contingencies",
    "costs",
    "go back",
]


def redispatched(base_point, random):
    moves_mw = random.normal(0, 3, len(base_point.units))
    units = [
        {
            **unit.model_dump(),
            "p_mw": unit.p_mw + move_mw,
            "reserve_up_mw": max(0, unit.reserve_up_mw + random.normal(0, 6)),
            "reserve_down_mw": max(0, unit.reserve_down_mw + random.normal(0, 6)),
        }
        for unit, move_mw in zip(base_point.units, moves_mw - moves_mw.mean(), strict=True)
    ]
    return changed(base_point, units=units)


def repriced(base_point, random):
    units = [
        {**unit.model_dump(), "cost_up_per_mw": up, "cost_down_per_mw": down}
        for unit in base_point.units
        for up, down in [random.uniform(1, 20, 2)]
    ]
    return changed(base_point, units=units, redispatch_budget=200)


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@example(1, ["costs", "costs", "redispatch"])
@given(st.integers(0, 10_000), st.lists(st.sampled_from(CHANGES), min_size=3, max_size=8))
def test_any_history_gives_the_verdicts_of_a_cold_solve(seed, changes):
    network, first, errors_mw = random_case(seed, buses=10, units=6, plants=3, points=400)
    window_mw, base_point = errors_mw[:150].copy(), first
    random, warm = np.random.default_rng(seed), Solver(network)
    result = warm.solve(base_point, window_mw)
    for change in changes:
        fresh_mw = random.choice(errors_mw, 12) * random.uniform(0.5, 2)
        if change == "append":
            window_mw = np.vstack([window_mw, fresh_mw])
        elif change == "replace":
            window_mw[random.integers(len(window_mw), size=12)] = fresh_mw
        elif change == "evict":
            window_mw = window_mw[15:]
        elif change == "redispatch":
            base_point = redispatched(base_point, random)
        elif change == "outage":
            base_point = changed(base_point, outages=[random.choice(network.branches[9:]).id])
        elif change == "contingencies":
            base_point = changed(
                base_point, contingencies=None if base_point.contingencies else "all"
            )
        elif change == "costs":
            base_point = repriced(base_point, random)
        else:
            base_point = first
        result, cold = (s.solve(base_point, window_mw) for s in (warm, Solver(network)))

        assert result.outside_rows == cold.outside_rows
        reference = Reference(network, base_point)
        excluded = np.zeros(len(window_mw), dtype=bool)
        for boundary in result.boundary_set.boundaries:
            excluded |= window_mw @ boundary.coefficients > boundary.limit_mw + 1e-7
            tight_mw = -np.inf if result.boundary_set.region_empty else boundary.limit_mw
            assert reference.support_mw(boundary.coefficients) == pytest.approx(tight_mw, abs=1e-3)
        assert np.flatnonzero(excluded).tolist() == result.outside_rows


def test_a_plant_that_moves_to_another_bus_takes_its_effect_along():
    network, first = triangle(up_mw=500, down_mw=500)
    moved = changed(first, plants=[changed(each, bus=2) for each in first.plants])
    solver, errors_mw = Solver(network), [(29, 0), (31, 0), (119, 0), (121, 0)]
    found = [solver.solve(each, errors_mw).outside_rows for each in (first, moved, first)]
    assert found == [[1, 2, 3], [3], [1, 2, 3]]


def test_only_new_points_are_worked_on():
    network, base_point, errors_mw = random_case(1, plants=3, points=80)
    solver = Solver(network)
    cold = solver.solve(base_point, errors_mw[:70]).boundary_set.effort
    again = solver.solve(changed(base_point), errors_mw[:70]).boundary_set.effort
    slid = solver.solve(base_point, errors_mw[10:])

    assert (cold.points_reused, cold.factorisation_reused) == (0, False)
    assert (again.points_reused, again.lps, again.factorisation_reused) == (70, 0, True)
    assert slid.boundary_set.effort.points_reused == 60
    assert_exact(slid, Reference(network, base_point))


@pytest.mark.parametrize("capacity_mw", [None, 70])
def test_base_points_keep_their_own_windows_however_alike(capacity_mw):
    network, first = triangle()
    first = changed(first, plants=[changed(each, capacity_mw=capacity_mw) for each in first.plants])
    second = changed(first, units=[changed(first.units[0], reserve_up_mw=10)])
    third = changed(first, plants=[changed(each, capacity_mw=65) for each in first.plants])
    errors_mw = np.random.default_rng(0).normal(0, 25, (60, 2))
    forked_mw = np.vstack([errors_mw[5:40], -errors_mw[40:]])
    windows = errors_mw[:40], errors_mw[:40], errors_mw[5:], forked_mw, errors_mw[:30], forked_mw
    solver = Solver(network)
    turns = [*zip([first, second] * 3, windows, strict=True), (third, forked_mw)]
    results = [solver.solve(*turn) for turn in turns]
    for (base_point, window_mw), result in zip(turns, results, strict=True):
        most_mw = base_point.plants[0].capacity_mw
        judged_mw = window_mw.clip(-60, most_mw - 60) if most_mw else window_mw
        assert np.array_equal(result.errors_mw, judged_mw)
        assert result.outside_rows == Solver(network).solve(base_point, window_mw).outside_rows


def test_a_refused_base_point_leaves_the_solver_as_it_was():
    network, base_point, errors_mw = random_case(2)
    solver = Solver(network)
    before = solver.solve(base_point, errors_mw)
    with pytest.raises(InputError):
        solver.solve(changed(base_point, load_scale=0.5), errors_mw)
    after = solver.solve(base_point, errors_mw)
    assert (after.outside_rows, after.boundary_set.effort.lps) == (before.outside_rows, 0)
