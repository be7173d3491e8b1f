"""Linear programs over the constraints, in HiGHS, with limits added only once they are broken."""

from dataclasses import dataclass

import highspy
import numpy as np

from gridpab.arrays import Floats, Ints
from gridpab.errors import SolveError
from gridpab.model.constraints import Constraints
from gridpab.model.facet import OUTSIDE_MW, Facet
from gridpab.model.limits import without

_OPTIONS: dict[str, str | int | float | bool] = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "threads": 1,
    # The simplex can cycle on degenerate programs, and a live check must end.
    "simplex_iteration_limit": 20_000,
    "ipm_iteration_limit": 500,
    "simplex_scale_strategy": 0,
    "small_matrix_value": 1e-12,
    "primal_feasibility_tolerance": 1e-8,
    "dual_feasibility_tolerance": 1e-9,
}
# HiGHS can pass its own rows unawares, most after many warm solves. This much changes no verdict.
_MOST_DRIFT_MW = OUTSIDE_MW / 10
_MOST_RESTARTS = 2
_OPTIMAL = highspy.HighsModelStatus.kOptimal
_INFEASIBLE = highspy.HighsModelStatus.kInfeasible


@dataclass(frozen=True)
class Optimum:
    """`weights` (by `keys`) and `balance` are the multipliers that `Constraints.combine` takes.

    It is not `complete` where so many limits are overloaded that the rest were left out; the
    objective is then a lower bound.
    """

    objective: float
    redispatch_mw: Floats
    error_mw: Floats
    keys: Ints
    weights: Floats
    balance: Floats
    values: Floats
    complete: bool


class LazyProgram:
    """Minimises over the balances and every limit. Subclasses say what the columns mean."""

    def __init__(self, constraints: Constraints, lower: Floats, upper: Floats, cost: Floats):
        self.constraints = constraints
        self.keys: Ints = np.zeros(0, dtype=np.int64)
        self.runs = 0
        self._highs = highspy.Highs()  # type: ignore[no-untyped-call]
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)
        self._highs.addVars(len(cost), lower, upper)
        self._highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)

    def add_limits(self, keys: Ints) -> None:
        raise NotImplementedError

    def _dispatch(self, values: Floats) -> tuple[Floats, Floats]:
        """The redispatch and the error that the columns stand for."""
        raise NotImplementedError

    def solve(self) -> Optimum | None:
        """The optimum under all limits, or None when there is no feasible point."""
        restarts = 0
        while self._run():
            solution = self._highs.getSolution()
            values = np.array(solution.col_value)
            missing, drift_mw = self._broken(values)
            if len(missing) and not self._is_hopeless(values):
                self.add_limits(missing)
            elif drift_mw > _MOST_DRIFT_MW:
                if (restarts := restarts + 1) > _MOST_RESTARTS:
                    raise SolveError("HiGHS returned a redispatch that breaks a limit it was given")
                self._highs.clearSolver()
            else:
                duals = -np.array(solution.row_dual)
                balance, weights = np.split(duals, [self.constraints.island_count])
                objective = self._highs.getObjectiveValue()
                found = objective, *self._dispatch(values), self.keys, weights, balance, values
                return Optimum(*found, complete=not len(missing))
        return None

    def solve_feasible(self) -> Optimum:
        """For programs that are feasible by construction."""
        optimum = self.solve()
        if optimum is None:
            self._highs.clearSolver()
            optimum = self.solve()
        if optimum is None:
            raise SolveError("HiGHS found no solution to a linear program that has one")
        return optimum

    def facet(self, optimum: Optimum) -> Facet:
        return self.constraints.combine(optimum.keys, optimum.weights, optimum.balance)

    def _broken(self, values: Floats) -> tuple[Ints, float]:
        """Broken limits to add or, if there are none, the MW by which those held are passed."""
        redispatch_mw, error_mw = self._dispatch(values)
        broken = self.constraints.violated(redispatch_mw, error_mw)
        if len(missing := without(broken, self.keys)) or not len(broken):
            return missing, 0.0
        rows = self.constraints.rows(self.keys)
        excess_mw = rows.levers @ redispatch_mw + rows.plants @ error_mw - rows.headroom_mw
        missing = self.constraints.violated(redispatch_mw, error_mw, known=self.keys)
        return missing, float(excess_mw.clip(0).sum())

    def _is_hopeless(self, values: Floats) -> bool:
        return False

    def _add_rows(self, matrix: Floats, lower: Floats, upper: Floats) -> None:
        rows, columns = np.nonzero(np.abs(matrix) > 1e-12)
        starts = np.searchsorted(rows, np.arange(len(matrix))).astype(np.int32)
        entries = matrix[rows, columns]
        self._highs.addRows(
            len(matrix), lower, upper, len(entries), starts, columns.astype(np.int32), entries
        )

    def _run(self) -> bool:
        self.runs += 1
        self._highs.run()
        # A basis carried over can be singular here, and rarely the simplex stalls without one.
        for solver in ("simplex", "ipm"):
            if self._highs.getModelStatus() in (_OPTIMAL, _INFEASIBLE):
                break
            self._highs.clearSolver()
            self._highs.setOptionValue("solver", solver)
            self._highs.run()
            self._highs.setOptionValue("solver", "simplex")
        status = self._highs.getModelStatus()
        if status not in (_OPTIMAL, _INFEASIBLE):
            raise SolveError(f"HiGHS stopped with: {self._highs.modelStatusToString(status)}")
        return status == _OPTIMAL
