"""HiGHS keeps a scheduler between solves, so each order of events needs a process of its own."""

import subprocess
import sys
from pathlib import Path

SCRIPT = """
from concurrent.futures import ThreadPoolExecutor
import warnings

import highspy
import numpy as np
from scipy.optimize import linprog

from gridpab import InputError, Options, Solver
from gridpab.grid.least_cost import least_cost_dispatch
from gridpab.grid.model import Grid
from gridpab.grid.topology import Topology
from testkit.grids import triangle

def theirs(threads):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", threads)
    x = highs.addVariable(0, 2)
    highs.addConstr(x <= 1)
    highs.maximize(x)
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal, threads

def scipys():
    with warnings.catch_warnings(action="ignore"):
        assert linprog([-1], [[1]], [1], options={"threads": 3}).status == 0

def ours():
    network, base_point = triangle()
    options = Options(method="full", dne=True)
    result = Solver(network).solve(base_point, [[0, 0], [60, -40]], options)
    assert result.outside_rows == [1] and result.boundary_set.do_not_exceed.exists
    try:
        unit = np.array([0]), np.zeros(1), np.full(1, 300.0), np.ones(1)
        least_cost_dispatch(Topology(Grid(network)), *unit, np.array([0, 0, -220.0]))
    except InputError as error:
        assert "ratings of a" in str(error)
    else:
        raise AssertionError("line a cannot carry the load")

def in_turn(*thread_counts):
    for threads in thread_counts:
        ours()
        theirs(threads)
        scipys()
    ours()

theirs(4)
in_turn(4, 1, 0, 2)
theirs(3)
with ThreadPoolExecutor(1) as second:
    second.submit(in_turn, 2, 4).result()
theirs(3)
"""


def test_our_solves_and_the_callers_own_alternate_with_any_thread_count():
    root = Path(__file__).parents[2]
    done = subprocess.run([sys.executable, "-c", SCRIPT], cwd=root, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
