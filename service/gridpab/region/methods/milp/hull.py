"""Whether one valid boundary can exclude all of some points.

It can exactly when their convex hull misses the region. So one LP gives either the boundary, which
is a u of (12)-(13), or a dispatchable average of a few of the points, which no u excludes together.
"""

from dataclasses import dataclass

import numpy as np

from gridpab.arrays import Floats, Ints
from gridpab.model.constraints import Constraints
from gridpab.model.facet import Facet
from gridpab.region.centre.point import Centre
from gridpab.region.program import AffineProgram, Block

# Keeps the LP bounded. Above 1, it prefers averages deep in the region, which need fewer points.
_MOST_REACH = 4.0
_LEAST_SHARE = 1e-10


@dataclass(frozen=True, eq=False)
class Conflict:
    """No valid boundary excludes all of `points`: `redispatch_mw` serves their mean `error_mw`.

    The point with the largest share in that weighted mean comes first.
    """

    points: Ints
    redispatch_mw: Floats
    error_mw: Floats


class HullOracle(AffineProgram):
    """Maximises sum(m) such that centre + sum(m[k] * (point[k] - centre)) is dispatchable."""

    def __init__(self, constraints: Constraints, centre: Centre, points_mw: Floats) -> None:
        offsets_mw = (points_mw - centre.error_mw).T
        super().__init__(constraints, centre.error_mw, offsets_mw, Block(0, 0, -1))
        self._centre, self._points_mw = centre, points_mw
        self._open = np.zeros(len(points_mw), dtype=bool)
        reach = np.append(np.zeros(constraints.lever_count), np.ones(len(points_mw)))
        self._highs.add_rows(reach[None], 0, _MOST_REACH)

    def separate(self, points: Ints) -> Facet | Conflict:
        """A valid boundary that all these points cross, or a conflict among them."""
        wanted = np.zeros(len(self._open), dtype=bool)
        wanted[points] = True
        changed = np.flatnonzero(wanted != self._open)
        levers = self.constraints.lever_count
        self._highs.set_bounds(levers + changed, 0, wanted[changed] * 2.0 * _MOST_REACH)
        self._open = wanted

        optimum = self.solve_feasible()
        shares = optimum.values[levers:]
        reach = float(shares.sum())
        members = np.flatnonzero(wanted & (shares > _LEAST_SHARE))
        if reach < 1:
            facet = self.constraints.combine(optimum.keys, optimum.weights[1:], optimum.balance)
            crossed = facet.crossed_by(self._points_mw[points])
            if crossed.all():
                return facet
            # The hull misses the region by less than rounding, which counts as meeting it.
            members = np.union1d(members, points[~crossed])
        centre, back = self._centre, 1 / max(reach, 1.0)
        return Conflict(
            members[np.argsort(-shares[members], kind="stable")],
            centre.redispatch_mw + back * (optimum.redispatch_mw - centre.redispatch_mw),
            centre.error_mw + back * (optimum.error_mw - centre.error_mw),
        )

    def reduced(self, conflict: Conflict) -> Conflict:
        """A conflict within this one from which no point can be left out."""
        for point in conflict.points[::-1]:
            if len(conflict.points) > 2 and point in conflict.points:
                smaller = self.separate(conflict.points[conflict.points != point])
                if isinstance(smaller, Conflict):
                    conflict = smaller
        return conflict
