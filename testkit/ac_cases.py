"""Small cases for AC flows, and every limit of one written out for a plain linear program."""

from functools import cache

import numpy as np
from pypower.idx_gen import GEN_BUS, PG
from scipy.optimize import linprog

from gridpab.messages.base_point import BasePoint
from gridpab.model.ac.circles import TANGENTS
from testkit.grid_features import featured_case
from testkit.grids import START, changed, problem_of, triangle, unit
from testkit.newton import Newton, pglib_case
from testkit.workloads import pglib_network

WIND_MW = {7: 20.0, 21: 15.0}


def lossless_triangle(**more):
    """Every bus holds 1 pu, so line a carries sin(angle) / x MW and (1 - cos(angle)) / x Mvar."""
    network, base_point = triangle(**more)
    held = [{"id": f"V{bus}", "bus": bus, "p_mw": 0, "v_pu": 1} for bus in (1, 2, 3)]
    branches = [changed(each, resistance_pu=0) for each in network.branches]
    units = [changed(base_point.units[0], v_pu=1)]
    return changed(network, branches=branches, injections=held), changed(base_point, units=units)


@cache
def ieee30():
    """The network, a base point with two plants that Newton balances, its case and MW by bus."""
    network, case = pglib_network("case30_ieee"), pglib_case("case30_ieee")
    # The file's third and fourth generators are condensers, like the two that stay unlisted.
    units = [changed(each, min_mw=None, max_mw=None) for each in network.generators[:4]]
    network = changed(network, generators=[*units, *network.generators[4:]])
    output_mw, unit_bus = case["gen"][:, PG].copy(), case["gen"][:, GEN_BUS].astype(int)
    output_mw[2:4] = 20
    given_mw = np.bincount(unit_bus, output_mw, 30)
    given_mw[[bus - 1 for bus in WIND_MW]] += list(WIND_MW.values())
    added_mw = Newton(case).solve(given_mw).added_mw
    output_mw[0], given_mw[0] = output_mw[0] + added_mw, given_mw[0] + added_mw
    base_point = BasePoint(
        interval_start=START,
        interval_s=300,
        units=[unit(f"gen-{at + 1}", None, mw, 15, 15) for at, mw in enumerate(output_mw[:4])],
        plants=[{"id": f"W{bus}", "bus": bus, "forecast_mw": mw} for bus, mw in WIND_MW.items()],
    )
    return network, base_point, case, given_mw


def featured_ac_case(seed, *names, points=12):
    """A `featured_case` with resistances, reactive loads and set points, and room for them."""
    network, point, errors_mw = featured_case(seed, *names, points=points)
    random = np.random.default_rng([seed, 2])
    branches = [
        changed(
            branch,
            reactance_pu=branch.reactance_pu / 2,
            resistance_pu=branch.reactance_pu * random.uniform(0, 0.1),
            charging_pu=random.uniform(0, 0.05),
            tap=1 + (branch.tap - 1) / 5,
            shift_deg=branch.shift_deg / 2,
            rating_mw=1.1 * branch.rating_mw + 8 * bool(branch.rating_mw),
            emergency_rating_mw=1.15 * branch.emergency_rating_mw
            + 8 * bool(branch.emergency_rating_mw),
        )
        for branch in network.branches
    ]
    buses = [changed(bus, load_mvar=bus.load_mw * random.uniform(0, 0.3)) for bus in network.buses]
    halved = [
        {name: value / 2 if name.endswith("_deg") and value else value for name, value in each}
        for each in point.shifters
    ]
    units = [changed(each, v_pu=1.02) for each in point.units]
    point = changed(point, units=units, shifters=halved)
    return changed(network, buses=buses, branches=branches), point, errors_mw


def every_key(problem):
    """Of all the limits that apply, by counting through them and with no screen."""
    limits, contingencies = problem.constraints.limits, problem.contingencies
    sides = np.arange(2 * limits.branch_count)
    states = np.arange((len(contingencies.losses) + 1) * TANGENTS)
    keys = (states[:, None] * limits.sides + sides).ravel()
    lost, branch, _ = limits.decode(keys)
    after, applies = (
        lost >= 0,
        ~np.isin(lost, [*problem.unconverged, *contingencies.factors.unsolvable]),
    )
    applies[after] &= contingencies.limit(
        lost[after], branch[after], problem.placement.ratings.monitored
    )
    others = np.flatnonzero([kind in ("budget", "interface") for kind in limits.quantities.kind])
    keys = np.r_[keys[applies], 2 * others, 2 * others + 1]
    return keys[np.isfinite(limits.table(keys).headroom_mw)]


class WrittenOut:
    """The model's own limits, all at once. It checks the engine's shortcuts, not the physics."""

    def __init__(self, network, base_point):
        problem = problem_of(network, base_point, ac=True)
        self._constraints = problem.constraints
        self._rows = problem.constraints.rows(every_key(problem))

    def overload_mw(self, error_mw):
        """The least by which the worst limit is passed; infinite if the reserves cannot balance."""
        constraints, rows = self._constraints, self._rows
        room_mw = rows.headroom_mw - rows.errors @ error_mw
        reach = np.maximum(rows.levers * constraints.lower_mw, rows.levers * constraints.upper_mw)
        near = reach.sum(axis=1) > room_mw
        found = linprog(
            np.append(np.zeros(constraints.lever_count), 1),
            np.c_[rows.levers[near], -np.ones(near.sum())],
            room_mw[near],
            np.pad(constraints.lever_balance, ((0, 0), (0, 1))),
            constraints.deficit_mw - constraints.error_balance @ error_mw,
            [*zip(constraints.lower_mw, constraints.upper_mw, strict=True), (0, None)],
        )
        return found.fun if found.success else np.inf

    def outside_rows(self, errors_mw):
        return [row for row, mw in enumerate(errors_mw) if self.overload_mw(mw) > 1e-5]
