"""Linear programs in HiGHS, which is set up here and nowhere else."""

import math
from collections.abc import Callable
from typing import TypeVar

import highspy
import numpy as np

from gridpab.arrays import Floats, Ints
from gridpab.deadline import OutOfTime, seconds_left
from gridpab.errors import SolveError

SMALLEST_ENTRY = 1e-12
_ALWAYS = {"output_flag": False, "threads": 1, "small_matrix_value": SMALLEST_ENTRY}
_OPTIMAL, _INFEASIBLE = highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kInfeasible
_T = TypeVar("_T")


class LinearProgram(highspy.Highs):
    """A minimisation that keeps its basis between solves. Solve it only by the methods here."""

    def __init__(self, **options: str | float) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        self._is_timed = False
        for name, value in (_ALWAYS | options).items():
            self.setOptionValue(name, value)

    def add_columns(self, lower: Floats, upper: Floats, cost: Floats) -> None:
        self.addVars(len(cost), lower, upper)
        self.set_costs(np.arange(self.getNumCol() - len(cost), self.getNumCol()), cost)

    def add_rows(self, matrix: Floats, lower: Floats | float, upper: Floats | float) -> None:
        rows, columns = np.nonzero(np.abs(matrix) > SMALLEST_ENTRY)
        count, entries = len(matrix), matrix[rows, columns]
        starts = np.searchsorted(rows, np.arange(count)).astype(np.int32)
        bounds = np.full(count, lower, float), np.full(count, upper, float)
        self.addRows(count, *bounds, len(entries), starts, columns.astype(np.int32), entries)

    def set_costs(self, columns: Ints, cost: Floats | float) -> None:
        count = len(columns)
        self.changeColsCost(count, columns.astype(np.int32), np.full(count, cost, float))

    def set_bounds(self, columns: Ints, lower: Floats | float, upper: Floats | float) -> None:
        bounds = np.full(len(columns), lower, float), np.full(len(columns), upper, float)
        self.changeColsBounds(len(columns), columns.astype(np.int32), *bounds)

    def attempt(self) -> bool:
        """Whether a single run reaches the optimum. It heeds `gridpab.deadline`."""
        if (left_s := seconds_left()) < math.inf or self._is_timed:
            # HiGHS counts its limit over all runs of one model.
            self.setOptionValue("time_limit", self.getRunTime() + left_s)
            self._is_timed = left_s < math.inf
        _on_own_scheduler(self.run)
        if self.getModelStatus() == highspy.HighsModelStatus.kTimeLimit:
            raise OutOfTime
        return self.getModelStatus() == _OPTIMAL

    def settle(self) -> bool:
        """True at the optimum, False where there is no feasible point, and else a SolveError."""
        if self.attempt():
            return True
        # A basis carried over can be singular, and rarely the simplex stalls without one.
        for solver in ("simplex", "ipm"):
            if self.getModelStatus() not in (_OPTIMAL, _INFEASIBLE):
                self.clearSolver()
                self.setOptionValue("solver", solver)
                self.attempt()
                self.setOptionValue("solver", "simplex")
        if (status := self.getModelStatus()) not in (_OPTIMAL, _INFEASIBLE):
            raise SolveError(f"HiGHS stopped with: {self.modelStatusToString(status)}")
        return status == _OPTIMAL

    def blame(self) -> Floats:
        """Each row's part in the proof that no point is feasible; 1 for all without a proof."""
        _, has_ray, ray = _on_own_scheduler(self.getDualRay)  # type: ignore[attr-defined]
        return np.abs(ray) if has_ray else np.ones(self.getNumRow())


def _on_own_scheduler(solve: Callable[[], _T]) -> _T:
    """A thread's first solve starts a scheduler, which then refuses any other thread count.

    So none is taken over from the caller's own solves, and none is left behind for them.
    """
    highspy.Highs.resetGlobalScheduler(True)
    try:
        return solve()
    finally:
        highspy.Highs.resetGlobalScheduler(True)
