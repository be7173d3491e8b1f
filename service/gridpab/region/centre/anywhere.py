"""A centre by HiGHS, for a region that is far from the forecast, empty, or empty by rounding."""

import numpy as np

from gridpab.arrays import Floats
from gridpab.errors import SolveError
from gridpab.model.constraints import Constraints
from gridpab.model.facet import NEGLIGIBLE, OUTSIDE_MW, Facet
from gridpab.region.block_program import MOST_OVERLOADS, BlockProgram
from gridpab.region.centre.point import ENOUGH_SPARE_MW, LEAST_SPARE_MW, Centre, step_off_the_bounds
from gridpab.region.program import FARTHEST_MW, Block

_WANTED_SPARE_MW = 1.0
# Prices per MW, against 1 for the spare: small moves keep the centre near the forecast.
_REDISPATCH_COST = 1e-6
_ERROR_COST = 1e-5
_CLEARLY_EMPTY_MW = 1e-2


class _LeastOverload(BlockProgram):
    """For any error. Once many limits prove the region empty, the rest are left out."""

    def __init__(self, constraints: Constraints) -> None:
        unbounded = Block(-FARTHEST_MW, FARTHEST_MW)
        super().__init__(constraints, [unbounded], overload_cost=1.0, by_rating=True)

    def _is_hopeless(self, values: Floats) -> bool:
        return (
            len(self.keys) > MOST_OVERLOADS and self._highs.getObjectiveValue() > _CLEARLY_EMPTY_MW
        )


def anywhere(constraints: Constraints) -> tuple[Constraints, Centre | Facet]:
    levers = [
        Block(constraints.lower_mw, 0, -_REDISPATCH_COST),
        Block(0, constraints.upper_mw, _REDISPATCH_COST),
    ]
    spare = Block(-np.inf, _WANTED_SPARE_MW, -1.0)
    program = BlockProgram(constraints, [Block(0, 0), Block(0, 0)], levers, spare=spare)
    optimum = program.solve()
    if optimum is None or program.spare_mw(optimum) < ENOUGH_SPARE_MW:
        program.set_errors(Block(-FARTHEST_MW, 0, -_ERROR_COST), 0)
        program.set_errors(Block(0, FARTHEST_MW, _ERROR_COST), 1)
        optimum = program.solve()
    lps = program.runs
    if optimum is None or program.spare_mw(optimum) < LEAST_SPARE_MW:
        least_overload = _LeastOverload(constraints)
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
        if program.spare_mw(optimum) < LEAST_SPARE_MW:
            rows = constraints.rows(optimum.keys)
            short_mw = rows.excess_mw(optimum.redispatch_mw, optimum.error_mw)
            short_mw += LEAST_SPARE_MW * constraints.can_move(rows)
            constraints = constraints.eased(optimum.keys[short_mw > 0], short_mw[short_mw > 0])
    rows = constraints.rows(optimum.keys)
    movable = constraints.can_move(rows)
    tightest_first = np.argsort(-rows.excess_mw(optimum.redispatch_mw, optimum.error_mw))
    tightest = constraints.limits.one_per_quantity(
        rows.keys[tightest_first[movable[tightest_first]]]
    )
    binding = np.union1d(tightest, optimum.keys[movable & (optimum.weights > NEGLIGIBLE)])
    stepped_mw = step_off_the_bounds(
        constraints, optimum.redispatch_mw, optimum.error_mw, optimum.keys
    )
    return constraints, Centre(*stepped_mw, binding, lps)


def _without_balance(constraints: Constraints) -> tuple[Constraints, Centre | Facet]:
    """For a deficit that the reserves and the errors cannot meet, whatever the limits."""
    unbounded = Block(-FARTHEST_MW, FARTHEST_MW)
    program = BlockProgram(constraints, [unbounded], overload_cost=0.0, imbalance_cost=1.0)
    nearest = program.solve_feasible()
    if nearest.objective > OUTSIDE_MW:
        return constraints, program.facet(nearest)
    if not nearest.objective:
        raise SolveError("HiGHS found no solution to a linear program that has one")
    balanced = constraints.balanced_at(nearest.redispatch_mw, nearest.error_mw)
    return anywhere(balanced)
