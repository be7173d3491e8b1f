"""Everything that the engine offers, with AC flows: against all their limits written out."""

from itertools import product

import numpy as np
import pytest

from gridpab import InputError, Options, Solver, compute, plan
from testkit.ac_cases import WrittenOut, featured_ac_case, lossless_triangle
from testkit.ac_judge import AcJudge
from testkit.ac_workloads import AcWorkload
from testkit.grids import changed

CONTROLS = "links", "shifters", "zones"


@pytest.mark.parametrize("seed", [0, 2, 4, 7, 8, 13, 18, 22])
def test_verdicts_on_mixed_features_are_those_of_all_the_limits(seed):
    network, base_point, errors_mw = featured_ac_case(seed, points=150)
    result = Solver(network, ac=True).solve(base_point, errors_mw)
    rows = [*result.outside_rows[:4], *np.setdiff1d(range(150), result.outside_rows)[:6]]
    expected = WrittenOut(network, base_point).outside_rows(result.errors_mw[rows])
    assert expected == list(range(len(result.outside_rows[:4])))


@pytest.mark.parametrize("names", [CONTROLS, ("every outage", "caps")], ids="+".join)
def test_points_judged_in_bulk_get_the_verdicts_that_they_get_alone(names):
    network, base_point, errors_mw = featured_ac_case(5, *names, points=600)
    solver = Solver(network, ac=True)
    result = solver.solve(base_point, errors_mw, Options(confidence=False))
    excess_mw = np.max(
        [result.errors_mw @ b.coefficients - b.limit_mw for b in result.boundary_set.boundaries], 0
    )
    nearest = np.argsort(np.abs(excess_mw))[:16]
    expected = WrittenOut(network, base_point).outside_rows(result.errors_mw[nearest])
    assert 0 < len(expected) < len(nearest)
    assert [at for at, row in enumerate(nearest) if row in result.outside_rows] == expected


@pytest.mark.parametrize("options", [{"method": "milp"}, {"method": "full"}], ids=str)
def test_the_other_methods_exclude_the_same_points(options):
    network, base_point, errors_mw = featured_ac_case(1, "links", "shifters", points=40)
    expected = Solver(network, ac=True).solve(base_point, errors_mw).outside_rows
    found = compute(network, base_point, errors_mw, Options(ac=True, **options)).boundary_set
    crossed = [errors_mw @ each.coefficients > each.limit_mw + 1e-6 for each in found.boundaries]
    assert (found.flow_model, found.complete) == ("ac", True)
    assert np.flatnonzero(np.any(crossed, axis=0)).tolist() == expected != []


def test_limits_by_plant_advice_and_margins_hold():
    network, base_point, errors_mw = featured_ac_case(1, "links", "trips", points=30)
    solver, written = Solver(network, ac=True), WrittenOut(network, base_point)
    found = solver.solve(base_point, errors_mw, Options(dne=True)).boundary_set
    box = found.do_not_exceed
    corners_mw = np.array(list(product(*zip(box.lower_mw, box.upper_mw, strict=True))))
    assert sum(box.upper_mw) > sum(box.lower_mw) + 10
    assert written.outside_rows(corners_mw - found.forecasts_mw) == []

    (verdict,) = solver.check(base_point, [[90, 40]])
    cut_mw = np.array([verdict.advice.curtail_mw.get(each, 0) for each in found.plants])
    assert written.outside_rows([[90, 40] - cut_mw, [90, 40] - 0.99 * cut_mw]) == [1]

    margin, shares = (
        solver.margin(base_point, [0, 0]),
        found.forecasts_mw / np.sum(found.forecasts_mw),
    )
    edges_mw = [mw * f * shares for mw in (margin.up_mw, -margin.down_mw) for f in (0.999, 1.001)]
    assert written.outside_rows(edges_mw) == [1, 3]
    assert (verdict.flow_model, margin.flow_model) == ("ac", "ac")


def test_a_plan_buys_what_brings_the_points_inside():
    network, base_point, errors_mw = featured_ac_case(1, "every outage", points=20)
    offer = {"offer_up_mw": 40, "offer_down_mw": 40, "price_up_per_mw": 2, "price_down_per_mw": 1}
    units = [
        changed(each, reserve_up_mw=1, reserve_down_mw=1, **offer) for each in base_point.units
    ]
    result = plan(network, changed(base_point, units=units), errors_mw, 0.2, ac=True)
    assert (result.plan.flow_model, result.plan.reached) == ("ac", True)
    assert result.plan.probability_before > 0.5
    outside = WrittenOut(network, result.base_point).outside_rows(errors_mw)
    assert len(outside) / 20 == result.plan.probability


