"""Links, shifters, given flows and real contingency lists against the bus-angle LP."""

from itertools import product

import numpy as np
import pytest

from gridpab import Options
from gridpab.solver.solver import Solver
from testkit.grid_features import featured, featured_case
from testkit.grids import changed, random_case
from testkit.reference import Reference, assert_exact
from testkit.reference_moves import Moved

ALONE = ["links", "second island", "shifters", "every outage", "splits", "trips", "monitored"]
PAIRS = [("margins", "flows"), ("deficit", "flows"), ("splits", "flows"), ("budget", "trips")]
CONTROLS = "links", "second island", "shifters", "trips"
OFFERS = ("offer", "_mw"), ("price", "_per_mw")


def assert_agrees(network, base_point, errors_mw):
    reference, solver = Reference(network, base_point), Solver(network)
    result = solver.solve(base_point, errors_mw)
    assert_exact(result, reference)
    found = result.boundary_set
    assert found.complete
    # So many points are judged in other ways, by a linear rule first.
    many = Solver(network).solve(base_point, np.repeat(errors_mw, 20, axis=0))
    assert [row // 20 for row in many.outside_rows[::20]] == result.outside_rows
    assert [each.id for each in found.contingencies_not_evaluated] == reference.skipped
    for error_mw, verdict in zip(errors_mw, solver.check(base_point, errors_mw[:4]), strict=False):
        assert verdict.violation_mw == pytest.approx(reference.violation_mw(error_mw), abs=1e-4)


@pytest.mark.parametrize("seed", [2, 7, 26])
@pytest.mark.parametrize("names", [(name,) for name in ALONE] + PAIRS, ids="+".join)
def test_each_alone(names, seed):
    assert_agrees(*featured_case(seed, *names))


@pytest.mark.parametrize("seed", [*range(16), 25, 47])
def test_mixed(seed):
    assert_agrees(*featured_case(seed))


@pytest.mark.parametrize("seed", range(5))
def test_advice_and_limits_by_plant_hold(seed):
    network, base_point, errors_mw = featured_case(seed, *CONTROLS)
    reference, solver = Moved(network, base_point), Solver(network)
    for error_mw, verdict in zip(errors_mw, solver.check(base_point, errors_mw), strict=True):
        if verdict.outside and (least_mw := reference.least_curtailment_mw(error_mw)) is not None:
            advice = verdict.advice
            assert sum(advice.curtail_mw.values()) == pytest.approx(least_mw, abs=1e-3)
            curtailed_mw = error_mw - [advice.curtail_mw.get(p.id, 0) for p in base_point.plants]
            assert reference.violation_with_mw(curtailed_mw, advice.moves, "link", "shifter") < 1e-4
    found = solver.solve(base_point, errors_mw, Options(dne=True)).boundary_set
    box = found.do_not_exceed
    assert box.exists
    assert sum(box.upper_mw) > sum(box.lower_mw) + 1
    corners_mw = np.array(list(product(*zip(box.lower_mw, box.upper_mw, strict=True))))
    assert reference.outside_rows(corners_mw - found.forecasts_mw) == []


@pytest.mark.parametrize("method", ["milp", "full"])
def test_the_other_methods_give_valid_boundaries_that_exclude_the_same_points(method):
    network, base_point, errors_mw = featured_case(13, *CONTROLS, "splits", "flows")
    result = Solver(network).solve(base_point, errors_mw, Options(method=method))
    assert result.outside_rows
    assert_exact(result, Reference(network, base_point))


def test_a_plan_buys_what_brings_the_points_inside():
    network, base_point, errors_mw = featured_case(12, *CONTROLS, points=20)
    offers = {f"{what}_{way}{unit}": 40 for way in ("up", "down") for what, unit in OFFERS}
    base_point = changed(base_point, units=[changed(unit, **offers) for unit in base_point.units])
    before = len(Reference(network, base_point).outside_rows(errors_mw))
    result = Solver(network).plan(base_point, errors_mw, (before - 1.5) / 20)
    assert result.plan.cost > 0
    assert len(Reference(network, result.base_point).outside_rows(errors_mw)) <= before - 2


@pytest.mark.parametrize("seed", [2, 13])
def test_many_points_and_later_base_points_agree_with_fresh_linear_programs(seed):
    network, base_point, errors_mw = featured_case(seed, *CONTROLS, "splits", points=400)
    link, *links = base_point.links
    unit, *units = base_point.units
    solver = Solver(network)
    for fields in (
        {},
        {"links": [changed(link, p_mw=9), *links]},
        {"units": [changed(unit, participation=40), *units]},
        {"units": [*units, unit]},
        {"monitored": [branch.id for branch in network.branches[::2]]},
    ):
        later = changed(base_point, **fields)
        outside = set(solver.solve(later, errors_mw).outside_rows)
        assert outside == set(Solver(network).solve(later, errors_mw).outside_rows)
        sample = Reference(network, later).outside_rows(errors_mw[:12])
        assert sample == sorted(outside & set(range(12)))


def test_a_lost_branch_is_not_held_to_a_rating_that_its_mvar_have_used_up():
    seed = 200783
    network, base_point, errors_mw = featured(random_case(seed, plants=4, points=12), seed)
    result = Solver(network).solve(base_point, errors_mw)
    assert not result.boundary_set.region_empty
    assert_exact(result, Reference(network, base_point))
