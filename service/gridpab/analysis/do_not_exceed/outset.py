"""Which groups and limits the search for a box starts with.

The analytic centre of the watched limits shows how much room each limit and each lever has. Levers
are alike if they act alike on the limits that the box would strain.
"""

import numpy as np

from gridpab.analysis.do_not_exceed.groups import Groups, alike
from gridpab.arrays import Floats, Ints
from gridpab.model.constraints import Constraints
from gridpab.region.admission.interior import Polytope, analytic_centre

# The program grows with groups x plants, and its steps with the cube of the groups. Up to these
# numbers, each lever is a group of its own.
MOST_SWINGS, _MOST_SINGLE_LEVERS = 400, 120
# Chosen on PGLib grids; none bears on whether a box holds.
_FEWEST_GROUPS, _MOST_GROUPS, _GROUPS_TO_A_STRAINED_LIMIT = 14, 44, 0.9
_FEW_LIMITS, _MOST_FIRST_LIMITS, _LEAST_STRAIN = 40, 450, 0.5
_LEVERS_TO_A_LIMIT, _LEAST_WEIGHT = 3, 0.05
_AMPLE_ROOM_SHARE = 0.02
_BALANCE_MW = 1e-8


def outset(
    constraints: Constraints, error_mw: Floats, half_width_mw: Floats, watched: Ints
) -> tuple[Groups, Ints]:
    """For a box around the dispatchable `error_mw` that would like to be this wide."""
    range_mw = constraints.upper_mw - constraints.lower_mw
    moving = np.flatnonzero(range_mw > 0)
    range_mw, count = range_mw[moving], len(watched)
    is_small = len(moving) <= min(MOST_SWINGS / len(error_mw), _MOST_SINGLE_LEVERS)
    if not len(moving) or (is_small and count <= _FEW_LIMITS):
        return Groups(constraints, np.arange(len(moving)), range_mw), watched

    rows = constraints.rows(watched)
    levers = np.vstack([rows.levers, constraints.lever_balance])
    errors = np.vstack([rows.errors, constraints.error_balance])
    most_mw = np.append(rows.headroom_mw, constraints.deficit_mw) - levers @ constraints.lower_mw
    levers, weight = levers[:, moving], range_mw + _LEAST_WEIGHT * range_mw.mean()
    weight *= min(len(weight), _LEVERS_TO_A_LIMIT * (count + 1)) / weight.sum()
    polytope = Polytope(np.hstack([levers, errors]), most_mw, count, range_mw, weight)
    centre = analytic_centre(polytope, error_mw[None])
    at = (centre.moves_mw / range_mw).clip(1e-6, 1 - 1e-6)
    room_share = at * (1 - at) / np.hypot(at, 1 - at)
    # A lever that the limits pin to a bound must not hold back its whole group.
    part_mw = range_mw * np.minimum(room_share / _AMPLE_ROOM_SHARE, 1) ** 2

    family = np.unique(constraints.lever_family[moving], return_inverse=True)[1]
    pro_rata = Groups(constraints, family, part_mw)
    of_families = rows.levers @ pro_rata.shares
    # The multiples of a limit's room that the box takes, were it served pro rata, and that the
    # levers take as they stray about the centre.
    strain = np.abs(of_families @ pro_rata.response + rows.errors) @ half_width_mw / centre.room_mw
    unit_mw = room_share * range_mw / np.sqrt(weight)
    strays_mw = np.linalg.norm((levers[:count] - of_families[:, family]) * unit_mw, axis=1)
    need = np.maximum(strain, strays_mw / centre.room_mw)
    strained = np.argsort(-need)[: np.count_nonzero(need > _LEAST_STRAIN)]
    first = watched[strained[:_MOST_FIRST_LIMITS]]
    if is_small:
        return Groups(constraints, np.arange(len(moving)), range_mw), first

    # In these axes, each direction that a tight limit or a balance pins counts the same.
    room_mw = (centre.room_mw / strain.clip(0.1, 3) ** 2)[strained]
    levers = np.vstack([levers[strained], levers[count:]])
    room_mw = np.append(room_mw, np.full(constraints.island_count, _BALANCE_MW))
    axes = np.linalg.qr(np.vstack([(levers * unit_mw).T, np.diag(room_mw)]))[0][: len(moving)]
    wanted = _FEWEST_GROUPS + int(_GROUPS_TO_A_STRAINED_LIMIT * np.count_nonzero(strain > 1))
    label = alike(family, axes / unit_mw[:, None], unit_mw**2, min(wanted, _MOST_GROUPS))
    return Groups(constraints, label, part_mw), first
