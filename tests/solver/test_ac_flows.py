"""AC flows and their linearisation against PYPOWER's Newton method, on IEEE's 30 buses."""

from copy import deepcopy

import numpy as np
import pytest
from pypower.idx_brch import RATE_A
from pypower.idx_bus import BS, GS, PD, QD
from pypower.idx_gen import VG

from gridpab import InputError, Solver
from testkit.ac_cases import every_key, ieee30
from testkit.grids import changed, problem_of, unit
from testkit.newton import Newton

NETWORK, BASE_POINT, CASE, GIVEN_MW = ieee30()
LOAD_MW, LOAD_MVAR = CASE["bus"][:, PD], CASE["bus"][:, QD]
UNIT_BUS = {"gen-1": 0, "gen-2": 1, "gen-3": 4, "gen-4": 7}


def at_bus(**by_bus):
    """`b7=5` is 5 at bus 7."""
    values = np.zeros(30, dtype=complex)
    values[[int(name[1:]) - 1 for name in by_bus]] = list(by_bus.values())
    return values


def entering_mva(flows):
    return np.array([[f.p_mw + 1j * f.q_mvar, -f.to_p_mw - 1j * f.to_q_mvar] for f in flows]).T


def base_flows(base_point=BASE_POINT, network=NETWORK):
    return entering_mva(Solver(network, ac=True).flows(base_point))


def newton_flows(given_mva=GIVEN_MW, case=CASE, **switched):
    """With the loads taking what does not balance."""
    return Newton(case, **switched).solve(given_mva, shares=case["bus"][:, PD]).entering_mva


def solved(base_point, network=NETWORK):
    return Solver(network, ac=True).solve(base_point, [[0, 0]]).boundary_set


def with_first_unit(base_point=BASE_POINT, **fields):
    return changed(
        base_point, units=[changed(base_point.units[0], **fields), *base_point.units[1:]]
    )


def edited(table, row, column, value):
    case = deepcopy(CASE)
    case[table][row, column] = value
    return case


def test_base_flows_and_losses_are_newtons_with_the_condensers_left_unlisted():
    expected = Newton(CASE).solve(GIVEN_MW)
    flows = Solver(NETWORK, ac=True).flows(BASE_POINT)
    assert entering_mva(flows) == pytest.approx(expected.entering_mva, abs=1e-5)
    assert [f.loading * f.rating_mw for f in flows] == pytest.approx(expected.size_mva, abs=1e-4)
    found = solved(BASE_POINT)
    assert found.ac_losses_mw == pytest.approx(expected.entering_mva.real.sum(), abs=1e-5)
    assert (found.flow_model, found.deficit_mw, found.warnings) == ("ac", 0, [])


def test_set_points_of_the_base_point_count():
    first, second = BASE_POINT.plants
    base_point = changed(
        with_first_unit(v_pu=1.04),
        plants=[changed(first, q_mvar=9), second],
        outages=["branch-3"],
        shifters=[{"branch": "branch-11", "shift_deg": 4}],
        links=[{"id": "L", "from_bus": 2, "to_bus": 30, "p_mw": 6}],
    )
    given_mva = GIVEN_MW + at_bus(b7=9j, b2=-6, b30=6)
    expected = newton_flows(given_mva, edited("gen", 0, VG, 1.04), without=[2], shift_deg={10: 4})
    assert base_flows(base_point) == pytest.approx(np.delete(expected, 2, axis=1), abs=1e-3)


def test_reactive_loads_follow_the_active_ones_unless_they_are_given():
    case = deepcopy(CASE)
    case["bus"][:, [PD, QD]] *= 0.98
    assert base_flows(changed(BASE_POINT, load_scale=0.98)) == pytest.approx(
        newton_flows(case=case), abs=1e-3
    )
    loads = [{"bus": at + 1, "p_mw": 0.98 * mw} for at, mw in enumerate(LOAD_MW)]
    loads[6]["q_mvar"] = case["bus"][6, QD] = -4
    assert base_flows(changed(BASE_POINT, loads=loads)) == pytest.approx(
        newton_flows(case=case), abs=1e-3
    )


def test_a_branchs_own_shunts_act_at_its_ends():
    branches, case = list(NETWORK.branches), deepcopy(CASE)
    shunts = {"from_conductance_pu": 0.01, "to_susceptance_pu": -0.05}
    branches[3] = changed(branches[3], **shunts)
    case["bus"][2, GS], case["bus"][3, BS] = 1, -5
    ours, expected = (
        base_flows(network=changed(NETWORK, branches=branches)),
        newton_flows(case=case),
    )
    assert np.delete(ours, 3, axis=1) == pytest.approx(np.delete(expected, 3, axis=1), abs=1e-3)


