"""The three questions put to the region: how far along a ray, how far out, and how far at most."""

from dataclasses import dataclass

import numpy as np

from gridpab.arrays import Floats
from gridpab.model.constraints import Constraints
from gridpab.model.facet import Facet
from gridpab.region.block_program import Block, BlockProgram, beyond_the_reserves
from gridpab.region.program import AffineProgram


@dataclass(frozen=True)
class Hit:
    """`redispatch_mw` serves origin + `reach` * direction; `facet` stops it, if anything does."""

    reach: float
    redispatch_mw: Floats
    facet: Facet | None


class RayOracle(AffineProgram):
    """Maximises t such that origin + t * direction is dispatchable. The origin must be."""

    def __init__(self, constraints: Constraints, origin_mw: Floats) -> None:
        super().__init__(constraints, origin_mw, np.zeros((len(origin_mw), 1)), 0, 1, cost=-1)

    def shoot(self, direction_mw: Floats, farthest: float = 1.0) -> Hit:
        # The column is in MW whatever the direction's length, so that tolerances are too.
        length_mw = float(np.abs(direction_mw).max()) or 1.0
        self._axes = direction_mw[:, None] / length_mw
        column = self.constraints.lever_count
        self._highs.changeColBounds(column, 0, farthest * length_mw)
        for row, value in enumerate((self._on_errors @ self._axes[:, 0]).tolist()):
            self._highs.changeCoeff(row, column, value)
        optimum = self.solve_feasible()
        reach = float(optimum.values[column] / length_mw)
        stopped = reach < farthest * (1 - 1e-12)
        return Hit(reach, optimum.redispatch_mw, self.facet(optimum) if stopped else None)


class ViolationOracle(BlockProgram):
    """Appendix I, (18)-(20): the fewest MW by which reserves, balances and limits must give."""

    def __init__(self, constraints: Constraints) -> None:
        levers = beyond_the_reserves(constraints)
        super().__init__(constraints, levers, [Block(0, 0)], overload_cost=1.0, imbalance_cost=1.0)
        self.swamped = False

    def measure(self, error_mw: Floats) -> tuple[float, Facet | None]:
        """The violation in MW and, when there is one, a valid inequality that shows it.

        For a point that leaves the oracle `swamped`, the violation is a lower bound.
        """
        self.set_errors(Block(error_mw, error_mw))
        optimum = self.solve_feasible()
        self.swamped = not optimum.complete
        if optimum.objective <= 1e-9:
            return 0.0, None
        return optimum.objective, self.facet(optimum)


class SupportOracle(BlockProgram):
    """Maximises a direction over the part of the region within a box of errors."""

    def __init__(self, constraints: Constraints, low_mw: Floats, high_mw: Floats) -> None:
        levers = Block(constraints.lower_mw, constraints.upper_mw)
        super().__init__(constraints, [levers], [Block(low_mw, high_mw)])
        self._box_mw = low_mw, high_mw

    def farthest(self, direction: Floats) -> tuple[Floats, Facet] | None:
        """The farthest error and the inequality that the limits put there; None if it is empty.

        The inequality has `direction` as its normal unless the box is what stops the search.
        """
        self.set_errors(Block(*self._box_mw, -direction))
        optimum = self.solve()
        return None if optimum is None else (optimum.error_mw, self.facet(optimum))
