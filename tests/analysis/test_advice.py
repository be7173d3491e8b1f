from collections import Counter

import numpy as np
import pytest

from gridpab.solver.solver import Solver
from testkit.grids import changed, random_case, triangle, unbalanced
from testkit.reference import Reference


def advice_at(network, base_point, error_mw):
    [verdict] = Solver(network).check(base_point, np.array([error_mw], dtype=float))
    return verdict.advice


def violation_after_mw(network, base_point, error_mw, advice):
    """Grants what is missing, curtails, and asks the reference."""
    units = {each.id: each.model_dump() for each in base_point.units}
    branches = {each.id: each.model_dump() for each in network.branches}
    budget, relief_mw = base_point.redispatch_budget, Counter()
    for need in advice.missing:
        if need.kind == "reserve":
            units[need.id][f"reserve_{need.direction}_mw"] += need.mw
        elif need.kind == "budget":
            budget += need.mw
        else:
            rating = (need.id, "emergency_rating_mw" if need.contingency else "rating_mw")
            relief_mw[rating] = max(relief_mw[rating], need.mw)
    for (branch, rating), mw in relief_mw.items():
        branches[branch][rating] += mw
    reference = Reference(
        changed(network, branches=list(branches.values())),
        changed(base_point, units=list(units.values()), redispatch_budget=budget),
    )
    cuts_mw = [advice.curtail_mw.get(plant.id, 0) for plant in base_point.plants]
    return reference.violation_mw(error_mw - cuts_mw)


@pytest.mark.parametrize("rule", ["intact", "contingencies", "budget", "deficit"])
def test_applied_advice_restores_feasibility_with_the_least_curtailment(rule):
    kinds = Counter()
    for seed in range(6):
        network, base_point, errors_mw = random_case(seed, plants=3, points=12)
        if rule == "contingencies":
            base_point = changed(base_point, contingencies="all")
        if rule == "budget":
            units = [changed(u, cost_up_per_mw=9, cost_down_per_mw=4) for u in base_point.units]
            base_point = changed(base_point, units=units, redispatch_budget=150)
        if rule == "deficit":
            base_point = unbalanced(base_point, 15, losses_mw=5)
        errors_mw *= 2
        for error_mw, verdict in zip(
            errors_mw, Solver(network).check(base_point, errors_mw), strict=True
        ):
            advice = verdict.advice
            assert (advice is not None) == verdict.outside
            if advice is None:
                continue
            assert violation_after_mw(network, base_point, error_mw, advice) < 1e-5
            for plant, mw in zip(base_point.plants, error_mw, strict=True):
                assert advice.curtail_mw.get(plant.id, 0) <= max(plant.forecast_mw + mw, 0) + 1e-7
            least_mw = Reference(network, base_point).least_curtailment_mw(error_mw)
            assert bool(advice.missing) == (least_mw is None)
            if least_mw is not None:
                assert sum(advice.curtail_mw.values()) == pytest.approx(least_mw, abs=1e-5)
            kinds.update([need.kind for need in advice.missing] or ["curtail"])
    assert {"curtail", "reserve", "budget" if rule == "budget" else "branch"} <= set(kinds)


def test_the_plant_that_loads_the_line_most_is_curtailed():
    advice = advice_at(*triangle(), [36, 0])
    assert advice.curtail_mw == {"W1": pytest.approx(6)}
    assert advice.summary == "Curtail W1 by 6.0 MW."


def test_a_plant_at_zero_output_passes_the_rest_to_the_next():
    advice = advice_at(*triangle(rating_mw=15, up_mw=200), [-50, 0])
    assert advice.curtail_mw == {"W1": pytest.approx(10), "W2": pytest.approx(15)}


def test_a_drop_in_output_asks_for_upward_reserve_and_the_sentence_rounds_up():
    advice = advice_at(*triangle(), [-20, -22.51])
    assert advice.curtail_mw == {}
    assert [(n.kind, n.id, n.direction, n.mw) for n in advice.missing] == [
        ("reserve", "G", "up", pytest.approx(12.51))
    ]
    assert advice.summary.startswith("Curtailment cannot help: it takes 12.6 MW more upward")


def test_an_interface_that_needs_more_flow_is_named():
    network, base_point = triangle()
    interface = {"id": "north", "branches": [{"branch": "a"}], "min_mw": 55}
    advice = advice_at(network, changed(base_point, interfaces=[interface]), [-12, 0])
    assert [(n.kind, n.id, n.mw) for n in advice.missing] == [
        ("interface", "north", pytest.approx(3))
    ]


def test_an_island_without_units_asks_for_supply():
    network, base_point = triangle()
    network = changed(network, buses=[*network.buses, {"id": 4, "load_mw": 20}])
    plants = [*base_point.plants, {"id": "W4", "bus": 4, "forecast_mw": 20}]
    advice = advice_at(network, changed(base_point, plants=plants), [0, 0, -7])
    assert [(n.kind, n.id, n.direction, n.mw) for n in advice.missing] == [
        ("supply", "W4", "up", pytest.approx(7))
    ]


def test_a_base_point_without_units_still_gets_advice():
    network, base_point = triangle(rating_mw=0)
    plants = [changed(plant, forecast_mw=110) for plant in base_point.plants]
    base_point = changed(base_point, units=[], plants=plants)
    assert advice_at(network, base_point, [-4, 0]).missing[0].kind == "supply"
    assert sum(advice_at(network, base_point, [4, 0]).curtail_mw.values()) == pytest.approx(4)
