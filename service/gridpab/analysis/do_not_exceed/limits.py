"""Do-not-exceed limits: a box of plant outputs in which every combination is dispatchable."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from gridpab.analysis.do_not_exceed.certificate import Inspection, ServedBox
from gridpab.analysis.do_not_exceed.outset import outset
from gridpab.analysis.do_not_exceed.program import BoxProgram
from gridpab.analysis.do_not_exceed.walk import Walk
from gridpab.analysis.do_not_exceed.worth import Worth
from gridpab.arrays import Floats, Ints
from gridpab.deadline import OutOfTime, expired
from gridpab.messages.analysis import DoNotExceed
from gridpab.model.constraints import Constraints
from gridpab.model.facet import OUTSIDE_MW
from gridpab.region.block_program import BlockProgram
from gridpab.region.program import Block

# A load's range reaches this quantile of its errors each way.
LOAD_QUANTILE = 0.99
_ANCHOR_SPARE_MW = 10.0
_DIGITS = 8
# Gaps are in the logarithm of the points held, and far overstate what is left to gain.
_SCOUTING_GAP, _REWEIGHTING_GAPS = 100.0, (3.0, 1.0)
_MOST_ROUNDS = 30


class _Finish(NamedTuple):
    """How far the search goes: to this gap, or the share `enough` of the way there. It stops short
    of the points and of the plants' bounds, and so aims `beyond_mw` them."""

    gap: float
    enough: float
    beyond_mw: float


_EXACT, _SIMPLIFIED = _Finish(1e-10, 1.0, 1e-6), _Finish(1e-2, 0.995, 1e-2)


def do_not_exceed(
    constraints: Constraints, errors_mw: Floats, deadline: float | None, watched: Ints
) -> tuple[DoNotExceed, dict[str, int]]:
    """The box that holds most of `errors_mw`, as far as the search gets. It is always proven.

    It holds the schedule when that is dispatchable, and no output below 0 or above a capacity or
    a cap. Nobody can hold a load to a limit, so the loads get their usual errors first.
    `watched` are limits that are likely to matter. The notes are for `explain.notes`.
    """
    if expired(deadline):
        return DoNotExceed(exists=False, complete=False), {"no_time": True}
    injections = constraints.injections
    forecast_mw, ceiling_mw = injections.forecast_mw, injections.ceiling_mw
    is_plant, scheduled_mw = injections.curtailable, injections.scheduled_error_mw
    low_mw, high_mw = np.where(is_plant, [-forecast_mw.clip(0), ceiling_mw - forecast_mw], 0)
    sound, limits = _anchor(constraints, low_mw, high_mw, watched)
    if sound is None:
        return DoNotExceed(exists=False), {"no_box": True}
    if not sound.is_proven:
        return DoNotExceed(exists=False, complete=False), {"unproven": True}
    anchor = sound.box
    contains_forecast = np.array_equal(anchor.centre_mw, scheduled_mw)
    # The widths add up to the reserves' range at most. Away from the forecast, a plant may also
    # have to meet the deficit and stand in for all the others.
    range_mw = constraints.exchange * (constraints.upper_mw - constraints.lower_mw).sum()
    deficit_mw = constraints.deficit_mw.clip(0).sum()
    high_mw = np.minimum(
        high_mw, range_mw + (0 if contains_forecast else deficit_mw - low_mw.sum())
    )
    of_load = np.tile(~is_plant, 2)
    most_mw, usual_mw = np.r_[high_mw, -low_mw], np.where(of_load, 0, -np.inf)
    least_mw = np.r_[scheduled_mw, -scheduled_mw] if contains_forecast else usual_mw.copy()
    most_mw[of_load] = range_mw
    if len(errors_mw) and of_load.any():
        outward_mw = np.hstack([errors_mw[:, ~is_plant], -errors_mw[:, ~is_plant]])
        quantiles_mw = np.quantile(outward_mw, [LOAD_QUANTILE, 1], axis=0)
        usual_mw[of_load], most_mw[of_load] = quantiles_mw.clip(0)
    worth = Worth(errors_mw, most_mw)
    typical_mw = worth.typical_reach_mw.reshape(2, -1).mean(axis=0)
    groups, limits = outset(constraints, anchor.centre_mw, typical_mw, limits)
    is_exact = groups.count == len(groups.moving)
    finish = _EXACT if is_exact else _SIMPLIFIED

    def search(least_mw: Floats) -> tuple[ServedBox, bool]:
        least_mw = np.maximum(least_mw, -np.roll(most_mw, len(low_mw)))[:, None]
        steps_mw = np.hstack([least_mw, np.maximum(least_mw, worth.ends_mw + finish.beyond_mw)])
        program = BoxProgram(constraints, anchor, groups, limits, steps_mw)
        walk = Walk(constraints, program, sound, deadline)
        finished = _best_box(program, walk, worth, finish)
        return walk.proven.box, finished

    def holds_loads(box: ServedBox) -> bool:
        return bool((box.faces_mw >= usual_mw - OUTSIDE_MW).all())

    best, finished = search(np.maximum(least_mw, usual_mw))
    if not (holds_loads(best) or expired(deadline)):
        best, finished = search(least_mw)

    notes: dict[str, int] = {
        "cut_by_deadline" if expired(deadline) else "cut_by_size": not finished,
        "single_point": finished and bool(best.half_width_mw.max() < OUTSIDE_MW),
        "simplified": not is_exact,
        "forecast_outside": not contains_forecast,
        "loads_narrowed": not holds_loads(best),
    }
    floor_mw = np.where(is_plant, forecast_mw.clip(max=0), -np.inf)
    upper_mw = np.minimum((forecast_mw + best.high_mw).round(_DIGITS), ceiling_mw)
    lower_mw = np.maximum((forecast_mw + best.low_mw).round(_DIGITS), floor_mw)
    if contains_forecast:
        held_mw = np.minimum(forecast_mw, ceiling_mw)
        lower_mw, upper_mw = np.minimum(lower_mw, held_mw), np.maximum(upper_mw, held_mw)
    return DoNotExceed(
        exists=True,
        lower_mw=(np.minimum(lower_mw, upper_mw) + 0.0).tolist(),
        upper_mw=(upper_mw + 0.0).tolist(),
        share_covered=float(best.holds(errors_mw).mean()) if len(errors_mw) else None,
        contains_forecast=contains_forecast,
        complete=finished and is_exact,
    ), notes


