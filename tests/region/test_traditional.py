"""Method `full` against an independent projection, and against the bus-angle LP's support."""

import numpy as np
import pytest
from scipy.optimize import linprog

from gridpab.backends import cbc
from gridpab.region.methods.full import traditional
from gridpab.region.methods.full.subproblem import Subproblem
from gridpab.solver.solver import Solver
from gridpab.solver.types import Options
from testkit.geometry import SHAPES, Geometry, corners_mw, shaped_case
from testkit.grids import changed, random_case, triangle
from testkit.reference import assert_exact

FULL = Options(method="full")


def halfspaces(result):
    boundaries = result.boundary_set.boundaries
    return np.array([b.coefficients for b in boundaries]), np.array(
        [b.limit_mw for b in boundaries]
    )


def support_mw(normals, limits_mw, direction, within_mw):
    found = linprog(-direction, normals, limits_mw, bounds=(-within_mw, within_mw))
    return -found.fun if found.status == 0 else -np.inf


def test_the_triangle_by_hand():
    network, base_point = triangle()
    result = Solver(network).solve(base_point, np.array([[35.0, -5.0]]), FULL)
    found = {
        (*np.round(each.coefficients, 6), round(each.limit_mw, 6)): each.never_active
        for each in result.boundary_set.boundaries
    }
    assert found == {
        (1, 0.5, 30): False,
        (-1, -0.5, 210): True,
        (1, 1, 40): True,
        (-1, -1, 30): True,
    }


@pytest.mark.parametrize(("plants", "seed"), [(2, 0), (2, 1), (2, 3), (3, 0), (3, 5)])
def test_it_equals_the_projection(plants, seed):
    network, base_point, errors_mw = random_case(seed, buses=12, units=3, plants=plants)
    projected = Geometry(network, base_point).projection()

    result = Solver(network).solve(base_point, errors_mw, FULL)

    assert result.boundary_set.complete
    normals, limits_mw = halfspaces(result)
    assert (corners_mw(normals, limits_mw) @ projected.A.T <= projected.b + 1e-4).all()
    assert (corners_mw(projected.A, projected.b) @ normals.T <= limits_mw + 1e-4).all()


@pytest.mark.parametrize(("plants", "seed"), [(1, 0), (2, 1), (3, 3)])
@pytest.mark.parametrize("shape", SHAPES)
def test_any_shape_is_exact_and_has_no_redundant_boundary(shape, plants, seed):
    network, base_point, errors_mw = shaped_case(shape, seed, plants=plants, points=9)
    reference = Geometry(network, base_point)

    result = Solver(network).solve(base_point, errors_mw, FULL)

    assert result.boundary_set.complete
    assert_exact(result, reference)
    normals, limits_mw = halfspaces(result)
    for direction in np.random.default_rng(seed).normal(size=(12, plants)):
        assert support_mw(normals, limits_mw, direction, 5e3) == pytest.approx(
            reference.support_mw(direction, 5e3), abs=1e-3
        )
    for at, boundary in enumerate(result.boundary_set.boundaries):
        others = np.arange(len(normals)) != at
        assert support_mw(normals[others], limits_mw[others], normals[at], 1e6) > limits_mw[at]
        assert boundary.never_active == (boundary.excludes == 0)


def test_many_plants_on_a_copper_plate_have_two_boundaries():
    network, base_point, errors_mw = random_case(0, plants=30)
    ratings = [{"branch": branch.id, "rating_mw": 0} for branch in network.branches]
    found = Solver(network).solve(changed(base_point, ratings=ratings), errors_mw, FULL)
    assert found.boundary_set.complete and len(found.boundary_set.boundaries) == 2


def test_the_milp_finds_the_corners_that_the_lps_do_not_check(monkeypatch):
    network, base_point, errors_mw = random_case(0, buses=12, units=3, plants=3)
    expected = {
        b.id for b in Solver(network).solve(base_point, errors_mw, FULL).boundary_set.boundaries
    }
    survey, cut, worst_corner = (
        traditional.Generation.survey,
        traditional.Generation.cut,
        Subproblem.worst_corner,
    )

    def blind_survey(self, row):
        self.cut = lambda corners_mw: False
        again = survey(self, row)
        self.cut = cut.__get__(self)
        self.surveyed[row].inside_mw[:] = 0  # The centre, which clears no corner.
        return again

    found_corners = []

    def counted(*args):
        chosen, proven = worst_corner(*args)
        found_corners.append(chosen is not None)
        return chosen, proven

    monkeypatch.setattr(traditional.Generation, "survey", blind_survey)
    monkeypatch.setattr(Subproblem, "worst_corner", counted)
    found = Solver(network).solve(base_point, errors_mw, FULL).boundary_set

    assert found.complete
    assert {each.id for each in found.boundaries} == expected
    assert sum(found_corners) >= len(expected)


@pytest.mark.parametrize("cause", ["deadline", "too many boundaries", "no answer from CBC"])
def test_a_region_cut_short_says_so_and_encloses_no_outside_point(monkeypatch, cause):
    network, base_point, errors_mw = random_case(0, buses=12, units=3, plants=3)
    solver, options = Solver(network), FULL
    solver.solve(base_point, errors_mw)
    if cause == "deadline":
        options = Options(method="full", deadline_s=0)
    elif cause == "too many boundaries":
        monkeypatch.setattr(traditional, "MOST_BOUNDARIES", 2)
    else:
        monkeypatch.setattr(cbc, "minimise", lambda **_: cbc.Outcome(None, -np.inf, proven=False))

    result = solver.solve(base_point, errors_mw, options)

    assert not result.boundary_set.complete
    assert result.outside_rows
    assert_exact(result, Geometry(network, base_point))


def test_a_pinned_boundary_is_not_marked_never_active():
    network, base_point = triangle()
    solver, live_mw = Solver(network), [[60.0, -40.0]]
    found = solver.solve(base_point, [[0, 0]], FULL, pinned_mw=live_mw).boundary_set
    crossed = solver.check(base_point, live_mw)[0].boundary
    assert len(found.boundaries) > 1
    assert [each.id for each in found.boundaries if not each.never_active] == [crossed.id]
