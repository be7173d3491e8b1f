"""Shift and outage factors against grids that are rebuilt and solved from scratch."""

import itertools

import numpy as np
import pytest
from scipy import sparse

from gridpab.grid import outage_factors
from gridpab.grid.contingencies import Contingencies
from gridpab.grid.loss import Loss, Losses
from gridpab.grid.model import Grid
from gridpab.grid.outage_factors import OutageFactors
from gridpab.grid.response import FlowResponse
from gridpab.grid.sparse_rows import SparseRows
from gridpab.grid.topology import Topology
from gridpab.grid.upsets import Feeders
from testkit.grids import changed, random_case, triangle


@pytest.fixture(params=["in full", "roughly"])
def kept(request, monkeypatch):
    if request.param == "roughly":
        monkeypatch.setattr(outage_factors, "MOST_KEPT_IN_FULL", 0)


def dense_flows_mw(grid, closed, injection_mw):
    """Kirchhoff's two laws as one dense system in angles and flows."""
    rows = np.flatnonzero(closed)
    incidence = np.zeros((len(rows), len(injection_mw)))
    incidence[np.arange(len(rows)), grid.from_bus[rows]] += 1
    incidence[np.arange(len(rows)), grid.to_bus[rows]] -= 1
    system = np.block(
        [
            [incidence, -np.diag(grid.reactance_pu[rows])],
            [np.zeros((len(injection_mw),) * 2), incidence.T],
        ]
    )
    sides = np.append(100 * grid.shift_rad[rows], injection_mw)
    flow_mw = np.zeros(len(closed))
    flow_mw[rows] = np.linalg.lstsq(system, sides)[0][len(injection_mw) :]
    islands = len(injection_mw) - np.linalg.matrix_rank(incidence)
    return flow_mw, islands


def awkward_grid(seed):
    network, _, _ = random_case(seed, buses=9)
    branches = list(network.branches)
    branches[0] = changed(branches[0], reactance_pu=0, shift_deg=0)
    branches[3] = changed(branches[3], reactance_pu=-0.01)
    injection_mw = np.random.default_rng(seed).normal(0, 50, 9)
    return Grid(changed(network, branches=branches)), injection_mw - injection_mw.mean()


@pytest.mark.parametrize("seed", range(6))
def test_flows_after_every_single_and_double_outage(seed):
    grid, injection_mw = awkward_grid(seed)
    topology = Topology(grid)
    before_mw = topology.flows_mw(injection_mw)
    assert before_mw == pytest.approx(dense_flows_mw(grid, topology.in_service, injection_mw)[0])

    closed = np.flatnonzero(topology.in_service)
    for lost in map(np.array, [*closed[:, None], *itertools.combinations(closed, 2)]):
        left = topology.in_service & ~np.isin(np.arange(len(before_mw)), lost)
        after_mw, islands = dense_flows_mw(grid, left, injection_mw)
        assert topology.splits(lost) == (islands > 1)
        if islands == 1:
            factors = OutageFactors(topology, [lost]).computed().factors
            assert before_mw + before_mw[lost] @ factors == pytest.approx(after_mw, abs=1e-6)


@pytest.mark.parametrize("weights", [[1, 2, 3, 0], [1, 1e-13, 2e-13, 0]])
@pytest.mark.parametrize("seed", [1, 2])
def test_flows_after_a_unit_is_lost_with_any_two_branches(kept, seed, weights):
    grid, injection_mw = awkward_grid(seed)
    topology, width, unit_bus = Topology(grid), len(grid.rating_mw), np.array([1, 4, 6, 7])
    feeders = Feeders(np.c_[unit_bus, unit_bus], np.tile([1.0, 0], (4, 1)), np.array(weights))
    pairs = itertools.combinations(np.flatnonzero(topology.in_service).tolist(), 2)
    found = Contingencies(topology, Losses.of([Loss("", pair, (0,)) for pair in pairs]), feeders)
    found.work.finish()
    factors, unit_mw = found.factors, np.array([30.0, 20, 10, 5])
    carried_mw = np.append(topology.flows_mw(injection_mw), unit_mw[found.lost_feeders])
    assert (np.abs(factors.rough * factors.step - factors.factors.T) <= factors.error).all()
    assert found.cuts_off
    for at, loss in enumerate(found.losses):
        is_live = found.cut_off[[at]].toarray()[0] == 0
        shares = np.bincount(unit_bus[1:], weights[1:], 9) * is_live
        after_mw = (injection_mw - np.bincount(unit_bus[:1], unit_mw[:1], 9)) * is_live
        after_mw -= after_mw.sum() * shares / shares.sum()
        left = topology.in_service & ~np.isin(np.arange(width), loss.branches)
        branches = np.flatnonzero(is_live[grid.from_bus] & is_live[grid.to_bus])
        pair, lost, gains = factors.terms(np.full(len(branches), at), branches)
        flow_mw = carried_mw[branches] + np.bincount(pair, gains * carried_mw[lost])
        assert flow_mw == pytest.approx(dense_flows_mw(grid, left, after_mw)[0][branches], abs=1e-6)


