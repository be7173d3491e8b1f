"""The search for a centre may widen the model by rounding, and by no more."""

import numpy as np
import pytest

from gridpab.errors import SolveError
from gridpab.solver.solver import Solver
from testkit.grid_features import featured
from testkit.grids import changed, constraints_of, random_case, triangle
from testkit.reference import Reference, assert_exact
from testkit.workloads import Workload


def test_a_limit_near_the_schedule_hides_none_that_the_schedule_breaks():
    seed = 101099
    case = random_case(seed, buses=8, units=4, plants=1, points=200)
    network, base_point, errors_mw = featured(case, seed)
    result = Solver(network).solve(base_point, errors_mw[:70])
    assert result.boundary_set.forecast_violation_mw > 4
    assert_exact(result, Reference(network, base_point))


@pytest.mark.parametrize("mw", [0.01, np.nan])
def test_limits_and_balances_give_no_more_than_a_trace(mw):
    constraints = constraints_of(*triangle())
    with pytest.raises(SolveError, match="more than rounding"):
        constraints.eased(np.array([0]), np.array([mw]))
    with pytest.raises(SolveError, match="more than rounding"):
        constraints.balanced_at(np.zeros(constraints.lever_count), np.array([mw, 0]))


def test_a_region_is_proven_empty_without_all_of_very_many_overloads():
    workload = Workload("case793_goc", 3, seed=0)
    ratings = [{"branch": each.id, "rating_mw": 1} for each in workload.network.branches]
    base_point = changed(workload.base_point(), ratings=ratings)
    result = Solver(workload.network).solve(base_point, np.zeros((1, 3)))
    (boundary,) = result.boundary_set.boundaries
    assert (result.boundary_set.region_empty, result.outside_rows) == (True, [0])
    assert boundary.limit_mw < 0
    assert 50 < sum(limit.kind == "branch" for limit in boundary.limits) < 200