def test_a_closed_switch_joins_two_buses_that_then_hold_one_voltage():
    switch = {"id": "switch", "from_bus": 2, "to_bus": 99, "reactance_pu": 0}
    network = changed(
        NETWORK, buses=[*NETWORK.buses, {"id": 99}], branches=[*NETWORK.branches, switch]
    )
    units = [*BASE_POINT.units, unit("twin", 99, 10, 0, 0, v_pu=1.02)]
    units[1] = changed(units[1], p_mw=units[1].p_mw - 10)
    ours = base_flows(changed(BASE_POINT, units=units), network)
    assert ours[:, :-1] == pytest.approx(newton_flows(case=edited("gen", 1, VG, 1.01)), abs=1e-3)
    assert ours[0, -1] == pytest.approx(-10, abs=1e-3)


@pytest.mark.parametrize(
    ("more_mw", "losses_mw", "deficit_mw"),
    [(3, None, 0), (-0.2, None, 0), (-6, None, 6), (3, 0, None)],
)
def test_what_is_left_after_the_losses_is_treated_as_a_mismatch(more_mw, losses_mw, deficit_mw):
    base_point = with_first_unit(p_mw=BASE_POINT.units[0].p_mw + more_mw)
    found = solved(changed(base_point, losses_mw=losses_mw))
    expected = Newton(CASE).solve(GIVEN_MW + at_bus(b1=more_mw), shares=LOAD_MW)
    assert found.ac_losses_mw == pytest.approx(expected.entering_mva.real.sum(), abs=1e-3)
    if deficit_mw is None:
        assert found.deficit_mw == pytest.approx(-found.mismatch_mw)
    else:
        assert found.deficit_mw == pytest.approx(expected.added_mw * bool(deficit_mw), abs=1e-3)


def test_a_lossless_dispatch_is_told_that_its_reserves_must_cover_the_losses():
    lossless = with_first_unit(p_mw=BASE_POINT.units[0].p_mw - solved(BASE_POINT).ac_losses_mw)
    found = solved(lossless)
    assert found.deficit_mw == pytest.approx(found.ac_losses_mw)
    assert ["give losses_mw as 0" in each for each in found.warnings] == [True]
    assert solved(changed(lossless, losses_mw=0)).deficit_mw == 0


def test_an_island_balances_for_itself_and_an_idle_one_loses_nothing():
    line = {"reactance_pu": 0.1, "resistance_pu": 0.02, "charging_pu": 0.3}
    buses = [{"id": 91}, {"id": 92, "load_mw": 50}, {"id": 93}, {"id": 94}]
    added = [{"id": str(at), "from_bus": at, "to_bus": at + 1, **line} for at in (91, 93)]
    network = changed(NETWORK, buses=[*NETWORK.buses, *buses], branches=[*NETWORK.branches, *added])
    base_point = changed(BASE_POINT, units=[*BASE_POINT.units, unit("far", 91, 50, 5, 5)])
    solver = Solver(network, ac=True)
    proof = solver.redispatch(base_point, [0, 0])
    *_, used, idle = proof.flows
    assert used.to_p_mw == pytest.approx(50, abs=0.02)
    assert used.p_mw > 50.4
    assert {m.id: m.after for m in proof.moves}["far"] == pytest.approx(used.p_mw, abs=1e-6)
    assert (idle.p_mw, idle.q_mvar) == (0, 0)
    assert any("no voltage set point" in each for each in solved(base_point, network).warnings)


def test_a_given_flow_moves_both_ends_of_its_branch():
    computed = base_flows()
    flows = [
        {"branch": "branch-1", "p_mw": computed[0, 0].real + 2, "q_mvar": computed[0, 0].imag - 3},
        {"branch": "branch-2", "p_mw": computed[0, 1].real - 1},
    ]
    computed[:, :2] += np.array([[2 - 3j, -1], [-2 + 3j, 1]])
    assert base_flows(changed(BASE_POINT, flows=flows)) == pytest.approx(computed, abs=1e-6)


