"""Do-not-exceed limits: a box of plant outputs in which every combination is dispatchable."""

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage

from gridpab.analysis.do_not_exceed.certificate import ServedBox, is_proven, overreach
from gridpab.analysis.do_not_exceed.program import BoxProgram
from gridpab.analysis.do_not_exceed.worth import Worth
from gridpab.arrays import Floats, Ints
from gridpab.messages.analysis import DoNotExceed
from gridpab.model.constraints import Constraints
from gridpab.model.facet import OUTSIDE_MW, ROUNDING_MW
from gridpab.region.block_program import BlockProgram
from gridpab.region.program import Block
from gridpab.region.search import expired

# The program grows with groups of levers x plants x limits that bind; these keep it to seconds.
MOST_SWINGS = 800
MOST_NONZEROS = 400_000
_LIMITS_PER_ROUND = 12
_LIMITS_COMPARED = 200
_REWEIGHTINGS = 3
_ANCHOR_SPARE_MW = 10.0
_DIGITS = 6


def do_not_exceed(
    constraints: Constraints, errors_mw: Floats, deadline: float | None
) -> tuple[DoNotExceed, dict[str, int]]:
    """The box that holds most of `errors_mw`, as far as the search gets. It is always proven.

    It holds the forecast when that is dispatchable, and no output below 0 or above capacity.
    The notes that come with it are for `explain.notes`.
    """
    if expired(deadline):
        return DoNotExceed(exists=False, complete=False), {"no_time": True}
    forecast_mw = constraints.injections.forecast_mw
    capacity_mw = constraints.injections.capacity_mw
    low_mw, high_mw = -forecast_mw.clip(0), capacity_mw - forecast_mw
    anchor = _anchor(constraints, low_mw, high_mw)
    if anchor is None:
        return DoNotExceed(exists=False), {"no_box": True}
    contains_forecast = not anchor.centre_mw.any()
    # The widths add up to the reserves' range at most. Away from the forecast, a plant may also
    # have to meet the deficit and stand in for all the others.
    range_mw = (constraints.upper_mw - constraints.lower_mw).sum()
    stand_in_mw = 0 if contains_forecast else constraints.deficit_mw.clip(0).sum() - low_mw.sum()
    high_mw = np.minimum(high_mw, range_mw + stand_in_mw)
    worth = Worth(np.hstack([errors_mw, -errors_mw]), np.r_[high_mw, -low_mw])
    group = _groups(constraints, anchor, worth)
    least_mw = np.full(2 * len(low_mw), 0.0 if contains_forecast else -np.inf)
    program = BoxProgram(constraints, group, least_mw, worth.steps_mw)

    best, faces_mw, finished = anchor, None, True
    for _ in range(1 + _REWEIGHTINGS * bool(len(errors_mw))):
        program.set_worth(worth.per_mw(faces_mw))
        box, finished = _widen(constraints, program, anchor, deadline)
        if is_proven(constraints, box) and _merit(box, errors_mw) > _merit(best, errors_mw):
            best = box
        if not finished or box.holds(errors_mw).all():
            break
        faces_mw = np.r_[box.high_mw, -box.low_mw]
    if best is anchor and not is_proven(constraints, anchor):
        return DoNotExceed(exists=False, complete=False), {"unproven": True}

    groups = len(np.unique(group))
    notes: dict[str, int] = {
        "cut_by_deadline" if expired(deadline) else "cut_by_size": not finished,
        "single_point": finished and bool(best.half_width_mw.max() < OUTSIDE_MW),
        "grouped": groups if groups < len(group) else 0,
        "forecast_outside": not contains_forecast,
    }
    upper_mw = np.minimum((forecast_mw + best.high_mw).round(_DIGITS + 2), capacity_mw)
    lower_mw = np.maximum((forecast_mw + best.low_mw).round(_DIGITS + 2), forecast_mw.clip(max=0))
    if contains_forecast:
        lower_mw, upper_mw = np.minimum(lower_mw, forecast_mw), np.maximum(upper_mw, forecast_mw)
    return DoNotExceed(
        exists=True,
        lower_mw=(np.minimum(lower_mw, upper_mw) + 0.0).tolist(),
        upper_mw=(upper_mw + 0.0).tolist(),
        share_covered=float(best.holds(errors_mw).mean()) if len(errors_mw) else None,
        contains_forecast=contains_forecast,
        complete=finished and not notes["grouped"],
    ), notes


def _anchor(constraints: Constraints, low_mw: Floats, high_mw: Floats) -> ServedBox | None:
    """A box without width: the forecast if that is dispatchable, else any such point in bounds."""
    if (low_mw > high_mw).any():
        return None
    count = constraints.error_count
    spare = Block(0, _ANCHOR_SPARE_MW, -1.0)
    program = BlockProgram(constraints, [Block(0, 0)], spare=spare)
    optimum = program.solve() if (high_mw >= 0).all() else None
    if optimum is None:
        program.set_errors(Block(low_mw, high_mw))
        optimum = program.solve()
    if optimum is None:
        return None
    no_swing_mw = np.zeros((constraints.lever_count, count))
    return ServedBox(optimum.error_mw, np.zeros(count), optimum.redispatch_mw, no_swing_mw)


def _groups(constraints: Constraints, anchor: ServedBox, worth: Worth) -> Ints:
    """Each lever by itself or, on a large grid, with those that act alike on the tight limits."""
    range_mw = constraints.upper_mw - constraints.lower_mw
    moving = np.flatnonzero(range_mw > 0)
    group = np.arange(constraints.lever_count)
    most = max(MOST_SWINGS // constraints.error_count, 4)
    if len(moving) <= most:
        return group
    shares = constraints.lever_balance * (constraints.supplied_island < constraints.island_count)
    shares *= range_mw
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), ROUNDING_MW)
    half_width_mw = np.mean(np.split(worth.typical_reach_mw, 2), axis=0)
    swing_mw = -shares.T @ constraints.error_balance * half_width_mw
    trial = ServedBox(anchor.centre_mw, half_width_mw, shares.T @ constraints.deficit_mw, swing_mw)
    keys = constraints.limits.one_per_quantity(overreach(constraints, trial, anchor)[0])
    effects = constraints.rows(keys[:_LIMITS_COMPARED]).levers[:, moving].T
    labels = fcluster(linkage(np.c_[effects, np.zeros(len(moving))], "ward"), most, "maxclust")
    group[:] = labels[0]
    group[moving] = labels
    return group * (constraints.island_count + 1) + constraints.supplied_island


def _widen(
    constraints: Constraints, program: BoxProgram, anchor: ServedBox, deadline: float | None
) -> tuple[ServedBox, bool]:
    """The program's best box; or, if it cannot be finished, the part of its last that holds."""
    fallback = anchor
    while box := program.solve(deadline):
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
