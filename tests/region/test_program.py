from gridpab.engine.solver import Solver
from gridpab.region import program
from tests.support.grids import random_case
from tests.support.reference import Reference, assert_exact


def test_a_simplex_that_gives_up_is_replaced_by_the_interior_point_solver(monkeypatch):
    monkeypatch.setitem(program._OPTIONS, "simplex_iteration_limit", 1)
    network, base_point, errors_mw = random_case(3, plants=3)
    result = Solver(network).solve(base_point, errors_mw)
    assert result.boundary_set.boundaries
    assert_exact(result, Reference(network, base_point))
