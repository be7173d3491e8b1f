"""What a reader of a result should know about a base point that is valid, but doubtful."""

import numpy as np

from gridpab.explain.ac import ac_cautions
from gridpab.messages.base_point import Plant, Unit
from gridpab.model.ac.problem import AcProblem
from gridpab.model.facet import OUTSIDE_MW
from gridpab.model.losses import feeder_ids
from gridpab.model.problem import Problem
from gridpab.phrases import listed

# Files round their limits, and an EMS rounds its reserves.
_ROUNDED_MW = 0.5
# A given flow is far from the model's when it differs by all three of these. DC flows on a right
# topology are seldom a tenth of a rating off.
_FAR_MW, _FAR_SHARE_OF_FLOW, _FAR_SHARE_OF_RATING = 5.0, 0.25, 0.1


def cautions(problem: Problem) -> list[str]:
    found = _large_imbalances(problem)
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
        "GIVEN FLOWS FAR FROM THE MODEL'S, as a wrong topology would make them; check which "
        "branches are in service": _disagreeing(problem),
        "Links and shifters set beyond their ranges": _beyond_their_ranges(problem),
        "Branches with a margin but no rating to take it from": _margin_without_rating(problem),
        "Generators that a contingency names and the base point does not, so taken to be off": (
            _lost_but_off(problem)
        ),
    }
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
    units = problem.base_point.units
    return [unit.id for unit in units if _is_beyond(unit.p_mw, unit.min_mw, unit.max_mw)]


def _beyond_the_networks_limits(problem: Problem) -> list[str]:
    grid, units = problem.grid, problem.base_point.units
    rows = problem.placement.unit_generator
    low_mw, high_mw = np.append(grid.generator_range_mw, [[-np.inf], [np.inf]], axis=1)[:, rows]
    controls = problem.controls
    own = np.flatnonzero([kind == "reserve" for kind in controls.kind])
    over = controls.up_mw[own] > (high_mw - controls.scheduled_mw[own]).clip(0) + _ROUNDED_MW
    under = controls.down_mw[own] > (controls.scheduled_mw[own] - low_mw).clip(0) + _ROUNDED_MW
    return [
        units[at].id
        for at in np.flatnonzero(over | under).tolist()
        if (over[at] and units[at].max_mw is None) or (under[at] and units[at].min_mw is None)
    ]


def _overlapping(problem: Problem) -> list[str]:
    if len(zones := problem.placement.zones) < 2:
        return []
    is_shared = np.bincount(np.concatenate(zones)) > 1
    named = zip(problem.base_point.uncertain_loads, zones, strict=True)
    return [zone.id for zone, buses in named if is_shared[buses].any()]


def _moved(problem: Problem) -> list[str]:
    placement = problem.placement
    rows = np.append(placement.unit_generator, placement.plant_generator)
    buses = np.append(placement.unit_bus, placement.plant_bus)
    moved = (rows >= 0) & (np.append(problem.grid.generator_bus, -1)[rows] != buses)
    generators: list[Unit | Plant] = [*problem.base_point.units, *problem.base_point.plants]
    return [generators[at].id for at in np.flatnonzero(moved).tolist()]


def _disagreeing(problem: Problem) -> list[str]:
    """The farthest first."""
    rows = problem.placement.flow_branch
    if not len(rows):
        return []
    given_mw = np.array([flow.p_mw for flow in problem.base_point.flows])
    model_mw = problem.base_flows.computed_mw[rows]
    rating_mw = np.nan_to_num(problem.placement.ratings.normal_mw[rows], posinf=0)
    # Any real flow on a branch that the model has open is a contradiction.
    rating_mw *= problem.topology.in_service[rows]
    size_mw = np.maximum(np.abs(given_mw), np.abs(model_mw))
    near_mw = np.maximum(_FAR_SHARE_OF_FLOW * size_mw, _FAR_SHARE_OF_RATING * rating_mw)
    off_mw = np.abs(given_mw - model_mw)
    far = np.flatnonzero(off_mw > near_mw.clip(_FAR_MW))
    farthest = rows[far[np.argsort(-off_mw[far], kind="stable")]]
    return [problem.grid.network.branches[row].id for row in farthest.tolist()]


def _beyond_their_ranges(problem: Problem) -> list[str]:
    base_point = problem.base_point
    settings = [(each.id, each.p_mw, each.min_mw, each.max_mw) for each in base_point.links]
    settings += [(s.branch, s.shift_deg, s.min_deg, s.max_deg) for s in base_point.shifters]
    return [name for name, value, least, most in settings if _is_beyond(value, least, most)]


def _is_beyond(value: float, least: float | None, most: float | None) -> bool:
    too_high = most is not None and value > most + OUTSIDE_MW
    return too_high or (least is not None and value < least - OUTSIDE_MW)


def _margin_without_rating(problem: Problem) -> list[str]:
    ratings = problem.placement.ratings
    rows = np.flatnonzero((ratings.margin_mw > 0) & np.isinf(ratings.normal_mw))
    return [problem.grid.network.branches[row].id for row in rows.tolist()]


def _lost_but_off(problem: Problem) -> list[str]:
    base_point, placement = problem.base_point, problem.placement
    given = base_point.contingencies if isinstance(base_point.contingencies, list) else []
    if not (names := dict.fromkeys(name for each in given for name in each.units)):
        return []
    ids = set(feeder_ids(problem.grid, base_point))
    running = {*placement.unit_generator.tolist(), *placement.plant_generator.tolist()}
    generator = problem.grid.generators.get
    return [name for name in names if name not in ids and generator(name) not in running]


def _unrated(problem: Problem) -> list[str]:
    grid = problem.grid
    lifted = np.isinf(problem.placement.ratings.normal_mw) & (grid.rating_mw > 0)
    return [grid.network.branches[row].id for row in np.flatnonzero(lifted).tolist()]
