import numpy as np
import pytest

from gridpab.errors import InputError
from gridpab.solver.solver import Solver
from gridpab.solver.types import Options
from testkit.grids import changed, triangle, unit


def faults(call, *arguments, **more):
    with pytest.raises(InputError) as caught:
        call(*arguments, **more)
    return {fault.field: fault.reason for fault in caught.value.faults}


def test_every_fault_of_a_base_point_is_named_at_once():
    network, base_point = triangle()
    base_point = changed(
        base_point,
        units=[unit("G", 9, 50, 1, 1), unit("G", None, 50, 1, 0, min_mw=5, max_mw=4)],
        plants=[{"id": "G", "bus": 1, "forecast_mw": 120, "capacity_mw": 100}],
        outages=["A"],
        loads=[{"bus": 7, "p_mw": 1}],
        load_scale=1,
        contingencies=[{"id": "c", "branches": ["a", "zz"]}],
        ratings=[{"branch": "a"}, {"branch": "a"}],
        interfaces=[{"id": "i", "branches": [{"branch": "a"}]}],
        redispatch_budget=10,
    )
    found = faults(Solver(network).validate, base_point)
    assert set(found) == {
        *("units[0].bus", "units[1].bus", "units[1].id", "units[1].min_mw"),
        *("units[0].cost_up_per_mw", "units[0].cost_down_per_mw", "units[1].cost_up_per_mw"),
        *("plants[0].id", "plants[0].forecast_mw", "outages[0]", "loads[0].bus", "load_scale"),
        *("contingencies[0].branches[1]", "ratings[1].branch", "interfaces[0]"),
    }
    assert found["outages[0]"] == "unknown branch 'A'; did you mean 'a'?"


def test_a_small_mismatch_is_spread_and_a_large_one_refused():
    network, base_point = triangle()
    lossy = changed(base_point, units=[unit("G", 3, 110, 30, 40)])
    assert Solver(network).solve(lossy, []).boundary_set.mismatch_mw == pytest.approx(10)
    assert (
        "at most 4% of load"
        in faults(Solver(network, mismatch_limit=0.04).validate, lossy)["units"]
    )


def test_an_outage_that_strands_a_plant_names_its_island():
    network, base_point = triangle()
    with pytest.raises(InputError, match="island of bus 1"):
        Solver(network).validate(changed(base_point, outages=["a", "c"]))


def test_names_stand_for_ids_only_while_they_are_unambiguous():
    network, base_point = triangle()
    names = {1: "North", 2: "North", 3: "City"}
    network = changed(
        network,
        buses=[{**bus.model_dump(), "name": names[bus.id]} for bus in network.buses],
        generators=[{"id": "gen-1", "name": "G", "bus": 3}],
    )
    solver = Solver(network)
    for bus in ("City", None):
        by_name = changed(base_point, units=[unit("G", bus, 100, 30, 40)])
        assert solver.solve(by_name, [[45, -10], [0, 0]]).outside_rows == [0]
    ambiguous = changed(base_point, units=[unit("G", "North", 100, 30, 40)])
    assert "more than one bus" in faults(solver.validate, ambiguous)["units[0].bus"]


def test_a_network_with_loose_ends_is_refused():
    network, _ = triangle()
    broken = changed(network, branches=[*network.branches, changed(network.branches[0], to_bus=8)])
    assert set(faults(Solver, broken)) == {"branches[3].id", "branches[3].to_bus"}


def test_a_rated_branch_in_a_loop_without_reactance_is_refused():
    network, base_point = triangle()
    ideal = changed(network, branches=[changed(b, reactance_pu=0) for b in network.branches])
    assert "undetermined" in faults(Solver(ideal).validate, base_point)["branches"]


def test_reactances_that_cancel_are_refused():
    network, base_point = triangle()
    branches = [changed(network.branches[0], reactance_pu=-0.2), *network.branches[1:]]
    solver = Solver(changed(network, branches=branches))
    assert "cancel" in faults(solver.validate, base_point)["branches"]


@pytest.mark.parametrize(
    ("errors", "field"),
    [
        ([[0, np.nan]], "errors_mw[0][1]"),
        ([[0, 0], [np.inf, 0]], "errors_mw[1][0]"),
        ([[1, 2, 3]], "errors_mw"),
        ([["a", "b"]], "errors_mw"),
    ],
)
def test_bad_points_get_no_verdict(errors, field):
    network, base_point = triangle()
    assert list(faults(Solver(network).check, base_point, errors)) == [field]


def test_bad_options():
    assert set(faults(Options, method="best", parts=0, deadline_s=-1)) == {
        "method",
        "parts",
        "deadline",
    }


def test_a_network_without_ratings_draws_a_warning():
    network, base_point = triangle(rating_mw=0)
    assert (
        "NO BRANCH HAS A RATING" in Solver(network).solve(base_point, []).boundary_set.warnings[0]
    )
