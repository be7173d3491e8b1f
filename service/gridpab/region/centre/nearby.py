"""A centre at or near the forecast, by the compiled simplex. Each answer is checked."""

from functools import lru_cache

import numpy as np

from gridpab.arrays import Floats, Ints
from gridpab.deadline import seconds_left
from gridpab.model.constraints import Constraints
from gridpab.model.effects import LimitRows
from gridpab.model.facet import ROUNDING_MW
from gridpab.region.centre.point import (
    ENOUGH_SPARE_MW,
    LEAST_SPARE_MW,
    Centre,
    step_off_the_bounds,
    towards,
)
from gridpab.region.simplex import LOWER, START, UPPER, maximise_last

_OFF_THE_BOUNDS = 0.02
_MOST_ROUNDS = 30
_LIMITS_A_ROUND = 100
# On an edge: the spare that is sought for each limit, and the prices of moves against 1 for it.
_SOUGHT_SPARE_MW = 0.1
_LEVER_COST, _ERROR_COST = 1e-3, 1e-2
_NEAR_MW, _MOST_NEAR = 1.0, 600
_SLACK_MW = ROUNDING_MW / 10


def beside_the_forecast(constraints: Constraints) -> Centre | None:
    """For the usual case, where every limit can have room at the forecast.

    The columns are the levers, and the spare of all limits at once.
    """
    error_mw, islands = _forecast_mw(constraints), constraints.island_count
    needed_mw = constraints.deficit_mw - constraints.error_balance @ error_mw
    places = _pro_rata_places(constraints, needed_mw)
    places[:, -1] = ENOUGH_SPARE_MW / 2, ENOUGH_SPARE_MW, ENOUGH_SPARE_MW

    def near(known: Ints | None) -> Ints:
        dispatch_mw = places[START, :-1], error_mw
        return constraints.violated(*dispatch_mw, _LIMITS_A_ROUND, known, ENOUGH_SPARE_MW / 2)

    keys = near(None)
    for _ in range(_MOST_ROUNDS):
        seconds_left()
        rows = constraints.rows(keys)
        moves = constraints.can_move(rows)
        matrix = np.zeros((islands + len(keys), places.shape[1]))
        matrix[:islands, :-1], matrix[islands:, :-1] = constraints.lever_balance, rows.levers
        matrix[islands:, -1] = moves
        most_mw = np.concatenate([needed_mw, rows.headroom_mw - rows.errors @ error_mw])
        values = maximise_last(matrix, most_mw, islands, places, np.ones(places.shape[1]))
        if values is None or not _holds(constraints, rows, values[:-1], error_mw):
            return None
        places[START] = np.minimum(np.maximum(values, places[LOWER]), places[UPPER])
        if not len(new := near(keys)):
            return Centre(places[START, :-1], error_mw, keys[moves], 0)
        keys = np.concatenate([keys, new])
    return None


def off_the_edge(constraints: Constraints) -> tuple[Constraints, Centre] | None:
    """Gives some room to each limit that can have any. The others are eased by a trace."""
    idle_mw = np.zeros(constraints.lever_count), constraints.injections.scheduled_error_mw
    keys = constraints.violated(*idle_mw, _MOST_NEAR, spare_mw=_NEAR_MW)
    can_idle = _holds(constraints, constraints.rows(keys), *idle_mw) and len(keys) < _MOST_NEAR
    # A limit that is near can hide one that is broken.
    can_idle = can_idle and not len(constraints.violated(*idle_mw, most=1))
    for runs in range(1, _MOST_ROUNDS):
        seconds_left()
        rows = constraints.rows(keys)
        dispatch_mw = _with_most_spare(constraints, rows)
        if dispatch_mw is None or not _holds(constraints, rows, *dispatch_mw):
            return None
        if can_idle:
            # Any point on the way there has room on the same limits, so one program is enough.
            dispatch_mw, keys = towards(constraints, idle_mw, dispatch_mw, keys, 1.0)
        elif len(new := constraints.violated(*dispatch_mw, _MOST_NEAR, keys, ENOUGH_SPARE_MW)):
            keys = np.concatenate([keys, new])
            continue
        rows = constraints.rows(keys)
        moves = constraints.can_move(rows)
        short_mw = rows.excess_mw(*dispatch_mw) + LEAST_SPARE_MW * moves
        if (short := short_mw > 0).any():
            constraints = constraints.eased(keys[short], short_mw[short])
        stepped_mw = step_off_the_bounds(constraints, *dispatch_mw, keys)
        return constraints, Centre(*stepped_mw, keys[moves], runs)
    return None


