from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

from gridpab import InputError, Solver, compute, deadline, plan
from gridpab.backends import cbc
from testkit.grids import changed, triangle, unit
from testkit.plans import VARIANTS, ScenarioMilp, offered_case, with_everything
from testkit.reference import Reference


def offer(way, mw, price):
    return {f"offer_{way}_mw": mw, f"price_{way}_per_mw": price}


def shortfalls(*sizes_mw):
    return np.array([[-mw, 0.0] for mw in sizes_mw])


def bought(result):
    return {(each.unit, each.direction): each.mw for each in result.plan.purchases}


def triangle_with(*units, rating_mw=80.0, **fields):
    network, base_point = triangle(rating_mw)
    return network, changed(base_point, units=units, **fields)


@pytest.mark.parametrize("variant", VARIANTS)
def test_it_costs_what_the_whole_scenario_milp_does(variant):
    costs = []
    for seed in range(3):
        network, base_point, errors_mw = offered_case(seed, variant, buses=5, points=20)
        least_cost, allowed = ScenarioMilp(network, base_point).cheapest(errors_mw, 2)
        result = plan(network, base_point, errors_mw, 0.1)
        found, outside = result.plan, Reference(network, result.base_point).outside_rows(errors_mw)
        assert len(outside) == round(20 * found.probability) <= allowed
        assert found.reached == (allowed == 2) == (not found.obstacles)
        assert found.cost * (1 - found.gap) - 1e-3 <= least_cost <= found.cost + 1e-3
        assert found.cost <= 1.005 * least_cost + 0.05
        costs.append(found.cost)
    assert any(costs)


@pytest.mark.parametrize("allowed", [40, 1200])
def test_many_points_are_given_up_where_they_save_most(allowed):
    only = unit("G", 3, 100, 0, 0, **offer("up", 999, 3), **offer("down", 999, 1))
    sizes_mw = np.sort(np.random.default_rng(0).standard_t(3, 6000) * 10)
    costs = 3 * sizes_mw[::-1][: allowed + 1] - sizes_mw[allowed::-1]
    found = plan(*triangle_with(only, rating_mw=0), shortfalls(*sizes_mw), allowed / 6000).plan
    assert found.cost * (1 - found.gap) - 1e-3 <= costs.min() <= found.cost <= 1.01 * costs.min()
    assert found.gap < 0.03


def test_the_cheapest_offer_goes_first_and_the_neediest_points_are_given_up():
    network, base_point = triangle_with(
        unit("Dear", 3, 50, 10, 0, **offer("up", 100, 9)),
        unit("Cheap", 3, 50, 0, 0, **offer("up", 15, 2), meta={"owner": "us"}),
    )
    result = plan(network, base_point, shortfalls(5, 20, 30, 50, 60), 0.4)
    assert bought(result) == {("Cheap", "up"): 15, ("Dear", "up"): 5}
    assert (result.plan.cost, result.plan.gap) == (75, 0)
    assert (result.plan.probability_before, result.plan.probability) == (0.8, 0.4)
    dear, cheap = base_point.units
    raised = changed(dear, reserve_up_mw=15, offer_up_mw=95)
    emptied = changed(cheap, reserve_up_mw=15, offer_up_mw=0)
    assert result.base_point == changed(base_point, units=[raised, emptied])
    assert not plan(network, result.base_point, shortfalls(5, 20, 30, 50, 60), 0.4).plan.purchases


def test_reserve_behind_a_full_line_is_passed_over():
    network, base_point = triangle_with(
        unit("Behind", 1, 0, 0, 0, **offer("up", 100, 1)),
        unit("Near", 3, 100, 0, 0, **offer("up", 100, 10)),
        rating_mw=62,
    )
    # W2's 30 MW free 10 MW of line a, so it has 12 for two thirds of what Behind adds.
    result = plan(network, base_point, [[0, -30]], 0)
    assert bought(result) == {("Behind", "up"): 18, ("Near", "up"): 12}


