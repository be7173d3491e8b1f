"""A point strictly inside the region, from which rays are shot. The forecast need not be one."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gridpab.arrays import Floats, Ints
from gridpab.deadline import seconds_left
from gridpab.errors import SolveError
from gridpab.model.constraints import Constraints
from gridpab.model.effects import LimitRows
from gridpab.model.facet import NEGLIGIBLE, OUTSIDE_MW, ROUNDING_MW, Facet
from gridpab.region.block_program import BlockProgram
from gridpab.region.program import Block
from gridpab.region.simplex import maximise_last

_WANTED_SPARE_MW = 1.0
_LEAST_SPARE_MW = 1e-6
_ENOUGH_SPARE_MW = 1e-2
# Prices per MW, against 1 for the spare: small moves keep the centre near the forecast.
_REDISPATCH_COST = 1e-6
_ERROR_COST = 1e-5
FARTHEST_MW = 1e7
_OFF_THE_BOUNDS = 0.02
_MOST_ROUNDS = 60
_LIMITS_A_ROUND = 100
# On an edge: the spare that is sought for each limit, and the prices of moves against 1 for it.
_SOUGHT_SPARE_MW = 0.1
_EDGE_COSTS = 1e-3, 1e-2
_MOST_BALANCING_ROUNDS = 200


@dataclass(frozen=True)
class Centre:
    """`binding` holds the limits that shaped it, which are the likeliest to matter again."""

    redispatch_mw: Floats
    error_mw: Floats
    binding: Ints
    lps: int


def find_centre(constraints: Constraints) -> tuple[Constraints, Centre | Facet]:
    """The centre or, for an empty region, the inequality that no error meets.

    With it come the constraints that hold it: an eased copy where rounding left no room.
    It depends on the base point alone, so that every process names the same boundary for a point.
    """
    found = _beside_the_forecast(constraints)
    if isinstance(found, Centre):
        return constraints, found
    eased = _off_the_edge(constraints, found)
    return eased if isinstance(eased, tuple) else _by_linear_programs(constraints, eased)


def _forecast_mw(constraints: Constraints) -> Floats:
    """Off by a trace, so that rays meet facets and not the edges between them."""
    return constraints.injections.scheduled_error_mw + 1e-3 * (
        2 * _noise(constraints.error_count) - 1
    )


@lru_cache(maxsize=16)
def _noise(count: int) -> Floats:
    return np.random.default_rng(0).random(count)


def _beside_the_forecast(constraints: Constraints) -> Centre | Ints:
    """For the usual case, where every limit can have room at the forecast.

    Failing that, it gives the keys of the limits that it met.
    """
    error_mw, islands = _forecast_mw(constraints), constraints.island_count
    range_mw = constraints.upper_mw - constraints.lower_mw
    places = np.empty((3, constraints.lever_count + 1))
    places[0, :-1] = constraints.lower_mw + _OFF_THE_BOUNDS * range_mw
    places[2, :-1] = constraints.upper_mw - _OFF_THE_BOUNDS * range_mw
    places[:, -1] = _ENOUGH_SPARE_MW / 2, _ENOUGH_SPARE_MW, _ENOUGH_SPARE_MW
    places[1] = np.minimum(np.maximum(places[0], 0), places[2])
    needed_mw = constraints.deficit_mw - constraints.error_balance @ error_mw
    for island, effects in enumerate(constraints.lever_balance):
        short_mw = needed_mw[island] - effects @ places[1, :-1]
        room_mw = (places[2 * int(short_mw > 0)] - places[1])[:-1] * (
            constraints.supplied_island == island
        )
        if most_mw := effects @ room_mw:
            places[1, :-1] += min(short_mw / most_mw, 1) * room_mw
    keys = np.zeros(0, dtype=np.int64)
    for _ in range(_MOST_ROUNDS):
        rows = constraints.rows(keys)
        moves = constraints.can_move(rows)
        matrix = np.zeros((islands + len(keys), places.shape[1]))
        matrix[:islands, :-1], matrix[islands:, :-1] = constraints.lever_balance, rows.levers
        matrix[islands:, -1] = moves
        most_mw = np.concatenate([needed_mw, rows.headroom_mw - rows.errors @ error_mw])
        values = maximise_last(matrix, most_mw, islands, places, np.ones(places.shape[1]))
        if values is None:
            break
        redispatch_mw = places[1, :-1] = values[:-1].clip(places[0, :-1], places[2, :-1])
        if not _holds(constraints, rows, redispatch_mw, error_mw):
            break
        near = constraints.violated(
            redispatch_mw, error_mw, _LIMITS_A_ROUND, keys, spare_mw=_ENOUGH_SPARE_MW / 2
        )
        if not len(near):
            return Centre(redispatch_mw, error_mw, keys[moves], 0)
        keys = np.concatenate([keys, near])
    return keys


def _holds(
    constraints: Constraints, rows: LimitRows, redispatch_mw: Floats, error_mw: Floats
) -> bool:
    excess_mw = (
        rows.excess_mw(redispatch_mw, error_mw),
        np.abs(constraints.surplus_mw(redispatch_mw, error_mw)),
        np.maximum(constraints.lower_mw - redispatch_mw, redispatch_mw - constraints.upper_mw),
    )
    return bool(np.concatenate(excess_mw).max() <= ROUNDING_MW / 10)


def _off_the_edge(constraints: Constraints, keys: Ints) -> tuple[Constraints, Centre] | Ints:
    """Gives some room to each limit that can have any. The others are eased by a trace.

    The columns are the levers, the errors, each limit's spare, and the spare of all at once.
    """
    islands, levers, inputs = (
        constraints.island_count,
        constraints.lever_count,
        constraints.balance.shape[1],
    )
    forecast_mw = _forecast_mw(constraints)
    range_mw = constraints.upper_mw - constraints.lower_mw
    inset_mw, far_mw = _OFF_THE_BOUNDS * range_mw, range_mw.sum() + 1000
    idle_mw = np.clip(0, constraints.lower_mw + inset_mw, constraints.upper_mw - inset_mw)
    of_inputs = np.hstack(
        [
            [constraints.lower_mw, idle_mw, constraints.upper_mw],
            [forecast_mw - far_mw, forecast_mw, forecast_mw + far_mw],
        ]
    )
    for runs in range(1, _MOST_ROUNDS):
        seconds_left()
        rows = constraints.rows(keys)
        moves = constraints.can_move(rows)
        count = np.count_nonzero(moves)
        matrix = np.zeros((islands + len(keys), inputs + count + 1))
        matrix[:islands, :inputs] = constraints.balance
        matrix[islands:, :levers], matrix[islands:, levers:inputs] = rows.levers, rows.errors
        matrix[islands + np.flatnonzero(moves), inputs + np.arange(count)] = matrix[
            islands:, -1
        ] = 1
        places = np.zeros((3, matrix.shape[1]))
        places[:, :inputs], places[1:, inputs:-1], places[0, -1] = (
            of_inputs,
            _SOUGHT_SPARE_MW,
            -ROUNDING_MW / 10,
        )
        cost = np.ones(matrix.shape[1])
        cost[:levers], cost[levers:inputs] = _EDGE_COSTS
        most_mw = np.concatenate([constraints.deficit_mw, rows.headroom_mw])
        if (values := maximise_last(matrix, most_mw, islands, places, cost)) is None:
            break
        dispatch_mw = values[:levers], values[levers:inputs]
        if not _holds(constraints, rows, *dispatch_mw):
            break
        near = constraints.violated(*dispatch_mw, _LIMITS_A_ROUND, keys, spare_mw=_ENOUGH_SPARE_MW)
        if not len(near):
            short_mw = rows.excess_mw(*dispatch_mw) + _LEAST_SPARE_MW * moves
            if (short := short_mw > 0).any():
                constraints = constraints.eased(keys[short], short_mw[short])
            return constraints, Centre(
                *_step_off_the_bounds(constraints, *dispatch_mw, keys), keys[moves], runs
            )
        keys = np.concatenate([keys, near])
    return keys


def _by_linear_programs(constraints: Constraints, keys: Ints) -> tuple[Constraints, Centre | Facet]:
    levers = [
        Block(constraints.lower_mw, 0, -_REDISPATCH_COST),
        Block(0, constraints.upper_mw, _REDISPATCH_COST),
    ]
    spare = Block(-np.inf, _WANTED_SPARE_MW, -1.0)
    program = BlockProgram(constraints, [Block(0, 0), Block(0, 0)], levers, spare=spare)
    program.add_limits(keys)
    optimum = program.solve()
    if optimum is None or program.spare_mw(optimum) < _ENOUGH_SPARE_MW:
        program.set_errors(Block(-FARTHEST_MW, 0, -_ERROR_COST), 0)
        program.set_errors(Block(0, FARTHEST_MW, _ERROR_COST), 1)
        optimum = program.solve()
    lps = program.runs
    if optimum is None or program.spare_mw(optimum) < _LEAST_SPARE_MW:
        anywhere = Block(-FARTHEST_MW, FARTHEST_MW)
        least_overload = BlockProgram(constraints, [anywhere], overload_cost=1.0, by_rating=True)
        least_overload.add_limits(program.keys)
        if (overloaded := least_overload.solve()) is None:
            return _without_balance(constraints)
        if overloaded.objective > OUTSIDE_MW:
            return constraints, least_overload.facet(overloaded)
        constraints = constraints.eased(*least_overload.overloads(overloaded))
        # With next to no price on distance this time: any point with room will do.
        errors = [Block(-FARTHEST_MW, 0, -1e-9), Block(0, FARTHEST_MW, 1e-9)]
        program = BlockProgram(constraints, errors, spare=spare)
        program.add_limits(least_overload.keys)
        optimum = program.solve_feasible()
        lps += least_overload.runs + program.runs
        if program.spare_mw(optimum) < _LEAST_SPARE_MW:
            rows = constraints.rows(optimum.keys)
            short_mw = rows.excess_mw(optimum.redispatch_mw, optimum.error_mw)
            short_mw += _LEAST_SPARE_MW * constraints.can_move(rows)
            constraints = constraints.eased(optimum.keys[short_mw > 0], short_mw[short_mw > 0])
    rows = constraints.rows(optimum.keys)
    movable = constraints.can_move(rows)
    tightest_first = np.argsort(-rows.excess_mw(optimum.redispatch_mw, optimum.error_mw))
    tightest = constraints.limits.one_per_quantity(
        rows.keys[tightest_first[movable[tightest_first]]]
    )
    binding = np.union1d(tightest, optimum.keys[movable & (optimum.weights > NEGLIGIBLE)])
    stepped_mw = _step_off_the_bounds(
        constraints, optimum.redispatch_mw, optimum.error_mw, optimum.keys
    )
    return constraints, Centre(*stepped_mw, binding, lps)


def _without_balance(constraints: Constraints) -> tuple[Constraints, Centre | Facet]:
    """For a deficit that the reserves and the errors cannot meet, whatever the limits."""
    anywhere = Block(-FARTHEST_MW, FARTHEST_MW)
    program = BlockProgram(constraints, [anywhere], overload_cost=0.0, imbalance_cost=1.0)
    nearest = program.solve_feasible()
    if nearest.objective > OUTSIDE_MW:
        return constraints, program.facet(nearest)
    if not nearest.objective:
        raise SolveError("HiGHS found no solution to a linear program that has one")
    balanced = constraints.balanced_at(nearest.redispatch_mw, nearest.error_mw)
    return _by_linear_programs(balanced, program.keys)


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


def _step_off_the_bounds(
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
