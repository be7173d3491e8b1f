"""The constraints (2)-(6) of the paper, as changes from the base point.

    lower_mw <= y <= upper_mw                                   levers: (2), (5), (6)
    lever_balance @ y + plant_balance @ w == 0                  one row per island: (3)
    rows.levers @ y + rows.plants @ w <= rows.headroom_mw       limits, by key: (4)

y is the redispatch and w the forecast error. There can be millions of limits, so they are found
by asking which ones a dispatch breaks.
"""

from dataclasses import dataclass

import numpy as np

from gridpab.arrays import Bools, Floats, Ints
from gridpab.grid.shift_factors import ShiftFactors
from gridpab.region.facet import NEGLIGIBLE, ROUNDING_MW, Facet
from gridpab.region.limits import Limits, LimitTable
from gridpab.region.watchlist import Watchlist

# Room for later points and for rays that pass a point, so that screening is seldom repeated.
_WATCH_MARGIN = 1.3


@dataclass(frozen=True)
class Levers:
    """The units of one bus as one lever or, under a budget, each reserve of each unit as one."""

    lower_mw: Floats
    upper_mw: Floats
    cost: Floats
    column: Ints
    island: Ints
    raises: Bools
    lowers: Bools


@dataclass(frozen=True)
class Rows:
    keys: Ints
    levers: Floats
    plants: Floats
    headroom_mw: Floats


