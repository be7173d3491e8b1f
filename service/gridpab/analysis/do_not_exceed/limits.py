"""Do-not-exceed limits: a box of plant outputs in which every combination is dispatchable."""

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage

from gridpab.analysis.do_not_exceed.certificate import ServedBox, is_proven, overreach
from gridpab.analysis.do_not_exceed.menu import MenuProgram
from gridpab.analysis.do_not_exceed.program import BoxProgram, ExactProgram
from gridpab.analysis.do_not_exceed.worth import Worth
from gridpab.arrays import Floats, Ints
from gridpab.deadline import expired
from gridpab.messages.analysis import DoNotExceed
from gridpab.model.constraints import Constraints
from gridpab.model.facet import OUTSIDE_MW, ROUNDING_MW
from gridpab.region.block_program import BlockProgram
from gridpab.region.program import Block

# The exact program grows with levers x plants x limits that bind. Beyond this, a menu is used.
MOST_SWINGS = 400
MOST_GROUPS = 40
_FIRST_EXTENSIONS = 5
MOST_NONZEROS = 400_000
# A load's range reaches this quantile of its errors each way.
LOAD_QUANTILE = 0.99
_LIMITS_PER_ROUND = 12
_LIMITS_COMPARED = 200
_REWEIGHTINGS = 3
_ANCHOR_SPARE_MW = 10.0
_DIGITS = 6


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
    is_exact = (
        np.count_nonzero(constraints.upper_mw > constraints.lower_mw) * len(low_mw) <= MOST_SWINGS
    )
    anchor, limits = _anchor(constraints, low_mw, high_mw, watched)
    if anchor is None:
        return DoNotExceed(exists=False), {"no_box": True}
    contains_forecast = np.array_equal(anchor.centre_mw, scheduled_mw)
    # The widths add up to the reserves' range at most. Away from the forecast, a plant may also
    # have to meet the deficit and stand in for all the others.
    range_mw = constraints.exchange * (constraints.upper_mw - constraints.lower_mw).sum()
    deficit_mw = constraints.deficit_mw.clip(0).sum()
    high_mw = np.minimum(
        high_mw, range_mw + (0 if contains_forecast else deficit_mw - low_mw.sum())
    )
    outward_mw, of_load = np.hstack([errors_mw, -errors_mw]), np.tile(~is_plant, 2)
    most_mw, usual_mw = np.r_[high_mw, -low_mw], np.where(of_load, 0, -np.inf)
    least_mw = np.r_[scheduled_mw, -scheduled_mw] if contains_forecast else usual_mw.copy()
    most_mw[of_load] = range_mw
    if len(errors_mw) and of_load.any():
        quantiles_mw = np.quantile(outward_mw[:, of_load], [LOAD_QUANTILE, 1], axis=0)
        usual_mw[of_load], most_mw[of_load] = quantiles_mw.clip(0)
    worth = Worth(outward_mw, most_mw)
    group = (
        np.arange(constraints.lever_count)
        if is_exact
        else _groups(constraints, anchor, worth, watched)
    )

    def search(least_mw: Floats) -> tuple[ServedBox, bool]:
        program: BoxProgram
        if is_exact:
            program = ExactProgram(constraints, group, least_mw, worth.steps_mw)
        else:
            program = MenuProgram(constraints, group, least_mw, worth.steps_mw)
            program.add_limits(limits)
            program.offer_rule_at(anchor.centre_mw)
        return _best_box(constraints, program, worth, anchor, errors_mw, deadline)

    def holds_loads(box: ServedBox) -> bool:
        return bool((box.faces_mw >= usual_mw - OUTSIDE_MW).all())

    best, finished = search(np.maximum(least_mw, usual_mw))
    if not (holds_loads(best) or expired(deadline)):
        best, finished = search(least_mw)
    if best is anchor and not is_proven(constraints, anchor):
        return DoNotExceed(exists=False, complete=False), {"unproven": True}

    notes: dict[str, int] = {
        "cut_by_deadline" if expired(deadline) else "cut_by_size": not finished,
        "single_point": finished and bool(best.half_width_mw.max() < OUTSIDE_MW),
        "simplified": not is_exact,
        "forecast_outside": not contains_forecast,
        "loads_narrowed": not holds_loads(best),
    }
    floor_mw = np.where(is_plant, forecast_mw.clip(max=0), -np.inf)
    upper_mw = np.minimum((forecast_mw + best.high_mw).round(_DIGITS + 2), ceiling_mw)
    lower_mw = np.maximum((forecast_mw + best.low_mw).round(_DIGITS + 2), floor_mw)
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