def _best_box(program: BoxProgram, walk: Walk, worth: Worth, finish: _Finish) -> bool:
    """Leaves the box in `walk`, and says whether the search was finished."""
    finished = False
    with suppress(OutOfTime):
        program.set_worth(per_mw := worth.per_mw())
        walk.set_out(_SCOUTING_GAP)
        if walk.scout(_SCOUTING_GAP):
            for gap in _REWEIGHTING_GAPS:
                walk.descend(gap)
                program.set_worth(per_mw := worth.reweighted(per_mw, program.box().faces_mw))
        finished = walk.arrive(finish.gap, _MOST_ROUNDS, finish.enough)
        walk.settle()
        if not finished:
            walk.retreat()
    return finished


def _anchor(
    constraints: Constraints, low_mw: Floats, high_mw: Floats, watched: Ints
) -> tuple[Inspection | None, Ints]:
    """A box without width: the schedule if that is dispatchable, else any such point in bounds.

    With it come the limits that have mattered.
    """
    if (low_mw > high_mw).any():
        return None, watched
    scheduled_mw = constraints.injections.scheduled_error_mw
    still = Inspection(constraints, ServedBox.at(np.zeros(constraints.lever_count), scheduled_mw))
    if still.is_proven:
        return still, watched
    spare = Block(0, _ANCHOR_SPARE_MW, -1.0)
    program = BlockProgram(constraints, [Block(scheduled_mw, scheduled_mw)], spare=spare)
    program.add_limits(watched)
    optimum = program.solve()
    if optimum is None:
        program.set_errors(Block(low_mw, high_mw))
        optimum = program.solve()
    if optimum is None:
        return None, program.keys
    anchor = Inspection(constraints, ServedBox.at(optimum.redispatch_mw, optimum.error_mw))
    return anchor, np.union1d(watched, optimum.keys[optimum.weights > 0])
