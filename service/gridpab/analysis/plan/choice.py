"""Which points to give up: a mixed-integer program over those that are in doubt."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridpab.analysis.plan.cuts import Cuts
from gridpab.analysis.plan.relaxation import Blended
from gridpab.arrays import Bools
from gridpab.backends import cbc

_MOST_OPEN_POINTS = 50
_MOST_CUTS = 25
_MOST_OFFERS = 60
_MOST_NEEDS_OF_WHOLE = 800
# A node takes time in proportion to the program's entries, so small programs are solved outright.
_NODES_TIMES_ENTRIES = 200_000


@dataclass(frozen=True, eq=False)
class Choice:
    """`weight` is what the cuts known so far make of it. No plan weighs less than `bound`."""

    given_up: Bools
    weight: float = 0.0
    bound: float = 0.0
    cut_short: bool = False


def rounded(cuts: Cuts, blended: Blended) -> Bools:
    """Gives up the points of which the blend gives up most."""
    order = np.lexsort((-cuts.depths(blended.bought_mw), -blended.shares))
    return np.isin(np.arange(len(order)), order[: cuts.allowance])


def is_small(cuts: Cuts) -> bool:
    """Whether the whole choice can be put to CBC."""
    return int((cuts.needs_mw > cuts.needs_mw[:, -1:]).sum()) <= _MOST_NEEDS_OF_WHOLE


def choose(cuts: Cuts, near: Blended, deadline: float | None, *, whole: bool) -> Choice:
    """Unless `whole`, the points and offers that are least in doubt stay as in the blend."""
    offers, start, depths = cuts.offers, rounded(cuts, near), cuts.depths(near.bought_mw)
    order = np.lexsort((np.abs(depths), np.isin(near.shares, (0, 1))))
    order = order[np.isfinite(depths[order])]
    opened, settled = np.split(order, [len(order) if whole else _MOST_OPEN_POINTS])
    if not len(opened):
        return Choice(start, near.weight, near.weight)
    given_up, column = np.zeros_like(start), np.full(len(start), -1)
    given_up[settled], column[opened] = start[settled], np.arange(len(opened))

    floor_mw = cuts.neediest_kept(given_up | (column >= 0))[1]
    spare_mw = cuts.relief @ near.bought_mw - cuts.neediest_kept(start)[1]
    binding = (near.prices > 0) | np.isin(np.arange(len(spare_mw)), list(cuts.decisive))
    used = np.lexsort((spare_mw, ~binding))[: None if whole else max(_MOST_CUTS, binding.sum())]
    surcharge = (offers.weight - near.prices @ cuts.relief) / offers.weight
    sold = np.argsort(np.abs(surcharge), kind="stable")[: None if whole else _MOST_OFFERS]
    rest_mw = near.bought_mw.copy()
    rest_mw[sold] = 0

    # A step for each open point above a cut's floor, neediest first. It saves down to the next.
    places = column[cuts.points[used]]
    of_cut, rank = np.nonzero((places >= 0) & (cuts.needs_mw[used] > floor_mw[used, None]))
    needs_mw, steps = cuts.needs_mw[used[of_cut], rank], np.arange(len(rank))
    follows = np.flatnonzero(np.diff(of_cut) == 0) + 1
    next_mw = floor_mw[used[of_cut]]
    next_mw[follows - 1] = needs_mw[follows]
    saves = sparse.csr_array((needs_mw - next_mw, (of_cut, steps)), (len(used), len(steps)))
    each_step = sparse.eye_array(len(steps), format="csr")
    each_point = sparse.eye_array(len(opened), format="csr")
    matrix = sparse.block_array(
        [
            [sparse.csr_array(cuts.relief[np.ix_(used, sold)]), saves, None],
            [None, each_step[follows - 1] - each_step[follows], None],
            [None, -each_step, each_point[places[of_cut, rank]]],
            [None, None, sparse.csr_array(-np.ones((1, len(opened))))],
        ]
    )
    top_mw = floor_mw[used] + saves.sum(axis=1) - cuts.relief[used] @ rest_mw
    ones = np.ones(len(steps) + len(opened))
    cost, most = np.r_[offers.weight[sold], 0 * ones], np.r_[offers.most_mw[sold], ones]
    saved = needs_mw > cuts.neediest_kept(start)[1][used[of_cut]]
    outcome = cbc.minimise(
        cost,
        matrix,
        row_lower=np.r_[top_mw, 0 * follows, 0 * steps, given_up.sum() - cuts.allowance],
        row_upper=np.inf,
        lower=0,
        upper=most,
        integer=np.arange(len(cost)) >= len(sold) + len(steps),
        deadline=deadline,
        start=np.r_[offers.most_mw[sold], saved, start[opened]],
        plain=True,
        most_nodes=_NODES_TIMES_ENTRIES // matrix.nnz + 1,
    )
    if outcome.solution is None:
        return Choice(start, cut_short=True)
    given_up[opened] = outcome.solution[-len(opened) :] > 0.5
    weight = float(cost @ outcome.solution + offers.weight @ rest_mw)
    is_whole_problem = not len(settled) and len(sold) == len(rest_mw)
    return Choice(given_up, weight, outcome.bound if is_whole_problem else 0, not outcome.proven)
