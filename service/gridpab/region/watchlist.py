"""The limits that survive screening, ready for checking many dispatches at once."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from gridpab.arrays import Floats, Ints
from gridpab.region.facet import ROUNDING_MW
from gridpab.region.limits import LimitTable

_MOST_CELLS = 2_000_000


class Watchlist:
    """`table` weighs only the quantities it needs; `levers` and `plants` say how those change."""

    def __init__(
        self, table: LimitTable, effects: Callable[[Ints], Floats], lever_count: int
    ) -> None:
        weights = table.weights
        is_used = np.bincount(weights.indices, minlength=weights.shape[1]) > 0
        place = np.cumsum(is_used) - 1
        compact = sparse.csr_array(
            (weights.data, place[weights.indices], weights.indptr),
            shape=(len(table.keys), int(is_used.sum())),
        )
        self.table = LimitTable(table.keys, compact, table.headroom_mw)
        self._effects = effects(np.flatnonzero(is_used))
        self.levers: Floats = self._effects[:, :lever_count]
        self.plants: Floats = self._effects[:, lever_count:]

    def changes_mw(self, redispatch_mw: Floats, error_mw: Floats) -> Floats:
        return self._effects @ np.concatenate([redispatch_mw, error_mw])

    def worst(self, changes_mw: Floats) -> Ints:
        """For each column of changes, the key of the limit it breaks most, or -1 for none."""
        count = changes_mw.shape[1]
        worst, worst_mw = np.full(count, -1), np.full(count, ROUNDING_MW)
        if not count:
            return worst
        near = self.table.reachable(changes_mw.min(axis=1), changes_mw.max(axis=1))
        step = max(1, _MOST_CELLS // count)
        for start in range(0, len(near), step):
            table = self.table[near[start : start + step]]
            excess_mw = table.weights @ changes_mw - table.headroom_mw[:, None]
            peak_mw = excess_mw.max(axis=0)
            worse = np.flatnonzero(peak_mw > worst_mw)
            worst[worse] = table.keys[excess_mw[:, worse].argmax(axis=0)]
            worst_mw[worse] = peak_mw[worse]
        return worst
