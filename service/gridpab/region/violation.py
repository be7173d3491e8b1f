"""A point's violation by the compiled simplex, where a dispatch and an inequality agree on it."""

from functools import partial

import numpy as np

from gridpab.arrays import Floats, Ints
from gridpab.deadline import seconds_left
from gridpab.model.constraints import Constraints
from gridpab.model.effects import LimitRows
from gridpab.model.facet import ROUNDING_MW, Facet
from gridpab.region.block_program import MOST_OVERLOADS
from gridpab.region.simplex import LOWER, START, UPPER, maximise_last

_MOST_ROUNDS = 10
_LIMITS_A_ROUND = 40
_LARGEST_MW = 1e5
_GIVING_COST = 1e3
_NONE_MW = 1e-9


def measured(
    constraints: Constraints, error_mw: Floats, redispatch_mw: Floats, keys: Ints
) -> tuple[float, Facet | None] | None:
    """As `ViolationOracle.measure`, or None to leave the point to that.

    The search starts from this redispatch and these limits.
    """
    for _ in range(_MOST_ROUNDS):
        seconds_left()
        rows = constraints.rows(keys)
        if (found := _least_given(constraints, rows, error_mw, redispatch_mw)) is None:
            return None
        redispatch_mw, multipliers = found
        overload_mw = np.zeros(constraints.sides)
        excess_mw = rows.excess_mw(redispatch_mw, error_mw)
        np.maximum.at(overload_mw, constraints.limits.group(keys), excess_mw)
        if np.count_nonzero(overload_mw > ROUNDING_MW) > MOST_OVERLOADS:
            return None
        allowed_mw = partial(_of_groups, constraints, overload_mw)
        new = constraints.violated(redispatch_mw, error_mw, _LIMITS_A_ROUND, keys, 0.0, allowed_mw)
        if not len(new):
            break
        keys = np.concatenate([keys, new])
    else:
        return None
    beyond_mw = np.maximum(
        redispatch_mw - constraints.upper_mw, constraints.lower_mw - redispatch_mw
    )
    surplus_mw = constraints.surplus_mw(redispatch_mw, error_mw)
    most_mw = float(overload_mw.sum() + beyond_mw.clip(0).sum() + np.abs(surplus_mw).sum())
    if most_mw <= _NONE_MW:
        return 0.0, None
    islands = constraints.island_count
    proof = constraints.combine(keys, multipliers[islands:-1], multipliers[:islands])
    least_mw = float(proof.excess_mw(error_mw)) / (proof.largest_multiplier or np.inf)
    return (most_mw, proof) if most_mw - least_mw < ROUNDING_MW else None


def _of_groups(constraints: Constraints, by_group_mw: Floats, keys: Ints) -> Floats:
    return by_group_mw[constraints.limits.group(keys)]


def _least_given(
    constraints: Constraints, rows: LimitRows, error_mw: Floats, start_mw: Floats
) -> tuple[Floats, Floats] | None:
    """The redispatch, and the multipliers of the balances, the limits and one more row.

    The columns are the levers; the MW that they go above and below their bounds; each island's
    surplus and shortage; each group's overload; and last, minus the sum of all those MW.
    """
    count, islands, levers = constraints.lever_count, constraints.island_count, constraints.levers
    group = np.unique(constraints.limits.group(rows.keys), return_inverse=True)[1]
    overloads = 3 * count + 2 * islands
    matrix = np.zeros((islands + len(group) + 1, overloads + group.max(initial=-1) + 2))
    effects = np.concatenate([constraints.lever_balance, rows.levers])
    matrix[:-1, : 3 * count] = np.concatenate([effects, effects, -effects], axis=1)
    matrix[:islands, 3 * count : overloads] = np.hstack([np.eye(islands), -np.eye(islands)])
    matrix[islands + np.arange(len(group)), overloads + group] = -1
    matrix[-1, count:] = 1
    needed_mw = constraints.deficit_mw - constraints.error_balance @ error_mw
    most_mw = np.concatenate([needed_mw, rows.headroom_mw - rows.errors @ error_mw, [0.0]])
    places, cost = np.zeros((3, matrix.shape[1])), np.full(matrix.shape[1], _GIVING_COST)
    places[UPPER, count:-1], places[LOWER, -1] = _LARGEST_MW, -_LARGEST_MW
    places[UPPER, count : 3 * count] *= np.concatenate([levers.raises, levers.lowers])
    places[LOWER, :count], places[UPPER, :count] = constraints.lower_mw, constraints.upper_mw
    places[START, :count], cost[:count] = start_mw.clip(*places[::2, :count]), 1
    multipliers = np.empty(len(matrix))
    if (values := maximise_last(matrix, most_mw, islands, places, cost, multipliers)) is None:
        return None
    within_mw, above_mw, below_mw = values.clip(places[LOWER], places[UPPER])[: 3 * count].reshape(
        3, -1
    )
    return within_mw + above_mw - below_mw, multipliers
