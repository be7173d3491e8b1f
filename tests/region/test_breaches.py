"""The search for broken limits, against all of them written out."""

import numpy as np
import pytest

from gridpab.grid import outage_factors
from gridpab.model.facet import ROUNDING_MW
from gridpab.solver.checker import Checkers
from gridpab.solver.types import DEFAULT_MISMATCH_LIMIT
from testkit import ac_cases
from testkit.ac_cases import featured_ac_case
from testkit.every_limit import every_key, excesses_mw, grazing
from testkit.grid_features import featured, featured_case
from testkit.grids import changed, constraints_of, problem_of, random_case
from testkit.hard_workloads import HardWorkload


@pytest.fixture(params=["full", "rough"])
def factors(request, monkeypatch):
    if request.param == "rough":
        monkeypatch.setattr(outage_factors, "MOST_KEPT_IN_FULL", 0)


def points_for(constraints, keys, random, count=37):
    """Some a hair to either side of a limit, some mild, and some absurdly far out."""
    moves_mw = random.normal(size=(count, constraints.lever_count + constraints.error_count))
    moves_mw *= random.random(moves_mw.shape) < random.random((count, 1))
    beyond_mw = ROUNDING_MW + random.choice([-2e-7, 2e-7], count)
    points_mw = grazing(constraints, keys, 0 * moves_mw[0], moves_mw, beyond_mw)
    points_mw[::3] *= random.choice([0, 0.5, 1.5, 4, 1000], (len(points_mw[::3]), 1))
    return points_mw


def assert_found(found, keys, excess_mw, limits, most, least_mw):
    """`found` holds limits on different sides that pass `least_mw`, and some if any does."""
    by_side_mw = np.full(limits.sides, -np.inf)
    np.maximum.at(by_side_mw, keys % limits.sides, excess_mw)
    expected_mw = -np.sort(-by_side_mw[by_side_mw > least_mw])[:most]
    by_key_mw = dict(zip(keys.tolist(), excess_mw.tolist(), strict=True))
    found_mw = np.array([by_key_mw[key] for key in found])
    assert (found_mw > least_mw).all()
    assert bool(len(found)) == bool(len(expected_mw))
    assert len(set(found % limits.sides)) == len(found)
    if not (limits.has_contingencies or limits.has_circles):
        assert found_mw == pytest.approx(expected_mw, abs=1e-7, rel=1e-11)
    return bool(len(found) and found_mw[0] > expected_mw[0] - 0.01)


def assert_breaches(constraints, random, share_worst=0.0, keys=None):
    keys = every_key(constraints) if keys is None else keys
    points_mw = points_for(constraints, keys, random)
    excess_mw = excesses_mw(constraints, keys, points_mw)
    for most, spare_mw in (1, 0), (4, 0), (30, 0.7), (2, -0.3):
        found = constraints.breaches(points_mw, most, spare_mw)
        assert found.shape == (len(points_mw), most)
        is_worst = [
            assert_found(
                row[row != -1], keys, row_mw, constraints.limits, most, ROUNDING_MW - spare_mw
            )
            for row, row_mw in zip(found, excess_mw, strict=True)
        ]
        assert sum(is_worst) >= share_worst * np.count_nonzero(found[:, 0] >= 0)


def assert_within(constraints, random, keys=None):
    """For any point in some ranges, the limits within them hold the worst that it breaks."""
    keys, limits = every_key(constraints) if keys is None else keys, constraints.limits
    points_mw = points_for(constraints, keys, random, 9)
    changes_mw = constraints.changes_mw(*np.split(points_mw.T, [constraints.lever_count]))
    excess_mw = excesses_mw(constraints, keys, points_mw)
    for part in slice(0, 1), slice(1, 2), slice(2, 5), slice(None):
        kept = limits.within(changes_mw[:, part].min(axis=1), changes_mw[:, part].max(axis=1)).keys
        is_kept = np.isin(keys, kept)
        assert np.count_nonzero(is_kept) == len(kept)
        for row_mw in excess_mw[part]:
            of_all_mw, of_kept_mw = np.zeros((2, limits.sides))
            np.maximum.at(of_all_mw, keys % limits.sides, row_mw)
            np.maximum.at(of_kept_mw, keys % limits.sides, row_mw * is_kept)
            assert (of_all_mw - of_kept_mw).max() < 1e-7


@pytest.mark.parametrize("seed", range(12))
def test_each_feature_of_a_base_point_is_checked(factors, seed):
    random = np.random.default_rng(seed)
    case = random_case(seed, buses=8 + 2 * seed, plants=1 + seed % 3)
    constraints = constraints_of(*featured(case, seed)[:2])
    assert_breaches(constraints, random)
    assert_within(constraints, random)
    some = random.choice(every_key(constraints), 9)
    wider = constraints.limits.eased(some, random.uniform(0, 5, 9))
    assert_breaches(constraints.replaced(wider, constraints.deficit_mw), random)


@pytest.mark.parametrize(
    ("seed", "names"),
    [(0, ("shifters", "budget")), (1, ("every outage",)), (2, ("splits", "trips", "monitored"))],
)
def test_each_tangent_of_ac_flows_is_checked(factors, seed, names):
    problem = problem_of(*featured_ac_case(seed, *names)[:2], ac=True)
    keys, random = ac_cases.every_key(problem), np.random.default_rng(seed)
    constraints = problem.constraints
    assert_breaches(constraints, random, 0.9, keys)
    wider = constraints.limits.eased(random.choice(keys, 9), random.uniform(0, 5, 9))
    assert_breaches(constraints.replaced(wider, constraints.deficit_mw), random, 0.9, keys)


