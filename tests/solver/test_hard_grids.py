"""Base points exactly at their limits, factors that are kept roughly, and deadlines."""

import time
from itertools import count

import numpy as np
import pytest

from gridpab import Options, Solver
from gridpab.analysis.do_not_exceed.program import BoxProgram
from gridpab.grid import outage_factors, transfers
from gridpab.grid.model import Grid
from gridpab.grid.topology import Topology
from gridpab.region.oracle import RayOracle, ViolationOracle
from gridpab.solver import methods
from testkit.baseline import one_lp_per_point_with_outages
from testkit.grid_features import featured_case
from testkit.grids import constraints_of, triangle
from testkit.hard_workloads import HardWorkload
from testkit.reference import Reference, assert_exact
from testkit.workloads import pglib_network


@pytest.fixture(scope="module")
def secured():
    """Every outage, with many limits that have no room at the forecast."""
    workload = HardWorkload("case118_ieee__api", 10, seed=0, error_scale=0.02)
    return workload.network, workload.dispatched(every_outage=True), workload.errors_mw(600)


def test_a_thin_region_takes_few_linear_programs_and_gives_the_baselines_verdicts(secured):
    result = Solver(secured[0]).solve(*secured[1:])
    outside, _ = one_lp_per_point_with_outages(*secured)
    assert result.outside_rows == outside
    assert result.boundary_set.effort.lps < (600 - len(outside)) / 2


@pytest.mark.parametrize("case", ["case300_ieee", "case240_pserc"])
def test_limits_by_plant_from_groups_of_units_hold(case):
    workload = HardWorkload(case, 12, seed=0, error_scale=0.05)
    base_point = workload.dispatched(every_outage=False)
    options = Options(dne=True)
    found = (
        Solver(workload.network).solve(base_point, workload.errors_mw(200), options).boundary_set
    )
    box = found.do_not_exceed
    assert "simplified" in box.note
    assert box.share_covered > (1 - found.odps.outside / 200) / 2
    ends_mw = np.array([box.lower_mw, box.upper_mw]) - found.forecasts_mw
    worst = [np.greater(each.coefficients, 0) for each in found.boundaries]
    sides = [*worst, *np.random.default_rng(0).integers(2, size=(4, 12))]
    corners_mw = [np.where(side, ends_mw[1], ends_mw[0]) for side in sides]
    assert Reference(workload.network, base_point).outside_rows(corners_mw) == []


@pytest.mark.parametrize("seed", [2, 7, 14, 25, 47])
def test_outage_factors_that_are_kept_roughly_change_no_answer(monkeypatch, seed):
    monkeypatch.setattr(outage_factors, "MOST_KEPT_IN_FULL", 0)
    names = ("every outage",) if seed < 10 else ("splits", "trips", "monitored")
    network, base_point, errors_mw = featured_case(seed, *names)
    assert_exact(Solver(network).solve(base_point, errors_mw), Reference(network, base_point))


def test_rough_factors_are_within_their_error_and_terms_are_exact(monkeypatch):
    topology = Topology(Grid(pglib_network("case1354_pegase")))
    meshed = np.flatnonzero(topology.in_service & ~topology.is_bridge)
    pairs = [each for each in meshed[:40].reshape(-1, 2) if not topology.splits(each)]
    lost = [*meshed[:, None], *pairs]
    loops = [topology.loop_flows(each) for each in lost]
    exact = np.hstack([-m @ np.linalg.inv(m[own]) for m, own in zip(loops, lost, strict=True)])
    monkeypatch.setattr(outage_factors, "MOST_KEPT_IN_FULL", 0)
    factors = outage_factors.OutageFactors(topology, lost).computed()
    assert factors.rough.itemsize == 2
    assert (np.abs(factors.rough * factors.step - exact) <= factors.error + 1e-9).all()
    for branch in (0, meshed[0], meshed[-1]):
        *_, weights = factors.terms(np.arange(len(lost)), np.full(len(lost), branch))
        assert weights == pytest.approx(exact[branch], abs=1e-9)


@pytest.mark.parametrize("method", ["facets", "milp", "full"])
def test_a_deadline_at_any_moment_gives_only_true_verdicts(secured, monkeypatch, method):
    """Each look at the clock takes a tick, so each solve gets a little further than the last."""
    network, base_point, errors_mw = secured[0], secured[1], secured[2][:60]
    outside = set(Solver(network).solve(base_point, errors_mw).outside_rows)
    solver, ticks, undecided = Solver(network), count(), []
    monkeypatch.setattr(time, "monotonic", lambda: next(ticks) / 100)
    for deadline_s in (0, 0, 0.5, 1, 2, 4):
        options = Options(method=method, deadline_s=deadline_s, dne=True)
        started = next(ticks)
        result = solver.solve(base_point, errors_mw, options)
        assert next(ticks) - started < 100 * max(deadline_s, 1) + 25
        found, unknown = result.boundary_set, set(result.undecided_rows)
        assert set(result.outside_rows) == outside - unknown
        assert not (found.complete and unknown)
        undecided.append(len(unknown))
    assert (undecided[0], undecided[-1]) == (60, 0)


