"""Finds the few (contingency, branch) pairs that can overload, without reading all the factors."""

import numpy as np

from gridpab.arrays import Floats, Ints
from gridpab.grid.outage_factors import OutageFactors

# A pair is weak when a typical flow on the lost branch adds less than this share of the rating.
_WEAK_SHARE = 0.15


class ContingencyScreen:
    """Lists the strong pairs once. The weak ones matter only to a branch that is nearly full."""

    def __init__(self, factors: OutageFactors, typical_mw: Floats, emergency_mw: Floats) -> None:
        self._factors, self._emergency_mw = factors, emergency_mw
        self._typical_mw = typical_mw[factors.lost]
        self._weak_mw = _WEAK_SHARE * emergency_mw
        self._rows, self._branches = factors.rows_beyond(typical_mw, self._weak_mw)
        sizes = factors.sizes[factors.contingency_of_row[self._rows]]
        self._gain = np.abs(factors.factors[self._rows, self._branches]) * sizes
        self._lost = factors.lost[self._rows]
        self._rated = np.flatnonzero(np.isfinite(emergency_mw))

    def pairs(self, size_mw: Floats) -> tuple[Ints, Ints]:
        """Every pair that could overload while no flow's magnitude passes `size_mw`."""
        room_mw = self._emergency_mw - size_mw
        stretch = (size_mw[self._factors.lost] / self._typical_mw).max()
        rated = self._rated
        full = rated[room_mw[rated] < stretch * self._weak_mw[rated]]
        rows, branches = self._factors.rows_beyond(size_mw, room_mw, full)
        room_mw[full] = np.inf
        strong = np.flatnonzero(self._gain * size_mw[self._lost] > room_mw[self._branches])
        return self._factors.pairs_of(
            np.append(rows, self._rows[strong]), np.append(branches, self._branches[strong])
        )
