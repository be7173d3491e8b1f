"""Says what AGC alone would overload, and what cures that."""

from gridpab.arrays import Floats, Ints
from gridpab.explain.advice import figure, limit_name, shortfalls
from gridpab.explain.moves import moves_in_words, moves_of
from gridpab.messages.flows import AgcOverload
from gridpab.model.problem import Problem
from gridpab.phrases import listed

_MOST_LISTED = 20
_MOST_NAMED = 3


def agc_overload(
    problem: Problem, keys: Ints, over_mw: Floats, agc_mw: Floats, cure_mw: Floats
) -> AgcOverload:
    """`agc_mw` and the further `cure_mw` are by control."""
    overloads = shortfalls(problem, keys[:_MOST_LISTED], over_mw[:_MOST_LISTED])
    names = [f"{limit_name(problem, each)} by {figure(each.mw)} MW" for each in overloads]
    names += [""] * (len(keys) - len(names))
    summary = f"AGC alone would overload {listed(names, _MOST_NAMED, last=' and ')}."
    if moves := moves_of(problem, cure_mw, agc_mw):
        summary += f" To cure it, move {moves_in_words(problem, moves)}."
    return AgcOverload(summary=summary, overloads=overloads, moves=moves)
