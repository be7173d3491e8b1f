import numpy as np
import pytest
from scipy.optimize import linprog

from gridpab.errors import InputError
from gridpab.grid.least_cost import least_cost_dispatch
from gridpab.grid.model import Grid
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
            )
            for row, (start, end) in enumerate(ends)
        ],
    )


def cost_by_bus_angles(network, cost, rating_factor):
    """None when infeasible."""
    units, flows, room = len(cost), [], []
    balance = np.zeros((BUSES, units + BUSES))
    balance[UNIT_BUS, np.arange(units)] = 1
    demand = np.array([bus.load_mw for bus in network.buses])
    for branch in network.branches:
        flow, susceptance = np.zeros(units + BUSES), 100 / branch.reactance_pu
        ends = [branch.from_bus, branch.to_bus]
        flow[units + np.array(ends)] = susceptance, -susceptance
        offset = -susceptance * np.radians(branch.shift_deg)
        balance[ends] -= [flow, -flow]
        demand[ends] += [offset, -offset]
        if rating := branch.rating_mw * rating_factor:
            flows += [flow, -flow]
            room += [rating - offset, rating + offset]
    bounds = [(5, 150)] * units + [(None, None)] * BUSES
    return linprog(np.r_[cost, np.zeros(BUSES)], flows, room, balance, demand, bounds).fun


def dispatch(network, cost, max_mw=150.0, **options):
    topology = Topology(Grid(network))
    bounds = np.full(len(cost), 5.0), np.full(len(cost), max_mw)
    return least_cost_dispatch(topology, UNIT_BUS, *bounds, cost, -topology.grid.load_mw, **options)


@pytest.mark.parametrize("rating_factor", [1, 0.6])
def test_cost_equals_that_of_a_bus_angle_program(rating_factor):
    congested = 0
    for seed in range(12):
        random = np.random.default_rng(seed)
        network, cost = meshed_network(random), random.uniform(10, 50, len(UNIT_BUS))
        expected = cost_by_bus_angles(network, cost, rating_factor)
        if expected is None:
            with pytest.raises(InputError, match="no dispatch keeps the ratings of b"):
                dispatch(network, cost, rating_factor=rating_factor)
            continue
        found = cost @ dispatch(network, cost, rating_factor=rating_factor).p_mw
        assert found == pytest.approx(expected)
        congested += found > cost @ dispatch(network, cost, rating_factor=100).p_mw + 1
    assert congested >= 3


def test_too_little_generation_is_named_with_its_figures():
    with pytest.raises(InputError, match=r"needs .* MW, and its units give 30\.0 to 36\.0 MW"):
        dispatch(meshed_network(np.random.default_rng(0)), np.ones(6), max_mw=6.0)


def test_ratings_that_no_dispatch_keeps_are_named():
    with pytest.raises(InputError, match=r"no dispatch keeps the ratings of b\d"):
        dispatch(meshed_network(np.random.default_rng(0)), np.ones(6), rating_factor=0.01)
