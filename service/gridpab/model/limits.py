"""Every one-sided limit on the grid, named by an integer key and written out only on demand.

The quantities are the branch flows, then the redispatch cost, then the interface flows. A limit
bounds one of them, or the weighted sum that is a branch's flow after a contingency.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy import sparse

from gridpab.arrays import Floats, Ints, Singles
from gridpab.grid.contingency_screen import ContingencyScreen
from gridpab.grid.outage_factors import OutageFactors
from gridpab.model.facet import ROUNDING_MW

_UNREACHABLE_MW = 1e-9
_MOST_CELLS = 1_000_000
_FEW_COLUMNS = 32

Keys = TypeVar("Keys", int, Ints)


def without(keys: Ints, known: Ints) -> Ints:
    """For the few keys at hand, a set is many times quicker than numpy.isin."""
    taken = set(known.tolist())
    return np.array([key for key in keys.tolist() if key not in taken], dtype=np.int64)


@dataclass(frozen=True)
class LimitTable:
    """The limits `weights` @ (change in the quantities) <= `headroom_mw`."""

    keys: Ints
    weights: sparse.csr_array
    headroom_mw: Floats

    def __getitem__(self, rows: Ints) -> "LimitTable":
        return LimitTable(self.keys[rows], self.weights[rows], self.headroom_mw[rows])


class Limits:
    """Each quantity may change by `fall_mw` to `rise_mw`, which are infinite where unlimited."""

    def __init__(
        self,
        base_mw: Floats,
        low_mw: Floats,
        high_mw: Floats,
        emergency_mw: Floats,
        outage_factors: OutageFactors,
    ) -> None:
        self._base_mw, self._count = base_mw, len(base_mw)
        self.fall_mw, self.rise_mw = low_mw - base_mw, high_mw - base_mw
        self.sides = 2 * self._count
        self.has_contingencies = bool(len(outage_factors.lost))
        self._emergency_mw = emergency_mw
        self._outage_factors = outage_factors
        # By this factor at most, an error in every quantity shows in a limit.
        self.amplification = 1 + outage_factors.largest_sum
        if self.has_contingencies:
            # No feasible flow passes its rating; the cap stands in for ratings that mean "none".
            flow_mw = np.abs(base_mw[: len(emergency_mw)])
            cap_mw = 3 * flow_mw + 10 * flow_mw.mean() + 1
            typical_mw = np.minimum(high_mw[: len(emergency_mw)], cap_mw)
            self._screen = ContingencyScreen(outage_factors, typical_mw, emergency_mw)

    def decode(self, keys: Keys) -> tuple[Keys, Keys, Keys]:
        """Contingency (-1 for none), quantity, and side (0 the upper limit, 1 the lower)."""
        state, quantity = keys // 2 // self._count, keys // 2 % self._count
        return state - 1, quantity, keys % 2

    def group(self, keys: Ints, *, by_rating: bool = False) -> Ints:
        """Equal for the limits on one side of one quantity, whatever the contingency.

        `by_rating` keeps the intact grid's apart. There are twice `sides` groups at most.
        """
        return keys % self.sides + self.sides * (by_rating & (keys >= self.sides))

    def intact(self, keys: Ints) -> tuple[Ints, Floats, Floats]:
        """Each limit's quantity, its sign and its headroom, as they are without a contingency."""
        _, quantity, side = self.decode(keys)
        headroom_mw = np.where(side, -self.fall_mw[quantity], self.rise_mw[quantity])
        return quantity, np.where(side, -1.0, 1.0), headroom_mw

    def headroom_mw(self, keys: Ints) -> Floats:
        return self.table(keys).headroom_mw if self.has_contingencies else self.intact(keys)[2]

    def table(self, keys: Ints) -> LimitTable:
        contingency, (quantity, sign, headroom_mw) = self.decode(keys)[0], self.intact(keys)
        shape = len(keys), self._count
        weights = sparse.csr_array((sign, quantity, np.arange(len(keys) + 1)), shape=shape)
        if (after := contingency >= 0).any():
            transfers = self._outage_factors.transfers(contingency, quantity, self._count)
            transfers.data *= np.repeat(sign, np.diff(transfers.indptr))
            weights += transfers
            flow_mw = weights @ self._base_mw
            headroom_mw[after] = self._emergency_mw[quantity[after]] - flow_mw[after]
        return LimitTable(keys, weights, headroom_mw)

    def ease(self, key: int, extra_mw: float) -> None:
        if key >= 2 * self._count:
            self._emergency_mw[self.decode(key)[1]] += extra_mw
        elif key % 2:
            self.fall_mw[key // 2] -= extra_mw
        else:
            self.rise_mw[key // 2] += extra_mw

    def within(self, low_mw: Floats, high_mw: Floats) -> LimitTable:
        """All limits that can be broken while each quantity's change stays within its range."""
        beyond = np.c_[high_mw - self.rise_mw, self.fall_mw - low_mw] > _UNREACHABLE_MW
        after = self._after_contingencies(low_mw, high_mw)
        return self.table(np.concatenate([np.flatnonzero(beyond), after]))

    def excesses(
        self, changes_mw: Floats | Singles, spare_mw: float = 0.0
    ) -> Iterator[tuple[Ints, Floats]]:
        """Blocks of keys with their excess in each column of changes.

        They hold every limit that some column breaks or comes within `spare_mw` of.
        """
        if changes_mw.shape[1] <= _FEW_COLUMNS:
            # numpy is slow to reduce many short rows.
            changes_mw = changes_mw.copy(order="F")
        low_mw = changes_mw.min(axis=1).astype(float) - spare_mw
        high_mw = changes_mw.max(axis=1).astype(float) + spare_mw
        over = np.flatnonzero(high_mw > self.rise_mw + ROUNDING_MW)
        under = np.flatnonzero(low_mw < self.fall_mw - ROUNDING_MW)
        if len(over) or len(under):
            above_mw = changes_mw[over] - self.rise_mw[over, None]
            below_mw = self.fall_mw[under, None] - changes_mw[under]
            yield np.append(2 * over, 2 * under + 1), np.concatenate([above_mw, below_mw])
        keys = self._after_contingencies(low_mw, high_mw)
        step = max(1, _MOST_CELLS // changes_mw.shape[1])
        for start in range(0, len(keys), step):
            table = self.table(keys[start : start + step])
            used, place = np.unique(table.weights.indices, return_inverse=True)
            parts = table.weights.data, place, table.weights.indptr
            levels_mw = sparse.csr_array(parts, (len(table.keys), len(used))) @ changes_mw[used]
            yield table.keys, levels_mw - table.headroom_mw[:, None]

    def worst(self, changes_mw: Floats) -> Ints:
        """For each column, the key of the limit that it breaks most, or -1 for none."""
        count = changes_mw.shape[1]
        worst, worst_mw = np.full(count, -1), np.full(count, ROUNDING_MW)
        for keys, excess_mw in self.excesses(changes_mw):
            peak_mw = excess_mw.max(axis=0)
            worse = np.flatnonzero(peak_mw > worst_mw)
            worst[worse], worst_mw[worse] = keys[excess_mw[:, worse].argmax(axis=0)], peak_mw[worse]
        return worst

    def _after_contingencies(self, low_mw: Floats, high_mw: Floats) -> Ints:
        if not self.has_contingencies:
            return np.zeros(0, dtype=np.int64)
        branches = slice(len(self._emergency_mw))
        least_mw, most_mw = (self._base_mw + low_mw)[branches], (self._base_mw + high_mw)[branches]
        size_mw = np.maximum(most_mw, -least_mw)
        contingency, branch = self._screen.pairs(size_mw)
        pair, lost, weights = self._outage_factors.terms(contingency, branch)
        middle_mw, half_mw = (most_mw + least_mw) / 2, (most_mw - least_mw) / 2
        flow_mw = middle_mw[branch] + np.bincount(pair, weights * middle_mw[lost])
        room_mw = self._emergency_mw[branch] - half_mw[branch] + _UNREACHABLE_MW
        room_mw -= np.bincount(pair, np.abs(weights) * half_mw[lost])
        forward = 2 * ((contingency + 1) * self._count + branch)
        return np.concatenate([forward[flow_mw > room_mw], forward[-flow_mw > room_mw] + 1])
