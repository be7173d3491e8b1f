"""Zones of load as columns of the points. On the triangle, Z is all of the load, at bus 3."""

import csv

import numpy as np
import pandas as pd
import pytest

from gridpab import (
    InputError,
    Observations,
    Options,
    Solver,
    TableOptions,
    compute,
    read_odps,
    write_constraints,
)
from gridpab.views.terminal import inequality
from testkit.grids import changed, random_case, with_caps, with_zones
from testkit.plans import offered_case
from testkit.reference import Reference, assert_exact
from testkit.streams import NETWORK, at, base_point, with_zone


@pytest.mark.parametrize("method", ["facets", "milp", "full"])
def test_each_method_is_exact_with_a_load_and_a_cap(method):
    network, point, errors_mw = random_case(2, buses=5, units=2, points=20)
    point = with_caps(changed(point, uncertain_loads=[{"id": "Z"}]))
    errors_mw = np.c_[errors_mw - [15, 0], errors_mw[::-1, 0]]
    result = Solver(network).solve(point, errors_mw, Options(method=method))
    assert result.boundary_set.complete
    assert 0 < len(result.outside_rows) < 20
    assert result.outside_rows == Reference(network, point).outside_rows(result.errors_mw)


@pytest.mark.parametrize("seed", range(2))
def test_a_zone_may_span_islands_and_hold_negative_loads(seed):
    network, point, errors_mw = offered_case(seed, "islands", buses=5, plants=1, points=16)
    loads = [{"bus": bus.id, "p_mw": bus.load_mw} for bus in network.buses]
    loads[1]["p_mw"] += loads[0]["p_mw"] + 5
    loads[0]["p_mw"] = -5
    point = changed(point, loads=loads, uncertain_loads=[{"id": "Z"}])
    result = Solver(network).solve(point, np.c_[errors_mw, errors_mw[::-1, 0]])
    assert result.outside_rows
    assert_exact(result, Reference(network, point))
    assert result.boundary_set.forecasts_mw[-1] == pytest.approx(sum(x["p_mw"] for x in loads))


def test_more_load_uses_upward_reserve_and_is_never_clipped():
    errors_mw = pd.DataFrame({"Z": [35, -500, 25], "W2": 0, "W1": 0})
    result = compute(NETWORK, with_zone(), errors_mw)
    found = result.boundary_set
    assert (found.plants, found.uncertain_loads) == (["W1", "W2", "Z"], ["Z"])
    assert (found.forecasts_mw, result.errors_mw[1, 2]) == ([60, 60, 220], -500)
    limits = sorted((each.coefficients, each.limit_mw) for each in found.boundaries)
    assert limits == [([-1, -1, 1], 30), ([1, 1, -1], 40)]


def test_advice_curtails_plants_alone_and_the_margin_moves_plants_alone():
    solver = Solver(NETWORK)
    less, more = solver.check(with_zone(), [[0, 0, -50], [0, 0, 50]])
    assert sum(less.advice.curtail_mw.values()) == pytest.approx(10)
    assert "Z" not in less.advice.curtail_mw
    assert (more.advice.curtail_mw, more.advice.missing[0].mw) == ({}, pytest.approx(20))
    margin = solver.margin(with_zone(), [0, 0, -10])
    assert (margin.up_mw, margin.down_mw) == pytest.approx((30, 40))


def test_the_least_curtailment_is_the_references():
    network, point, errors_mw = random_case(1, points=20)
    point, errors_mw = with_zones(network, point), np.c_[errors_mw, -np.abs(errors_mw[::-1])]
    reference, cured = Reference(network, point), 0
    for error_mw, verdict in zip(errors_mw, Solver(network).check(point, errors_mw), strict=True):
        if verdict.outside and (least_mw := reference.least_curtailment_mw(error_mw)) is not None:
            assert sum(verdict.advice.curtail_mw.values()) == pytest.approx(least_mw, abs=1e-4)
            cured += 1
    assert cured >= 3


def test_the_risk_follows_the_load_and_borrows_for_one_that_is_missing():
    random = np.random.default_rng(0)
    errors_mw = np.c_[random.normal(0, 1, (3000, 2)), random.normal(0, 20, 3000)]
    known = Observations([at(300 * row) for row in range(-3000, 0)], errors_mw)
    # Beyond +30 or -40 MW lie 9% of such errors.
    assert Solver(NETWORK).risk(with_zone(), known).probability == pytest.approx(0.09, abs=0.025)
    errors_mw[-1, 2] = np.nan
    risk = Solver(NETWORK).risk(with_zone(), known)
    assert (risk.probability, "borrowed" in risk.note) == (pytest.approx(0.09, abs=0.025), True)


