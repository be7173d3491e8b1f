"""What is doubtful in a base point's given flows, links and contingencies."""

import numpy as np

from gridpab.arrays import Bools
from gridpab.grid.outage_screen import ContingencyScreen
from gridpab.model.losses import feeder_ids
from gridpab.model.problem import Problem

# A given flow is far from the model's when it differs by all three of these. DC flows on a right
# topology are seldom a tenth of a rating off.
_FAR_MW, _FAR_SHARE_OF_FLOW, _FAR_SHARE_OF_RATING = 5.0, 0.25, 0.1
_CLEARLY = 1.01


def grid_cautions(problem: Problem) -> dict[str, list[str]]:
    """Each heading with the ids that it applies to."""
    return {
        "GIVEN FLOWS FAR FROM THE MODEL'S, as a wrong topology would make them; check which "
        "branches are in service": _disagreeing(problem),
        "Branches with a margin but no rating to take it from": _margin_without_rating(problem),
        "Generators that a contingency names and the base point does not, so taken to be off": (
            _lost_but_off(problem)
        ),
        "BRANCHES THAT A LOST BRANCH'S MVAR WOULD OVERLOAD, which only AC flows take into "
        "account": _reactive_overloads(problem),
        "CONTINGENCIES THAT CUT OFF MOST OF THE LOAD": _blackouts(problem),
        "Units with participation but no output or reserve, which still count as picking up": (
            _idle_but_picking_up(problem)
        ),
        "Links placed on other buses than the network's DC line of that id": _moved_links(problem),
        "Links added to a DC line of the network between the same buses; to replace it, give its "
        "id": _doubled_links(problem),
    }


def ids_where(ids: list[str], applies: Bools) -> list[str]:
    return [ids[at] for at in applies.nonzero()[0].tolist()]


def _idle_but_picking_up(problem: Problem) -> list[str]:
    units = problem.placement.units
    sizes_mw = np.abs(units.p_mw) + units.reserve_up_mw + units.reserve_down_mw
    return ids_where(units.id, (units.participation > 0) & (sizes_mw == 0))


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


def _margin_without_rating(problem: Problem) -> list[str]:
    ratings = problem.placement.ratings
    return ids_where(
        problem.grid.branches.ids, (ratings.margin_mw > 0) & np.isinf(ratings.normal_mw)
    )


def _lost_but_off(problem: Problem) -> list[str]:
    base_point, placement = problem.base_point, problem.placement
    given = base_point.contingencies if isinstance(base_point.contingencies, list) else []
    if not (names := dict.fromkeys(name for each in given for name in each.units)):
        return []
    ids = set(feeder_ids(problem.grid, base_point))
    running = {*placement.unit_generator.tolist(), *placement.plant_generator.tolist()}
    generator = problem.grid.generators.get
    return [name for name in names if name not in ids and generator(name) not in running]


def _reactive_overloads(problem: Problem) -> list[str]:
    """At the base point, with the Mvar spread by the outage factors like the MW."""
    ratings, contingencies = problem.placement.ratings, problem.contingencies
    if not (ratings.reactive_mvar.any() and contingencies.losses):
        return []
    flow_mva = problem.base_flows.flow_mw + 1j * ratings.reactive_mvar
    flow_mva = np.append(flow_mva, problem.constraints.limits.outputs.base_mw)
    limited = ratings.ever_monitored & problem.topology.in_service
    rating_mva = np.where(limited, ratings.emergency_mw - ratings.margin_mw, np.inf)
    size_mva = np.abs(flow_mva)
    screen = ContingencyScreen(contingencies.factors, size_mva, size_mva + 1, rating_mva)
    contingency, branch = screen.pairs(size_mva, rating_mva)
    pair, lost, weights = contingencies.factors.terms(contingency, branch)
    after_mva = flow_mva[branch]
    np.add.at(after_mva, pair, weights * flow_mva[lost])
    modelled_mva = np.hypot(after_mva.real, ratings.reactive_mvar[branch])
    over = np.abs(after_mva) > np.maximum(modelled_mva, rating_mva[branch]) * _CLEARLY
    over &= contingencies.limit(contingency, branch, ratings.monitored)
    return [problem.grid.network.branches[row].id for row in np.unique(branch[over]).tolist()]


def _blackouts(problem: Problem) -> list[str]:
    if not (contingencies := problem.contingencies).cuts_off:
        return []
    load_mw = problem.placement.load_mw.clip(0)
    return ids_where(contingencies.losses.ids, contingencies.cut_off @ load_mw > load_mw.sum() / 2)


def _moved_links(problem: Problem) -> list[str]:
    links, lines = problem.placement.links, problem.grid.dc_lines
    given = zip(problem.base_point.links, links.dc_line.tolist(), links.ends.tolist(), strict=True)
    return [link.id for link, line, ends in given if line >= 0 and ends != lines.bus[line].tolist()]


def _doubled_links(problem: Problem) -> list[str]:
    links, lines = problem.placement.links, problem.grid.dc_lines
    if not len(links.ends):
        return []
    kept = np.setdiff1d(np.flatnonzero(lines.mw.any(axis=1)), links.dc_line)
    taken = set(map(frozenset, lines.bus[kept].tolist()))
    given = zip(problem.base_point.links, links.dc_line.tolist(), links.ends.tolist(), strict=True)
    return [link.id for link, line, ends in given if line < 0 and frozenset(ends) in taken]
