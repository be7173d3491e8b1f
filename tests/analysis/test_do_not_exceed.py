from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from gridpab.analysis.do_not_exceed import outset, walk
from gridpab.analysis.do_not_exceed.certificate import Inspection, ServedBox
from gridpab.solver.solver import Solver
from gridpab.solver.types import Options
from testkit.grids import (
    changed,
    constraints_of,
    random_case,
    triangle,
    unbalanced,
    unit,
    with_caps,
    with_zones,
)
from testkit.reference import Reference
from testkit.streams import NETWORK, with_cap, with_zone


def limits_of(network, base_point, errors_mw, **options):
    result = Solver(network).solve(base_point, errors_mw, Options(dne=True, **options))
    return result.boundary_set.do_not_exceed, result.errors_mw


def assert_every_corner_is_dispatchable(network, base_point, found):
    reference = Reference(network, base_point)
    forecast_mw = np.array([plant.forecast_mw for plant in base_point.plants])
    assert found.exists
    for corner_mw in product(*zip(found.lower_mw, found.upper_mw, strict=True)):
        assert reference.violation_mw(corner_mw - forecast_mw) < 1e-5


def widths_mw(found):
    return np.subtract(found.upper_mw, found.lower_mw)


def with_more_rules(network, base_point, rule):
    if rule == "contingencies":
        branches = [
            changed(branch, emergency_rating_mw=0.8 * branch.emergency_rating_mw)
            for branch in network.branches
        ]
        return changed(network, branches=branches), changed(base_point, contingencies="all")
    if rule == "budget":
        units = [changed(u, cost_up_per_mw=9, cost_down_per_mw=4) for u in base_point.units]
        return network, changed(base_point, units=units, redispatch_budget=90)
    imbalances_mw = {"deficit": (10, None), "surplus": (-10, 6)}
    return network, unbalanced(base_point, *imbalances_mw.get(rule, (0, None)))


@pytest.mark.parametrize("rule", ["intact", "contingencies", "budget", "deficit", "surplus"])
def test_all_corners_are_dispatchable_by_the_reference(rule):
    with_room = 0
    for seed in range(8):
        network, base_point, errors_mw = random_case(seed, plants=2 + seed % 2)
        network, base_point = with_more_rules(network, base_point, rule)
        found, judged_mw = limits_of(network, base_point, errors_mw)
        if not found.exists:
            assert found.complete
            continue
        assert_every_corner_is_dispatchable(network, base_point, found)
        outputs_mw = judged_mw + [plant.forecast_mw for plant in base_point.plants]
        inside = (outputs_mw >= np.add(found.lower_mw, -1e-6)) & (
            outputs_mw <= np.add(found.upper_mw, 1e-6)
        )
        assert found.share_covered == inside.all(axis=1).mean()
        assert found.complete
        with_room += widths_mw(found).min() > 1
    assert with_room >= 5


@pytest.mark.parametrize("deficit_mw", [20, 50, 400])
def test_a_deficit_moves_the_box_and_keeps_its_width(deficit_mw):
    network, base_point = triangle(rating_mw=0)
    base_point = unbalanced(base_point, deficit_mw)
    found, _ = limits_of(network, base_point, np.zeros((0, 2)))
    assert_every_corner_is_dispatchable(network, base_point, found)
    assert found.contains_forecast == (deficit_mw < 30)
    assert sum(found.lower_mw) == pytest.approx(120 + deficit_mw - 30)
    assert sum(found.upper_mw) == pytest.approx(120 + deficit_mw + 40)


def test_the_box_goes_where_the_data_lie():
    errors_mw = np.random.default_rng(0).uniform(-1, 1, (400, 2)) * [25, 2]
    found, _ = limits_of(*triangle(), errors_mw)
    swapped, _ = limits_of(*triangle(), errors_mw[:, ::-1])
    assert found.share_covered == swapped.share_covered == 1
    assert widths_mw(found)[0] > 49 < widths_mw(swapped)[1]


def test_room_beyond_the_data_is_used_too():
    for errors_mw in (np.zeros((0, 2)), np.zeros((5, 2)), np.array([[1.0, -1.0]])):
        found, _ = limits_of(*triangle(), errors_mw)
        assert widths_mw(found).sum() == pytest.approx(70)
        assert widths_mw(found).min() > 10
    assert limits_of(*triangle(), np.zeros((0, 2)))[0].share_covered is None


