"""Every one-sided limit on the grid, named by an integer key and written out only on demand.

A quantity is a branch flow or, in the last place, the redispatch cost. A limit bounds a weighted
sum of quantities: a branch itself, a branch after a contingency, an interface or the budget.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridpab.arrays import Floats, Ints
from gridpab.grid.outage_factors import OutageFactors

_UNREACHABLE_MW = 1e-9


@dataclass(frozen=True)
class LimitTable:
    """The limits `weights` @ (change in the quantities) <= `headroom_mw`."""

    keys: Ints
    weights: sparse.csr_array
    headroom_mw: Floats

    def __getitem__(self, rows: Ints) -> "LimitTable":
        return LimitTable(self.keys[rows], self.weights[rows], self.headroom_mw[rows])

    def reachable(self, low_mw: Floats, high_mw: Floats) -> Ints:
        """The rows that can be broken while each change stays within its range."""
        peak_mw = self.weights @ (high_mw + low_mw) + abs(self.weights) @ (high_mw - low_mw)
        return np.flatnonzero(peak_mw / 2 > self.headroom_mw + _UNREACHABLE_MW)


class Limits:
    """Elements are the quantities, then the interfaces. Unlimited is infinite."""

    def __init__(
        self,
        base_mw: Floats,
        interfaces: sparse.csr_array,
        low_mw: Floats,
        high_mw: Floats,
        emergency_mw: Floats,
        outage_factors: OutageFactors,
    ) -> None:
        self.base_mw = base_mw
        self.quantity_count = len(base_mw)
        self._elements = sparse.vstack([sparse.eye_array(len(base_mw)), interfaces], format="csr")
        self._element_count = len(high_mw)
        self._normal_mw = np.c_[high_mw, -low_mw]
        self._emergency_mw = emergency_mw
        self._outage_factors = outage_factors
        self._intact = self.table(np.flatnonzero(np.isfinite(self._normal_mw)))

    def decode(self, keys: Ints) -> tuple[Ints, Ints, Ints]:
        """Contingency (-1 for none), element, and side (0 the upper limit, 1 the lower)."""
        state, element = np.divmod(keys // 2, self._element_count)
        return state - 1, element, keys % 2

    def table(self, keys: Ints) -> LimitTable:
        contingency, element, side = self.decode(keys)
        weights = self._elements[element]
        rating_mw = self._normal_mw[element, side]
        after = contingency >= 0
        if after.any():
            weights += self._outage_factors.transfers(contingency, element, self.quantity_count)
            rating_mw[after] = self._emergency_mw[element[after]]
        weights.data *= np.repeat(1.0 - 2.0 * side, np.diff(weights.indptr))
        return LimitTable(keys, weights, rating_mw - weights @ self.base_mw)

    def within(self, low_mw: Floats, high_mw: Floats) -> LimitTable:
        """All limits that can be broken while each quantity's change stays within its range."""
        intact = self._intact[self._intact.reachable(low_mw, high_mw)]
        if not len(self._outage_factors.lost):
            return intact
        flow_mw = np.maximum(self.base_mw + high_mw, -self.base_mw - low_mw)[:-1]
        contingency, branch = self._outage_factors.pairs_beyond(
            flow_mw, self._emergency_mw - flow_mw
        )
        forward = 2 * ((contingency + 1) * self._element_count + branch)
        after = self.table(np.concatenate([forward, forward + 1]))
        after = after[after.reachable(low_mw, high_mw)]
        return LimitTable(
            np.concatenate([intact.keys, after.keys]),
            sparse.vstack([intact.weights, after.weights], format="csr"),
            np.concatenate([intact.headroom_mw, after.headroom_mw]),
        )
