"""The optional parts of a base point, added to a `random_case` one at a time or mixed.

Each takes the network, the base point and a random generator, and returns the first two.
"""

import numpy as np

from testkit.grids import changed, random_case, unbalanced, with_caps, with_zones
from testkit.reference import Reference
from testkit.reference_moves import Moved


def _two_buses(network, random):
    return random.choice([bus.id for bus in network.buses], 2, replace=False).tolist()


def _some_branches(network, random, count):
    ids = [branch.id for branch in network.branches]
    return random.choice(ids, min(count, len(ids)), replace=False).tolist()


def _listed(point):
    return [] if point.contingencies in (None, "all") else point.contingencies


def links(network, point, random):
    """One with a range, one without, and one that replaces a DC line of the network."""
    (a, b), (c, d), (e, f) = (_two_buses(network, random) for _ in range(3))
    ends = [{"id": "DC-from", "bus": e, "p_mw": -30}, {"id": "DC-to", "bus": f, "p_mw": 28}]
    given = [
        {"id": "L1", "from_bus": a, "to_bus": b, "p_mw": 3, "min_mw": -12, "max_mw": 15},
        {"id": "L2", "from_bus": c, "to_bus": d, "p_mw": -2},
        {"id": "DC", "p_mw": 1, "max_mw": 8},
    ]
    return changed(network, injections=[*network.injections, *ends]), changed(point, links=given)


def second_island(network, point, random):
    """Two buses with a unit and a load, tied to the rest by a link and a DC line with losses."""
    a, b = _two_buses(network, random)
    buses = [*network.buses, {"id": 901}, {"id": 902, "load_mw": 40}]
    line = {"from_bus": 901, "to_bus": 902, "reactance_pu": 0.1, "rating_mw": 52}
    ends = [{"id": "old-from", "bus": 902, "p_mw": -2}, {"id": "old-to", "bus": b, "p_mw": 1.9}]
    network = changed(
        network,
        buses=buses,
        branches=[*network.branches, {"id": "far", **line}],
        injections=[*network.injections, *ends],
    )
    unit = {"id": "far", "bus": 901, "p_mw": 42, "reserve_up_mw": 15, "reserve_down_mw": 15}
    link = {"id": "tie", "from_bus": a, "to_bus": 902, "p_mw": 0, "min_mw": -20, "max_mw": 9}
    return network, changed(point, units=[*point.units, unit], links=[*point.links, link])


def shifters(network, point, random):
    """One with a range, and one set a little off the network's angle."""
    shift_deg = {branch.id: branch.shift_deg for branch in network.branches}
    free, fixed = _some_branches(network, random, 2)
    at = shift_deg[free]
    given = [
        {"branch": free, "shift_deg": at + 0.1, "min_deg": at - 2, "max_deg": at + 3},
        {"branch": fixed, "shift_deg": shift_deg[fixed] - 0.2},
    ]
    return network, changed(point, shifters=given)


def participation(network, point, random):
    weights = random.uniform(1, 5, len(point.units)) * (np.arange(len(point.units)) != 2)
    units = [changed(unit, participation=w) for unit, w in zip(point.units, weights, strict=True)]
    return network, changed(point, units=units)


def every_outage(network, point, random):
    network, point = participation(network, point, random)
    return network, changed(point, contingencies="all")


