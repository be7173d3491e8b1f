"""Equal reactances, round numbers and branches within a hair of their ratings: ties everywhere."""

import numpy as np
import pytest

from gridpab.grid.model import Grid
from gridpab.grid.topology import Topology
from gridpab.solver.solver import Solver
from testkit.grids import changed, random_case
from testkit.reference import Reference


def degenerate_case(seed):
    random = np.random.default_rng(seed)
    sizes = (int(random.integers(*span)) for span in ((3, 9), (1, 5), (1, 4)))
    network, base_point, errors_mw = random_case(seed, *sizes, points=10)
    plain = [changed(each, reactance_pu=0.1, tap=1, shift_deg=0) for each in network.branches]
    units = [
        changed(
            unit, **{f"reserve_{way}_mw": random.choice([0, 0, 10.0, 20]) for way in ("up", "down")}
        )
        for unit in base_point.units
    ]
    grid = Grid(changed(network, branches=plain))
    injection_mw = -grid.load_mw - grid.shunt_mw
    for unit in units:
        injection_mw[grid.buses.get(unit.bus)] += unit.p_mw
    for plant in base_point.plants:
        injection_mw[grid.buses.get(plant.bus)] += plant.forecast_mw
    branches = [
        changed(
            branch,
            rating_mw=max(0.0, mw + random.choice([0, 0, -1e-6, 1e-6, 5, 10, 20, 30, -3])),
            emergency_rating_mw=mw + random.choice([30, 60, 200]),
        )
        for branch, mw in zip(plain, np.abs(Topology(grid).flows_mw(injection_mw)), strict=True)
    ]
    contingencies = "all" if random.random() < 0.25 else None
    errors_mw = np.round(errors_mw / 10) * 5
    errors_mw[::3] -= errors_mw[::3].mean(axis=1, keepdims=True)
    errors_mw[0] = 0
    base_point = changed(base_point, units=units, contingencies=contingencies)
    return changed(network, branches=branches), base_point, errors_mw


@pytest.mark.parametrize("seed", [*range(25), 236, 238, 267, 453, 481])
def test_ties_change_no_verdict(seed):
    network, base_point, errors_mw = degenerate_case(seed)
    solver, reference = Solver(network), Reference(network, base_point)
    result = solver.solve(base_point, errors_mw)

    assert result.outside_rows == reference.outside_rows(errors_mw)
    checked = solver.check(base_point, errors_mw)
    assert [row for row, verdict in enumerate(checked) if verdict.outside] == result.outside_rows
    excluded = np.zeros(len(errors_mw), dtype=bool)
    for boundary in result.boundary_set.boundaries:
        excluded |= errors_mw @ boundary.coefficients > boundary.limit_mw + 1e-3
        farthest_mw = reference.support_mw(boundary.coefficients)
        # A region that is empty by less than the tolerance has no point to touch.
        assert farthest_mw in (-np.inf, pytest.approx(boundary.limit_mw, abs=1e-2))
    assert np.flatnonzero(excluded).tolist() == result.outside_rows
