"""A base point that contradicts its network is used as given, but not in silence."""

from pathlib import Path

import pytest

import gridpab
from testkit.grids import changed

EXAMPLES = Path(__file__).parents[2] / "examples"
NETWORK = gridpab.read_network(EXAMPLES / "six_bus.m")
BASE_POINT = gridpab.read_base_point(EXAMPLES / "base_point.json")


def with_coal(**fields):
    coal, *others = BASE_POINT.units
    return changed(BASE_POINT, units=[changed(coal, **fields), *others])


def warnings_of(base_point):
    solver = gridpab.Solver(NETWORK)
    warnings = solver.solve(base_point, [[0, 0]]).boundary_set.warnings
    for verdict in solver.check(base_point, [[0, 0], [900, 0]]):
        assert list(verdict.warnings) == warnings
    return warnings


@pytest.mark.parametrize(
    ("base_point", "start", "end"),
    [
        (with_coal(reserve_up_mw=500), "Units whose reserves pass", "1, first Coal"),
        (with_coal(reserve_down_mw=200), "Units whose reserves pass", "1, first Coal"),
        (with_coal(bus=5), "Generators placed on another bus", "1, first Coal"),
        (
            changed(BASE_POINT, ratings=[{"branch": "branch-4", "rating_mw": 0}]),
            "Branches whose rating is set to 0",
            "1, first branch-4",
        ),
        (
            changed(BASE_POINT, contingencies=[{"id": "c", "branches": ["branch-1", "branch-4"]}]),
            "Contingencies not evaluated",
            "safe: 1",
        ),
    ],
)
def test_a_doubtful_base_point_is_warned_of(base_point, start, end):
    [warning] = warnings_of(base_point)
    assert warning.startswith(start)
    assert warning.endswith(end)


@pytest.mark.parametrize(
    "base_point",
    [
        BASE_POINT,
        with_coal(bus=1),
        with_coal(reserve_up_mw=60.3),
        with_coal(reserve_up_mw=500, max_mw=300),
        with_coal(id="Unknown to the network", bus=5, reserve_up_mw=500),
    ],
)
def test_a_sound_one_is_not(base_point):
    assert warnings_of(base_point) == []
