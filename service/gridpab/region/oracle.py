"""The questions put to the region: how far along a ray, how far out, and where a plane cuts it."""

from dataclasses import dataclass

import numpy as np

from gridpab.arrays import Floats
from gridpab.model.constraints import Constraints
from gridpab.model.facet import OUTSIDE_MW, Facet
from gridpab.region.block_program import BlockProgram, beyond_the_reserves
from gridpab.region.program import AffineProgram, Block

# In a flat region, a ray that is nearly flat too magnifies the rounding of its origin.
_BACKWARD_MW = 1e-2


@dataclass(frozen=True)
class Hit:
    """`redispatch_mw` serves origin + `reach` * direction; `facet` stops it, if anything does."""

    reach: float
    redispatch_mw: Floats
    facet: Facet | None


class RayOracle(AffineProgram):
    """Maximises t such that origin + t * direction is dispatchable. The origin must be."""

    def __init__(self, constraints: Constraints, origin_mw: Floats) -> None:
        super().__init__(constraints, origin_mw, np.zeros((len(origin_mw), 1)), Block(0, 1, -1))

    def shoot(self, direction_mw: Floats, farthest: float = 1.0) -> Hit:
        # The column is in MW whatever the direction's length, so that tolerances are too.
        length_mw = float(np.abs(direction_mw).max()) or 1.0
        self.axes = direction_mw[:, None] / length_mw
        column = self.constraints.lever_count
        self._highs.changeColBounds(column, -_BACKWARD_MW, farthest * length_mw)
        for row, value in enumerate((self._on_errors @ self.axes[:, 0]).tolist()):
            self._highs.changeCoeff(row, column, value)
        optimum = self.solve_feasible()
        reach = float(optimum.values[column] / length_mw)
        stopped = reach < farthest * (1 - 1e-12)
        return Hit(reach, optimum.redispatch_mw, self.facet(optimum) if stopped else None)


class ViolationOracle(BlockProgram):
    """Appendix I, (18)-(20): the fewest MW by which reserves, balances and limits must give."""

    def __init__(self, constraints: Constraints) -> None:
        levers = beyond_the_reserves(constraints)
        super().__init__(constraints, [Block(0, 0)], levers, overload_cost=1.0, imbalance_cost=1.0)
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

    def nearest(self, low_mw: Floats, high_mw: Floats) -> Floats:
        """The error between these two whose violation is least."""
        self.set_errors(Block(low_mw, high_mw))
        return self.solve_feasible().error_mw.clip(low_mw, high_mw)


def outline(constraints: Constraints, origin_mw: Floats, axes: Floats, half_width: float) -> Floats:
    """Corners (s, t) of the points origin + s * axes[0] + t * axes[1] inside, within a square.

    Cuts the square at each corner that is outside; the region is convex, so the rest is inside.
    """
    oracle = ViolationOracle(constraints)
    corners: Floats = half_width * np.array([[-1.0, -1], [1, -1], [1, 1], [-1, 1]])
    inside: set[bytes] = set()
    while unchecked := [corner for corner in corners if corner.tobytes() not in inside]:
        violation_mw, facet = oracle.measure(origin_mw + unchecked[0] @ axes)
        if facet is None or violation_mw <= OUTSIDE_MW:
            inside.add(unchecked[0].tobytes())
        else:
            excess_mw = facet.excess_mw(origin_mw + corners @ axes)
            corners = _cut(corners, excess_mw / facet.largest_multiplier)
    return corners


def _cut(corners: Floats, excess_mw: Floats) -> Floats:
    excess_mw = np.where(np.abs(excess_mw) < 1e-8, 0, excess_mw)
    kept = []
    for at, here_mw in enumerate(excess_mw):
        following = (at + 1) % len(corners)
        if here_mw <= 0:
            kept.append(corners[at])
        if here_mw * excess_mw[following] < 0:
            share = here_mw / (here_mw - excess_mw[following])
            kept.append(corners[at] + share * (corners[following] - corners[at]))
    return np.array(kept).reshape(-1, 2)
