"""Moves of the controls, as set points and in words."""

import numpy as np

from gridpab.arrays import Floats
from gridpab.explain.causes import CONTROL_WORDS
from gridpab.messages.analysis import Move
from gridpab.model.problem import Problem
from gridpab.phrases import listed

_MOST_NAMED = 4
_NEGLIGIBLE_MW = 1e-7
_DIGITS = 8


def moves_of(problem: Problem, change_mw: Floats, start_mw: Floats | float = 0.0) -> list[Move]:
    """The largest first. Both are by control, and `start_mw` counts from the base point."""
    controls, moves = problem.controls, []
    before = controls.set_point + start_mw * controls.per_mw
    after = before + change_mw * controls.per_mw
    for at in np.argsort(-np.abs(change_mw), kind="stable").tolist():
        if abs(change_mw[at]) <= _NEGLIGIBLE_MW:
            break
        kind = controls.kind[at]
        moves.append(
            Move(
                kind="unit" if kind == "reserve" else kind,
                id=controls.id[at],
                before=round(before[at], _DIGITS) + 0.0,
                after=round(after[at], _DIGITS) + 0.0,
            )
        )
    return moves


def moves_in_words(problem: Problem, moves: list[Move]) -> str:
    return listed([_in_words(problem, move) for move in moves], _MOST_NAMED, last=" and ")


def _in_words(problem: Problem, move: Move) -> str:
    name = CONTROL_WORDS["reserve" if move.kind == "unit" else move.kind].label(
        problem.grid, move.id
    )
    unit = "degrees" if move.kind == "shifter" else "MW"
    return f"{name} from {move.before:.1f} to {move.after:.1f} {unit}"
