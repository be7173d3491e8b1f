import itertools
import math
import subprocess
import sys
import time

import numpy as np
import pytest
from scipy import sparse

from gridpab.backends import cbc
from testkit import worker_jobs

TRIANGLE = np.array([[1, 1, 0], [0, 1, 1], [1, 0, 1]])


def cover(**options):
    return cbc.minimise(1, TRIANGLE, 1, math.inf, 0, 1, True, **options)


@pytest.mark.parametrize("seed", range(12))
def test_optimum_equals_enumeration(seed):
    random = np.random.default_rng(seed)
    cost, matrix = random.integers(-9, 9, 7), random.integers(-3, 4, (4, 7))
    low = random.integers(-3, 4, 4)
    high = low + random.integers(0, 5, 4)
    points = np.array(list(itertools.product([0, 1], repeat=7)))
    feasible = points[((points @ matrix.T >= low) & (points @ matrix.T <= high)).all(axis=1)]
    start = feasible[0] if len(feasible) and seed % 2 else None

    outcome = cbc.minimise(
        cost, sparse.coo_array(matrix), low, high, 0, 1, True, deadline=None, start=start
    )

    assert outcome.proven
    if len(feasible):
        assert cost @ outcome.solution == outcome.bound == (feasible @ cost).min()
    else:
        assert outcome.solution is None and outcome.bound == math.inf


def test_continuous_variables_may_be_negative_and_rows_absent():
    mixed = cbc.minimise([1, 1], [[1, 2]], -3.5, math.inf, [-math.inf, 0], 4, [0, 1], deadline=None)
    assert mixed.solution == pytest.approx([-11.5, 4])
    rowless = cbc.minimise([1, -1], np.zeros((0, 2)), 0, 0, -2, 3, True, deadline=None)
    assert rowless.solution.tolist() == [-2, 3]
    assert cbc.minimise([], np.zeros((1, 0)), 1, 2, 0, 1, True, deadline=None).solution is None


def test_a_past_deadline_returns_the_start_only_if_it_is_feasible():
    late = cover(deadline=time.monotonic(), start=[1, 1, 1])
    assert late.solution.tolist() == [1, 1, 1] and not late.proven
    assert cover(deadline=time.monotonic(), start=[1, 0, 0]).solution is None


@pytest.mark.parametrize(
    "fault", [worker_jobs.hang, worker_jobs.crash, worker_jobs.claim_zeros_are_optimal]
)
def test_a_misbehaving_solver_proves_nothing_and_the_next_call_works(monkeypatch, fault):
    cbc.warm_up()
    with monkeypatch.context() as patch:
        patch.setattr(cbc, "solve", fault)
        outcome = cover(deadline=time.monotonic() + 0.5)
    assert outcome.solution is None and not outcome.proven
    assert cover(deadline=None).solution.sum() == 2


FREEING_DURING_A_LOOK_UP = """
import gc
from gridpab.backends.cbc_worker import load
gc.disable()
load()
from mip.cbc import cbclib
class Name(str):
    def __hash__(self):
        gc.collect()
        return super().__hash__()
type(cbclib).__getattr__(cbclib, Name("Cbc_getNumElements"))
"""


def test_freeing_a_model_while_cffi_looks_a_function_up_does_not_hang():
    subprocess.run([sys.executable, "-c", FREEING_DURING_A_LOOK_UP], check=True, timeout=60)
