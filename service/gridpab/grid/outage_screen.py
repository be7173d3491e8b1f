"""Which branches a contingency could overload, found without looking at every pair each time."""

from weakref import WeakKeyDictionary

import numpy as np

from gridpab.arrays import Floats, Ints
from gridpab.deadline import seconds_left
from gridpab.grid.outage_factors import OutageFactors

_BLOCK_CELLS = 60_000
# A pair is weak when a typical flow on the lost branch adds less than this share of the rating.
_WEAK_SHARE = 0.15
# Flows and ratings may drift this far before the strong pairs are listed anew.
_DRIFT = 1.2
# Covers the rounding of the single-precision products.
_ROUNDING = 1 + 1e-6


class _StrongPairs:
    """All others add less than `weak_mw` to their branch, while no flow passes `typical_mw`."""

    def __init__(self, factors: OutageFactors, typical_mw: Floats, weak_mw: Floats) -> None:
        self.typical_mw, self.weak_mw = typical_mw, weak_mw
        rated = np.flatnonzero(np.isfinite(weak_mw))
        self.rows, self.branches = _beyond(factors, typical_mw, weak_mw, rated)
        self.lost, sizes = factors.lost[self.rows], factors.sizes[factors.contingency_of_row]
        gain = np.abs(factors.rough[self.branches, self.rows]) * factors.step[self.rows]
        self.gain = (gain + factors.error[self.rows]) * sizes[self.rows]


_LISTED: WeakKeyDictionary[OutageFactors, _StrongPairs] = WeakKeyDictionary()


class ContingencyScreen:
    """Base points share the list of strong pairs. The weak matter only to a branch nearly full."""

    def __init__(self, factors: OutageFactors, typical_mw: Floats, emergency_mw: Floats) -> None:
        self._factors, self._emergency_mw = factors, emergency_mw
        self._rated = rated = np.flatnonzero(np.isfinite(emergency_mw))
        strong, weak_mw = _LISTED.get(factors), _WEAK_SHARE * emergency_mw
        if (
            strong is None
            or (typical_mw[factors.lost] > _DRIFT * strong.typical_mw[factors.lost]).any()
            or np.isinf(strong.weak_mw[rated]).any()
        ):
            strong = _LISTED[factors] = _StrongPairs(factors, typical_mw, weak_mw)
        self._strong, self._typical_mw = strong, strong.typical_mw[factors.lost]

    def pairs(self, size_mw: Floats) -> tuple[Ints, Ints]:
        """Every pair that could overload while no flow's or output's magnitude passes `size_mw`."""
        factors, strong, rated = self._factors, self._strong, self._rated
        room_mw = self._emergency_mw - size_mw[: len(self._emergency_mw)]
        stretch = (size_mw[factors.lost] / self._typical_mw).max()
        full = rated[room_mw[rated] < stretch * strong.weak_mw[rated]]
        rows, branches = _beyond(factors, size_mw, room_mw, full)
        room_mw[full] = np.inf
        near = np.flatnonzero(strong.gain * size_mw[strong.lost] > room_mw[strong.branches])
        contingencies = factors.contingency_of_row[np.append(rows, strong.rows[near])]
        branches = np.append(branches, strong.branches[near])
        if len(factors.lost) > len(factors.sizes):
            pairs = np.unique(contingencies * len(room_mw) + branches)
            contingencies, branches = np.divmod(pairs, len(room_mw))
        if len(factors.unsolvable):
            solvable = factors.solvable[contingencies]
            return contingencies[solvable], branches[solvable]
        return contingencies, branches


def _beyond(
    factors: OutageFactors, size_mw: Floats, room_mw: Floats, branches: Ints
) -> tuple[Ints, Ints]:
    """Every (row, branch) by which a contingency could add more than `room_mw`, and others."""
    # Of n terms whose sum passes the room, one passes 1/n of it.
    spill_mw = size_mw[factors.lost] * factors.sizes[factors.contingency_of_row]
    per_step_mw = (spill_mw * factors.step * _ROUNDING).astype(np.float32)
    left_mw = (room_mw[branches] - (spill_mw * factors.error).max(initial=0)).astype(np.float32)
    width = len(factors.lost) or 1
    found, step = [np.zeros(0, dtype=np.int64)], max(1, _BLOCK_CELLS // width)
    for start in range(0, len(branches), step):
        seconds_left()
        gain_mw = factors.rough.take(branches[start : start + step], axis=0)
        gain_mw = np.abs(gain_mw, out=gain_mw).astype(np.float32)
        gain_mw *= per_step_mw
        found.append(np.flatnonzero(gain_mw > left_mw[start : start + step, None]) + start * width)
    places, rows = np.divmod(np.concatenate(found), width)
    return rows, branches[places]
