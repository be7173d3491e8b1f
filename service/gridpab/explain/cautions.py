"""What a reader of a result should know about a base point that is valid, but doubtful."""

import numpy as np

from gridpab.explain.ac import ac_cautions
from gridpab.explain.grid_cautions import grid_cautions, ids_where
from gridpab.model.ac.problem import AcProblem
from gridpab.model.facet import OUTSIDE_MW
from gridpab.model.problem import Problem
from gridpab.phrases import listed

# Files round their limits, and an EMS rounds its reserves.
_ROUNDED_MW = 0.5


def cautions(problem: Problem) -> list[str]:
    found = _large_imbalances(problem) if problem.balance.doubtful.any() else []
    ratings = problem.placement.ratings
    rated = (np.isfinite(ratings.normal_mw) & ratings.monitored)[problem.topology.in_service]
    if len(rated) and not rated.any():
        which = "" if problem.base_point.monitored is None else "MONITORED "
        found.append(
            f"NO {which}BRANCH HAS A RATING: only reserves can bind, and overloads go unseen"
        )
    left_out = problem.base_point.contingencies_left_out
    if skipped := len(problem.skipped) + len(left_out):
        found.append(f"Contingencies not evaluated, and so not known to be safe: {skipped}")
    found += ac_cautions(problem) if isinstance(problem, AcProblem) else []
    named = {
        "Units dispatched beyond their limits": _beyond_own_limits(problem),
        "Units whose reserves pass the network's limits for them, and count in full unless "
        "min_mw and max_mw are given": _beyond_the_networks_limits(problem),
        "Uncertain loads that share a bus, where their errors add up": _overlapping(problem),
        "Generators placed on another bus than in the network": _moved(problem),
        "Branches whose rating is set to 0, which means unlimited": _unrated(problem),
        "Links and shifters set beyond their ranges": _beyond_their_ranges(problem),
    } | grid_cautions(problem)
    return found + [f"{what}: {len(ids)}, first {ids[0]}" for what, ids in named.items() if ids]


def _large_imbalances(problem: Problem) -> list[str]:
    """They give no MW, so that a run of base points with the same fault repeats one warning."""
    balance, topology, found = problem.balance, problem.topology, []
    for sign, what, advice in (
        (1, "FALLS SHORT OF", "unless a unit has tripped, look for one that is left out"),
        (-1, "EXCEEDS", "unless load has been lost, look for some that is left out"),
    ):
        if len(islands := np.flatnonzero(balance.doubtful & (sign * balance.deficit_mw > 0))):
            buses = [topology.grid.bus_label(row) for row in topology.reference_bus[islands]]
            where = f" in the island of {listed(buses, 3)}" * (topology.island_count > 1)
            found.append(
                f"GENERATION {what} LOAD BY MORE THAN {100 * problem.mismatch_limit:g}%{where}: "
                f"{advice}, or for values that are not in MW"
            )
    return found


def _beyond_own_limits(problem: Problem) -> list[str]:
    units = problem.placement.units
    beyond = (units.p_mw > units.max_mw + OUTSIDE_MW) | (units.p_mw < units.min_mw - OUTSIDE_MW)
    return ids_where(units.id, beyond)


def _beyond_the_networks_limits(problem: Problem) -> list[str]:
    units, rows = problem.placement.units, problem.placement.unit_generator
    if not (is_known := rows >= 0).any():
        return []
    low_mw, high_mw = problem.grid.generator_range_mw.take(rows, axis=1)
    over = problem.controls.up_mw[: len(rows)] > np.maximum(high_mw - units.p_mw, 0) + _ROUNDED_MW
    under = problem.controls.down_mw[: len(rows)] > np.maximum(units.p_mw - low_mw, 0) + _ROUNDED_MW
    unchecked = (over & np.isinf(units.max_mw)) | (under & np.isinf(units.min_mw))
    return ids_where(units.id, is_known & unchecked)


def _overlapping(problem: Problem) -> list[str]:
    if len(zones := problem.placement.zones) < 2:
        return []
    is_shared = np.bincount(np.concatenate(zones)) > 1
    named = zip(problem.base_point.uncertain_loads, zones, strict=True)
    return [zone.id for zone, buses in named if is_shared[buses].any()]


def _moved(problem: Problem) -> list[str]:
    placement = problem.placement
    rows = np.concatenate([placement.unit_generator, placement.plant_generator])
    buses = np.concatenate([placement.unit_bus, placement.plant_bus])
    moved = (rows >= 0) & (np.concatenate([problem.grid.generator_bus, [-1]])[rows] != buses)
    return ids_where(placement.units.id + problem.injections.id, moved)


def _beyond_their_ranges(problem: Problem) -> list[str]:
    base_point = problem.base_point
    settings = [(each.id, each.p_mw, each.min_mw, each.max_mw) for each in base_point.links]
    settings += [(s.branch, s.shift_deg, s.min_deg, s.max_deg) for s in base_point.shifters]
    return [name for name, value, least, most in settings if _is_beyond(value, least, most)]


def _is_beyond(value: float, least: float | None, most: float | None) -> bool:
    too_high = most is not None and value > most + OUTSIDE_MW
    return too_high or (least is not None and value < least - OUTSIDE_MW)


def _unrated(problem: Problem) -> list[str]:
    grid = problem.grid
    lifted = np.isinf(problem.placement.ratings.normal_mw) & (grid.rating_mw > 0)
    return ids_where(grid.branches.ids, lifted)