@pytest.mark.parametrize(
    "cap", [{"max_mw": 112}, {"ramp_up_mw_per_min": 2.4}, {"cost_up_per_mw": 10}], ids=str
)
def test_what_cannot_be_delivered_is_not_bought(cap):
    budget = {"redispatch_budget": 120} if "cost_up_per_mw" in cap else {}
    only = unit("G", 3, 100, 5, 0, **offer("up", 100, 1), **cap)
    result = plan(*triangle_with(only, **budget), shortfalls(4, 11, 13, 40), 0)
    assert bought(result) == {("G", "up"): 6}
    assert (result.plan.reached, result.plan.probability) == (False, 0.5)
    (obstacle,) = result.plan.obstacles
    assert [each.kind for each in obstacle.limits] == ["budget"] * bool(budget)


def test_a_target_out_of_reach_names_the_branch_and_its_contingency():
    fields = {
        "contingencies": [{"id": "lose c", "branches": ["c"]}],
        "ratings": [{"branch": "a", "emergency_rating_mw": 75}],
    }
    network, base_point = triangle_with(unit("G", 3, 100, 0, 0, **offer("down", 90, 2)), **fields)
    found = plan(network, base_point, [[10, 0], [14, 0], [16, 0], [25, 0]], 0.25).plan
    assert (found.reached, found.probability, found.cost) == (False, 0.5, 28)
    (obstacle,) = found.obstacles
    assert obstacle.probability == 0.5 and "75 MW emergency rating" in obstacle.cause
    assert [(each.id, each.contingency) for each in obstacle.limits] == [("a", "lose c")]


def test_a_purchase_can_open_an_empty_region():
    network, base_point = triangle()
    stuck = [unit("Far", 1, 100, 0, 0, **offer("down", 100, 1))]
    stuck.append(unit("Near", 3, 60, 0, 0, **offer("up", 100, 3)))
    plants = [{"id": "W", "bus": 3, "forecast_mw": 60}]
    rated = [{"branch": "a", "rating_mw": 60}]
    base_point = changed(base_point, units=stuck, plants=plants, ratings=rated)
    assert compute(network, base_point, [[0]]).boundary_set.region_empty
    assert bought(plan(network, base_point, [[0]], 0)) == {("Far", "down"): 10, ("Near", "up"): 10}


def test_a_deficit_is_bought_for_before_any_error():
    tripped = unit("G", 3, 60, 10, 0, **offer("up", 100, 1))
    result = plan(*triangle_with(tripped, losses_mw=3), shortfalls(-2, 5), 0)
    assert bought(result) == {("G", "up"): 40 + 3 + 5 - 10}


def test_without_offers_or_need_nothing_is_bought():
    network, base_point = triangle()
    for target, reached in ((0.5, True), (0.49, False)):
        result = plan(network, base_point, shortfalls(10, 50), target)
        assert (result.plan.reached, result.plan.cost, result.plan.probability) == (reached, 0, 0.5)
        assert result.base_point == base_point


def test_free_reserve_is_taken_only_as_far_as_needed():
    network, base_point = triangle_with(
        unit("Free", 3, 50, 0, 0, **offer("up", 100, 0), **offer("down", 50, 0)),
        unit("Paid", 3, 50, 0, 0, **offer("up", 100, 5)),
    )
    assert bought(plan(network, base_point, shortfalls(20), 0)) == {("Free", "up"): 20}


def test_a_point_that_only_the_tolerance_lets_in_is_still_served():
    network, base_point = triangle_with(unit("G", 3, 100, 0, 0, **offer("up", 20, 1)))
    found = plan(network, base_point, shortfalls(5, 20.00005), 0).plan
    assert (found.reached, found.cost) == (True, 20)


def test_a_rating_that_the_base_point_passes_by_rounding_does_not_raise_the_cost():
    network, base_point = triangle_with(unit("G", 3, 110, 0, 0, **offer("up", 50, 1)))
    spur = {"id": "d", "from_bus": 3, "to_bus": 4, "reactance_pu": 0.1, "rating_mw": 9.99997}
    buses = [*network.buses, {"id": 4, "load_mw": 10}]
    network = changed(network, buses=buses, branches=[*network.branches, spur])
    assert plan(network, base_point, shortfalls(5, 20, 30), 0.4).plan.cost == 20


