"""The redispatch that serves a point with the fewest MW moved."""

import numpy as np

from gridpab.arrays import Floats
from gridpab.model.constraints import Constraints
from gridpab.model.controls import Controls
from gridpab.region.block_program import BlockProgram
from gridpab.region.program import Block

# Per MW, for the trace by which a point that counts as inside may still pass a limit.
_TRACE_COST = 1e6


def least_moves(
    constraints: Constraints, controls: Controls, error_mw: Floats, start_mw: Floats
) -> Floats:
    """By control, how far each must go from `start_mw` for this point, which is inside.

    One that starts beyond its reserve may stay there. The units of one lever share its move by
    the room that they have.
    """
    levers, count = constraints.levers, constraints.lever_count
    # Each control's part above its schedule, and then each one's part below.
    lever, still = np.append(levers.up, levers.down), np.zeros(len(start_mw))
    part_mw = np.append(start_mw.clip(0), start_mw.clip(max=0))
    rise_mw = (np.append(controls.up_mw, still) - part_mw).clip(0)
    fall_mw = (part_mw + np.append(still, controls.down_mw)).clip(0)
    from_mw, up_mw, down_mw = (
        np.bincount(lever, mw, count).astype(float) for mw in (part_mw, rise_mw, fall_mw)
    )
    point = [Block(error_mw, error_mw)]
    blocks = [Block(from_mw, from_mw), Block(0, up_mw, 1.0), Block(-down_mw, 0, -1.0)]
    optimum = BlockProgram(constraints, point, blocks).solve() or (
        BlockProgram(
            constraints, point, blocks, overload_cost=_TRACE_COST, imbalance_cost=_TRACE_COST
        ).solve_feasible()
    )
    moved_mw = optimum.redispatch_mw - from_mw
    room_mw = np.where(moved_mw > 0, up_mw, down_mw)
    share = np.divide(moved_mw, room_mw, np.zeros(count), where=room_mw > 0)[lever]
    return np.asarray((share * np.where(share > 0, rise_mw, fall_mw)).reshape(2, -1).sum(axis=0))
