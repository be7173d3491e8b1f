"""The polytope that the traditional method cuts down to the region."""

from dataclasses import dataclass

import numpy as np

from gridpab.arrays import Bools, Floats, Ints
from gridpab.backends.highs import LinearProgram
from gridpab.deadline import expired
from gridpab.errors import SolveError

# A row that moves the polytope by no more than this is redundant; one this near a point is active.
TOUCH_MW = 1e-6


@dataclass(frozen=True, eq=False)
class FaceBox:
    """The points `corner_mw` + `edges_mw` @ s, for s from 0 to 1."""

    corner_mw: Floats
    edges_mw: Floats


class Outer:
    """`normals` @ x <= `limits_mw` over the `live` rows, of which the first are a box.

    HiGHS gets the dual LP, with a column for each row: its basis stays as small as the dimension.
    """

    def __init__(self, dimension: int, half_width_mw: float) -> None:
        self.dimension = dimension
        self.half_width_mw = half_width_mw
        self.normals: Floats = np.zeros((0, dimension))
        self.limits_mw: Floats = np.zeros(0)
        self.live: Bools = np.zeros(0, dtype=bool)
        self.runs = 0
        self._axes = np.arange(dimension, dtype=np.int32)
        self._highs = LinearProgram(
            presolve="off",
            simplex_scale_strategy=0,
            primal_feasibility_tolerance=1e-10,
            dual_feasibility_tolerance=1e-8,
        )
        self._highs.add_rows(np.zeros((dimension, 0)), 0, 0)
        for normal in np.vstack([np.eye(dimension), -np.eye(dimension)]):
            self.add(normal, half_width_mw)

    def add(self, normal: Floats, limit_mw: float) -> int:
        self.normals = np.vstack([self.normals, normal])
        self.limits_mw = np.append(self.limits_mw, limit_mw)
        self.live = np.append(self.live, True)
        self._highs.addCol(limit_mw, 0, np.inf, self.dimension, self._axes, normal)
        return len(self.live) - 1

    def drop_if_redundant(self, row: int) -> bool:
        limit_mw = self.limits_mw[row]
        self._highs.changeColCost(row, limit_mw + 1)
        redundant = self.normals[row] @ self._farthest(self.normals[row]) <= limit_mw + TOUCH_MW
        self._highs.changeColCost(row, limit_mw)
        if redundant:
            self._highs.changeColBounds(row, 0, 0)
        self.live[row] = not redundant
        return bool(redundant)

    def corners(self, row: int, directions: Floats, deadline: float | None) -> Floats:
        """Corners of a needed row's face, among them the farthest in each direction.

        At the deadline, the directions that are left go without.
        """
        self._highs.changeColBounds(row, -np.inf, np.inf)
        found = []
        while len(directions) and not expired(deadline):
            found.append(self._farthest(directions[0]))
            directions = directions[1:]
            # The same basis is optimal for every direction within the cone of its rows.
            basis = self._highs.getBasicVariables()[1]  # type: ignore[attr-defined]
            if len(directions) and basis.min() >= 0:
                multipliers = np.linalg.solve(self.normals[basis].T, directions.T)
                directions = directions[(multipliers[basis != row] < 0).any(axis=0)]
        self._highs.changeColBounds(row, 0, np.inf)
        return np.array(found).reshape(-1, self.dimension)

    def reaching(self, box: FaceBox) -> Ints:
        """The live rows that touch or cut a box."""
        peak_mw = self.normals @ box.corner_mw + (self.normals @ box.edges_mw).clip(0).sum(axis=1)
        return np.flatnonzero(self.live & (peak_mw >= self.limits_mw - TOUCH_MW))

    def active(self, rows: Ints, points_mw: Floats) -> Bools:
        """Points x rows: which point lies on which row."""
        return points_mw @ self.normals[rows].T >= self.limits_mw[rows] - TOUCH_MW

    def _farthest(self, direction: Floats) -> Floats:
        self.runs += 1
        for axis, value in enumerate(direction.tolist()):
            self._highs.changeRowBounds(axis, value, value)
        if not self._highs.settle():
            self._highs.clearSolver()
            if not self._highs.settle():
                raise SolveError("HiGHS found no corner of a polytope that has one")
        return np.array(self._highs.getSolution().row_dual)
