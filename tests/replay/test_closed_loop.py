from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from gridpab import Solver
from gridpab.replay.backtest.closed_loop import HindsightSolver, closed_loop
from gridpab.replay.backtest.records import FollowedPlan, JudgedInterval
from gridpab.replay.scheduler import Scheduler
from testkit.grids import START, changed
from testkit.plans import ScenarioMilp, offered_case


@pytest.mark.parametrize("seed", range(5))
def test_no_fixed_requirement_buys_less_and_misses_no_more(seed):
    random = np.random.default_rng(seed)
    held_mw, offered_mw = random.uniform(0, 10, (30, 2)), random.uniform(20, 60, (30, 2))
    needed_mw = random.uniform(-20, 20, (30, 2)).clip(0)
    needed_mw[:2] = np.inf
    interval = JudgedInterval(START, 300, 1)
    records = [
        replace(interval, violations=["missed"] * (at < 2 + 2 * seed), plan=plan)
        for at, row in enumerate(zip(held_mw, offered_mw, needed_mw[:, None], strict=True))
        for plan in [FollowedPlan(0, 0, True, np.ones(2), *row)]
    ]
    found = closed_loop(records, 0.1)
    levels = product(*(np.append(each[2:], 0) for each in (held_mw + needed_mw).T))
    purchases_mw = [np.clip(each - held_mw, 0, offered_mw) for each in levels]
    least_mw = min(
        each.sum(axis=1).mean()
        for each in purchases_mw
        if (each < needed_mw - 1e-9).any(axis=1).sum() <= found.misses
    )
    assert found.fixed_bought_mw == pytest.approx(least_mw)
    assert found.unavoidable == 2 <= found.fixed_misses <= found.misses == 2 + 2 * seed


def test_hindsight_needs_the_fewest_mw_that_serve_a_point():
    network, base_point, errors_mw = offered_case(2, buses=5, points=12)
    solver, errors_mw = HindsightSolver(network), 2 * errors_mw
    followed = solver.followed(base_point, solver.plan(base_point, errors_mw, 1).plan, errors_mw)
    units = [changed(unit, price_up_per_mw=1, price_down_per_mw=1) for unit in base_point.units]
    reference = ScenarioMilp(network, changed(base_point, units=units))
    least = [reference.cheapest(each[None], 0) for each in errors_mw]
    expected_mw = [np.inf if lost else mw for mw, lost in least]
    assert followed.needed_mw.sum(axis=1) == pytest.approx(expected_mw, abs=1e-3)
    assert any(0 < mw < np.inf for mw in expected_mw)


def test_the_replay_on_offer_has_the_same_dispatch_and_no_reserve():
    scheduler = Scheduler()
    given = scheduler.base_point(52_000)
    offered = scheduler.on_offer(given)
    running = [(u.id, u.p_mw, u.offer_up_mw, u.offer_down_mw) for u in offered.units if u.p_mw]
    assert running == [(u.id, u.p_mw, u.reserve_up_mw, u.reserve_down_mw) for u in given.units]
    found = Solver(scheduler.network).plan(offered, scheduler.errors_mw(51_800, 52_000), 0.05)
    assert not any(u.reserve_up_mw or u.reserve_down_mw for u in offered.units)
    assert found.plan.purchases and found.plan.reached and not found.warnings
    assert found.plan.cost == pytest.approx(sum(each.mw for each in found.plan.purchases))
