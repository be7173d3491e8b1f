"""A point strictly inside the region, from which rays are shot. The forecast need not be one."""

from dataclasses import dataclass, replace

import numpy as np

from gridpab.arrays import Floats, Ints
from gridpab.errors import SolveError
from gridpab.model.constraints import Constraints
from gridpab.model.facet import NEGLIGIBLE, OUTSIDE_MW, ROUNDING_MW, Facet
from gridpab.region.admission.pools import Pools
from gridpab.region.admission.proposer import Proposer
from gridpab.region.block_program import BlockProgram
from gridpab.region.program import Block, Optimum

_WANTED_SPARE_MW = 1.0
_LEAST_SPARE_MW = 1e-6
_ENOUGH_SPARE_MW = 1e-2
# Prices per MW, against 1 for the spare: small moves keep the centre near the forecast.
_REDISPATCH_COST = 1e-6
_ERROR_COST = 1e-5
FARTHEST_MW = 1e7
_OFF_THE_BOUNDS = 0.02
_MOST_ROUNDS = 12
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
    return _by_linear_programs(constraints, found)


def _beside_the_forecast(constraints: Constraints) -> Centre | Ints:
    """Spares the LPs in the usual case, where every limit has room at the forecast.

    Failing that, it gives the keys of the limits that it met.
    """
    pools = Pools.of_each_lever(constraints).narrowed(_OFF_THE_BOUNDS)
    # Off the forecast by a trace, so that rays meet facets and not the edges between them.
    error_mw = np.random.default_rng(0).uniform(-1e-3, 1e-3, (constraints.error_count, 1))
    error_mw += constraints.injections.scheduled_error_mw[:, None]
    keys, idle = np.zeros(0, dtype=np.int64), pools.shares_of(np.zeros(constraints.lever_count))
    for _ in range(_MOST_ROUNDS):
        rows = constraints.rows(keys)
        moves = constraints.can_move(rows)
        aimed = constraints.rows(keys[moves])
        aimed = replace(aimed, headroom_mw=aimed.headroom_mw - _ENOUGH_SPARE_MW)
        proposer = Proposer(constraints, pools, aimed)
        guess, _ = proposer.propose(idle, error_mw, 40)
        shares, balanced = pools.balanced(guess, constraints.error_balance @ error_mw)
        redispatch_mw = pools.redispatch_mw(shares)[:, 0]
        excess_mw = rows.excess_mw(redispatch_mw, error_mw[:, 0])
        if not balanced[0] or (excess_mw > 1e-9 - moves * _ENOUGH_SPARE_MW / 2).any():
            return keys
        near = constraints.violated(
            redispatch_mw, error_mw[:, 0], most=60, known=keys, spare_mw=_ENOUGH_SPARE_MW / 2
        )
        if not len(near):
            return Centre(redispatch_mw, error_mw[:, 0], keys[moves], 0)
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
    return constraints, Centre(*_step_off_the_bounds(constraints, optimum), binding, lps)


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


def _scattered(constraints: Constraints, optimum: Optimum) -> tuple[Floats, Floats]:
    """A balanced dispatch on no bound and on no line of symmetry or, failing that, the optimum."""
    random = np.random.default_rng(0)
    lower_mw, upper_mw = constraints.lower_mw, constraints.upper_mw
    redispatch_mw = random.uniform(0.3, 0.7, len(lower_mw)) * (upper_mw - lower_mw) + lower_mw
    error_mw = optimum.error_mw + random.uniform(-1, 1, constraints.error_count)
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
    return optimum.redispatch_mw, optimum.error_mw


def _step_off_the_bounds(constraints: Constraints, optimum: Optimum) -> tuple[Floats, Floats]:
    """Moves towards a scattered dispatch, so that a ray meets a facet and not an edge."""
    redispatch_mw, error_mw = _scattered(constraints, optimum)
    start_mw = optimum.redispatch_mw, optimum.error_mw
    toward_mw = redispatch_mw - start_mw[0], error_mw - start_mw[1]
    share, keys = 0.01, optimum.keys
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
