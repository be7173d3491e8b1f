"""Where a cold solve and the next interval spend their time."""

import time
from collections import Counter
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np

from benchmarks.engine.measure import cold
from gridpab.region import search
from gridpab.region.search import Search
from gridpab.solver.checker import Checkers
from gridpab.solver.judged_window import JudgedWindow
from gridpab.solver.solver import Solver
from gridpab.solver.workspace import Workspace

STAGES = {
    "Network, base point, factorisation": [(Solver, "__init__"), (Checkers, "workspace")],
    "Copying the window": [(JudgedWindow, "move_to")],
    "Centre and carried facets": [(Search, "__init__"), (Search, "inherit")],
    "The rule and its check": [(search, "admit_by_rule")],
    "Rays and their check": [(Search, "_shoot")],
    "Wording the causes": [(Workspace, "described")],
}


def by_stage(call):
    """Seconds in each stage; one that runs within another counts towards the outer."""
    spent, running = Counter(), []

    def clocked(stage, method):
        def wrapper(*arguments, **more):
            running.append(time.perf_counter())
            result = method(*arguments, **more)
            started = running.pop()
            spent[stage] += 0 if running else time.perf_counter() - started
            return result

        return wrapper

    with ExitStack() as patches:
        for stage, methods in STAGES.items():
            for owner, name in methods:
                patches.enter_context(
                    patch.object(owner, name, clocked(stage, getattr(owner, name)))
                )
        started = time.perf_counter()
        result = call()
        total = time.perf_counter() - started
    return result, [*(spent[stage] for stage in STAGES), total - spent.total(), total]


def profile(spec, seed):
    """Milliseconds by stage for a cold solve, and for the next interval."""
    workload, base_point = spec.prepare(seed)
    following, errors_mw = workload.base_point(1), workload.errors_mw(spec.points)

    def once():
        (solver, _), first = by_stage(lambda: cold(workload.network, base_point, errors_mw))
        return first, by_stage(lambda: solver.solve(following, errors_mw))[1]

    return 1000 * np.median([once() for _ in range(7)], axis=0)
