"""Whether one valid boundary can exclude all of some points.

It can exactly when their convex hull misses the region. So one LP gives either the boundary, which
is a u of (12)-(13), or a dispatchable average of a few of the points, which no u excludes together.
"""

from dataclasses import dataclass

import numpy as np

from gridpab.arrays import Floats, Ints
from gridpab.model.constraints import Constraints
from gridpab.model.facet import Facet
from gridpab.region.program import LazyProgram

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


@dataclass(frozen=True, eq=False)
class Inside:
    """A dispatchable error and a redispatch that serves it."""

    redispatch_mw: Floats
    error_mw: Floats


class HullOracle(LazyProgram):
    """Maximises sum(m) such that centre + sum(m[k] * (point[k] - centre)) is dispatchable."""

    def __init__(self, constraints: Constraints, centre: Inside, points_mw: Floats) -> None:
        levers, count = constraints.lever_count, len(points_mw)
        super().__init__(
            constraints,
            np.append(constraints.lower_mw, np.zeros(count)),
            np.append(constraints.upper_mw, np.zeros(count)),
            np.append(np.zeros(levers), -np.ones(count)),
        )
        self._centre, self._points_mw = centre, points_mw
        self._offsets_mw = (points_mw - centre.error_mw).T
        self._open = np.zeros(count, dtype=bool)
        taken_mw = -constraints.plant_balance @ centre.error_mw
        balances = np.c_[constraints.lever_balance, constraints.plant_balance @ self._offsets_mw]
        self._add_rows(balances, taken_mw, taken_mw)
        reach = np.append(np.zeros(levers), np.ones(count))
        self._add_rows(reach[None], np.zeros(1), np.full(1, _MOST_REACH))

    def separate(self, points: Ints) -> Facet | Conflict:
        """A valid boundary that all these points cross, or a conflict among them."""
        wanted = np.zeros(len(self._open), dtype=bool)
        wanted[points] = True
        changed = np.flatnonzero(wanted != self._open)
        levers = self.constraints.lever_count
        upper = np.where(wanted[changed], 2 * _MOST_REACH, 0.0)
        columns = (levers + changed).astype(np.int32)
        self._highs.changeColsBounds(len(changed), columns, np.zeros(len(changed)), upper)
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

    def add_limits(self, keys: Ints) -> None:
        rows = self.constraints.rows(keys)
        free_mw = rows.headroom_mw - rows.plants @ self._centre.error_mw
        matrix = np.c_[rows.levers, rows.plants @ self._offsets_mw]
        self._add_rows(matrix, np.full(len(keys), -np.inf), free_mw)
        self.keys = np.concatenate([self.keys, keys])

    def _dispatch(self, values: Floats) -> tuple[Floats, Floats]:
        levers = self.constraints.lever_count
        return values[:levers], self._centre.error_mw + self._offsets_mw @ values[levers:]
