"""Every limit of a small DC model written out, to test the shortcuts that avoid doing so."""

import numpy as np


def every_key(constraints):
    limits = constraints.limits
    keys = [np.flatnonzero(np.isfinite(np.c_[limits.rise_mw, limits.fall_mw]))]
    if limits.has_contingencies:
        contingencies = limits.contingencies
        solvable = np.flatnonzero(contingencies.factors.solvable)
        lost, branch = (grid.ravel() for grid in np.meshgrid(solvable, range(limits.branch_count)))
        upper = ((lost + 1) * limits.sides + 2 * branch)[
            contingencies.limit(lost, branch, limits.monitored)
        ]
        keys += [upper, upper + 1]
    keys = np.concatenate(keys)
    return keys[np.isfinite(limits.terms(keys).headroom_mw)]


def excesses_mw(constraints, keys, points_mw):
    """Points x keys, for rows of levers and then errors."""
    rows = constraints.rows(keys)
    return points_mw @ rows.matrix.T - rows.headroom_mw


def grazing(constraints, keys, start_mw, moves_mw, beyond_mw):
    """Each move from the start, scaled so that the first limit that it meets is passed by so much.

    Limits that the start passes are ignored.
    """
    at_start_mw = excesses_mw(constraints, keys, start_mw)
    growth_mw = excesses_mw(constraints, keys, start_mw + moves_mw) - at_start_mw
    meets = (growth_mw > 1e-6) & (at_start_mw < -1e-4)
    reach = np.where(meets, (beyond_mw[:, None] - at_start_mw) / growth_mw.clip(1e-6), 1e3)
    return start_mw + reach.min(axis=1, initial=1e3)[:, None] * moves_mw
