"""The centre, and the last small step that keeps it off every bound."""

from dataclasses import dataclass

import numpy as np

from gridpab.arrays import Floats, Ints
from gridpab.model.constraints import Constraints
from gridpab.model.facet import ROUNDING_MW

# On each limit that can move: the room that makes a good centre, and the least that will do.
ENOUGH_SPARE_MW = 1e-2
LEAST_SPARE_MW = 1e-6
_MOST_BALANCING_ROUNDS = 200
_MOST_MET = 100

# A redispatch and an error.
Dispatch = tuple[Floats, Floats]


@dataclass(frozen=True)
class Centre:
    """`binding` holds the limits that shaped it, which are the likeliest to matter again."""

    redispatch_mw: Floats
    error_mw: Floats
    binding: Ints
    lps: int


def step_off_the_bounds(
    constraints: Constraints, redispatch_mw: Floats, error_mw: Floats, keys: Ints
) -> tuple[Floats, Floats]:
    """Moves towards a scattered dispatch, so that a ray meets a facet and not an edge."""
    start_mw = redispatch_mw, error_mw
    return towards(constraints, start_mw, _scattered(constraints, start_mw), keys, 0.01)[0]


def towards(
    constraints: Constraints, start_mw: Dispatch, end_mw: Dispatch, keys: Ints, share: float
) -> tuple[Dispatch, Ints]:
    """Goes this share of the way, but at most half as far as the first limit that stops it.

    Also gives the keys, with those of the limits that it met.
    """
    way_mw = end_mw[0] - start_mw[0], end_mw[1] - start_mw[1]
    while True:
        rows = constraints.rows(keys)
        free_mw = np.maximum(-rows.excess_mw(*start_mw), 0)
        growth_mw = rows.levers @ way_mw[0] + rows.errors @ way_mw[1]
        grows = growth_mw > free_mw + ROUNDING_MW / 5
        share = (free_mw[grows] / growth_mw[grows] / 2).min(initial=share)
        moved_mw = start_mw[0] + share * way_mw[0], start_mw[1] + share * way_mw[1]
        if not len(broken := constraints.violated(*moved_mw, _MOST_MET, keys)):
            return moved_mw, keys
        keys = np.concatenate([keys, broken])


def _scattered(constraints: Constraints, start_mw: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
    """A balanced dispatch on no bound and on no line of symmetry or, failing that, the start."""
    random = np.random.default_rng(0)
    lower_mw, upper_mw = constraints.lower_mw, constraints.upper_mw
    redispatch_mw = random.uniform(0.3, 0.7, len(lower_mw)) * (upper_mw - lower_mw) + lower_mw
    error_mw = start_mw[1] + random.uniform(-1, 1, constraints.error_count)
    balances = constraints.lever_balance, constraints.error_balance, constraints.deficit_mw
    # One round settles it, unless a lever or an error acts on several islands.
    for _ in range(_MOST_BALANCING_ROUNDS):
        for on_levers, on_errors, deficit_mw in zip(*balances, strict=True):
            surplus_mw = on_levers @ redispatch_mw + on_errors @ error_mw - deficit_mw
            bound_mw = np.where(on_levers * surplus_mw > 0, lower_mw, upper_mw)
            room_mw = (on_levers != 0) * (bound_mw - redispatch_mw)
            if on_errors.any():
                error_mw -= on_errors * surplus_mw / (on_errors @ on_errors)
            elif room_mw.any():
                redispatch_mw += room_mw * min(-surplus_mw / (on_levers @ room_mw), 1)
        if np.abs(constraints.surplus_mw(redispatch_mw, error_mw)).max() < ROUNDING_MW:
            return redispatch_mw, error_mw
    return start_mw