def _best_box(
    constraints: Constraints,
    program: BoxProgram,
    worth: Worth,
    anchor: ServedBox,
    errors_mw: Floats,
    deadline: float | None,
) -> tuple[ServedBox, bool]:
    """The best proven box of a few, each weighted by the one before; or else the anchor."""
    best, faces_mw, finished = anchor, None, True
    for weighting in range(1 + _REWEIGHTINGS * bool(len(errors_mw))):
        program.set_worth(worth.per_mw(faces_mw))
        program.extend()
        # The first box is finished at once, so that a deadline finds one.
        for extensions in (0,) if weighting else (0, _FIRST_EXTENSIONS):
            box, finished = _widen(constraints, program, anchor, deadline, extensions)
            if _merit(box, errors_mw) > _merit(best, errors_mw) and is_proven(constraints, box):
                best = box
            if not finished:
                return best, False
        if box.holds(errors_mw).all():
            break
        faces_mw = box.faces_mw
    return best, finished


def _anchor(
    constraints: Constraints, low_mw: Floats, high_mw: Floats, watched: Ints
) -> tuple[ServedBox | None, Ints]:
    """A box without width: the schedule if that is dispatchable, else any such point in bounds.

    With it come the limits that have mattered.
    """
    if (low_mw > high_mw).any():
        return None, watched
    count, scheduled_mw = constraints.error_count, constraints.injections.scheduled_error_mw
    spare = Block(0, _ANCHOR_SPARE_MW, -1.0)
    program = BlockProgram(constraints, [Block(scheduled_mw, scheduled_mw)], spare=spare)
    program.add_limits(watched)
    optimum = program.solve()
    if optimum is None:
        program.set_errors(Block(low_mw, high_mw))
        optimum = program.solve()
    if optimum is None:
        return None, program.keys
    no_swing_mw = np.zeros((constraints.lever_count, count))
    anchor = ServedBox(optimum.error_mw, np.zeros(count), optimum.redispatch_mw, no_swing_mw)
    return anchor, np.union1d(watched, optimum.keys[optimum.weights > 0])


def _groups(constraints: Constraints, anchor: ServedBox, worth: Worth, watched: Ints) -> Ints:
    """Each lever by itself or, on a large grid, with those that act alike on the tight limits."""
    range_mw = constraints.upper_mw - constraints.lower_mw
    moving = np.flatnonzero(range_mw > 0)
    group = np.arange(constraints.lever_count)
    if len(moving) <= MOST_GROUPS:
        return group
    shares = constraints.lever_balance * (constraints.supplied_island < constraints.island_count)
    shares *= range_mw
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), ROUNDING_MW)
    half_width_mw = np.mean(np.split(worth.typical_reach_mw, 2), axis=0)
    swing_mw = -shares.T @ constraints.error_balance * half_width_mw
    scheduled_mw = constraints.error_balance @ constraints.injections.scheduled_error_mw
    redispatch_mw = shares.T @ (constraints.deficit_mw - scheduled_mw)
    trial = ServedBox(anchor.centre_mw, half_width_mw, redispatch_mw, swing_mw)
    keys = constraints.limits.one_per_quantity(overreach(constraints, trial, anchor)[0])
    effects = constraints.rows(np.union1d(watched, keys[:_LIMITS_COMPARED])).levers[:, moving].T
    labels = fcluster(
        linkage(np.c_[effects, np.zeros(len(moving))], "ward"), MOST_GROUPS, "maxclust"
    )
    group[:] = labels[0]
    group[moving] = labels
    return group * (constraints.island_count + constraints.lever_count) + constraints.lever_family


def _widen(
    constraints: Constraints,
    program: BoxProgram,
    anchor: ServedBox,
    deadline: float | None,
    extensions: int,
) -> tuple[ServedBox, bool]:
    """The program's best box; or, if it cannot be finished, the part of its last that holds."""
    fallback = anchor
    while box := program.solve(deadline):
        if extensions and program.extend():
            extensions -= 1
            continue
        keys, share = overreach(constraints, box, anchor)
        if not len(keys):
            return box, True
        shrunk = anchor.toward(box, share)
        fallback = max(fallback, shrunk, key=lambda each: float(each.half_width_mw.sum()))
        missing = constraints.limits.one_per_quantity(keys[~np.isin(keys, program.keys)])
        if not len(missing):
            return shrunk, True
        if expired(deadline) or program.size > MOST_NONZEROS:
            break
        program.add_limits(missing[:_LIMITS_PER_ROUND])
    return fallback, False


def _merit(box: ServedBox, errors_mw: Floats) -> tuple[int, float]:
    return int(box.holds(errors_mw).sum()), float(box.half_width_mw.sum())
