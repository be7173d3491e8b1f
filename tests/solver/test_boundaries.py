"""What a boundary claims beyond being valid: that it is a facet, and what would move it."""

import numpy as np
import pytest
from scipy.linalg import null_space

from gridpab.solver.solver import Solver
from testkit.grids import changed, random_case, triangle, unit
from testkit.reference import Reference


@pytest.mark.parametrize("seed", range(6))
def test_each_boundary_is_a_facet_and_not_an_edge(seed):
    """The points where it touches the region span all but one dimension."""
    network, base_point, errors_mw = random_case(seed, plants=2 + seed % 2)
    reference = Reference(network, base_point)
    boundaries = Solver(network).solve(base_point, errors_mw).boundary_set.boundaries
    assert boundaries
    for boundary in boundaries:
        normal = np.array(boundary.coefficients)
        spanned = [normal]
        while len(spanned) < len(normal):
            tilt = 1e-5 * null_space(spanned)[:, 0]
            ends_mw = [reference.farthest_mw(normal + way * tilt, 2000) for way in (1, -1)]
            assert ends_mw @ normal == pytest.approx(boundary.limit_mw, abs=1e-4)
            assert (ends_mw[0] - ends_mw[1]) @ tilt > 1e-8
            spanned.append(ends_mw[0] - ends_mw[1])


def relieved(network, base_point, limit, mw):
    if limit.kind == "reserve":
        field = f"reserve_{limit.direction}_mw"
        units = [
            changed(unit, **{field: getattr(unit, field) + mw}) if unit.id == limit.id else unit
            for unit in base_point.units
        ]
        return changed(base_point, units=units)
    branch = next(each for each in network.branches if each.id == limit.id)
    field = "emergency_rating_mw" if limit.contingency else "rating_mw"
    return changed(base_point, ratings=[{"branch": limit.id, field: getattr(branch, field) + mw}])


@pytest.mark.parametrize("seed", range(4))
def test_relief_is_what_one_more_megawatt_buys(seed):
    network, base_point, errors_mw = random_case(seed + 20)
    boundaries = Solver(network).solve(base_point, errors_mw).boundary_set.boundaries
    assert boundaries
    for boundary in boundaries:
        for limit in boundary.limits:
            eased = Reference(network, relieved(network, base_point, limit, 0.01))
            gain_mw = eased.support_mw(boundary.coefficients) - boundary.limit_mw
            assert gain_mw / 0.01 == pytest.approx(limit.relief_mw_per_mw, abs=0.02)


def test_a_cause_names_the_branch_and_the_contingency():
    network, base_point, errors_mw = random_case(3)
    branches = [changed(b, name=f"Line {b.id[7:]}", rating_mw=0) for b in network.branches]
    lost = {"id": "storm", "branches": ["Line 9"]}
    base_point = changed(
        base_point,
        contingencies=[lost],
        ratings=[
            {"branch": b.id, "emergency_rating_mw": 1.3 * b.rating_mw} for b in network.branches
        ],
    )
    found = Solver(changed(network, branches=branches)).solve(base_point, errors_mw).boundary_set
    limits = [(b, each) for b in found.boundaries for each in b.limits if each.kind == "branch"]
    assert limits
    for boundary, limit in limits:
        assert limit.contingency == "storm"
        assert f"on {limit.id} (Line " in boundary.cause
        assert "after the loss of branch-9 (Line 9) (contingency storm)" in boundary.cause


def test_a_contingency_that_splits_the_grid_is_reported():
    network, base_point, errors_mw = random_case(0)
    bus = network.buses[-1].id
    cut = [each.id for each in network.branches if bus in (each.from_bus, each.to_bus)]
    base_point = changed(base_point, contingencies=[{"id": "station", "branches": cut}])
    found = Solver(network).solve(base_point, errors_mw).boundary_set
    assert found.contingencies_evaluated == 0
    assert [(c.id, c.reason) for c in found.contingencies_not_evaluated] == [
        ("station", "splits the grid")
    ]
    assert any("not known to be safe" in warning for warning in found.warnings)


def test_a_three_winding_transformer_is_switched_by_one_name():
    network, base_point = triangle()
    ends = {"hv": (1, "star"), "mv": ("star", 2), "lv": ("star", 3)}
    windings = [
        {"id": f"trafo3w-0-{side}", "from_bus": start, "to_bus": end, "reactance_pu": 0.05}
        for side, (start, end) in ends.items()
    ]
    with_transformer = changed(
        network, buses=[*network.buses, {"id": "star"}], branches=[*network.branches, *windings]
    )
    errors_mw = np.array([[45.0, -10], [0, 0]])
    assert Solver(with_transformer).solve(base_point, errors_mw).outside_rows == []
    for loss in (
        {"outages": ["trafo3w-0"]},
        {"contingencies": [{"id": "t", "branches": ["trafo3w-0"]}]},
    ):
        found = Solver(with_transformer).solve(changed(base_point, **loss), errors_mw).boundary_set
        assert [each.limit_mw for each in found.boundaries] == pytest.approx([30])


def test_idle_units_do_not_crowd_out_a_reserve_that_is_held():
    """A unit at bus 1 relieves line a twice as well as one at bus 2."""
    network, base_point = triangle(up_mw=99, down_mw=99)
    idle = [unit(f"idle-{at}", 1, 0, 0, 0) for at in range(70)]
    base_point = changed(base_point, units=[*base_point.units, *idle, unit("held", 2, 0, 0, 1)])
    [boundary] = Solver(network).solve(base_point, [[50, 0]]).boundary_set.boundaries
    ids = [each.id for each in boundary.limits if each.kind == "reserve"]
    assert (ids[0], ids[-1], boundary.reserves_omitted) == ("idle-0", "held", 7)
