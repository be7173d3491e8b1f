"""Method `milp` against enumeration of the subsets that one valid boundary can exclude."""

import itertools
from concurrent.futures import Executor, Future
from functools import cache

import numpy as np
import pytest

from gridpab.backends import cbc
from gridpab.backends.pool import WorkerCrashed, WorkerPool
from gridpab.region.methods.milp import parts as progressive_parts
from gridpab.region.methods.milp import progressive
from gridpab.region.methods.milp.master import Master
from gridpab.solver.solver import Solver
from gridpab.solver.types import Options
from testkit.geometry import SHAPES, Geometry, shaped_case
from testkit.grids import triangle
from testkit.reference import assert_exact
from testkit.worker_jobs import children_from_now

MILP = Options(method="milp")


class Inline(Executor):
    def submit(self, fn, /, *args):
        future = Future()
        future.set_result(fn(*args))
        return future


class Crashing(Executor):
    def submit(self, fn, /, *args):
        future = Future()
        future.set_exception(WorkerCrashed("gone"))
        return future


@cache
def crowded_case(shape, seed, count=10):
    """Points all around the region and not far from it, so that many subsets are a close call."""
    sizes = {"buses": 12, "units": 3, "plants": 3 + seed % 2, "points": count}
    network, base_point, errors_mw = shaped_case(shape, seed, **sizes)
    solver, reach = Solver(network), np.full((count, 1), 256.0)
    for _ in range(10):
        nearer = solver.solve(base_point, errors_mw * reach / 2).outside_rows
        reach[nearer] /= 2
    return network, base_point, errors_mw * reach * 1.5


def assert_each_step_is_optimal(result, reference):
    left_mw = result.errors_mw[result.outside_rows]
    for boundary in result.boundary_set.boundaries:
        crossed = left_mw @ boundary.coefficients > boundary.limit_mw + 1e-7
        assert boundary.proven_optimal
        assert boundary.newly_excludes == crossed.sum() > 0
        assert not reference.can_exclude(left_mw, boundary.newly_excludes + 1)
        left_mw = left_mw[~crossed]


def excluded(result):
    crossed = [
        result.errors_mw @ each.coefficients > each.limit_mw + 1e-7
        for each in result.boundary_set.boundaries
    ]
    return np.flatnonzero(np.any(crossed, axis=0)).tolist()


@pytest.fixture
def without_presolve(monkeypatch):
    """Leaves every conflict to the LP and the MILP."""

    def no_clashes(search, points_mw, deadline):
        return np.zeros((len(points_mw), len(points_mw)), dtype=bool)

    monkeypatch.setattr(progressive, "clashes", no_clashes)
    monkeypatch.setattr(progressive_parts, "clashes", no_clashes)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("shape", SHAPES)
def test_each_step_excludes_the_most_points(shape, seed):
    network, base_point, errors_mw = crowded_case(shape, seed)
    reference = Geometry(network, base_point)

    result = Solver(network).solve(base_point, errors_mw, MILP)

    assert result.boundary_set.complete
    assert_exact(result, reference)
    assert_each_step_is_optimal(result, reference)


@pytest.mark.parametrize("seed", range(2, 6))
def test_the_search_is_exact_without_its_presolve(without_presolve, seed):
    network, base_point, errors_mw = crowded_case("plain", seed)
    result = Solver(network).solve(base_point, errors_mw, MILP)
    assert_each_step_is_optimal(result, Geometry(network, base_point))


def test_a_blend_beats_every_facet_at_a_corner():
    # The line's limit, 2 w1 + w2 <= 60, meets the reserve's, w1 + w2 <= 40, at (20, 20).
    network, base_point = triangle()
    errors_mw = np.array([[29.0, 10.0], [10.0, 39.0]])
    solver = Solver(network)

    (blend,) = solver.solve(base_point, errors_mw, MILP).boundary_set.boundaries

    assert len(solver.solve(base_point, errors_mw).boundary_set.boundaries) == 2
    assert blend.excludes == 2 and blend.proven_optimal
    assert np.dot(blend.coefficients, [20, 20]) == pytest.approx(blend.limit_mw)


@pytest.mark.parametrize("seed", range(15))
def test_the_master_equals_enumeration(seed):
    random = np.random.default_rng(seed)
    clashes = np.triu(random.random((11, 11)) < random.uniform(0, 0.5), 1)
    triples = [random.choice(11, 3, replace=False).tolist() for _ in range(random.integers(40))]
    subsets = np.array(list(itertools.product([False, True], repeat=11)))
    for conflict in np.argwhere(clashes).tolist() + triples:
        subsets = subsets[~subsets[:, conflict].all(axis=1)]
    most = subsets.sum(axis=1).max()
    master = Master(clashes | clashes.T, triples)

    chosen, _ = master.at_least(most, None)

    assert chosen.sum() == most and (subsets == chosen).all(axis=1).any()
    assert master.at_least(most + 1, None) == (None, True)


