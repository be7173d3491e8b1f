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
    redispatch_mw, error_mw = _scattered(constraints, start_mw)
    toward_mw = redispatch_mw - start_mw[0], error_mw - start_mw[1]
    share = 0.01
    while True:
        rows = constraints.rows(keys)
        free_mw = np.maximum(-rows.excess_mw(*start_mw), 0)
        growth_mw = rows.levers @ toward_mw[0] + rows.errors @ toward_mw[1]
        grows = growth_mw > 1e-9
        share = (free_mw[grows] / growth_mw[grows] / 2).min(initial=share)
        moved = start_mw[0] + share * toward_mw[0], start_mw[1] + share * toward_mw[1]
        broken = constraints.violated(*moved, known=keys)
        if not len(broken):
            return moved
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
