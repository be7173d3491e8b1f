"""Adds the results of `analysis` to boundary sets and verdicts."""

from gridpab.arrays import Bools, Floats
from gridpab.engine.problem import Problem
from gridpab.messages.analysis import Advice, Confidence, DoNotExceed


def advice(problem: Problem, error_mw: Floats) -> Advice | None:
    return None


def do_not_exceed(
    problem: Problem, errors_mw: Floats, deadline: float | None
) -> DoNotExceed | None:
    return None


def confidence(outside: Bools, crossed: Bools) -> tuple[Confidence | None, list[float | None]]:
    """`crossed` is the set's boundaries x the outside points, which are in time order."""
    return None, [None] * len(crossed)
