"""What a reader should know about a base point's AC power flow."""

import numpy as np

from gridpab.analysis.ac_moves import AcMoves
from gridpab.model.ac.problem import COLLAPSING_PU, AcProblem
from gridpab.model.balance import ROUNDING_SHARE

# Wider than any usual band, so that a dispatch at the edge of its own draws no warning.
_LOWEST_PU, _HIGHEST_PU = 0.89, 1.11
_LEAST_OVERLOAD = 1e-3
_LEAST_UNBALANCED_MW = 0.5


def ac_cautions(problem: AcProblem) -> list[str]:
    grid, point, units = problem.grid, problem.point, problem.base_point.units
    size_pu = np.abs(point.voltage_pu)
    off_pu = np.maximum(_LOWEST_PU - size_pu, size_pu - _HIGHEST_PU)
    farthest = np.argsort(-off_pu, kind="stable")[: np.count_nonzero(off_pu > 0)]
    named = {
        f"BUSES WHOSE VOLTAGE IS NOT BETWEEN {_LOWEST_PU} AND {_HIGHEST_PU} PU, which no verdict "
        "takes into account": [grid.bus_label(row) for row in farthest.tolist()],
        f"CONTINGENCIES THAT LEAVE A VOLTAGE BELOW {COLLAPSING_PU} PU, so that a point inside may "
        "still collapse after them": problem.near_collapse,
        "Units with no voltage set point, so taken to hold their bus's v_pu, or 1 pu": [
            units[at].id for at in problem.sources.guessed.tolist()
        ],
        "Islands in which nothing holds the voltage, so that one bus is taken to": [
            grid.bus_label(row) for row in point.linearisation.schedule.slack[point.unheld].tolist()
        ],
    }
    found = [f"{what}: {len(ids)}, first {ids[0]}" for what, ids in named.items() if ids]
    balance, rounding_mw = problem.balance, ROUNDING_SHARE * problem.placement.load_mw.sum()
    is_lossless = abs(balance.mismatch_mw.sum()) <= rounding_mw < balance.deficit_mw.sum()
    if is_lossless and problem.base_point.losses_mw is None:
        found.append(
            "The dispatch leaves nothing for the AC losses, so the reserves must cover them; if "
            "the loads include the losses, give losses_mw as 0"
        )
    return found


def doubt_about(moves: AcMoves) -> str | None:
    """What the power flow at a point says against the linear model, which called it inside."""
    if moves.flow_mw is None:
        return (
            "THE AC POWER FLOW FINDS NO SOLUTION at this point; these flows are linear estimates."
        )
    faults = []
    if moves.overload > _LEAST_OVERLOAD:
        faults.append(f"a rating is passed by {moves.overload:.1%}")
    if moves.unbalanced_mw > _LEAST_UNBALANCED_MW:
        faults.append(f"{moves.unbalanced_mw:.1f} MW are not balanced")
    return f"In the AC power flow at this point, {' and '.join(faults)}." if faults else None
