"""The least moves for a point inside, corrected by the AC power flow at that very point.

The region is linear, so far from the base point its flows and losses are a little off. Each round
solves the power flow, moves the limits by what the linear model missed, and asks for moves again.
"""

from dataclasses import dataclass

import numpy as np

from gridpab.analysis.moves import least_moves
from gridpab.arrays import Floats
from gridpab.model.ac.limits import AcLimits
from gridpab.model.ac.problem import AcProblem
from gridpab.model.constraints import Constraints
from gridpab.region.block_program import BlockProgram
from gridpab.region.program import Block

_MOST_CORRECTIONS = 4
_SETTLED_MW = 0.01
# Where the corrected ratings cannot be kept, all give way by the first share that will do.
_OVERLOADS_TRIED = 0.0, 0.0025, 0.005, 0.01, 0.015, 0.02, 0.03, 0.05, 0.1


@dataclass(frozen=True)
class AcMoves:
    """`moves_mw` is by control. `flow_mw` is None where the power flow has no solution.

    `overload` is the largest share by which a rating is passed, also after a contingency, and
    `unbalanced_mw` is what the loads would have to give up or take.
    """

    moves_mw: Floats
    flow_mw: Floats | None = None
    overload: float = 0.0
    unbalanced_mw: float = 0.0


def ac_moves(problem: AcProblem, constraints: Constraints, error_mw: Floats) -> AcMoves:
    still_mw = np.zeros(len(problem.controls.id))
    moves_mw = least_moves(constraints, problem.controls, error_mw, still_mw)
    found = AcMoves(moves_mw)
    for turn in range(_MOST_CORRECTIONS + 1):
        redispatch_mw = constraints.levers.of_moves(moves_mw[:, None])[:, 0]
        try:
            flow_mw, start_mw, deficit_mw = problem.solved_at(redispatch_mw, error_mw)
        except np.linalg.LinAlgError:
            break
        changes_mw = constraints.changes_mw(redispatch_mw[:, None], error_mw[:, None])
        limits = constraints.limits
        assert isinstance(limits, AcLimits)
        limits = limits.through(start_mw, changes_mw[:, 0])
        found = AcMoves(moves_mw, flow_mw, limits.overload(changes_mw), np.abs(deficit_mw).sum())
        if turn == _MOST_CORRECTIONS:
            break
        surplus_mw = constraints.surplus_mw(redispatch_mw, error_mw)
        wanted_mw = constraints.deficit_mw + surplus_mw + deficit_mw[constraints.islands]
        tried = (constraints.replaced(limits.widened(s), wanted_mw) for s in _OVERLOADS_TRIED)
        point = [Block(error_mw, error_mw)]
        if not (corrected := next((c for c in tried if BlockProgram(c, point).solve()), None)):
            break
        moves_mw = least_moves(corrected, problem.controls, error_mw, still_mw)
        if np.abs(moves_mw - found.moves_mw).sum() < _SETTLED_MW:
            break
    return found
