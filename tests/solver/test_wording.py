import pickle

import numpy as np
import pytest

from gridpab.explain.reserves import MOST_LISTED, MOST_NAMED, Reserves
from gridpab.messages.boundaries import Limit
from gridpab.messages.bulk import assembled
from testkit.grid_features import featured
from testkit.grids import changed, problem_of, random_case


def test_an_assembled_part_is_like_a_validated_one():
    given = {"kind": "reserve", "id": "G1", "direction": "up", "relief_mw_per_mw": 0.5}
    validated = Limit(**given)
    first, second = assembled(
        Limit, [validated.model_dump(), validated.model_dump()], "contingency"
    )
    assert first.__getstate__() == validated.__getstate__()
    assert pickle.loads(pickle.dumps(first)) == validated
    assert first.model_copy(update={"contingency": "a"}).contingency == "a"
    assert second.model_dump(exclude_unset=True) == given


def test_limits_are_taken_over_only_where_they_stay_the_same():
    network, point, _ = random_case(0, buses=30, units=100)
    idle = [changed(unit, reserve_up_mw=0, reserve_down_mw=0) for unit in point.units[::2]]
    renamed = [changed(unit, id=f"new {unit.id}") for unit in point.units]
    first = problem_of(network, point)
    prices = np.random.default_rng(0).normal(size=(3, first.constraints.lever_count))
    given = prices, np.zeros(3, dtype=bool)
    earlier = Reserves(first.controls, first.constraints)
    made = {id(limit) for spent in earlier.spent(*given) for limit in spent.limits}
    mixed = [unit for pair in zip(idle, point.units[1::2], strict=True) for unit in pair]
    for units, shares in ((mixed, True), (renamed, False)):
        problem = problem_of(network, changed(point, units=units))
        warm, cold = (Reserves(problem.controls, problem.constraints) for _ in range(2))
        warm.inherit(earlier)
        found = warm.spent(*given)
        assert found == cold.spent(*given)
        assert any(id(limit) in made for limit in found[0].limits) == shares


@pytest.mark.parametrize(("units", "share_held"), [(3, 0.5), (200, 0.2), (200, 0.9)])
def test_reserves_rank_by_relief_and_those_not_held_are_left_out_first(units, share_held):
    random = np.random.default_rng(units)
    network, point, _ = featured(random_case(0, buses=30, units=units), 0, "links")
    held_mw = random.integers(1, 4, (units, 2)) * (random.random((units, 2)) < share_held)
    given = [
        changed(unit, reserve_up_mw=up, reserve_down_mw=down)
        for unit, (up, down) in zip(point.units, held_mw.tolist(), strict=True)
    ]
    problem = problem_of(network, changed(point, units=given))
    controls, levers = problem.controls, problem.constraints.levers
    prices = random.integers(-3, 4, (6, len(levers.cost))) / 4
    found = Reserves(controls, problem.constraints).spent(prices, np.zeros(6, dtype=bool))

    for spent, price in zip(found, prices[:, levers.up], strict=True):
        held = np.where(price < 0, controls.up_mw, controls.down_mw)
        used = np.flatnonzero(price * levers.raises[levers.up])
        ranked = sorted(used, key=lambda at: (-abs(price[at]), -held[at], price[at] > 0))
        kept = (ranked[:1] + sorted(ranked[1:], key=lambda at: held[at] == 0))[:MOST_LISTED]
        assert [(each.id, each.direction, each.relief_mw_per_mw) for each in spent.limits] == [
            (controls.id[at], "up" if price[at] < 0 else "down", abs(price[at]))
            for at in ranked
            if at in kept
        ]
        assert spent.omitted == len(ranked) - len(kept)
        for sign, named in zip((-1, 1), spent.named, strict=True):
            ended = [at for at in ranked if held[at] and sign * price[at] > 0]
            ended.sort(key=lambda at: controls.kind[at] == "reserve")
            assert named == (ended[:MOST_NAMED], len(ended))
