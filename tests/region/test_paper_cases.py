"""The paper's own systems, and its MILP as printed."""

import numpy as np
import pytest

from gridpab.solver.solver import Solver
from gridpab.solver.types import Options
from testkit.geometry import Geometry, corners_mw
from testkit.paper_cases import case
from testkit.paper_milp import search_step


@pytest.mark.parametrize(
    ("number", "penetration"), [(1, 15.86), (2, 12.73), (3, 16.36), (4, 10.91), (5, 18.18)]
)
def test_the_cases_have_the_published_penetration(number, penetration):
    base_point = case(number).base_point
    wind_mw = sum(plant.forecast_mw for plant in base_point.plants)
    total_mw = wind_mw + sum(unit.p_mw for unit in base_point.units)
    assert round(100 * wind_mw / total_mw, 2) == penetration


def test_each_step_equals_the_unreduced_milp_over_u():
    each = case(2)
    result = Solver(each.network).solve(
        each.base_point, each.errors_mw(150), Options(method="milp")
    )
    constraints, left_mw = each.search().constraints, result.errors_mw[result.outside_rows]
    assert len(result.boundary_set.boundaries) > 1
    for boundary in result.boundary_set.boundaries:
        printed = search_step(constraints, left_mw, deadline=None)
        assert printed.proven
        assert printed.claimed == printed.crossed_by(left_mw).sum() == boundary.newly_excludes
        left_mw = left_mw[left_mw @ boundary.coefficients <= boundary.limit_mw + 1e-7]


def test_without_a_margin_the_printed_milp_excludes_points_that_are_inside():
    each = case(1)
    constraints, inside_mw = each.search().constraints, 0.01 * each.errors_mw(8)
    assert search_step(constraints, inside_mw, deadline=None, margin_mw=0).claimed == 8
    assert search_step(constraints, inside_mw, deadline=None).claimed == 0


def test_the_traditional_region_of_118_buses_equals_the_projection():
    each = case(2)
    projected = Geometry(each.network, each.base_point).projection()

    found = Solver(each.network).solve(each.base_point, np.zeros((0, 2)), Options(method="full"))

    boundaries = found.boundary_set.boundaries
    normals = np.array([boundary.coefficients for boundary in boundaries])
    limits_mw = np.array([boundary.limit_mw for boundary in boundaries])
    assert found.boundary_set.complete
    assert (corners_mw(normals, limits_mw) @ projected.A.T <= projected.b + 1e-4).all()
    assert (corners_mw(projected.A, projected.b) @ normals.T <= limits_mw + 1e-4).all()