def test_actuals_are_taken_against_the_scheduled_load(tmp_path):
    path, actuals = tmp_path / "actuals.csv", TableOptions(actuals=True)
    path.write_text("Z,W1,W2\n250,61,60\n")
    point = with_zone(load_scale=0.98)
    result = compute(NETWORK, point, path, table_options=actuals)
    assert result.errors_mw[0] == pytest.approx([1, 0, 250 - 0.98 * 220])
    with pytest.raises(InputError, match=r"uncertain_loads: .* need forecasts, or a network"):
        read_odps(path, point, actuals)


@pytest.mark.parametrize(("first_mw", "doubts"), [(200, 1), (-5, 0)])
def test_loads_given_as_errors_are_doubted(tmp_path, first_mw, doubts):
    path = tmp_path / "errors.csv"
    path.write_text("\n".join(["W1,W2,Z", *(f"-9,9,{first_mw + mw}" for mw in range(10))]))
    warnings = read_odps(path, with_zone()).warnings
    assert sum("Every error of Z is well above 0" in each for each in warnings) == doubts


def test_a_solver_that_is_kept_follows_new_caps_and_loads():
    network, point, errors_mw = random_case(3, points=300)
    point, errors_mw = (
        with_zones(network, changed(point, losses_mw=0)),
        np.c_[errors_mw, errors_mw[::-1]] / 2,
    )
    loads = [
        {"bus": b.id, "p_mw": b.load_mw + 2 * (-1) ** at} for at, b in enumerate(network.buses)
    ]
    solver = Solver(network)
    for later in (
        point,
        with_caps(point),
        changed(point, load_scale=1.01),
        changed(point, loads=loads),
    ):
        result = solver.solve(later, errors_mw)
        assert result.outside_rows == Solver(network).solve(later, errors_mw).outside_rows
        sample = Reference(network, later).outside_rows(result.errors_mw[:12])
        assert sample == [row for row in result.outside_rows if row < 12]


def test_exported_constraints_are_on_the_load_itself(tmp_path):
    found = compute(NETWORK, with_zone(), [[0, 0, 35]]).boundary_set
    write_constraints(found, tmp_path / "set.csv", with_zone())
    write_constraints(found, tmp_path / "set.lp")
    (row,) = csv.DictReader((tmp_path / "set.csv").read_text("utf-8-sig").splitlines())
    assert [float(row[each]) for each in ("W1", "W2", "Z", "limit_mw")] == [-1, -1, 1, 130]
    assert 'p_Z is the load of "Z"' in (tmp_path / "set.lp").read_text()


def test_a_long_balance_is_written_with_the_loads_sign():
    network, point, _ = random_case(0, plants=3)
    point = with_zones(
        network,
        changed(point, ratings=[{"branch": b.id, "rating_mw": 0} for b in network.branches]),
    )
    found = compute(network, point, [[0, 0, 0, 999, 0]]).boundary_set
    assert inequality(found.boundaries[0], found.plants, 2).startswith(
        "-(plants' errors less loads"
    )


def test_zones_that_share_load_draw_a_warning():
    point = base_point(uncertain_loads=[{"id": "Z"}, {"id": "Y", "buses": [3]}])
    (warning,) = compute(NETWORK, point, []).boundary_set.warnings
    assert warning == "Uncertain loads that share a bus, where their errors add up: 2, first Z"


@pytest.mark.parametrize(
    ("zones", "fault"),
    [
        ([{"id": "W1"}], r"uncertain_loads\[0\].id: duplicate: 'W1' is also a plant"),
        ([{"id": "G"}], "is also a unit"),
        ([{"id": "Z"}, {"id": "Z"}], r"uncertain_loads\[1\].id: duplicate"),
        ([{"id": "Z", "buses": [3, 9]}], r"uncertain_loads\[0\].buses\[1\]: unknown bus 9"),
        ([{"id": "Z", "buses": [1, 2]}], "none of them has a positive load"),
        ([{"id": f"Z{at}"} for at in range(999)], "1001 columns"),
        ([{"id": "Z"}], "2 plants and then 1 uncertain load"),
    ],
)
def test_refusals(zones, fault):
    with pytest.raises(InputError, match=fault):
        Solver(NETWORK).solve(base_point(uncertain_loads=zones), [[0, 0]])
