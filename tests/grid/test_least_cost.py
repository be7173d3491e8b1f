import numpy as np
import pytest
from scipy.optimize import linprog

from gridpab.errors import InputError
from gridpab.grid.least_cost import least_cost_dispatch
from gridpab.grid.model import Grid
from gridpab.grid.outage_factors import OutageFactors
from gridpab.grid.topology import Topology
from gridpab.messages.network import Branch, Bus, Network

BUSES = 7
UNIT_BUS = np.array([0, 1, 3, 3, 5, 6])


def meshed_network(random):
    ends = [(bus, (bus + 1) % BUSES) for bus in range(BUSES)] + [(0, 3), (2, 5), (0, 3)]
    return Network(
        buses=[Bus(id=bus, load_mw=random.uniform(10, 60)) for bus in range(BUSES)],
        branches=[
            Branch(
                id=f"b{row}",
                from_bus=start,
                to_bus=end,
                reactance_pu=random.uniform(0.05, 0.3),
                shift_deg=2.0 * (row == 2),
                rating_mw=random.uniform(30, 80) * (row != 4),
                emergency_rating_mw=random.uniform(80, 100) * (row % 2),
            )
            for row, (start, end) in enumerate(ends)
        ],
    )


def cost_by_bus_angles(network, cost, rating_factor, lost_rows):
    """One copy of the angles for each state of the grid. None when infeasible."""
    states, units = [None, *lost_rows], len(cost)
    width = units + BUSES * len(states)
    balances, demands, flows, room = [], [], [], []
    for copy, lost in enumerate(states):
        balance = np.zeros((BUSES, width))
        balance[UNIT_BUS, np.arange(units)] = 1
        demand = np.array([bus.load_mw for bus in network.buses])
        for row, branch in enumerate(network.branches):
            if row == lost:
                continue
            flow, susceptance = np.zeros(width), 100 / branch.reactance_pu
            ends = [branch.from_bus, branch.to_bus]
            flow[units + copy * BUSES + np.array(ends)] = susceptance, -susceptance
            offset = -susceptance * np.radians(branch.shift_deg)
            balance[ends] -= [flow, -flow]
            demand[ends] += [offset, -offset]
            if rating := (lost is not None and branch.emergency_rating_mw) or branch.rating_mw:
                flows += [flow, -flow]
                room += [rating * rating_factor - offset, rating * rating_factor + offset]
        balances.append(balance)
        demands.append(demand)
    objective = np.r_[cost, np.zeros(width - units)]
    bounds = [(5, 150)] * units + [(None, None)] * (width - units)
    return linprog(objective, flows, room, np.vstack(balances), np.hstack(demands), bounds).fun


def dispatch(network, cost, max_mw=150.0, lost_rows=(), **options):
    topology = Topology(Grid(network))
    if lost_rows:
        options["outage_factors"] = OutageFactors(topology, [np.array([r]) for r in lost_rows])
    bounds = np.full(len(cost), 5.0), np.full(len(cost), max_mw)
    return least_cost_dispatch(topology, UNIT_BUS, *bounds, cost, -topology.grid.load_mw, **options)


@pytest.mark.parametrize(("rating_factor", "lost_rows"), [(1, ()), (0.6, ()), (1, (0, 5, 7))])
def test_cost_equals_that_of_a_bus_angle_program(rating_factor, lost_rows):
    congested = 0
    for seed in range(12):
        random = np.random.default_rng(seed)
        network, cost = meshed_network(random), random.uniform(10, 50, len(UNIT_BUS))
        expected = cost_by_bus_angles(network, cost, rating_factor, lost_rows)
        if expected is None:
            with pytest.raises(InputError, match="no dispatch keeps the ratings of b"):
                dispatch(network, cost, lost_rows=lost_rows, rating_factor=rating_factor)
            continue
        found = dispatch(network, cost, lost_rows=lost_rows, rating_factor=rating_factor)
        assert found.cost == pytest.approx(expected)
        congested += found.cost > dispatch(network, cost, rating_factor=100).cost + 1
    assert congested >= 3


def test_too_little_generation_is_named_with_its_figures():
    with pytest.raises(InputError, match=r"needs .* MW, and its units give 30\.0 to 36\.0 MW"):
        dispatch(meshed_network(np.random.default_rng(0)), np.ones(6), max_mw=6.0)


def test_ratings_that_no_dispatch_keeps_are_named():
    with pytest.raises(InputError, match=r"no dispatch keeps the ratings of b\d"):
        dispatch(meshed_network(np.random.default_rng(0)), np.ones(6), rating_factor=0.01)
