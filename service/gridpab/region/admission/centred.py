"""Guesses a redispatch that is linear in the errors. Nothing here is trusted: see `rule`.

It starts at the analytic centre, and answers an error with the least change, where each move and
each limit is measured by the room that it has there. That copes with limits that have next to none.
"""

import numpy as np
from scipy.linalg import qr, solve_triangular

from gridpab.arrays import Floats
from gridpab.model.constraints import Constraints
from gridpab.model.effects import LimitRows
from gridpab.model.facet import ROUNDING_MW
from gridpab.region.admission.interior import WIDENED_MW, Polytope, analytic_centre

# With less room than this at the centre, a bound is taken to have none at any point.
_PINNED_MW = 300 * WIDENED_MW
_BALANCE_MW = ROUNDING_MW / 50
# Chosen on PGLib grids; neither changes a verdict.
_LEAST_WEIGHT = 0.05
_LEVERS_TO_A_LIMIT = 3


def centred_rule(constraints: Constraints, rows: LimitRows, typical_mw: Floats) -> Floats:
    """A row for each lever: its answer to each error, and last its place for no error.

    `typical_mw` holds rows of errors like those to come. Some lever must be able to move.
    """
    count, range_mw = len(rows.keys), constraints.upper_mw - constraints.lower_mw
    movable, matrix = np.flatnonzero(range_mw), np.concatenate([rows.matrix, constraints.balance])
    effects, errors = matrix[:, movable], matrix[:, len(range_mw) :]
    most_mw = np.concatenate([rows.headroom_mw, constraints.deficit_mw])
    most_mw -= matrix[:, : len(range_mw)] @ constraints.lower_mw
    # So weighted, the levers answer an error in proportion to their sizes, as far as they can.
    size_mw = range_mw[movable]
    weight = size_mw + _LEAST_WEIGHT * size_mw.mean()
    weight *= min(len(weight), _LEVERS_TO_A_LIMIT * (count + 1)) / weight.sum()
    polytope = Polytope(np.hstack([effects, errors]), most_mw, count, size_mw, weight)
    centre = analytic_centre(polytope, typical_mw)

    below_mw, near_mw = (
        centre.moves_mw.clip(0, size_mw),
        np.minimum(_PINNED_MW * weight, size_mw / 100),
    )
    below_mw[below_mw < near_mw] = 0
    below_mw = np.where(below_mw > size_mw - near_mw, size_mw, below_mw)
    above_mw = size_mw - below_mw
    unit_mw = below_mw * above_mw / np.hypot(below_mw, above_mw) / np.sqrt(weight)
    # A balance has a room too, so small that it is as good as exact.
    room_mw = np.concatenate([centre.room_mw, np.full(len(matrix) - count, _BALANCE_MW)])
    spare_mw = most_mw - effects @ below_mw - room_mw * (room_mw > _PINNED_MW)
    # Rooms can differ by many orders of magnitude, which the normal equations would not survive.
    by_column = np.concatenate([(effects * unit_mw).T, np.diag(-room_mw)])
    basis, triangle = qr(by_column, mode="economic", check_finite=False)
    wanted_mw = np.column_stack([-errors, spare_mw])
    wanted = solve_triangular(triangle, wanted_mw, trans="T", check_finite=False)

    rule = np.zeros((len(range_mw), wanted.shape[1]))
    rule[movable] = (basis[: len(movable)] * unit_mw[:, None]) @ wanted
    rule[movable, -1] += below_mw
    rule[:, -1] += constraints.lower_mw
    return rule
