"""Which branches a contingency could overload, given its AC offsets."""

from typing import Any

import numpy as np

from gridpab.arrays import Floats, Ints
from gridpab.grid.ac.offsets import OutageOffsets
from gridpab.grid.outage_factors import OutageFactors
from gridpab.grid.outage_screen import ContingencyScreen
from gridpab.lazy import lazy

# The few pairs with a slope, or an offset above this share of the rating, are looked at one by one.
_SMALL_SHARE = 0.03
# Offsets and slopes are kept in single precision.
_ROUNDING = 1e-6


class OffsetScreen:
    """`small` is the screen for the pairs that are not looked at one by one."""

    def __init__(
        self,
        factors: OutageFactors,
        offsets: OutageOffsets,
        size_mw: Floats,
        typical_mw: Floats,
        rating_mva: Floats,
    ) -> None:
        self._most_mva = (1 - _SMALL_SHARE) * rating_mva
        self.small = ContingencyScreen(factors, size_mw, typical_mw, self._most_mva)
        self._evaluated = np.ones(len(factors.sizes), dtype=bool)
        # One whose power flow has failed keeps its linear limits, which are better than none.
        self._evaluated[factors.unsolvable] = False
        pairs, self._stress = offsets.pairs, abs(offsets.stress)
        offset_mva, slope_mva = (np.maximum(*np.abs(each).T) for each in pairs[2:4])
        large = (offset_mva > _SMALL_SHARE * rating_mva[pairs.branch]) | (slope_mva > 0)
        self._contingency, self._branch = pairs.contingency[large], pairs.branch[large]
        self._offsets, self._small_mva = offsets, np.zeros(len(rating_mva))
        np.maximum.at(self._small_mva, pairs.branch, np.where(large, 0, offset_mva).astype(float))
        self._size_mva = pairs.size_mva[large] + _ROUNDING * offset_mva[large]
        self._room_mva = rating_mva[self._branch] - self._size_mva
        self._slope_mva = (1 + _ROUNDING) * slope_mva[large].astype(float)
        self._pair, self._lost, weights = factors.terms(self._contingency, self._branch)
        self._gain = np.abs(weights)

    @lazy
    def arguments(self) -> dict[str, Any]:
        """The offsets, and the `LargePairs` of kernels/ac_breaches.c."""
        order, small_mva = np.argsort(self._branch, kind="stable"), self._small_mva
        starts = self._branch[order].searchsorted(np.arange(len(small_mva) + 1))
        gain = self._slope_mva * self._stress.sum(axis=1)[self._contingency]
        gain += np.bincount(self._pair, self._gain, len(gain))
        values = self._size_mva[order], gain[order], (1 + _ROUNDING) * small_mva
        return self._offsets.arguments | {
            "typical_mw": self.small.typical_mw,
            "large": len(order),
            "large_layout": np.concatenate([starts, self._contingency[order]]),
            "large_values": np.concatenate(values),
        }

    def pairs(self, size_mva: Floats, away_mva: Floats) -> tuple[Ints, Ints]:
        """Every pair that could overload. By branch and then by lost feeder, these bound the flow
        and how far it is from that of the power flow."""
        width = len(self._most_mva)
        gained_mva = np.bincount(self._pair, self._gain * away_mva[self._lost], len(self._branch))
        gained_mva = gained_mva + self._slope_mva * (self._stress @ away_mva)[self._contingency]
        large = np.flatnonzero(away_mva[self._branch] + gained_mva > self._room_mva)
        contingency, branch = self.small.pairs(size_mva, self._most_mva)
        listed = self._contingency[large] * width + self._branch[large]
        contingency, branch = np.divmod(np.union1d(contingency * width + branch, listed), width)
        kept = self._evaluated[contingency]
        return contingency[kept], branch[kept]