def test_each_input_moves_flows_and_losses_as_newtons_differences_say():
    base_point = changed(
        BASE_POINT,
        uncertain_loads=[{"id": "Z"}],
        links=[{"id": "L", "from_bus": 2, "to_bus": 30, "p_mw": 0, "max_mw": 9}],
        shifters=[{"branch": "branch-11", "shift_deg": 0, "max_deg": 5}],
    )
    problem, step_mw = problem_of(NETWORK, base_point, ac=True), 0.01
    constraints, before = problem.constraints, Newton(CASE).solve(GIVEN_MW)
    effects = [at_bus(**{f"b{bus + 1}": 1}) for bus in UNIT_BUS.values()]
    effects += [at_bus(b2=-1, b30=1), 0, at_bus(b7=1), at_bus(b21=1)]
    effects.append(-(LOAD_MW + 1j * LOAD_MVAR) / LOAD_MW.sum())
    for at, effect in enumerate(effects):
        shift_deg = {10: step_mw * problem.controls.per_mw[5] * (at == 5)}
        after = Newton(CASE, shift_deg=shift_deg).solve(GIVEN_MW + step_mw * effect)
        moves_mw, error_mw = np.split(np.eye(len(effects))[at], [6])
        moves_mw[0] += after.added_mw / step_mw
        redispatch_mw = constraints.levers.of_moves(moves_mw[:, None])
        assert constraints.surplus_mw(redispatch_mw, error_mw) == pytest.approx(0, abs=1e-3)
        changes_mw = constraints.changes_mw(redispatch_mw, error_mw[:, None])
        p_mw, q_mvar = changes_mw[constraints.limits.flow_rows].reshape(2, 2, -1).transpose(1, 0, 2)
        expected = (after.entering_mva - before.entering_mva) / step_mw * [[1], [-1]]
        assert p_mw + 1j * q_mvar == pytest.approx(expected, abs=2e-3)


def sizes_after_contingencies(base_point, moves_mw=(0, 0, 0, 0), error_mw=(0, 0), network=NETWORK):
    """By contingency, the MVA of each limited branch as the limits have it; NaN for the others."""
    problem = problem_of(network, base_point, ac=True)
    constraints, keys = problem.constraints, every_key(problem)
    moves_mw = np.pad(moves_mw, (0, len(base_point.links))).astype(float)
    redispatch_mw = constraints.levers.of_moves(moves_mw[:, None])[:, 0]
    table = constraints.limits.table(keys)
    changes_mw = constraints.changes_mw(redispatch_mw[:, None], np.array(error_mw, float)[:, None])
    lost, branch, _ = constraints.limits.decode(keys)
    sizes_mva = np.full((len(problem.contingencies.losses) + 1, len(NETWORK.branches)), np.nan)
    np.fmax.at(sizes_mva, (lost, branch), table.weights @ changes_mw[:, 0] - table.headroom_mw)
    sizes_mva += problem.placement.ratings.emergency_mw
    return {loss.id: sizes_mva[at] for at, loss in enumerate(problem.contingencies.losses)}


def assert_near(ours_mva, newton, share):
    limited = ~np.isnan(ours_mva)
    assert limited[newton.size_mva > 0].sum() >= np.count_nonzero(newton.size_mva) - 1
    rating_mva = np.array([each.rating_mw for each in NETWORK.branches])
    allowed_mva = share * np.maximum(rating_mva, newton.size_mva)
    assert (np.abs(ours_mva - newton.size_mva) <= allowed_mva)[limited].all()


WEIGHTS = [3, 1, 0, 2]
SHARED = changed(
    BASE_POINT,
    units=[changed(u, participation=w) for u, w in zip(BASE_POINT.units, WEIGHTS, strict=True)],
)


def shares_without(*lost):
    weights = [w * (name not in lost) for name, w in zip(UNIT_BUS, WEIGHTS, strict=True)]
    return np.bincount(list(UNIT_BUS.values()), weights, 30)


@pytest.mark.parametrize("is_shared", [False, True])
def test_flows_after_every_single_outage_are_newtons(is_shared):
    base_point = changed(SHARED if is_shared else BASE_POINT, contingencies="all")
    sizes_mva = sizes_after_contingencies(base_point)
    assert len(sizes_mva) == (41 if is_shared else 38)
    for name, ours_mva in sizes_mva.items():
        newton = Newton(CASE, [int(name.removeprefix("branch-")) - 1])
        shares = shares_without() if is_shared else None
        assert_near(ours_mva, newton.solve(GIVEN_MW, shares=shares), 0.004)


def test_flows_after_the_loss_of_units_plants_links_and_several_branches_are_newtons():
    plants = [changed(BASE_POINT.plants[0], q_mvar=12), BASE_POINT.plants[1]]
    contingencies = [
        {"id": "slack", "units": ["gen-1"]},
        {"id": "unit", "units": ["gen-3"], "branches": ["branch-6"]},
        {"id": "plant", "units": ["W7"]},
        {"id": "link", "links": ["L"]},
        {"id": "double", "branches": ["branch-3", "branch-6"]},
    ]
    link = {"id": "L", "from_bus": 2, "to_bus": 30, "p_mw": 6}
    base_point = changed(SHARED, plants=plants, links=[link], contingencies=contingencies)
    given_mva = GIVEN_MW + at_bus(b7=12j, b2=-6, b30=6)
    given_mva += LOAD_MW / LOAD_MW.sum() * Newton(CASE).solve(given_mva, shares=LOAD_MW).added_mw
    ours_mva = sizes_after_contingencies(base_point, error_mw=(0, 0))
    for name, lost_mva, switched, gone in (
        ("slack", at_bus(b1=GIVEN_MW[0]), {"off": [0]}, "gen-1"),
        ("unit", at_bus(b5=20), {"off": [2], "without": [5]}, "gen-3"),
        ("plant", at_bus(b7=20 + 12j), {}, ""),
        ("link", at_bus(b2=-6, b30=6), {}, ""),
        ("double", 0, {"without": [2, 5]}, ""),
    ):
        newton = Newton(CASE, **switched).solve(given_mva - lost_mva, shares=shares_without(gone))
        assert_near(ours_mva[name], newton, 0.005)


