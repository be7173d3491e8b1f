"""Small networks and base points for tests."""

import numpy as np

from gridpab.grid.model import Grid
from gridpab.grid.topology import Topology
from gridpab.messages.base_point import BasePoint
from gridpab.messages.network import Network
from gridpab.solver.checker import Checkers
from gridpab.solver.types import DEFAULT_MISMATCH_LIMIT

START = "2026-07-05T14:00:00Z"


def changed(message, **fields):
    """A validated copy of a message with some fields replaced."""
    return type(message).model_validate({**message.model_dump(), **fields})


def problem_of(network, base_point, *, ac=False):
    """A fresh one, which shares no work with any solver."""
    return Checkers(network, DEFAULT_MISMATCH_LIMIT, ac=ac).workspace(base_point).problem


def constraints_of(network, base_point):
    return problem_of(network, base_point).constraints


def unit(name, bus, p_mw, up_mw, down_mw, **more):
    reserves = {"reserve_up_mw": up_mw, "reserve_down_mw": down_mw}
    return {"id": name, "bus": bus, "p_mw": p_mw, **reserves, **more}


def unbalanced(base_point, deficit_mw, losses_mw=None):
    """A balanced base point with its first unit moved, so that the whole grid lacks this much."""
    first, *others = base_point.units
    first = changed(first, p_mw=first.p_mw + (losses_mw or 0) - deficit_mw)
    return changed(base_point, units=[first, *others], losses_mw=losses_mw)


def with_zones(network, base_point):
    """Two uncertain loads: the first half of the buses, and the others."""
    buses = [bus.id for bus in network.buses]
    halves = buses[: len(buses) // 2], buses[len(buses) // 2 :]
    zones = [{"id": f"Z{at + 1}", "buses": half} for at, half in enumerate(halves)]
    return changed(base_point, uncertain_loads=zones)


def with_caps(base_point):
    """The schedule stays. The first plant is held at it from 15 MW more; the last may rise by 8."""
    plants = [plant.model_dump() for plant in base_point.plants]
    plants[-1]["limit_mw"] = plants[-1]["forecast_mw"] + 8
    plants[0]["limit_mw"] = plants[0]["forecast_mw"]
    plants[0]["forecast_mw"] += 15
    return changed(base_point, plants=plants)


def triangle(rating_mw=80.0, up_mw=30.0, down_mw=40.0):
    """Three equal lines: W1 at bus 1, W2 at bus 2, and the load and the only unit at bus 3.

    Line a (1 to 3) carries 60 MW + 2/3 of W1's error + 1/3 of W2's, and alone has a rating.
    """
    network = Network(
        buses=[{"id": 1}, {"id": 2}, {"id": 3, "load_mw": 220, "reference": True}],
        branches=[
            {"id": "a", "from_bus": 1, "to_bus": 3, "reactance_pu": 0.1, "rating_mw": rating_mw},
            {"id": "b", "from_bus": 2, "to_bus": 3, "reactance_pu": 0.1},
            {"id": "c", "from_bus": 1, "to_bus": 2, "reactance_pu": 0.1},
        ],
    )
    base_point = BasePoint(
        interval_start=START,
        interval_s=300,
        units=[unit("G", 3, 100, up_mw, down_mw)],
        plants=[{"id": f"W{bus}", "bus": bus, "forecast_mw": 60} for bus in (1, 2)],
    )
    return network, base_point


def random_case(seed, buses=8, units=4, plants=2, points=40):
    """A meshed grid with taps, phase shifts, shunts, and parallel, open and unrated branches.

    Returns the network, a base point whose forecast is inside, and errors of which some are not.
    """
    random = np.random.default_rng(seed)
    ids = (10 + 3 * random.permutation(buses)).tolist()
    ends = [(ids[at], ids[random.integers(at)]) for at in range(1, buses)]
    ends += [tuple(random.choice(ids, 2, replace=False).tolist()) for _ in range(buses // 2 + 1)]
    load_mw = random.uniform(10, 80, buses)
    shunt_mw = random.uniform(0, 3, buses) * (random.random(buses) < 0.3)
    branches = [
        {
            "id": f"branch-{at + 1}",
            "from_bus": start,
            "to_bus": end,
            "reactance_pu": random.uniform(0.02, 0.3),
            "tap": random.uniform(0.9, 1.1) if random.random() < 0.3 else 1.0,
            "shift_deg": random.uniform(-3, 3) if random.random() < 0.2 else 0.0,
            "in_service": bool(at < buses or random.random() > 0.15),
        }
        for at, (start, end) in enumerate(ends)
    ]
    rows = [
        {"id": bus, "load_mw": load_mw[at], "shunt_mw": shunt_mw[at], "reference": at == 1}
        for at, bus in enumerate(ids)
    ]
    output_mw = random.dirichlet(np.full(units + plants, 4)) * (load_mw + shunt_mw).sum()
    places = random.integers(buses, size=units + plants)
    injection_mw = np.bincount(places, output_mw, buses) - load_mw - shunt_mw
    flow_mw = Topology(Grid(Network(buses=rows, branches=branches))).flows_mw(injection_mw)
    for branch, mw in zip(branches, np.abs(flow_mw), strict=True):
        if random.random() < 0.85:
            branch["rating_mw"] = mw + random.uniform(1, 25)
            branch["emergency_rating_mw"] = 1.6 * mw + random.uniform(40, 120)
    reserves_mw = random.uniform(5, 30, (units, 2)) * (random.random((units, 2)) < 0.85)
    base_point = BasePoint(
        interval_start=START,
        interval_s=300,
        units=[
            unit(f"G{at + 1}", ids[places[at]], output_mw[at], *reserves_mw[at])
            for at in range(units)
        ],
        plants=[
            {"id": f"W{at - units + 1}", "bus": ids[places[at]], "forecast_mw": output_mw[at]}
            for at in range(units, units + plants)
        ],
    )
    errors_mw = random.standard_t(4, (points, plants)) * 20 / np.sqrt(plants)
    return Network(buses=rows, branches=branches), base_point, errors_mw