def splits(network, point, random):
    """All the branches at one bus, and all those around two."""
    network, point = participation(network, point, random)
    given = list(_listed(point))
    for at in range(3):
        branch = network.branches[random.integers(len(network.branches))]
        cut = {branch.from_bus, branch.to_bus} if at else {branch.to_bus}
        around = [b.id for b in network.branches if (b.from_bus in cut) != (b.to_bus in cut)]
        also = _some_branches(network, random, at // 2)
        given.append({"id": f"split-{at}", "branches": around + also or [branch.id]})
    return network, changed(point, contingencies=given)


def trips(network, point, random):
    """Units, a plant and links, alone and with branches. The first two units share a bus."""
    network, point = participation(network, point, random)
    twin = changed(point.units[0], id="twin", p_mw=0.0, reserve_down_mw=0.0)
    given = [
        *_listed(point),
        {"id": "unit", "units": ["G1"]},
        {"id": "plant", "units": ["W1"]},
        {"id": "two", "units": ["twin", "G2"], "branches": _some_branches(network, random, 1)},
    ]
    lines = {each.id.rpartition("-")[0] for each in network.injections}
    for at, name in enumerate(sorted({link.id for link in point.links} | lines)):
        also = _some_branches(network, random, at % 2)
        given.append({"id": f"link {name}", "links": [name], "branches": also})
    return network, changed(point, units=[*point.units, twin], contingencies=given)


def monitored(network, point, random):
    """A list for the base point, and one of its own for every other contingency."""
    given = _listed(point) or [
        {"id": name, "branches": [name]} for name in _some_branches(network, random, 4)
    ]
    given = [
        dict(each) | {"monitored": _some_branches(network, random, 5) if at % 2 else None}
        for at, each in enumerate(given)
    ]
    return network, changed(
        point, monitored=_some_branches(network, random, 7), contingencies=given
    )


def margins(network, point, random):
    chosen = _some_branches(network, random, 6)
    given = [
        {"branch": branch.id, "margin_mw": random.uniform(0, min(4, branch.rating_mw))}
        for branch in network.branches
        if branch.id in chosen
    ]
    return network, changed(point, ratings=given)


def flows(network, point, random):
    """The estimator's are a few MW off on most branches, and some have a reactive part."""
    computed = list(Reference(network, changed(point, contingencies=None)).base_flows().items())
    given = [
        {"branch": name, "p_mw": mw + random.normal(0, 2), "q_mvar": mw / 5 if at % 2 else None}
        for at, (name, mw) in enumerate(computed[2:])
    ]
    return network, changed(point, flows=given)


def budget(network, point, random):
    units = [
        changed(unit, cost_up_per_mw=10 + 7 * at, cost_down_per_mw=3 * at)
        for at, unit in enumerate(point.units)
    ]
    return network, changed(point, units=units, redispatch_budget=400)


# In an order in which each can follow the others.
FEATURES = {
    "deficit": lambda network, point, random: (network, unbalanced(point, 6, 2)),
    "caps": lambda network, point, random: (network, with_caps(point)),
    "zones": lambda network, point, random: (network, with_zones(network, point)),
    "links": links,
    "second island": second_island,
    "shifters": shifters,
    "participation": participation,
    "every outage": every_outage,
    "splits": splits,
    "trips": trips,
    "monitored": monitored,
    "margins": margins,
    "budget": budget,
    "flows": flows,
}


def _tightened(network, point, random):
    """Emergency ratings a little above the worst flow after a contingency, so that they bind."""
    reference = Moved(network, point)
    _, *after = reference.flows_with(
        np.zeros(len(point.plants + point.uncertain_loads)), {}
    ).values()
    branches = [
        changed(branch, emergency_rating_mw=1.02 * worst_mw + random.uniform(4, 15))
        for branch in network.branches
        for worst_mw in [max((abs(flows.get(branch.id, 0)) for flows in after), default=0)]
    ]
    return changed(network, branches=branches)


def featured_case(seed, *names, points=12):
    return featured(random_case(seed, plants=1 + seed % 3, points=points), seed, *names)


def featured(case, seed, *names):
    """A `random_case` with these features or, without names, a random half of all."""
    network, point, errors_mw = case
    random = np.random.default_rng([seed, 1])
    for name, add in FEATURES.items():
        if name in names if names else random.random() < 0.5:
            network, point = add(network, point, random)
    if point.contingencies:
        network = _tightened(network, point, random)
    errors_mw = errors_mw.copy()
    # Balanced points test the branches where the reserves would exclude all others.
    errors_mw[::3] -= errors_mw[::3].mean(axis=1, keepdims=True)
    loads_mw = random.normal(0, 8, (len(errors_mw), len(point.uncertain_loads)))
    return network, point, np.c_[errors_mw, loads_mw]