def test_the_next_interval_owes_nothing_wrong_to_the_last():
    network, base_point, errors_mw = featured_ac_case(1, "every outage", points=300)
    plants = [changed(each, q_mvar=-15) for each in base_point.plants]
    later, solver = changed(base_point, plants=plants, revision=1), Solver(network, ac=True)
    before = solver.solve(base_point, errors_mw)
    warm, cold = solver.solve(later, errors_mw), Solver(network, ac=True).solve(later, errors_mw)
    assert warm.outside_rows == cold.outside_rows
    limits_mw = [
        [b.limit_mw for b in each.boundary_set.boundaries] for each in (warm, cold, before)
    ]
    assert limits_mw[0][0] == pytest.approx(limits_mw[1][0]) != limits_mw[2][0]


@pytest.mark.parametrize(("q_mvar", "margin_mw", "room_mw"), [(0, 0, 20), (48, 0, 4), (42, 10, -4)])
def test_a_rating_is_a_circle_less_its_margin(q_mvar, margin_mw, room_mw):
    network, base_point = lossless_triangle()
    base_point = changed(
        base_point,
        flows=[{"branch": "a", "p_mw": 60, "q_mvar": q_mvar}],
        ratings=[{"branch": "a", "margin_mw": margin_mw}],
    )
    # Two thirds of W1's error cross line a, and a little more reactive power with them.
    errors_mw = [[1.5 * room_mw + step_mw, 0] for step_mw in (-0.7, 0.7)]
    inside, outside = Solver(network, ac=True).check(base_point, errors_mw)
    assert (inside.outside, outside.outside) == (False, True)
    assert "on a reaches its 80 MVA rating" in outside.boundary.cause
    (limit,) = (each for each in outside.boundary.limits if each.kind == "branch")
    assert (limit.id, limit.direction) == ("a", "forward")


def test_agc_is_judged_on_apparent_flows():
    network, base_point = lossless_triangle(up_mw=60)
    units = [changed(base_point.units[0], participation=1)]
    units.append(changed(units[0], id="H", bus=1, p_mw=0, reserve_down_mw=0, participation=9))
    base_point = changed(base_point, units=units, flows=[{"branch": "a", "p_mw": 60, "q_mvar": 48}])
    quiet, loud = Solver(network, ac=True).check(base_point, [[0, -10], [0, -30]])
    assert (quiet.agc, loud.outside) == (None, False)
    assert [each.id for each in loud.agc.overloads] == ["a"]


def test_a_solver_never_answers_with_other_flows_than_were_asked_for():
    network, base_point = lossless_triangle()
    question = base_point, [[0, 0]]
    for ac in (True, False):
        with pytest.raises(InputError, match=f"is {not ac} in the options, but {ac} in the Solver"):
            Solver(network, ac=ac).solve(*question, Options(ac=not ac))
    assert Solver(network, ac=True).solve(*question).boundary_set.flow_model == "ac"
    solver = Solver(network)
    assert solver.check(*question)[0].flow_model == "dc"
    models = [
        solver.solve(*question, Options(ac=ac)).boundary_set.flow_model for ac in (True, None)
    ]
    assert models == ["ac", "dc"]
    with pytest.raises(InputError, match="would answer with DC flows"):
        solver.check(*question)


def test_newton_agrees_on_both_sides_of_a_congested_grids_boundary():
    workload = AcWorkload("case30_ieee", 3, seed=1, reserve_share=0.2)
    workload.up_mw[0] = workload.down_mw[0] = 60
    base_point, judge = workload.base_point(), AcJudge(workload)
    solver, direction_mw = Solver(workload.network, ac=True), -12 * workload.forecast_mw
    margin = solver.margin(base_point, [0, 0, 0])
    assert margin.boundary
    edge_mw = 0.99 * margin.down_mw * direction_mw / -direction_mw.sum()
    moved = {m.id: m.after - m.before for m in solver.redispatch(base_point, edge_mw).moves}
    loading = judge.loading(np.array([moved.get(u.id, 0) for u in base_point.units]), edge_mw)
    assert loading == pytest.approx(1, abs=0.01)
    served_mw = judge.farthest(direction_mw, 0.03, 1.0) * direction_mw
    assert 0.7 * margin.down_mw < -served_mw.sum() < margin.down_mw
