"""The compiled simplex finds what SciPy's solver finds, and nothing rests on its being right."""

import numpy as np
import pytest
from scipy.optimize import linprog

from gridpab import Solver
from gridpab.region import rays, violation
from gridpab.region.centre import nearby
from gridpab.region.simplex import maximise_last
from testkit.grid_features import featured_case
from testkit.grids import constraints_of
from testkit.reference import Reference, assert_exact


def program(seed):
    """Small whole numbers, so that ties, repeated rows and fixed variables are common."""
    random = np.random.default_rng(seed)
    rows, columns = random.integers(1, 30), random.integers(2, 90)
    matrix = random.integers(-2, 3, (rows, columns)) * (random.random((rows, columns)) < 0.3)
    matrix = matrix[random.integers(rows, size=rows)].astype(float)
    matrix[:, -1] = random.integers(-1, 8, rows)
    places = np.sort(random.integers(-2, 3, (3, columns)), axis=0).astype(float)
    places[:, -1] = -1, 6, 6
    equalities = min(rows, random.integers(3))
    most = matrix[:, :-1] @ places[random.integers(3, size=columns - 1), np.arange(columns - 1)]
    most[equalities:] += random.integers(-6 * (seed % 2), 3, rows - equalities)
    return matrix, most, equalities, places, np.ones(columns)


def test_the_last_variable_is_as_large_as_scipy_finds_it():
    infeasible = 0
    for seed in range(300):
        matrix, most, equalities, places, cost = program(seed)
        limits = matrix[equalities:], most[equalities:], matrix[:equalities], most[:equalities]
        best = linprog(-np.eye(len(cost))[-1], *limits, bounds=places[::2].T)
        values = maximise_last(matrix, most, equalities, places, cost)
        assert (values is None) == (best.status == 2), seed
        if values is None:
            infeasible += 1
            continue
        excess = matrix @ values - most
        assert values[-1] == pytest.approx(best.x[-1], abs=1e-7), seed
        assert max(*excess, *-excess[:equalities], *places[0] - values, *values - places[2]) < 1e-7
    assert 10 < infeasible < 150


def test_of_equal_solutions_it_takes_the_cheapest_move():
    places = np.array([[-5.0, -5, -5, 0], [0, 0, 0, 7], [5, 5, 5, 7]])
    balance, cost = np.array([[1.0, 1, 1, 1]]), np.array([4.0, 1, 2, 1])
    assert maximise_last(balance, np.zeros(1), 1, places, cost) == pytest.approx([0, -5, -2, 7])


@pytest.mark.parametrize("names", [("every outage",), ("splits", "trips", "monitored")])
def test_a_violation_is_the_references_or_is_left_to_another_solver(monkeypatch, names):
    network, base_point, errors_mw = featured_case(2, *names)
    constraints, reference = constraints_of(network, base_point), Reference(network, base_point)
    start = np.zeros(constraints.lever_count), np.zeros(0, dtype=np.int64)
    wanted_mw = [reference.violation_mw(each) for each in errors_mw]
    found_mw = [violation.measured(constraints, each, *start)[0] for each in errors_mw]
    assert found_mw == pytest.approx(wanted_mw, abs=1e-6)
    assert max(wanted_mw) > 1

    real = violation.maximise_last
    monkeypatch.setattr(violation, "maximise_last", lambda *given: real(*given) / 2)
    assert violation.measured(constraints, errors_mw[np.argmax(wanted_mw)], *start) is None


def stays_at_the_origin(given):
    given["outcomes"][given["outcomes"] == 2] = 1
    ended = given["chosen"][given["outcomes"] == 1]
    given["ends_mw"][: len(ended)] = given["origin_mw"]


def claims_to_serve_all(given):
    given["outcomes"][given["outcomes"] == 2] = 1


def breaks_the_reserves(given):
    given["ends_mw"][:, : given["levers"]] *= 3


def gives_no_numbers(given):
    given["ends_mw"][:] = given["multipliers"][:] = np.nan


def mixes_up_multipliers(given):
    given["multipliers"][:] = given["multipliers"][:, ::-1] + 0.5


def gives_up(given):
    given["outcomes"][(given["outcomes"] == 1) | (given["outcomes"] == 2)] = 4


@pytest.mark.parametrize(
    "fault",
    [
        stays_at_the_origin,
        claims_to_serve_all,
        breaks_the_reserves,
        gives_no_numbers,
        mixes_up_multipliers,
        gives_up,
    ],
)
def test_a_simplex_that_goes_wrong_changes_no_answer(monkeypatch, fault):
    real = rays.call

    def faulty(name, **given):
        result = real(name, **given)
        if name == "follow_rays":
            fault(given)
        return result

    monkeypatch.setattr(rays, "call", faulty)
    monkeypatch.setattr(nearby, "maximise_last", lambda *given: 2 * given[3][2])
    network, base_point, errors_mw = featured_case(2, "every outage")
    result = Solver(network).solve(base_point, errors_mw)
    assert 0 < len(result.outside_rows) < len(errors_mw)
    assert_exact(result, Reference(network, base_point))
