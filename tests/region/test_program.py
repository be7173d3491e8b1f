import numpy as np
import pytest

from gridpab.errors import SolveError
from gridpab.region import program
from gridpab.region.oracle import RayOracle
from gridpab.solver.solver import Solver
from testkit.grids import constraints_of, random_case, triangle
from testkit.reference import Reference, assert_exact


def test_a_simplex_that_gives_up_is_replaced_by_the_interior_point_solver(monkeypatch):
    monkeypatch.setitem(program.HIGHS_OPTIONS, "simplex_iteration_limit", 1)
    network, base_point, errors_mw = random_case(3, plants=3)
    result = Solver(network).solve(base_point, errors_mw)
    assert result.boundary_set.boundaries
    assert_exact(result, Reference(network, base_point))


@pytest.mark.parametrize(("drift", "times", "runs"), [(1e-8, 99, 1), (1e-6, 1, 2), (1e-6, 99, 3)])
def test_only_a_trace_of_drift_past_a_limit_is_borne(monkeypatch, drift, times, runs):
    network, base_point = triangle()
    rays = RayOracle(constraints_of(network, base_point), np.zeros(2))
    direction_mw, dispatch = np.array([100.0, -100.0]), rays.dispatch
    reach, before = rays.shoot(direction_mw).reach, rays.runs

    def drifting(values):
        redispatch_mw, error_mw = dispatch(values)
        return redispatch_mw, error_mw * (1 + drift * (rays.runs - before <= times))

    monkeypatch.setattr(rays, "dispatch", drifting)
    if runs < 3:
        assert rays.shoot(direction_mw).reach == pytest.approx(reach)
    else:
        with pytest.raises(SolveError, match="breaks a limit"):
            rays.shoot(direction_mw)
    assert rays.runs - before == runs