def test_a_step_is_not_called_proven_when_cbc_gives_no_answer(without_presolve, monkeypatch):
    monkeypatch.setattr(Master, "upper_bound", lambda self: 10**6)
    monkeypatch.setattr(cbc, "minimise", lambda **_: cbc.Outcome(None, -np.inf, proven=False))
    network, base_point, errors_mw = crowded_case("plain", 0, count=40)

    result = Solver(network).solve(base_point, errors_mw, MILP)

    assert_exact(result, Geometry(network, base_point))
    assert not result.boundary_set.complete
    assert result.boundary_set.boundaries[0].proven_optimal is False


@pytest.mark.parametrize("parts", [1, 2])
def test_a_sample_of_the_points_proves_nothing(monkeypatch, parts):
    monkeypatch.setattr(progressive, "MOST_POINTS", 8)
    network, base_point, errors_mw = crowded_case("plain", 0, count=40)
    options = Options(method="milp", parts=parts)

    result = Solver(network).solve(base_point, errors_mw, options, executor=Inline())

    assert excluded(result) == result.outside_rows
    assert not result.boundary_set.complete
    assert not result.boundary_set.boundaries[0].proven_optimal


@pytest.mark.parametrize("parts", [1, 3])
def test_at_the_deadline_known_facets_exclude_the_points(parts):
    network, base_point, errors_mw = crowded_case("plain", 0, count=40)
    solver = Solver(network)
    solver.solve(base_point, errors_mw)

    result = solver.solve(base_point, errors_mw, Options(method="milp", parts=parts, deadline_s=0))

    assert_exact(result, Geometry(network, base_point))
    assert not result.boundary_set.complete


@pytest.mark.parametrize("shape", SHAPES)
def test_parts_exclude_the_same_points_without_duplicates(shape):
    network, base_point, errors_mw = shaped_case(shape, 3, plants=3, points=30)
    options = Options(method="milp", parts=3)

    result = Solver(network).solve(base_point, errors_mw, options, executor=Inline())

    assert_exact(result, Geometry(network, base_point))
    assert excluded(result) == excluded(Solver(network).solve(base_point, errors_mw, MILP))
    assert result.boundary_set.complete
    assert all(each.newly_excludes for each in result.boundary_set.boundaries)


def test_a_worker_with_too_few_limits_is_given_more(without_presolve, monkeypatch):
    network, base_point, errors_mw = crowded_case("plain", 1, count=20)
    reference, limits_sent, reports = Geometry(network, base_point), [], []
    monkeypatch.setattr(progressive_parts, "first_keys", lambda *_: np.zeros(0, int))

    class Recording(Inline):
        def submit(self, fn, excerpt, centre, part, left, *args):
            future = super().submit(fn, excerpt, centre, part, left, *args)
            limits_sent.append(len(excerpt.keys))
            reports.append((part, part.points_mw[left], future.result().step))
            return future

    options = Options(method="milp", parts=2)
    result = Solver(network).solve(base_point, errors_mw, options, executor=Recording())

    assert result.boundary_set.complete
    assert limits_sent[0] == 0 < limits_sent[-1]
    _, points_mw, step = [r for r in reports if r[0] is reports[0][0] and len(r[1]) == 10][-1]
    assert not reference.can_exclude(points_mw, step.facet.crossed_by(points_mw).sum() + 1)


def test_a_crashed_worker_leaves_valid_boundaries_marked_incomplete():
    network, base_point, errors_mw = crowded_case("plain", 0, count=20)
    options = Options(method="milp", parts=2)
    result = Solver(network).solve(base_point, errors_mw, options, executor=Crashing())
    assert_exact(result, Geometry(network, base_point))
    assert not result.boundary_set.complete


def solve_in_parts(executor, parts=2):
    network, base_point, errors_mw = crowded_case("plain", 1, count=40)
    options = Options(method="milp", parts=parts)
    found = Solver(network).solve(base_point, errors_mw, options, executor=executor).boundary_set
    assert found.complete
    return [(each.id, each.newly_excludes) for each in found.boundaries]


def test_the_executor_does_not_change_the_result():
    from distributed import Client

    expected = solve_in_parts(Inline())
    assert solve_in_parts(None) == expected
    pids = children_from_now()
    with WorkerPool(1) as pool:
        assert solve_in_parts(pool) == expected
        assert pids()
    cluster = {"processes": False, "protocol": "tcp", "host": "127.0.0.1"}
    with Client(**cluster, n_workers=1, dashboard_address="127.0.0.1:0") as client:
        assert solve_in_parts(client.get_executor()) == expected


def test_more_parts_than_points():
    assert sum(count for _, count in solve_in_parts(Inline(), parts=10**30)) == 40
