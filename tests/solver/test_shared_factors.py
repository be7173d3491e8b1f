"""What base points share must stay as it is, whoever reads it."""

import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from gridpab.grid.factors import Factors
from gridpab.grid.model import Grid
from gridpab.model.placement import place
from gridpab.model.problem import Problem
from gridpab.region.search import INSIDE, OUTSIDE, Search
from testkit.grids import changed, constraints_of, random_case, triangle, unit
from testkit.reference import Reference


def test_two_threads_judge_their_own_base_points_on_one_factorisation(request):
    request.addfinalizer(partial(sys.setswitchinterval, sys.getswitchinterval()))
    sys.setswitchinterval(1e-5)
    network, intact, errors_mw = random_case(3, points=20)
    grid = Grid(network)
    factors = Factors(grid, frozenset())
    normal = [{"branch": each.id, "emergency_rating_mw": 0} for each in network.branches]
    base_points = [intact, changed(intact, contingencies="all", ratings=normal)]

    def outside_rows(base_point):
        problem = Problem(base_point, place(grid, base_point), factors, 0.05)
        return np.flatnonzero(Search(problem.constraints).classify(errors_mw) == OUTSIDE).tolist()

    expected = [Reference(network, each).outside_rows(errors_mw) for each in base_points]
    assert expected[0] != expected[1]
    with ThreadPoolExecutor(2) as threads:
        assert list(threads.map(outside_rows, base_points * 15)) == expected * 15


def test_a_rating_passed_by_rounding_is_eased_for_the_search_alone():
    network, base_point = triangle(rating_mw=60 - 5e-5)
    units = [unit("G1", 1, 60, 0, 0), unit("G2", 2, 60, 0, 0), unit("G", 3, 90, 30, 30)]
    base_point = changed(base_point, units=units, plants=[{"id": "W", "bus": 3, "forecast_mw": 10}])
    given = constraints_of(network, base_point)
    search = Search(given)
    assert search.classify(np.array([[20.0], [40.0]])).tolist() == [INSIDE, OUTSIDE]
    assert given.limits.rise_mw[0] < -4e-5
    assert search.constraints.limits.rise_mw[0] > -1e-9
