"""The program for a box on a large grid, where each plant's response is a blend from a menu.

A response is how the levers answer one MW of one plant's error. The first ones are the linear rule
of the analytic centre, which respects limits that have no room. The program's prices then show
which further response of the groups would suit each plant, and that joins the menu. A blend is
charged the sum of its parts' loads on each limit, which is never too little.
"""

import numpy as np
from scipy import sparse

from gridpab.analysis.do_not_exceed.program import BoxProgram
from gridpab.arrays import Floats, Ints
from gridpab.backends.highs import SMALLEST_ENTRY
from gridpab.model.constraints import Constraints
from gridpab.model.facet import ROUNDING_MW
from gridpab.region.admission.centred import centred_rule
from gridpab.region.program import HIGHS_OPTIONS

# Each step of the fit smooths less. In the last, what is nearly 0 is made exactly 0, as a limit
# without room needs.
_SOFTNESS = (3e-2, 1e-2, 3e-3, 1e-3, 1e-4, 0.0)
_NEARLY_ZERO, _ZERO = 1e-4, 1e-13
# The prices of one solution are few and fickle, so earlier ones count too, and none is 0.
_PRICES_KEPT, _LEAST_PRICE = 0.5, 0.1
_MOST_IMBALANCE = 1e-10


class MenuProgram(BoxProgram):
    _OPTIONS = HIGHS_OPTIONS | {"dual_feasibility_tolerance": 1e-7}

    def __init__(
        self, constraints: Constraints, group: Ints, least_mw: Floats, steps_mw: Floats
    ) -> None:
        super().__init__(constraints, group, least_mw, steps_mw)
        groups, plants = self._shares.shape[1], constraints.error_count
        self._width_rows = self._add_rows([(self._half_width[:, None], 1.0)], 0, 0)
        self._reach_rows = self._add_rows([(self._reach[:, None], -1.0)], 0, 0)
        self._limit_rows = self._columns = self._owner = np.zeros(0, dtype=np.int64)
        self._menu, self._latest = (
            np.zeros((constraints.lever_count, 0)),
            np.zeros((plants, groups)),
        )
        self._limits = constraints.rows(self.keys)
        self._size_mw = (constraints.upper_mw - constraints.lower_mw) @ (self._shares > 0)
        # What a MW costs of each group's reach, and then of each limit.
        self._prices, self._duals = np.full(groups, 1 / (groups or 1)), np.zeros(0)

    def add_limits(self, keys: Ints) -> None:
        rows = self._constraints.rows(keys)
        loads = np.abs(rows.levers @ self._menu + rows.errors[:, self._owner])
        terms = [(self._redispatch, rows.levers), (self._centre, rows.errors)]
        # Half of what the proof allows keeps a limit without room from defeating the simplex.
        most_mw = rows.headroom_mw + ROUNDING_MW / 2
        added = self._add_rows([*terms, (self._columns, loads)], -np.inf, most_mw)
        self.keys, self._limit_rows = np.append(self.keys, keys), np.append(self._limit_rows, added)
        self._limits = self._constraints.rows(self.keys)
        self._prices = np.append(self._prices, np.full(len(keys), self._prices.mean()))

    def offer_rule_at(self, error_mw: Floats) -> None:
        responses = centred_rule(self._constraints, self._limits, error_mw[None])[:, :-1]
        self._offer(responses, self._bound_rows, np.r_[np.abs(responses), -np.abs(responses)])

    def extend(self) -> bool:
        groups = len(self._size_mw)
        rows = np.append(self._reach_rows, self._limit_rows)
        latest = np.abs(np.append(self._duals, 0)[rows.clip(max=len(self._duals))])
        if latest.any():
            self._prices += (1 - _PRICES_KEPT) * (latest / latest.sum() - self._prices)
        prices = self._prices + _LEAST_PRICE * self._prices.mean()
        self._latest = self._cheapest(prices[:groups], prices[groups:])
        self._offer(self._shares @ self._latest.T, self._reach_rows, np.abs(self._latest.T))
        return True

    def _offer(self, responses: Floats, reserve_rows: Ints, reserve_used: Floats) -> None:
        """A column for each plant. One that does not keep the balances is left out."""
        constraints, limits = self._constraints, self._limits
        missed = np.abs(constraints.lever_balance @ responses + constraints.error_balance)
        owner = np.flatnonzero(missed.max(axis=0) < _MOST_IMBALANCE)
        loads = np.abs(limits.levers @ responses + limits.errors)
        entries = np.vstack([-np.eye(constraints.error_count), reserve_used, loads])[:, owner]
        entries[np.abs(entries) <= SMALLEST_ENTRY] = 0
        rows = np.concatenate([self._width_rows, reserve_rows, self._limit_rows])
        added, count = sparse.csc_array(entries), len(owner)
        self._columns = np.append(self._columns, self._highs.getNumCol() + np.arange(count))
        zeros, free = np.zeros(count), np.full(count, np.inf)
        self._highs.addCols(
            count, zeros, zeros, free, added.nnz, added.indptr[:-1], rows[added.indices], added.data
        )
        self._menu = np.hstack([self._menu, responses[:, owner]])
        self._owner = np.append(self._owner, owner)

    def _cheapest(self, of_reach: Floats, of_limits: Floats) -> Floats:
        """For each plant, about the balanced response that costs least: a least-deviations fit,
        by least squares that are weighted again and again."""
        constraints, groups = self._constraints, len(of_reach)
        balance = constraints.lever_balance @ self._shares
        of_groups, of_errors = (self._limits.levers @ self._shares).T, self._limits.errors.T
        plants, size = constraints.error_count, groups + len(balance)
        system, wanted = np.zeros((plants, size, size)), np.zeros((plants, size, 1))
        system[:, groups:, :groups], system[:, :groups, groups:] = balance, balance.T
        # An island without levers has no response, and must not make the system singular.
        system[:, groups:, groups:] = -np.diag(~balance.any(axis=1) + 1e-30)
        wanted[:, groups:, 0] = -constraints.error_balance.T
        responses, diagonal = self._latest, np.arange(groups)
        for softness in _SOFTNESS:
            loads, moves = np.abs(responses @ of_groups + of_errors), np.abs(responses)
            if not softness:
                loads, moves = (
                    np.where(each < _NEARLY_ZERO, _ZERO, each) for each in (loads, moves)
                )
            weighted = of_groups * (of_limits / (loads + softness))[:, None]
            system[:, :groups, :groups] = weighted @ of_groups.T
            moves += softness * self._size_mw / self._size_mw.mean()
            system[:, diagonal, diagonal] += of_reach / moves
            wanted[:, :groups] = -weighted @ of_errors[:, :, None]
            try:
                responses = np.linalg.solve(system, wanted)[:, :groups, 0]
            except np.linalg.LinAlgError:
                break
        return responses

    def _swing_mw(self, values: Floats) -> Floats:
        self._duals = np.array(self._highs.getSolution().row_dual)
        blend_mw = np.eye(self._constraints.error_count)[self._owner] * values[self._columns, None]
        return np.asarray(self._menu @ blend_mw.clip(0))