class Constraints:
    """`column` places a lever or plant in `shift_factors`; islands count from 0 without gaps."""

    def __init__(
        self,
        levers: Levers,
        plant_column: Ints,
        plant_island: Ints,
        shift_factors: ShiftFactors,
        limits: Limits,
    ) -> None:
        self.levers = levers
        self.lower_mw, self.upper_mw = levers.lower_mw, levers.upper_mw
        self.lever_count, self.plant_count = len(levers.column), len(plant_column)
        self.island_count = int(np.concatenate([levers.island, plant_island]).max()) + 1
        islands = np.arange(self.island_count)[:, None]
        self.lever_balance: Floats = (levers.island == islands).astype(float)
        self.plant_balance: Floats = (plant_island == islands).astype(float)
        self.limits = limits
        self._shift_factors = shift_factors
        self._plant_column = plant_column
        self._columns = np.concatenate([levers.column, plant_column])
        self._rows: dict[int, tuple[Floats, float]] = {}
        self._eased_mw: dict[int, float] = {}
        self._watchlist: Watchlist | None = None
        self._watched_low_mw = self._watched_high_mw = np.zeros(self.plant_count)

    def rows(self, keys: Ints) -> Rows:
        wanted = keys.tolist()
        if missing := [key for key in wanted if key not in self._rows]:
            table = self._eased(self.limits.table(np.array(missing)))
            used = np.unique(table.weights.indices).astype(np.int64)
            matrix = table.weights[:, used] @ self._effects(used)
            self._rows.update(
                zip(missing, zip(matrix, table.headroom_mw, strict=True), strict=True)
            )
        split = self.lever_count
        matrix = np.array([self._rows[key][0] for key in wanted]).reshape(-1, len(self._columns))
        headroom_mw = np.array([self._rows[key][1] for key in wanted])
        return Rows(keys, matrix[:, :split], matrix[:, split:], headroom_mw)

    def watch(self, errors_mw: Floats) -> Watchlist:
        """The limits that any redispatch could break, for any error in a box around these."""
        low_mw, high_mw = errors_mw.min(axis=0, initial=0), errors_mw.max(axis=0, initial=0)
        if self._watchlist is None or not (self._watches(low_mw) and self._watches(high_mw)):
            self._watched_low_mw = np.minimum(self._watched_low_mw, _WATCH_MARGIN * low_mw)
            self._watched_high_mw = np.maximum(self._watched_high_mw, _WATCH_MARGIN * high_mw)
            table = self._within(self._watched_low_mw, self._watched_high_mw)
            self._watchlist = Watchlist(table, self._effects, self.lever_count)
        return self._watchlist

    def reachable(self, low_mw: Floats, high_mw: Floats) -> Ints:
        """Keys of all limits that can bind for errors in this box; the rest can be ignored."""
        return self._within(low_mw, high_mw).keys

    def violated(
        self, redispatch_mw: Floats, error_mw: Floats, most: int = 10, known: Ints | None = None
    ) -> Ints:
        """Keys of some limits that this breaks, worst first; none only if it breaks no new one."""
        if self._watchlist and self._watches(error_mw) and self._allows(redispatch_mw, error_mw):
            table = self._watchlist.table
            change_mw = self._watchlist.changes_mw(redispatch_mw, error_mw)
        else:
            flow_mw = self._shift_factors.matrix @ self._by_column(redispatch_mw, error_mw)
            change_mw = np.append(flow_mw, self.levers.cost @ redispatch_mw)
            table = self._eased(self.limits.within(change_mw, change_mw))
        excess_mw = table.weights @ change_mw - table.headroom_mw
        broken = np.flatnonzero(excess_mw > ROUNDING_MW)
        keys = table.keys[broken[np.argsort(-excess_mw[broken], kind="stable")]]
        if known is not None:
            keys = keys[~np.isin(keys, known)]
        if len(keys) > 1:
            # The contingencies of one branch differ little: mending the worst often mends all.
            _, first = np.unique(self.limits.decode(keys)[1], return_index=True)
            keys = keys[np.sort(first)]
        return keys[:most]

    def combine(self, keys: Ints, weights: Floats, balance: Floats) -> Facet:
        """The inequality that these multipliers prove: equation (8) for one u."""
        scale = max(weights.max(initial=0), np.abs(balance).max()) or 1.0
        kept = np.flatnonzero(weights > NEGLIGIBLE * scale)
        kept = kept[np.argsort(keys[kept])]
        rows, weights = self.rows(keys[kept]), weights[kept]
        coefficients = weights @ rows.plants + balance @ self.plant_balance
        prices = weights @ rows.levers + balance @ self.lever_balance
        least_mw = np.minimum(prices * self.lower_mw, prices * self.upper_mw).sum()
        limit_mw = weights @ rows.headroom_mw - least_mw
        prices[np.abs(prices) < NEGLIGIBLE * scale] = 0
        size = np.abs(coefficients).max()
        if size < NEGLIGIBLE * scale:
            coefficients, size = np.zeros(self.plant_count), scale
        return Facet(
            rows.keys,
            weights / size,
            balance / size,
            prices / size,
            coefficients / size,
            float(limit_mw / size),
        )

    def ease(self, keys: Ints, extra_mw: Floats) -> None:
        """Widens limits by a trace, where the rounding of a base point leaves no room at all."""
        for key, mw in zip(keys.tolist(), extra_mw.tolist(), strict=True):
            self._eased_mw[key] = self._eased_mw.get(key, 0.0) + mw
            self._rows.pop(key, None)
        self._watchlist = None

    def _eased(self, table: LimitTable) -> LimitTable:
        for key, mw in self._eased_mw.items():
            table.headroom_mw[table.keys == key] += mw
        return table

    def _within(self, low_mw: Floats, high_mw: Floats) -> LimitTable:
        least_mw, most_mw = self._shift_factors.flow_range_mw(
            self._by_column(self.lower_mw, low_mw), self._by_column(self.upper_mw, high_mw)
        )
        dearest = np.abs(self.levers.cost) @ (self.upper_mw - self.lower_mw)
        return self._eased(self.limits.within(np.append(least_mw, 0), np.append(most_mw, dearest)))

    def _effects(self, quantities: Ints) -> Floats:
        """Quantities x (levers, then plants): the change per MW."""
        is_flow = quantities < self.limits.quantity_count - 1
        flows = self._shift_factors.matrix[quantities[is_flow]].take(self._columns, axis=1)
        if is_flow.all():
            return flows
        return np.vstack([flows, np.append(self.levers.cost, np.zeros(self.plant_count))])

    def _by_column(self, levers_mw: Floats, plants_mw: Floats) -> Floats:
        mw = np.concatenate([levers_mw, plants_mw])
        return np.bincount(self._columns, mw, len(self._shift_factors.buses)).astype(float)

    def _watches(self, error_mw: Floats) -> bool:
        return bool(
            ((self._watched_low_mw <= error_mw) & (error_mw <= self._watched_high_mw)).all()
        )

    def _allows(self, redispatch_mw: Floats, error_mw: Floats) -> bool:
        beyond_mw = np.maximum(self.lower_mw - redispatch_mw, redispatch_mw - self.upper_mw)
        imbalance_mw = abs(redispatch_mw.sum() + error_mw.sum())
        return bool(beyond_mw.max(initial=imbalance_mw) <= ROUNDING_MW)