def test_the_target_is_a_share_whatever_its_product_rounds_to():
    network, base_point = triangle_with(unit("G", 3, 100, 0, 0, **offer("up", 100, 1)))
    assert 0.29 * 100 < 29
    assert plan(network, base_point, shortfalls(*np.arange(1, 101) / 2), 0.29).plan.cost == 35.5


def test_past_errors_are_clipped_as_in_compute():
    network, base_point = triangle_with(unit("G", 3, 100, 0, 0, **offer("up", 100, 1)))
    capped = [changed(plant, capacity_mw=100) for plant in base_point.plants]
    assert plan(network, changed(base_point, plants=capped), shortfalls(90), 0).plan.cost == 60


@pytest.fixture(scope="module")
def large():
    network, base_point, errors_mw = offered_case(1, buses=12, units=10, plants=3, points=1000)
    floor = len(compute(network, with_everything(base_point), errors_mw).outside_rows) / 1000
    return network, base_point, errors_mw, floor + 0.05


def test_a_plan_holds_with_a_true_gap_wherever_the_deadline_falls(large, monkeypatch):
    network, _, errors_mw, target = large
    best = plan(*large).plan
    assert best.complete and best.cost > 0 and best.gap < 0.05
    costs = set()
    for readings in (0, 10, 20, 40, 80):
        # A clock that jumps past any deadline after so many readings.
        clock = partial(next, iter([0] * readings), 1e18)
        with monkeypatch.context() as patch:
            patch.setattr(deadline, "time", SimpleNamespace(monotonic=clock))
            result = plan(*large, deadline_s=1000)
        found, outside = result.plan, compute(network, result.base_point, errors_mw).outside_rows
        assert len(outside) / len(errors_mw) == found.probability <= target
        assert found.cost * (1 - found.gap) <= best.cost
        assert found.complete is False or found.cost == best.cost
        costs.add(found.cost)
    assert len(costs) > 2


def test_a_plan_holds_when_cbc_gives_no_answer(large, monkeypatch):
    asked = []
    nothing = cbc.Outcome(None, -np.inf, proven=False)
    monkeypatch.setattr(cbc, "minimise", lambda *_, **options: asked.append(options) or nothing)
    found = plan(*large).plan
    assert asked and found.reached and found.probability <= large[-1]


def test_a_plan_leaves_later_sets_as_they_would_have_been():
    network, base_point, errors_mw = offered_case(0)
    solver = Solver(network)
    assert solver.plan(base_point, errors_mw, 0.1).plan.purchases
    assert solver.solve(base_point, errors_mw).outside_rows == (
        Reference(network, base_point).outside_rows(errors_mw)
    )


@pytest.mark.parametrize(
    ("more", "fields", "fault"),
    [
        ({}, {}, r"units\[0\].price_up_per_mw: is required with offer_up_mw"),
        ({"price_up_per_mw": 1}, {"redispatch_budget": 5}, r"units\[0\].cost_up_per_mw: is req"),
    ],
)
def test_a_faulty_offer_stops_a_plan_but_not_a_set(more, fields, fault):
    network, base_point = triangle_with(unit("G", 3, 100, 0, 0, offer_up_mw=9, **more), **fields)
    assert compute(network, base_point, shortfalls(5)).outside_rows == [0]
    with pytest.raises(InputError, match=fault):
        plan(network, base_point, shortfalls(5), 0)


@pytest.mark.parametrize(
    ("points", "target", "deadline_s", "fault"),
    [
        ([[0, 0]], 5, None, "risk: must be a share"),
        ([[0, 0]], np.nan, None, "risk: must be a share"),
        ([[0, 0]], 0.1, -1, "deadline: must be"),
        ([[0, np.nan]], 0.1, None, "must be finite"),
        ([], 0.1, None, "has no point to plan for"),
    ],
)
def test_bad_input_is_refused(points, target, deadline_s, fault):
    with pytest.raises(InputError, match=fault):
        plan(*triangle(), points, target, deadline_s=deadline_s)
