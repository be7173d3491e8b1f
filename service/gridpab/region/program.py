"""Linear programs over the constraints, in HiGHS, with limits added only once they are broken."""

from collections.abc import Sequence
from dataclasses import dataclass

import highspy
import numpy as np

from gridpab.arrays import Floats, Ints
from gridpab.errors import SolveError
from gridpab.region.constraints import Constraints
from gridpab.region.facet import Facet
from gridpab.region.limits import without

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
_LOOKED_FOR_SPARE_MW = 1e-2
_MOST_RESTARTS = 2
_OPTIMAL = highspy.HighsModelStatus.kOptimal
_INFEASIBLE = highspy.HighsModelStatus.kInfeasible


@dataclass(frozen=True)
class Block:
    """One variable per lever or per plant. A scalar stands for all of them."""

    lower: Floats | float
    upper: Floats | float
    cost: Floats | float = 0.0


@dataclass(frozen=True)
class Optimum:
    """`weights` (by `keys`) and `balance` are the multipliers that `Constraints.combine` takes."""

    objective: float
    redispatch_mw: Floats
    error_mw: Floats
    keys: Ints
    weights: Floats
    balance: Floats
    values: Floats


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
            redispatch_mw, error_mw = self._dispatch(values)
            broken = self._broken(redispatch_mw, error_mw)
            if not len(broken):
                duals = -np.array(solution.row_dual)
                islands = self.constraints.island_count
                objective = self._highs.getObjectiveValue()
                weights, balance = duals[islands:], duals[:islands]
                return Optimum(
                    objective, redispatch_mw, error_mw, self.keys, weights, balance, values
                )
            if len(missing := without(broken, self.keys)):
                self.add_limits(missing)
            elif restarts < _MOST_RESTARTS:
                # After many updates of its factorisation, HiGHS drifts unawares past a limit.
                restarts += 1
                self._highs.clearSolver()
            else:
                raise SolveError("HiGHS returned a redispatch that breaks a limit it was given")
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

    def _broken(self, redispatch_mw: Floats, error_mw: Floats) -> Ints:
        return self.constraints.violated(redispatch_mw, error_mw)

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


class BlockProgram(LazyProgram):
    """The redispatch is the sum of the `levers` blocks and the error that of the `plants` blocks.

    With `overload_cost` each limit, and with `imbalance_cost` each balance, may be broken at that
    price per MW. `spare` is one more variable, the MW kept free on each limit that can move.
    """

    def __init__(
        self,
        constraints: Constraints,
        levers: Sequence[Block],
        plants: Sequence[Block],
        *,
        overload_cost: float | None = None,
        imbalance_cost: float | None = None,
        spare: Block | None = None,
    ) -> None:
        islands = constraints.island_count
        imbalance = Block(0, 0) if imbalance_cost is None else Block(0, np.inf, imbalance_cost)
        sized = [
            *((block, constraints.lever_count) for block in levers),
            *((block, constraints.plant_count) for block in plants),
            (imbalance, 2 * islands),
            (spare or Block(0, 0), 1),
        ]
        lower, upper, cost = (
            np.concatenate([np.full(size, getattr(block, part), float) for block, size in sized])
            for part in ("lower", "upper", "cost")
        )
        super().__init__(constraints, lower, upper, cost)
        self._lever_blocks, self._plant_blocks = len(levers), len(plants)
        self._first_plant = len(levers) * constraints.lever_count
        self._spare_column = len(cost) - 1
        self._overload_cost = overload_cost
        self._least_spare_mw = _LOOKED_FOR_SPARE_MW if spare else 0.0
        rest = np.hstack([np.eye(islands), -np.eye(islands), np.zeros((islands, 1))])
        balances = self._spread(constraints.lever_balance, constraints.plant_balance, rest)
        self._add_rows(balances, np.zeros(islands), np.zeros(islands))

    def set_plants(self, block: Block, position: int = 0) -> None:
        """Replaces one of the plant blocks; the next solve starts from the last one's basis."""
        count = self.constraints.plant_count
        columns = (self._first_plant + position * count + np.arange(count)).astype(np.int32)
        lower, upper = np.full(count, block.lower, float), np.full(count, block.upper, float)
        self._highs.changeColsBounds(count, columns, lower, upper)
        self._highs.changeColsCost(count, columns, np.full(count, block.cost, float))

    def spare_mw(self, optimum: Optimum) -> float:
        return float(optimum.values[self._spare_column])

    def overload_mw(self, optimum: Optimum) -> Floats:
        """By `optimum.keys`, for a program with an `overload_cost`."""
        return optimum.values[self._spare_column + 1 :]

    def add_limits(self, keys: Ints) -> None:
        rows = self.constraints.rows(keys)
        rest = np.zeros((len(keys), 2 * self.constraints.island_count + 1))
        rest[:, -1] = self.constraints.can_move(rows) if self._least_spare_mw else 0
        first_row = self.constraints.island_count + len(self.keys)
        matrix = self._spread(rows.levers, rows.plants, rest)
        self._add_rows(matrix, np.full(len(keys), -np.inf), rows.headroom_mw)
        self.keys = np.concatenate([self.keys, keys])
        if self._overload_cost is not None:
            for row in range(first_row, first_row + len(keys)):
                at = np.array([row], dtype=np.int32)
                self._highs.addCol(self._overload_cost, 0, np.inf, 1, at, np.array([-1.0]))

    def _broken(self, redispatch_mw: Floats, error_mw: Floats) -> Ints:
        # Here a limit in the program may rightly be broken, and must not hide one that is not.
        return self.constraints.violated(
            redispatch_mw, error_mw, known=self.keys, spare_mw=self._least_spare_mw
        )

    def _spread(self, levers: Floats, plants: Floats, rest: Floats) -> Floats:
        return np.hstack([*[levers] * self._lever_blocks, *[plants] * self._plant_blocks, rest])

    def _dispatch(self, values: Floats) -> tuple[Floats, Floats]:
        end = self._first_plant + self._plant_blocks * self.constraints.plant_count
        levers = values[: self._first_plant].reshape(self._lever_blocks, -1)
        plants = values[self._first_plant : end].reshape(self._plant_blocks, -1)
        return levers.sum(axis=0), plants.sum(axis=0)