def test_limits_stay_between_zero_and_capacity():
    network, base_point = triangle(rating_mw=0, up_mw=500, down_mw=100)
    plants = [changed(plant, capacity_mw=70) for plant in base_point.plants]
    errors_mw = np.random.default_rng(0).normal(0, 100, (50, 2))
    found, _ = limits_of(network, changed(base_point, plants=plants), errors_mw)
    assert (found.lower_mw, found.upper_mw) == ([0, 0], [70, 70])
    assert found.share_covered == 1


def test_a_dispatchable_forecast_is_held_even_when_the_data_lie_elsewhere():
    found, _ = limits_of(*triangle(), np.random.default_rng(0).normal([15, -20], 1, (50, 2)))
    assert found.contains_forecast
    assert max(found.lower_mw) <= 60 <= min(found.upper_mw)
    assert found.share_covered == 1


def test_a_forecast_outside_gives_a_box_beside_it():
    network, base_point = triangle(rating_mw=55)
    found, _ = limits_of(network, base_point, np.random.default_rng(0).normal(0, 10, (50, 2)))
    assert_every_corner_is_dispatchable(network, base_point, found)
    assert not found.contains_forecast
    assert "forecast is not dispatchable" in found.note


def test_no_box_exists_when_only_negative_outputs_would_do():
    network, base_point = triangle(rating_mw=10)
    found, _ = limits_of(network, base_point, np.zeros((1, 2)))
    assert Reference(network, base_point).support_mw([1, 0]) > -np.inf
    assert (found.exists, found.complete, found.lower_mw) == (False, True, [])
    assert "No combination" in found.reason


def test_without_reserves_the_box_is_the_forecast():
    found, _ = limits_of(*triangle(up_mw=0, down_mw=0), np.array([[5.0, -5.0]]))
    assert found.lower_mw == found.upper_mw == [60, 60]
    assert "single point" in found.note


def test_each_island_has_only_its_own_reserves():
    network, base_point = triangle(rating_mw=0)
    network = changed(network, buses=[*network.buses, {"id": 4, "load_mw": 50}])
    base_point = changed(
        base_point,
        units=[*base_point.units, unit("H", 4, 30, 3, 4)],
        plants=[*base_point.plants, {"id": "W4", "bus": 4, "forecast_mw": 20}],
    )
    found, _ = limits_of(network, base_point, np.random.default_rng(0).normal(0, 9, (60, 3)))
    assert_every_corner_is_dispatchable(network, base_point, found)
    assert (found.lower_mw[2], found.upper_mw[2]) == pytest.approx((17, 24))


def test_the_box_holds_for_the_loads_usual_errors_and_under_caps():
    with_room = 0
    for seed in range(4):
        network, base_point, errors_mw = random_case(seed)
        base_point = with_caps(with_zones(network, base_point))
        errors_mw = np.c_[errors_mw - [15, 0], np.random.default_rng(seed).normal(0, 1.5, (40, 2))]
        found = Solver(network).solve(base_point, errors_mw, Options(dne=True)).boundary_set
        box, reference = found.do_not_exceed, Reference(network, base_point)
        low_mw, high_mw = np.subtract([box.lower_mw, box.upper_mw], found.forecasts_mw)
        for corner_mw in product(*zip(low_mw, high_mw, strict=True)):
            assert reference.violation_mw(corner_mw) < 1e-5
        assert box.contains_forecast
        assert box.upper_mw[0] == base_point.plants[0].limit_mw
        assert box.upper_mw[1] <= base_point.plants[1].limit_mw
        usual_mw = np.quantile(errors_mw[:, 2:], [0.01, 0.99], axis=0)
        holds = (np.r_[usual_mw[0] - low_mw[2:], high_mw[2:] - usual_mw[1]] > -1e-4).all()
        assert holds == (box.note is None)
        with_room += holds
    assert with_room >= 3