def test_flows_after_an_outage_follow_a_redispatch_that_loads_the_lost_branch():
    given_mw = GIVEN_MW + at_bus(b7=-15, b5=-10)
    moves_mw = Newton(CASE).solve(given_mw).added_mw, 0, -10, 0
    base_point = changed(BASE_POINT, contingencies=[{"id": "c", "branches": ["branch-1"]}])
    ours_mva = sizes_after_contingencies(base_point, moves_mw, (-15, 0))["c"]
    expected_mva = Newton(CASE, [0]).solve(given_mw).size_mva
    loaded = expected_mva > CASE["branch"][:, RATE_A]
    assert loaded.any()
    # The outage factors alone are 4% off.
    assert ours_mva[loaded] == pytest.approx(expected_mva[loaded], rel=0.01)


def test_a_lost_branch_passes_on_the_change_in_its_mvar():
    buses = list(NETWORK.buses)
    buses[13] = changed(buses[13], load_mvar=LOAD_MW[13])
    network, case = changed(NETWORK, buses=buses), edited("bus", 13, QD, LOAD_MW[13])
    base_point = changed(
        BASE_POINT,
        uncertain_loads=[{"id": "Z", "buses": [14]}],
        contingencies=[{"id": "c", "branches": ["branch-17"]}],
    )
    ours_mva = sizes_after_contingencies(base_point, (2, 0, 0, 0), (0, 0, 2), network)["c"]
    expected = Newton(case, [16]).solve(GIVEN_MW - at_bus(b14=2 + 2j))
    # Branch 20 is then the only one to bus 14.
    assert ours_mva[19] == pytest.approx(expected.size_mva[19], rel=0.02)


def test_contingencies_without_a_solution_or_near_collapse_are_not_called_evaluated():
    contingencies = [
        {"id": "collapse", "branches": ["branch-1", "branch-3", "branch-7", "branch-14"]},
        {"id": "low", "branches": ["branch-36", "branch-39"]},
    ]
    assert Newton(CASE, [0, 2, 6, 13]).solve(GIVEN_MW) is None
    assert np.abs(Newton(CASE, [35, 38]).solve(GIVEN_MW).voltage).min() < 0.85
    found = solved(changed(BASE_POINT, contingencies=contingencies))
    assert [(c.id, "no AC solution" in c.reason) for c in found.contingencies_not_evaluated] == [
        ("collapse", True),
        ("low", False),
    ]
    assert "may still collapse" in found.contingencies_not_evaluated[1].reason
    assert found.contingencies_evaluated == 0
    assert any("VOLTAGE BELOW" in each and "first low" in each for each in found.warnings)
    assert any(limit.contingency == "collapse" for b in found.boundaries for limit in b.limits)


def test_the_redispatch_balances_in_newtons_power_flow_and_gives_its_flows():
    proof = Solver(NETWORK, ac=True).redispatch(BASE_POINT, [-20, -15])
    given_mw = GIVEN_MW + at_bus(b7=-20, b21=-15)
    for move in proof.moves:
        given_mw[UNIT_BUS[move.id]] += move.after - move.before
    expected = Newton(CASE).solve(given_mw)
    assert (proof.flow_model, proof.note) == ("ac", None)
    assert expected.added_mw == pytest.approx(0, abs=0.02)
    assert entering_mva(proof.flows) == pytest.approx(expected.entering_mva, abs=0.02)


def test_a_network_without_resistances_and_a_power_flow_without_a_solution_are_refused():
    bare = [changed(NETWORK.branches[0], resistance_pu=None), *NETWORK.branches[1:]]
    with pytest.raises(InputError, match="resistance_pu is missing for 1 of its 41 branches"):
        Solver(changed(NETWORK, branches=bare), ac=True)
    heavy = changed(with_first_unit(p_mw=1500), load_scale=5)
    with pytest.raises(InputError, match="the AC power flow finds no solution"):
        Solver(NETWORK, ac=True).check(heavy, [[0, 0]])


def test_a_voltage_far_from_nominal_draws_a_warning():
    (warning,) = (w for w in solved(with_first_unit(v_pu=1.15)).warnings if "VOLTAGE" in w)
    assert warning.endswith("1, first bus 1")