@pytest.mark.parametrize("seed", [1040, 1052, 1060])
def test_ranges_of_ac_flows_keep_the_limits_after_a_lost_unit(seed):
    problem = problem_of(*featured_ac_case(seed)[:2], ac=True)
    assert problem.constraints.limits.outputs.id
    assert_within(problem.constraints, np.random.default_rng(seed), ac_cases.every_key(problem))


def test_a_grid_with_many_branches_exactly_at_their_ratings(factors):
    workload = HardWorkload("case39_epri__api", 5, seed=0)
    constraints = constraints_of(workload.network, workload.dispatched(every_outage=True))
    assert workload.congested > 5
    assert_breaches(constraints, np.random.default_rng(0), share_worst=0.9)
    assert_within(constraints, np.random.default_rng(0))


def test_the_outage_lists_of_one_base_point_hide_no_limit_of_the_next(factors):
    network, point, _ = featured(random_case(5, buses=20), 5, "every outage", "trips")
    checkers, random = Checkers(network, DEFAULT_MISMATCH_LIMIT, ac=False), np.random.default_rng(0)
    for normal, emergency in (0.2, 30), (9, 1), (1, 0), (1, 0.9):
        ratings = [
            {"branch": each.id, "rating_mw": normal * each.rating_mw}
            | {"emergency_rating_mw": emergency * each.emergency_rating_mw}
            for each in network.branches
        ]
        constraints = checkers.workspace(changed(point, ratings=ratings)).problem.constraints
        assert_breaches(constraints, random)
        assert_within(constraints, random)


def test_emergency_ratings_below_the_flows_are_broken_without_a_strong_outage(factors):
    network, point, _ = featured(random_case(3, buses=25), 3, "every outage", "trips")
    ratings = [{"branch": each.id, "margin_mw": 0, "rating_mw": 1} for each in network.branches]
    unwatched = changed(point, ratings=ratings[::2], monitored=[network.branches[0].id])
    listed = [
        dict(each) | {"monitored": [b.id for b in network.branches]} for each in point.contingencies
    ]
    assert_breaches(
        constraints_of(network, changed(unwatched, contingencies=listed)), np.random.default_rng(1)
    )


@pytest.mark.parametrize("seed", range(4))
def test_known_and_allowed_limits_hide_no_others(factors, seed):
    constraints = constraints_of(*featured_case(seed, "splits", "trips", "budget")[:2])
    keys, limits, random = every_key(constraints), constraints.limits, np.random.default_rng(seed)
    points_mw = 3 * points_for(constraints, keys, random, 12)
    for point_mw, excess_mw in zip(
        points_mw, excesses_mw(constraints, keys, points_mw), strict=True
    ):
        by_group_mw = random.uniform(0, 9, limits.sides) * (random.random(limits.sides) < 0.3)

        def allowed_mw(keys, by_group_mw=by_group_mw):
            return by_group_mw[limits.group(keys, by_rating=True)]

        dispatch = np.split(point_mw, [constraints.lever_count])
        known = constraints.violated(*dispatch, most=5, allowed_mw=allowed_mw)[::-2]
        # A side's worst contingency stands for its others.
        group = keys % limits.sides + limits.sides * (keys >= limits.sides)
        new = ~np.isin(group, group[np.isin(keys, known)])
        found = constraints.violated(*dispatch, 6, known, allowed_mw=allowed_mw)
        left_mw = (excess_mw - allowed_mw(keys))[new]
        assert_found(found, keys[new], left_mw, limits, 6, ROUNDING_MW)


@pytest.mark.parametrize("ac", [False, True])
@pytest.mark.parametrize("junk", [np.nan, np.inf, -np.inf, 1e308])
def test_a_point_that_is_not_finite_never_passes_and_spoils_no_other(ac, junk):
    network, point, _ = featured_ac_case(1, "every outage")
    constraints = problem_of(network, point, ac=ac).constraints
    inputs = constraints.lever_count + constraints.error_count
    points_mw = np.random.default_rng(0).normal(0, 15, (2 * inputs, inputs))
    sound = constraints.breaches(points_mw, 2)
    np.fill_diagonal(points_mw[::2], junk)
    found = constraints.breaches(points_mw, 2)
    assert (found[::2, 0] >= 0).all()
    assert (found[1::2] == sound[1::2]).all()
    assert len(constraints.violated(*np.split(points_mw[0], [constraints.lever_count])))
    assert constraints.breaches(points_mw[:0], 3).shape == (0, 3)


@pytest.mark.parametrize("ac", [False, True])
@pytest.mark.parametrize("junk", [np.nan, np.inf, 1e308])
def test_ranges_that_are_not_finite_clear_no_limit(ac, junk):
    network, point, _ = featured_ac_case(1, "every outage")
    limits = problem_of(network, point, ac=ac).constraints.limits
    ones = np.ones(len(limits.rise_mw))
    far, endless = (limits.within(-mw * ones, mw * ones).keys for mw in (1e6, junk))
    assert (limits.decode(far)[0] >= 0).any()
    assert set(far) <= set(endless)
