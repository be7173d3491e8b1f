"""Adds the results of `analysis` to boundary sets and verdicts."""

from gridpab.analysis.confidence import assess
from gridpab.arrays import Bools, Floats
from gridpab.explain.advice import advise
from gridpab.messages.analysis import Advice, Confidence, DoNotExceed
from gridpab.model.problem import Problem


def advice(problem: Problem, error_mw: Floats) -> Advice:
    return advise(problem, error_mw)


def do_not_exceed(problem: Problem, errors_mw: Floats, deadline: float | None) -> DoNotExceed:
    # Its part of scipy is slow to import, and most solves do not ask for it.
    from gridpab.analysis.do_not_exceed.limits import do_not_exceed

    return do_not_exceed(
        problem.constraints, errors_mw, problem.forecast_mw, problem.capacity_mw, deadline
    )


def confidence(
    outside: Bools, crossed: Bools, summary_mw: Floats, *, exhaustive: bool = False
) -> tuple[Confidence | None, list[float | None]]:
    """`crossed` is the set's boundaries x the outside points, which are in time order."""
    if not len(outside):
        return None, [None] * len(crossed)
    found, stability = assess(summary_mw, outside, crossed, exhaustive=exhaustive)
    return found, stability.tolist()