def test_the_loads_are_served_first_and_a_range_that_cannot_be_is_noted():
    errors_mw = np.c_[np.random.default_rng(0).normal(0, 20, (201, 2)), np.linspace(-1, 1, 201)]
    found, _ = limits_of(NETWORK, with_zone(), errors_mw * [1, 1, 25])
    assert found.lower_mw[2] <= 220 - 24.5 + 1e-6
    assert found.upper_mw[2] >= 220 + 24.5 - 1e-6
    assert (widths_mw(found).sum(), found.note) == (pytest.approx(70), None)
    found, _ = limits_of(NETWORK, with_zone(), errors_mw * [1, 1, 50])
    assert widths_mw(found).sum() == pytest.approx(70)
    assert "only while the loads stay within" in found.note


def test_no_box_counts_on_a_load_to_move():
    """Even at their capacity the plants leave 10 MW of the deficit, which less load would meet."""
    point = with_zone(plants=[changed(each, capacity_mw=60) for each in triangle()[1].plants])
    found, _ = limits_of(NETWORK, unbalanced(point, 40), np.array([[0, 0, -15.0]] * 5))
    assert not found.exists


def test_what_a_cap_leaves_unused_goes_to_the_other_plants():
    found, _ = limits_of(NETWORK, with_cap(20), np.random.default_rng(0).normal(0, 30, (99, 2)))
    assert found.upper_mw == pytest.approx([20, 100])


def test_a_deadline_that_has_passed_gives_no_box_and_says_why():
    found, _ = limits_of(*random_case(0), deadline_s=1e-9)
    assert (found.exists, found.complete) == (False, False)
    assert "deadline" in found.reason


@pytest.mark.parametrize(
    ("module", "setting", "words"),
    [(walk, "MOST_LIMITS", "cut the search short"), (outset, "MOST_SWINGS", "simplified")],
)
def test_a_search_cut_down_for_size_says_so_and_still_holds(monkeypatch, module, setting, words):
    monkeypatch.setattr(module, setting, 0)
    network, base_point, errors_mw = random_case(3, buses=14, units=10, plants=3)
    found, _ = limits_of(network, base_point, errors_mw)
    assert_every_corner_is_dispatchable(network, base_point, found)
    assert not found.complete
    assert words in found.note
    assert widths_mw(found).sum() > 1


def test_the_certificate_check_refuses_each_kind_of_false_claim():
    network, base_point = triangle(rating_mw=70)

    def proven(box, **fields):
        return Inspection(constraints_of(network, changed(base_point, **fields)), box).is_proven

    def box(*half_width_mw):
        half_mw = np.array(half_width_mw, dtype=float)
        return ServedBox(np.zeros(2), half_mw, np.zeros(1), -half_mw[None])

    assert proven(box(10, 10))
    assert not proven(box(10, 10.01)), "line a"
    assert not proven(box(0, 30), units=[unit("G", 3, 100, 29.99, 40)]), "reserve"
    assert not proven(replace(box(5, 5), swing_mw=np.array([[-5, -4.99]]))), "balance"
    lose_c = [{"id": "c", "branches": ["c"]}]
    assert proven(box(12, 0))
    assert not proven(box(12, 0), contingencies=lose_c), "line a without line c"


@pytest.mark.filterwarnings("ignore:invalid value")
@pytest.mark.parametrize("wild", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("part", ["centre_mw", "half_width_mw", "redispatch_mw", "swing_mw"])
def test_the_certificate_check_refuses_a_number_that_is_not_finite(part, wild):
    network, base_point = triangle(rating_mw=500)
    constraints = constraints_of(network, changed(base_point, contingencies="all"))
    box = ServedBox(np.zeros(2), np.ones(2), np.zeros(1), -np.ones((1, 2)))
    assert Inspection(constraints, box).is_proven
    getattr(box, part).flat[0] = wild
    assert not Inspection(constraints, box).is_proven


@pytest.mark.parametrize("seed", [5, 13, 29])
def test_branches_exactly_at_their_ratings_leave_a_box_with_width(seed):
    network, base_point, errors_mw = random_case(seed, buses=12, units=6, plants=3)
    flows = Solver(network).flows(base_point)
    full_mw = {flow.branch: abs(flow.p_mw) for flow in flows[::4]}
    branches = [changed(b, rating_mw=full_mw.get(b.id, b.rating_mw)) for b in network.branches]
    network = changed(network, branches=branches)
    found, _ = limits_of(network, base_point, errors_mw)
    assert_every_corner_is_dispatchable(network, base_point, found)
    assert found.complete
    assert widths_mw(found).sum() > 1
