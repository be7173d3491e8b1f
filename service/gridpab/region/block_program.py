"""Linear programs whose variables are blocks of levers and errors, with limits that may give."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from gridpab.arrays import Floats, Ints
from gridpab.model.constraints import Constraints
from gridpab.region.program import Block, LazyProgram, Optimum

_LOOKED_FOR_SPARE_MW = 1e-2
# A value in kW, or a historian's 9999, can overload thousands of branches.
MOST_OVERLOADS = 100
_CLEAR_OVERLOAD_MW = 1e-2
_LIMITS_A_ROUND = 30


def beyond_the_reserves(constraints: Constraints) -> list[Block]:
    """Blocks in which the levers may pass their bounds, at a price of 1 per MW."""
    levers = constraints.levers
    return [
        Block(levers.lower_mw, levers.upper_mw),
        Block(0, np.where(levers.raises, np.inf, 0), 1.0),
        Block(np.where(levers.lowers, -np.inf, 0), 0, -1.0),
    ]


class BlockProgram(LazyProgram):
    """The redispatch is the sum of the `levers` blocks and the error that of the `errors` blocks.

    By default, the levers are one block within their bounds.
    With `overload_cost` each limit, and with `imbalance_cost` each balance, may be broken at that
    price per MW. A branch pays once, for its worst overload, or once for each of its ratings
    `by_rating`. `spare` is one more variable, the MW kept free on each limit that can move.
    """

    def __init__(
        self,
        constraints: Constraints,
        errors: Sequence[Block],
        levers: Sequence[Block] = (),
        *,
        overload_cost: float | None = None,
        by_rating: bool = False,
        imbalance_cost: float | None = None,
        spare: Block | None = None,
    ) -> None:
        islands = constraints.island_count
        levers = levers or [Block(constraints.lower_mw, constraints.upper_mw)]
        imbalance = Block(0, 0) if imbalance_cost is None else Block(0, np.inf, imbalance_cost)
        sized = [
            *((block, constraints.lever_count) for block in levers),
            *((block, constraints.error_count) for block in errors),
            (imbalance, 2 * islands),
            (spare or Block(0, 0), 1),
        ]
        lower, upper, cost = (
            np.concatenate([np.full(size, getattr(block, part), float) for block, size in sized])
            for part in ("lower", "upper", "cost")
        )
        super().__init__(constraints, lower, upper, cost)
        self._lever_blocks, self._error_blocks = len(levers), len(errors)
        self._first_error = len(levers) * constraints.lever_count
        self._spare_column = len(cost) - 1
        self._overload_cost = overload_cost
        self._group = partial(constraints.limits.group, by_rating=by_rating)
        self._overloads: dict[int, int] = {}
        self._least_spare_mw = _LOOKED_FOR_SPARE_MW if spare else 0.0
        rest = np.hstack([np.eye(islands), -np.eye(islands), np.zeros((islands, 1))])
        balances = self._spread(constraints.lever_balance, constraints.error_balance, rest)
        self._highs.add_rows(balances, constraints.deficit_mw, constraints.deficit_mw)

    def set_errors(self, block: Block, position: int = 0) -> None:
        """Replaces one of the error blocks; the next solve starts from the last one's basis."""
        count = self.constraints.error_count
        columns = self._first_error + position * count + np.arange(count)
        self._highs.set_bounds(columns, block.lower, block.upper)
        self._highs.set_costs(columns, block.cost)

    def spare_mw(self, optimum: Optimum) -> float:
        return float(optimum.values[self._spare_column])

    def overloads(self, optimum: Optimum) -> tuple[Ints, Floats]:
        """The worst limit of each group that is overloaded, and by how many MW."""
        excess_mw = self.constraints.rows(optimum.keys).excess_mw(*self.dispatch(optimum.values))
        keys = optimum.keys[np.argsort(-excess_mw, kind="stable")]
        keys = keys[np.unique(self._group(keys), return_index=True)[1]]
        overload_mw = self._allowed_mw(optimum.values, keys)
        return keys[overload_mw > 0], overload_mw[overload_mw > 0]

    def add_limits(self, keys: Ints) -> None:
        rows = self.constraints.rows(keys)
        rest = np.zeros((len(keys), 2 * self.constraints.island_count + 1))
        rest[:, -1] = self.constraints.can_move(rows) if self._least_spare_mw else 0
        matrix = self._spread(rows.levers, rows.errors, rest)
        if self._overload_cost is not None:
            matrix = np.hstack([matrix, self._overload_columns(keys, self._overload_cost)])
        self._highs.add_rows(matrix, -np.inf, rows.headroom_mw)
        self.keys = np.concatenate([self.keys, keys])

    def _overload_columns(self, keys: Ints, cost: float) -> Floats:
        """These limits' entries for the overload variables, which are made as needed."""
        groups = self._group(keys).tolist()
        for group in groups:
            if group not in self._overloads:
                self._overloads[group] = len(self._overloads)
                self._highs.addCol(cost, 0, np.inf, 0, np.zeros(0, dtype=np.int32), np.zeros(0))
        entries = np.zeros((len(keys), len(self._overloads)))
        entries[np.arange(len(keys)), [self._overloads[group] for group in groups]] = -1
        return entries

    def _allowed_mw(self, values: Floats, keys: Ints) -> Floats:
        by_group_mw = np.zeros(self.constraints.sides)
        by_group_mw[list(self._overloads)] = values[self._spare_column + 1 :]
        return by_group_mw[self._group(keys)]

    def _broken(self, values: Floats) -> tuple[Ints, float]:
        # Here a limit in the program may rightly be broken, and must not hide one that is not.
        missing = self.constraints.violated(
            *self.dispatch(values),
            most=_LIMITS_A_ROUND,
            known=self.keys,
            spare_mw=self._least_spare_mw,
            allowed_mw=partial(self._allowed_mw, values) if self._overloads else None,
        )
        return missing, 0.0

    def _is_hopeless(self, values: Floats) -> bool:
        overloads_mw = values[self._spare_column + 1 :]
        return int(np.count_nonzero(overloads_mw > _CLEAR_OVERLOAD_MW)) > MOST_OVERLOADS

    def _spread(self, levers: Floats, errors: Floats, rest: Floats) -> Floats:
        return np.hstack([*[levers] * self._lever_blocks, *[errors] * self._error_blocks, rest])

    def dispatch(self, values: Floats) -> tuple[Floats, Floats]:
        end = self._first_error + self._error_blocks * self.constraints.error_count
        levers = values[: self._first_error].reshape(self._lever_blocks, -1)
        errors = values[self._first_error : end].reshape(self._error_blocks, -1)
        return levers.sum(axis=0), errors.sum(axis=0)
