"""A live check ends soon and says something sensible, however far outside the point is."""

import pytest

from gridpab.region import block_program
from gridpab.solver.solver import Solver
from testkit.grids import changed, random_case
from testkit.reference import Reference
from testkit.workloads import Workload


def behind_a_spur(seed=0):
    """The first plant exports over one 10 MW line, which no contingency elsewhere affects."""
    network, base_point, _ = random_case(seed, buses=12, units=5)
    first, second = base_point.plants
    buses = [*network.buses, {"id": 99}]
    rating_mw = first.forecast_mw + 10
    spur = {"id": "spur", "from_bus": 99, "to_bus": first.bus, "reactance_pu": 0.1}
    free = [changed(each, rating_mw=0, emergency_rating_mw=0) for each in network.branches]
    network = changed(network, buses=buses, branches=[*free, {**spur, "rating_mw": rating_mw}])
    units = [changed(each, reserve_down_mw=50) for each in base_point.units]
    plants = [changed(first, bus=99), second]
    return network, changed(base_point, units=units, plants=plants, contingencies="all")


def test_an_overload_counts_once_however_many_contingencies_share_it():
    network, base_point = behind_a_spur()
    solver = Solver(network)
    [verdict] = solver.check(base_point, [[15, 0]])
    assert solver.solve(base_point, []).boundary_set.contingencies_evaluated > 10
    assert verdict.violation_mw == pytest.approx(5)
    assert verdict.advice.curtail_mw == {base_point.plants[0].id: pytest.approx(5)}


@pytest.mark.parametrize(("beyond_mw", "outside"), [(5e-5, False), (2e-4, True)])
def test_the_tolerance_does_not_shrink_with_the_contingencies(beyond_mw, outside):
    network, base_point = behind_a_spur()
    assert Solver(network).check(base_point, [[10 + beyond_mw, 0]])[0].outside == outside


def test_a_point_in_kilowatts_gets_a_lower_bound_and_spoils_no_later_check(monkeypatch):
    monkeypatch.setattr(block_program, "MOST_OVERLOADS", 5)
    workload = Workload("case118_ieee", 10, seed=0, error_scale=1.5)
    base_point, errors_mw = workload.base_point(), workload.errors_mw(30)
    reference, solver = Reference(workload.network, base_point), Solver(workload.network)
    mild_mw = errors_mw[reference.outside_rows(errors_mw)[0]]
    wild_mw = 1000 * abs(mild_mw) * ([1, -1] * 5)

    before, wild, after = solver.check(base_point, [mild_mw, wild_mw, mild_mw])

    assert 1000 < wild.violation_mw < reference.violation_mw(wild_mw) - 1
    assert (
        wild.violation_mw == Solver(workload.network).check(base_point, [wild_mw])[0].violation_mw
    )
    assert not wild.advice.complete
    assert "only a part" in wild.advice.summary
    assert before.violation_mw == after.violation_mw
    assert after.violation_mw == pytest.approx(reference.violation_mw(mild_mw), abs=1e-4)
    assert after.advice.complete
