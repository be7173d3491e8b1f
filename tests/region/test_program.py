import numpy as np
import pytest

from gridpab.engine.solver import Solver
from gridpab.errors import SolveError
from gridpab.region import program
from gridpab.region.oracle import RayOracle
from tests.support.grids import random_case, triangle
from tests.support.reference import Reference, assert_exact


def test_a_simplex_that_gives_up_is_replaced_by_the_interior_point_solver(monkeypatch):
    monkeypatch.setitem(program._OPTIONS, "simplex_iteration_limit", 1)
    network, base_point, errors_mw = random_case(3, plants=3)
    result = Solver(network).solve(base_point, errors_mw)
    assert result.boundary_set.boundaries
    assert_exact(result, Reference(network, base_point))


@pytest.mark.parametrize("restarts_needed", [1, 99])
def test_a_solution_that_drifts_past_a_limit_is_never_returned(monkeypatch, restarts_needed):
    network, base_point = triangle()
    rays = RayOracle(Solver(network)._problem(base_point).constraints, np.zeros(2))
    direction_mw, dispatch, drifts = np.array([100.0, -100.0]), rays._dispatch, [0]
    reach = rays.shoot(direction_mw).reach

    def drifting(values):
        redispatch_mw, error_mw = dispatch(values)
        drifts[0] += 1
        return redispatch_mw, error_mw * (1 + 1e-6 * (drifts[0] <= restarts_needed))

    monkeypatch.setattr(rays, "_dispatch", drifting)
    if restarts_needed == 1:
        assert rays.shoot(direction_mw).reach == pytest.approx(reach)
        assert drifts == [2]
    else:
        with pytest.raises(SolveError, match="breaks a limit"):
            rays.shoot(direction_mw)
