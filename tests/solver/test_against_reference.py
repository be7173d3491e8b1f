"""Random small grids against the bus-angle LP, with each optional part of a base point."""

import numpy as np
import pytest

from gridpab.solver.solver import Solver
from testkit.grids import changed, random_case, unbalanced, with_caps, with_zones
from testkit.reference import Reference, assert_exact


def with_units(base_point, **fields):
    return changed(base_point, units=[{**u.model_dump(), **fields} for u in base_point.units])


def budgeted(network, base_point):
    units = [
        {**unit.model_dump(), "cost_up_per_mw": 10 + 7 * at, "cost_down_per_mw": 3 * at}
        for at, unit in enumerate(base_point.units)
    ]
    return changed(base_point, units=units, redispatch_budget=300)


def capped(network, base_point):
    units = [
        {**u.model_dump(), "max_mw": u.p_mw + 9, "min_mw": u.p_mw - 20, "ramp_down_mw_per_min": 2.5}
        for u in base_point.units
    ]
    return changed(base_point, units=units)


def with_interface(network, base_point):
    members = [{"branch": "branch-1"}, {"branch": "branch-3", "weight": -0.5}]
    interface = {"id": "cut", "branches": members, "min_mw": -25, "max_mw": 30}
    return changed(base_point, interfaces=[interface])


def derated(network, base_point):
    ratings = [{"branch": b.id, "rating_mw": 0.8 * b.rating_mw} for b in network.branches[:4]]
    return changed(base_point, ratings=ratings)


def double_outages(network, base_point):
    ids = [branch.id for branch in network.branches]
    pairs = [{"id": f"c{at}", "branches": ids[at : at + 1 + at % 3]} for at in range(4, len(ids))]
    return changed(base_point, contingencies=pairs)


VARIATIONS = {
    "plain": lambda network, point: point,
    "no reserve": lambda network, point: with_units(point, reserve_up_mw=0, reserve_down_mw=0),
    "one-way reserve": lambda network, point: with_units(point, reserve_up_mw=0),
    "mismatch": lambda network, point: changed(point, load_scale=0.97),
    "rounding": lambda network, point: unbalanced(point, 0.1),
    "deficit": lambda network, point: unbalanced(point, 12),
    "trip": lambda network, point: changed(point, units=point.units[1:], losses_mw=4),
    "surplus": lambda network, point: unbalanced(point, -25, losses_mw=9),
    "deficit, no reserve": lambda network, point: unbalanced(
        with_units(point, reserve_up_mw=0, reserve_down_mw=0), 7
    ),
    "deficit, n-1": lambda network, point: unbalanced(changed(point, contingencies="all"), 9, 6),
    "deficit, budget": lambda network, point: unbalanced(budgeted(network, point), 11),
    "outage": lambda network, point: changed(point, outages=[network.branches[7].id]),
    "n-1": lambda network, point: changed(point, contingencies="all"),
    "multiple outages": double_outages,
    "budget": budgeted,
    "unit limits": capped,
    "interface": with_interface,
    "derated": derated,
    "uncertain loads": with_zones,
    "caps": lambda network, point: with_caps(changed(point, load_scale=0.98)),
    "loads, caps, deficit, n-1": lambda network, point: unbalanced(
        with_caps(changed(point, uncertain_loads=[{"id": "all"}], contingencies="all")), 5, 3
    ),
}


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("variation", VARIATIONS)
def test_verdicts_and_boundaries(variation, seed):
    network, base_point, errors_mw = random_case(seed, plants=1 + seed % 4, points=24)
    base_point = VARIATIONS[variation](network, base_point)
    loads_mw = np.random.default_rng(seed).normal(0, 12, (24, len(base_point.uncertain_loads)))
    # Balanced points test the branches where the reserves would exclude all others.
    errors_mw[::3] -= errors_mw[::3].mean(axis=1, keepdims=True)
    errors_mw = np.c_[errors_mw, loads_mw - loads_mw.sum(axis=1, keepdims=True) / 3]
    scheduled_mw = np.zeros(errors_mw.shape[1])
    for at, plant in enumerate(base_point.plants):
        if plant.limit_mw is not None:
            scheduled_mw[at] = min(plant.limit_mw - plant.forecast_mw, 0)
    reference, solver = Reference(network, base_point), Solver(network)

    result = solver.solve(base_point, errors_mw)

    assert_exact(result, reference)
    found = result.boundary_set
    assert found.complete
    assert [each.id for each in found.contingencies_not_evaluated] == reference.skipped
    assert found.forecast_violation_mw == pytest.approx(
        reference.violation_mw(scheduled_mw), abs=1e-4
    )
    for error_mw, verdict in zip(errors_mw[:6], solver.check(base_point, errors_mw), strict=False):
        assert verdict.violation_mw == pytest.approx(reference.violation_mw(error_mw), abs=1e-4)