def test_the_response_to_injections_and_phase_shifts_is_that_of_a_rebuilt_grid():
    grid, injection_mw = awkward_grid(0)
    topology, count = Topology(grid), len(grid.rating_mw)
    shift_deg = np.random.default_rng(0).normal(0, 2, count)
    branches = [
        changed(branch, shift_deg=branch.shift_deg + more)
        for branch, more in zip(grid.network.branches, shift_deg, strict=True)
    ]
    shifted = Grid(changed(grid.network, branches=branches))
    after_mw = dense_flows_mw(shifted, topology.in_service, injection_mw)[0]
    change_mw = after_mw - dense_flows_mw(grid, topology.in_service, np.zeros(9))[0]

    moves = np.append(injection_mw, np.radians(shift_deg))
    response = FlowResponse(topology, SparseRows.of(sparse.eye_array(len(moves), format="csr")))
    assert topology.flows_mw(injection_mw, moves[9:]) == pytest.approx(after_mw)
    assert response.changes_mw(moves) == pytest.approx(change_mw)
    assert response.shift_factors(np.arange(count)) @ moves == pytest.approx(change_mw)
    assert response.balance.tolist() == [[1] * 9 + [0] * count]


def test_a_grid_made_mostly_of_switches_has_its_rows_exchanged(kept):
    network, _, _ = random_case(0, buses=30)
    switches = [changed(each, reactance_pu=0, shift_deg=0) for each in network.branches[:26]]
    grid = Grid(changed(network, branches=[*switches, *network.branches[26:]]))
    topology, injection_mw = Topology(grid), np.arange(30) - 14.5
    assert topology.circuit.arguments["layout"][2] > 0
    before_mw, closed = topology.flows_mw(injection_mw), topology.in_service
    assert before_mw == pytest.approx(dense_flows_mw(grid, closed, injection_mw)[0], abs=1e-6)
    lost = np.flatnonzero(closed & ~topology.is_bridge)
    factors = OutageFactors(topology, lost[:, None]).computed().factors
    for branch, row in zip(lost, factors, strict=True):
        after_mw = dense_flows_mw(grid, closed & (np.arange(len(closed)) != branch), injection_mw)[
            0
        ]
        assert before_mw + before_mw[branch] * row == pytest.approx(after_mw, abs=1e-6)


@pytest.mark.parametrize("points", [0, 1, 8, 19])
def test_any_number_of_points_changes_the_flows_as_the_shift_factors_say(points):
    topology = Topology(grid := awkward_grid(1)[0])
    branches = len(grid.rating_mw)
    response = FlowResponse(topology, SparseRows.of(sparse.eye_array(9 + branches, format="csr")))
    moves = np.random.default_rng(0).normal(size=(points, 9 + branches))
    expected_mw = response.shift_factors(np.arange(branches)) @ moves.T
    assert response.changes_mw(moves.T) == pytest.approx(expected_mw)


def test_a_branch_that_does_not_exist_is_refused():
    topology = Topology(Grid(triangle()[0]))
    response = FlowResponse(topology, SparseRows.of(sparse.eye_array(6, format="csr")))
    for ask in (topology.loop_flows, response.shift_factors):
        with pytest.raises(IndexError):
            ask(np.array([3]))


@pytest.mark.parametrize("seed", range(4))
def test_bridges_are_found_in_every_island(seed):
    grid = Grid(random_case(seed, buses=30)[0])
    topology = Topology(grid, outages=range(0, 30, 3))
    assert topology.island_count > 1
    for branch in np.flatnonzero(topology.in_service):
        split = Topology(grid, [*range(0, 30, 3), branch]).island_count > topology.island_count
        assert topology.is_bridge[branch] == split


def with_a_capacitor(reactance_pu):
    network, _ = triangle()
    series = changed(network.branches[0], id="d", reactance_pu=reactance_pu)
    return Topology(Grid(changed(network, branches=[*network.branches, series])))


def test_an_outage_that_leaves_cancelling_reactances_is_unsolvable(kept):
    factors = OutageFactors(with_a_capacitor(-0.2), [[0], [1]]).computed()
    assert factors.unsolvable.tolist() == [0]
    assert not factors.rough[:, 0].any()
    assert not factors.factors[0].any()
    assert factors.factors[1, 1] == pytest.approx(-1)


def test_factors_far_above_one_keep_within_their_error(kept):
    factors = OutageFactors(with_a_capacitor(-0.201), [[0], [1]]).computed()
    assert factors.factors[0, 3] == pytest.approx(0.2 / (0.2 - 0.201))
    assert np.abs(factors.factors).max() == pytest.approx(201)
    assert (np.abs(factors.rough * factors.step - factors.factors.T) <= factors.error).all()
