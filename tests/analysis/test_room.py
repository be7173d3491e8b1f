import math
from itertools import product

import numpy as np
import pytest

from gridpab.analysis.room import Position
from gridpab.solver.checker import Checkers
from gridpab.solver.room import RoomFinder, least_room
from testkit.grids import random_case, triangle
from testkit.reference import Reference


def position(error_mw, forecast_mw=60.0, capacity_mw=math.inf, limit_mw=math.inf):
    error_mw, forecast_mw, capacity_mw, limit_mw = np.array(
        np.broadcast_arrays(error_mw, forecast_mw, capacity_mw, limit_mw), dtype=float
    )
    return Position.of(error_mw, forecast_mw, capacity_mw - forecast_mw, limit_mw)


def finder(network, base_point):
    return RoomFinder(Checkers(network, 0.05).workspace(base_point))


@pytest.mark.parametrize(
    ("place", "mw", "moves_mw"),
    [
        (position([6, 0]), 24, [24, 0]),
        (position([6, 0], capacity_mw=[80, 200]), 34, [14, 20]),
        (position([6, 0], limit_mw=[66, 200]), 48, [0, 48]),
        (position([16, 0], limit_mw=[66, 200]), 14, [14, 0]),
        (position([6, 0], capacity_mw=70), math.inf, [0, 0]),
        (position([6, math.nan], capacity_mw=[200, 80]), 14, [14, 0]),
        (position([36, 0]), -6, [-6, 0]),
        (position([-58, 190]), -12, [-2, -10]),
    ],
    ids=["free", "capacity", "cap", "cap ignored", "no reach", "unknown", "beyond", "beyond to 0"],
)
def test_the_way_to_one_boundary_has_only_moves_that_plants_can_make(place, mw, moves_mw):
    found_mw, found_moves_mw = place.way_to([1, 0.5], 30)
    assert (found_mw, found_moves_mw.tolist()) == (pytest.approx(mw), pytest.approx(moves_mw))


def test_a_limit_that_is_touched_but_cannot_be_passed_is_out_of_reach():
    assert position([0], forecast_mw=0).way_to([-1], 0)[0] == math.inf


def test_the_nearest_limit_is_found_without_any_known_boundary():
    room = finder(*triangle()).room(position([6, 0]), [])
    assert (room.mw, room.proven_mw, room.moves_mw) == (24, 24, {"W1": 24})
    assert room.boundary.limits[0].id == "a"
    assert least_room(position([36, 0]), ["W1", "W2"], [room.boundary]).mw == -6


def test_without_time_nothing_is_called_proven():
    room = finder(*triangle()).room(position([6, 0], capacity_mw=200), [], budget_s=-1)
    assert (room.mw, room.proven_mw, room.complete) == (24, None, False)


@pytest.mark.parametrize("seed", range(6))
def test_the_moves_end_on_the_edge_and_no_shorter_ones_leave_the_region(seed):
    network, base_point, _ = random_case(seed, plants=3)
    reference, forecast_mw = Reference(network, base_point), np.array([12.0, 40, 25])
    place = position([0, 0, 0], forecast_mw, capacity_mw=[42, 46, 40])
    assert reference.violation_mw(np.zeros(3)) < 1e-6
    room = finder(network, base_point).room(place, [])
    moves_mw = np.array([room.moves_mw.get(plant.id, 0) for plant in base_point.plants])
    assert np.abs(moves_mw).sum() == pytest.approx(room.mw, abs=1e-4)
    assert (moves_mw.clip(-place.fall_mw, place.rise_mw) == moves_mw).all()
    assert reference.violation_mw(0.999 * moves_mw) < 1e-6
    assert reference.violation_mw(moves_mw + 0.05 * np.sign(room.boundary.coefficients)) > 1e-5
    assert room.proven_mw <= room.mw
    # The corners of all moves of that size: each plant is still or at an end, but for one.
    for free, way, *ends in product(range(3), (1, -1), *[(0, 1, -1)] * 2):
        signs = np.insert(ends, free, way)
        most_mw = np.where(signs > 0, place.rise_mw, place.fall_mw) * np.abs(signs)
        rest_mw = 0.999 * room.mw - (most_mw.sum() - most_mw[free])
        if rest_mw >= 0:
            most_mw[free] = min(most_mw[free], rest_mw)
            assert reference.violation_mw(signs * most_mw) < 1e-6
