"""The shortcuts of a linear rule may never pass a dispatch that plain arithmetic refuses."""

import numpy as np
import pytest

from gridpab.grid import outage_factors
from gridpab.model.facet import ROUNDING_MW
from gridpab.region.admission import admission
from gridpab.region.admission.admission import admit_by_rule
from gridpab.region.admission.centred import centred_rule
from gridpab.region.admission.rule import Rule
from gridpab.region.centre.find import find_centre
from gridpab.region.search import OUTSIDE, Search
from gridpab.region.watchlist import Watchlist
from testkit.ac_cases import featured_ac_case
from testkit.every_limit import every_key
from testkit.grid_features import featured_case
from testkit.grids import constraints_of, problem_of
from testkit.workloads import Workload


def pro_rata(constraints):
    """A rule from the centre in which the levers that supply an island share its errors."""
    constraints, centre = find_centre(constraints)
    below_mw = centre.redispatch_mw - constraints.lower_mw
    room_mw = np.minimum(below_mw, constraints.upper_mw - centre.redispatch_mw)
    shares = room_mw[:, None] * np.linalg.pinv(constraints.lever_balance * room_mw)
    feedback = -shares @ constraints.error_balance
    return constraints, centre.error_mw, centre.redispatch_mw - feedback @ centre.error_mw, feedback


def assert_exact_at_the_edge(constraints, keys_of, directions):
    """Points a hair beyond the first bound on their ray fail, and those well short of it pass."""
    constraints, centre_mw, floor_mw, feedback = pro_rata(constraints)
    limits = constraints.rows(keys_of(constraints))
    rows = np.vstack([limits.levers @ feedback + limits.errors, feedback, -feedback])
    most_mw = np.r_[
        limits.headroom_mw - limits.levers @ floor_mw,
        constraints.upper_mw - floor_mw,
        floor_mw - constraints.lower_mw,
    ]
    growth_mw, room_mw = directions @ rows.T, most_mw - rows @ centre_mw + 2 * ROUNDING_MW
    edge = (room_mw / growth_mw.clip(1e-12)).min(axis=1)
    # Most are mild, so that the edge lies both within the ball that is screened and beyond it.
    for mild in 0.99, 0.2:
        share = np.random.default_rng(0).uniform(0, mild, len(edge))
        share[1::40], share[2::40] = 1, 0.99
        errors_mw = centre_mw + (edge * share)[:, None] * directions
        misses = Rule(constraints, floor_mw, feedback).misses(errors_mw, np.arange(len(edge)))
        assert ((misses > 0) == (share == 1)).all()


@pytest.mark.parametrize(("case", "secured"), [("case793_goc", False), ("case57_ieee", True)])
def test_points_at_the_edge_on_real_grids(monkeypatch, case, secured):
    monkeypatch.setattr(outage_factors, "MOST_KEPT_IN_FULL", 0)
    workload = Workload(case, 19, seed=0)
    base_point = workload.base_point()
    base_point = workload.secured(base_point) if secured else base_point
    directions = workload.errors_mw(800)
    # Errors that cancel reach the branches' limits before the reserves.
    directions -= 0.97 * directions.mean(axis=1, keepdims=True)
    assert_exact_at_the_edge(constraints_of(workload.network, base_point), every_key, directions)


@pytest.mark.parametrize("seed", [1, 2, 5, 7])
def test_points_at_the_edge_with_mixed_features(seed):
    network, base_point, errors_mw = featured_case(seed, points=400)
    assert_exact_at_the_edge(constraints_of(network, base_point), every_key, errors_mw + 1e-3)


@pytest.mark.parametrize("names", [("links",), ("every outage",)])
def test_points_at_the_edge_with_ac_flows(names):
    def every_tangent(constraints):
        far_mw = np.full(len(constraints.limits.rise_mw), 1e4)
        return constraints.limits.within(-far_mw, far_mw).keys

    network, base_point, errors_mw = featured_ac_case(5, *names, points=200)
    constraints = problem_of(network, base_point, ac=True).constraints
    assert_exact_at_the_edge(constraints, every_tangent, errors_mw + 1e-3)


@pytest.mark.parametrize("junk", [np.nan, np.inf, -3.0, -1e-6, 0.0, 0.5, 7.0])
def test_a_rule_that_lies_gets_no_outside_point_admitted(monkeypatch, junk):
    workload = Workload("case118_ieee", 10, seed=1, error_scale=1.5)
    constraints = constraints_of(workload.network, workload.base_point())
    errors_mw = workload.errors_mw(400)
    outside = np.flatnonzero(Search(constraints).classify(errors_mw) == OUTSIDE)
    constraints, centre = find_centre(constraints)

    def lying_rule(*given):
        rule = centred_rule(*given) * (1 + junk)
        rule[:, -1] -= junk * constraints.lower_mw
        return rule

    monkeypatch.setattr(admission, "centred_rule", lying_rule)
    watchlist = Watchlist(centre.binding)
    with np.errstate(invalid="ignore"):
        admitted, left = admit_by_rule(constraints, watchlist, errors_mw, np.arange(400), None)
    assert len(outside) > 50
    assert set(outside) <= set(left)
    # Any other rule misses the balance.
    assert len(admitted) == 0 if junk else len(admitted) > 100
