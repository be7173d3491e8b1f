"""Linear programs over the constraints, in HiGHS, with limits added only once they are broken."""

from dataclasses import dataclass

import numpy as np

from gridpab.arrays import Floats, Ints
from gridpab.backends.highs import LinearProgram
from gridpab.errors import SolveError
from gridpab.model.constraints import Constraints
from gridpab.model.facet import OUTSIDE_MW, Facet
from gridpab.model.limits import without

HIGHS_OPTIONS: dict[str, str | float] = {
    "presolve": "off",
    "solver": "simplex",
    # The simplex can cycle on degenerate programs, and a live check must end.
    "simplex_iteration_limit": 20_000,
    "ipm_iteration_limit": 500,
    "simplex_scale_strategy": 0,
    # Devex. Steepest edge costs a solve for each row whenever the ray changes.
    "simplex_dual_edge_weight_strategy": 1,
    "primal_feasibility_tolerance": 1e-8,
    "dual_feasibility_tolerance": 1e-9,
}
# HiGHS can pass its own rows unawares, most after many warm solves. This much changes no verdict.
_MOST_DRIFT_MW = OUTSIDE_MW / 10
_MOST_RESTARTS = 2
# Stands for no bound on an error.
FARTHEST_MW = 1e7


@dataclass(frozen=True)
class Block:
    """The bounds and costs of like variables. A scalar stands for all of them."""

    lower: Floats | float
    upper: Floats | float
    cost: Floats | float = 0.0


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
        self._highs = LinearProgram(**HIGHS_OPTIONS)
        self._highs.add_columns(lower, upper, cost)

    def add_limits(self, keys: Ints) -> None:
        raise NotImplementedError

    def dispatch(self, values: Floats) -> tuple[Floats, Floats]:
        """The redispatch and the error that the columns stand for."""
        raise NotImplementedError

    def solve(self) -> Optimum | None:
        """The optimum under all limits, or None when there is no feasible point."""
        restarts = 0
        while True:
            self.runs += 1
            if not self._highs.settle():
                return None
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
                found = objective, *self.dispatch(values), self.keys, weights, balance, values
                return Optimum(*found, complete=not len(missing))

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
        redispatch_mw, error_mw = self.dispatch(values)
        broken = self.constraints.violated(redispatch_mw, error_mw)
        if len(missing := without(broken, self.keys)) or not len(broken):
            return missing, 0.0
        excess_mw = self.constraints.rows(self.keys).excess_mw(redispatch_mw, error_mw)
        missing = self.constraints.violated(redispatch_mw, error_mw, known=self.keys)
        return missing, float(excess_mw.clip(0).sum())

    def _is_hopeless(self, values: Floats) -> bool:
        return False


class AffineProgram(LazyProgram):
    """The columns are the levers, then x within its bounds. The error is origin + axes @ x."""

    def __init__(self, constraints: Constraints, origin_mw: Floats, axes: Floats, x: Block) -> None:
        ones = np.ones(axes.shape[1])
        super().__init__(
            constraints,
            np.append(constraints.lower_mw, x.lower * ones),
            np.append(constraints.upper_mw, x.upper * ones),
            np.append(np.zeros(constraints.lever_count), x.cost * ones),
        )
        self.origin_mw, self.axes = origin_mw, axes
        self._on_errors = constraints.error_balance  # Of every row so far.
        taken_mw = constraints.deficit_mw - self._on_errors @ origin_mw
        balances = np.hstack([constraints.lever_balance, self._on_errors @ axes])
        self._highs.add_rows(balances, taken_mw, taken_mw)

    def add_limits(self, keys: Ints) -> None:
        rows = self.constraints.rows(keys)
        free_mw = rows.headroom_mw - rows.errors @ self.origin_mw
        self._highs.add_rows(np.hstack([rows.levers, rows.errors @ self.axes]), -np.inf, free_mw)
        self._on_errors = np.vstack([self._on_errors, rows.errors])
        self.keys = np.concatenate([self.keys, keys])

    def dispatch(self, values: Floats) -> tuple[Floats, Floats]:
        levers = self.constraints.lever_count
        return values[:levers], self.origin_mw + self.axes @ values[levers:]