def test_a_method_that_overruns_loses_no_verdict_and_no_boundary(secured, monkeypatch):
    now_s, select = [0], methods.select
    monkeypatch.setattr(outage_factors, "MOST_KEPT_IN_FULL", 0)
    monkeypatch.setattr(time, "monotonic", lambda: now_s[-1])
    monkeypatch.setattr(methods, "select", lambda *given: (select(*given), now_s.append(99))[0])
    found = Solver(secured[0]).solve(*secured[1:], Options(deadline_s=1)).boundary_set
    assert (found.odps.undecided, found.complete) == (0, True)
    assert sum(each.newly_excludes for each in found.boundaries) == found.odps.outside > 0


def test_limits_cut_short_by_a_deadline_have_width_and_hold(secured, monkeypatch):
    """Each step of the search takes a second, and nothing else takes any time."""
    steps, step = [], BoxProgram.step
    monkeypatch.setattr(time, "monotonic", lambda: len(steps))
    monkeypatch.setattr(BoxProgram, "step", lambda *given: steps.append(1) or step(*given))
    solver = Solver(secured[0])
    solver.solve(*secured[1:], Options(dne=True))
    deadline_s = 0.6 * len(steps)
    found = solver.solve(*secured[1:], Options(dne=True, deadline_s=deadline_s)).boundary_set
    box = found.do_not_exceed
    assert "deadline" in box.note
    assert sum(box.upper_mw) - sum(box.lower_mw) > 50
    sides = np.random.default_rng(0).integers(2, size=(30, 10))
    corners_mw = np.where(sides, box.lower_mw, box.upper_mw) - found.forecasts_mw
    oracle = ViolationOracle(constraints_of(*secured[:2]))
    assert max(oracle.measure(corner_mw)[0] for corner_mw in corners_mw) < 1e-5


def test_a_search_that_cannot_close_its_gap_goes_back_for_a_modest_box(secured, monkeypatch):
    step = BoxProgram.step

    def only_far_from_the_best(program, least_gap, radius_mw):
        may_go_on = least_gap > 500 or program.position.gap > 1e4
        return may_go_on and step(program, least_gap, radius_mw)

    monkeypatch.setattr(BoxProgram, "step", only_far_from_the_best)
    box = Solver(secured[0]).solve(*secured[1:], Options(dne=True)).boundary_set.do_not_exceed
    assert "cut the search short" in box.note
    assert sum(box.upper_mw) - sum(box.lower_mw) > 50


def test_preparation_that_runs_out_of_time_says_so_and_is_resumed(monkeypatch):
    workload = HardWorkload("case300_ieee", 3, seed=0)
    base_point, solver = workload.dispatched(every_outage=True), Solver(workload.network)
    ticks, steps = count(), []
    monkeypatch.setattr(time, "monotonic", lambda: next(ticks) / 10)
    monkeypatch.setattr(outage_factors, "MOST_KEPT_IN_FULL", 0)
    monkeypatch.setattr(transfers, "WORK_PER_CALL", 0)
    real = transfers.Transfers.write_roughly
    monkeypatch.setattr(
        transfers.Transfers, "write_roughly", lambda *given: steps.append(given[1]) or real(*given)
    )
    for _ in range(4):
        found = solver.solve(base_point, workload.errors_mw(5), Options(deadline_s=1)).boundary_set
        assert (found.complete, found.odps.undecided) == (False, 5)
        assert "not even whether the forecast is inside" in found.warnings[0]
    # How many more it takes depends on how often the later steps look at the clock.
    for _ in range(10):
        found = solver.solve(base_point, workload.errors_mw(5), Options(deadline_s=1)).boundary_set
        if "not even" not in found.warnings[0]:
            break
    assert "not even" not in found.warnings[0]
    assert 5 < len(steps) == len(set(steps))


def test_a_nearly_flat_ray_in_a_flat_region_meets_its_facet_despite_a_rounded_origin():
    rays = RayOracle(constraints_of(*triangle(up_mw=0, down_mw=0)), np.array([5e-9, 0]))
    hit = rays.shoot(np.array([1, -0.999]))
    assert hit.reach == pytest.approx(0, abs=1e-4)
    assert hit.facet.coefficients == pytest.approx([1, 1])