def _with_most_spare(constraints: Constraints, rows: LimitRows) -> tuple[Floats, Floats] | None:
    """The columns are the levers, the errors, each limit's spare, and a slack for rounding."""
    levers, (islands, inputs) = constraints.lever_count, constraints.balance.shape
    spared = islands + np.flatnonzero(constraints.can_move(rows))
    matrix = np.zeros((islands + len(rows.keys), inputs + len(spared) + 1))
    matrix[:islands, :inputs], matrix[islands:, :inputs] = constraints.balance, rows.matrix
    matrix[spared, inputs + np.arange(len(spared))] = matrix[islands:, -1] = 1
    places, cost = np.zeros((3, matrix.shape[1])), np.ones(matrix.shape[1])
    places[LOWER, :levers], places[UPPER, :levers] = constraints.lower_mw, constraints.upper_mw
    far_mw = (constraints.upper_mw - constraints.lower_mw).sum() + 1000
    places[:, levers:inputs] = np.add.outer([-far_mw, 0, far_mw], _forecast_mw(constraints))
    places[START:, inputs:-1], places[LOWER, -1] = _SOUGHT_SPARE_MW, -_SLACK_MW
    cost[:levers], cost[levers:inputs] = _LEVER_COST, _ERROR_COST
    most_mw = np.concatenate([constraints.deficit_mw, rows.headroom_mw])
    values = maximise_last(matrix, most_mw, islands, places, cost)
    return None if values is None else (values[:levers], values[levers:inputs])


def _pro_rata_places(constraints: Constraints, needed_mw: Floats) -> Floats:
    """The levers' bounds, drawn in a little, and a start that supplies each island's need."""
    places = np.empty((3, constraints.lever_count + 1))
    lower_mw, start_mw, upper_mw = places[:, :-1]
    inset_mw = _OFF_THE_BOUNDS * (constraints.upper_mw - constraints.lower_mw)
    lower_mw[:], upper_mw[:] = constraints.lower_mw + inset_mw, constraints.upper_mw - inset_mw
    start_mw[:] = np.minimum(np.maximum(lower_mw, 0), upper_mw)
    for island, effects in enumerate(constraints.lever_balance):
        short_mw = needed_mw[island] - effects @ start_mw
        room_mw = (upper_mw if short_mw > 0 else lower_mw) - start_mw
        room_mw *= constraints.supplied_island == island
        if most_mw := effects @ room_mw:
            start_mw += min(short_mw / most_mw, 1) * room_mw
    return places


def _forecast_mw(constraints: Constraints) -> Floats:
    """Off by a trace, so that rays meet facets and not the edges between them."""
    return constraints.injections.scheduled_error_mw + _trace_mw(constraints.error_count)


@lru_cache(maxsize=16)
def _trace_mw(count: int) -> Floats:
    return np.random.default_rng(0).uniform(-1e-3, 1e-3, count)


def _holds(
    constraints: Constraints, rows: LimitRows, redispatch_mw: Floats, error_mw: Floats
) -> bool:
    excess_mw = (
        rows.excess_mw(redispatch_mw, error_mw),
        np.abs(constraints.surplus_mw(redispatch_mw, error_mw)),
        np.maximum(constraints.lower_mw - redispatch_mw, redispatch_mw - constraints.upper_mw),
    )
    return bool(np.concatenate(excess_mw).max() <= 2 * _SLACK_MW)
