"""Which branches a contingency could overload, found without looking at every pair each time.

Each branch has a list of its strongest outages and a bound on all the others. Its whole row of
factors is read only when it is so full that the bound does not clear it.
"""

from threading import Lock
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from gridpab.arrays import Bools, Floats, Ints
from gridpab.deadline import seconds_left
from gridpab.grid.outage_factors import OutageFactors
from gridpab.kernels.library import aligned, call

# An outage is listed if a typical flow on what it loses takes this share of a branch's room, or of
# the least room that a branch is taken to have, which is a share of its rating.
_STRONG_SHARE = 0.25
_LEAST_ROOM_SHARE = 0.02
_MOST_GROUPS = 12
# The lists are made anew once a flow passes their typical one, and that has grown this much.
_DRIFT = 1.2
CELLS_A_CALL = 40_000_000
_PAIRS_A_CALL = 50_000
_MOST_EXACT_CELLS = 6_000_000
# The size of a `Group` of kernels/outage_screen.h, in words of four bytes.
_GROUP_WORDS = 16


class ExactRows(NamedTuple):
    """The first `used` rows of `store` are the exact factors of the branches, by `place`."""

    place: NDArray[np.int32]
    used: int
    store: Floats

    @property
    def arguments(self) -> dict[str, Any]:
        exact = self.store[: self.used]
        return {"exact_of": self.place, "exact_count": self.used, "exact": exact}


class _PackedFactors:
    """As kernels/outage_screen.h reads them. Threads share this, and none changes a row in use."""

    def __init__(self, factors: OutageFactors) -> None:
        branches, rows = factors.rough.shape
        sizes, of_row = (rows, branches, factors.plain_rows), factors.contingency_of_row
        parts = sizes, factors.lost, of_row, factors.is_bridge, factors.starts, [rows]
        layout = np.concatenate(parts, dtype=np.int32)
        rough = np.zeros(0, np.int16) if factors.is_exact else factors.rough
        self.arguments: dict[str, Any] = {
            "outage_size": len(layout),
            "outage_layout": layout,
            "rows": rows,
            "outage_values": np.concatenate([factors.step, factors.error, factors.sizes[of_row]]),
            "rough_size": rough.size,
            "rough": rough,
            "branches": branches,
        }
        self._lock = Lock()
        if factors.is_exact:
            full = np.asarray(factors.rough, float)
            self._first = ExactRows(np.arange(branches, dtype=np.int32), branches, full)
        else:
            self._first = ExactRows(np.full(branches, -1, np.int32), 0, np.empty((0, rows)))
        self.exact = self._first

    def extended(self, known: ExactRows, branches: Ints, rows: Floats) -> ExactRows:
        place, start, store = known.place.copy(), known.used, known.store
        end = start + len(branches)
        place[branches] = np.arange(start, end)
        with self._lock:
            # Another thread may have taken the rows that follow.
            if known is not self.exact or end > len(store):
                store = np.empty((min(len(place), 2 * end + 32), store.shape[1]))
                store[:start] = known.store[:start]
            store[start:end] = rows
            more = ExactRows(place, end, store)
            self.exact = more if end * store.shape[1] <= _MOST_EXACT_CELLS else self._first
        return more


class _StrongOutages:
    """The lists hold for any flows and ratings, and are short for those like these."""

    def __init__(self, packed: _PackedFactors, typical_mw: Floats, weak_mw: Floats) -> None:
        self.packed, self.typical_mw, self.has_list = packed, typical_mw, np.isfinite(weak_mw)
        step, parts = 1 + CELLS_A_CALL // (len(typical_mw) + 40 * _MOST_GROUPS), []
        lengths = np.empty(len(weak_mw), np.int32)
        self.strength_mw = np.empty(len(weak_mw), np.float32)
        for first in range(0, len(weak_mw), step):
            seconds_left()
            part = slice(first, first + step)
            lists = np.empty((len(lengths[part]) * _MOST_GROUPS, _GROUP_WORDS), np.int32)
            groups = call(
                "list_strong_outages",
                **packed.arguments,
                **packed.exact.arguments,
                typical_mw=typical_mw,
                first=first,
                listed=len(lengths[part]),
                weak_mw=weak_mw[part],
                most=_MOST_GROUPS,
                lengths=lengths[part],
                strength_mw=self.strength_mw[part],
                lists=lists,
            )
            parts.append(lists[:groups])
        lists = np.concatenate(parts, out=aligned((int(lengths.sum()), _GROUP_WORDS), np.int32))
        starts = lengths.cumsum(dtype=np.int32) - lengths
        own = {"list_starts": starts, "groups": len(lists), "lists": lists}
        self.arguments = packed.arguments | own


_LISTED: WeakKeyDictionary[OutageFactors, _StrongOutages] = WeakKeyDictionary()


class ContingencyScreen:
    """Base points share the lists. `size_mw` and `typical_mw` are by branch and then by output:
    what each carries now, and about the most that it will.

    `arguments` and `exact` are what a kernel needs to read kernels/outage_screen.h.
    """

    def __init__(
        self, factors: OutageFactors, size_mw: Floats, typical_mw: Floats, emergency_mw: Floats
    ) -> None:
        self._factors, strong, lost = factors, _LISTED.get(factors), factors.lost
        typical_mw = typical_mw[lost]
        if (
            strong is None
            or (np.minimum(size_mw[lost], typical_mw / _DRIFT) > strong.typical_mw).any()
            or (np.isfinite(emergency_mw) > strong.has_list).any()
        ):
            room_mw = emergency_mw - size_mw[: len(emergency_mw)]
            weak_mw = _STRONG_SHARE * np.maximum(room_mw, _LEAST_ROOM_SHARE * np.abs(emergency_mw))
            packed = strong.packed if strong else _PackedFactors(factors)
            strong = _LISTED[factors] = _StrongOutages(packed, typical_mw, weak_mw)
        self._packed, self.arguments = strong.packed, strong.arguments
        # By row of the factors, and by branch the most that an outage adds at those flows.
        self.typical_mw, self.strength_mw = strong.typical_mw, strong.strength_mw

    @property
    def exact(self) -> ExactRows:
        return self._packed.exact

    def with_exact(self, known: ExactRows, wanted: Bools) -> ExactRows:
        """Those that are known, and those of the `wanted` branches, whose marks are cleared."""
        branches = wanted.nonzero()[0]
        wanted[branches] = False
        rows = self._factors.exact_rows(branches) / self._factors.step
        return self._packed.extended(known, branches, rows)

    def pairs(self, size_mw: Floats, emergency_mw: Floats) -> tuple[Ints, Ints]:
        """Every contingency and branch that could overload while no magnitude passes `size_mw`."""
        factors, branches = self._factors, len(emergency_mw)
        lost_mw, resume, found = size_mw[factors.lost], np.zeros(1, np.int64), []
        while resume[0] < branches:
            seconds_left()
            pairs = np.empty((_PAIRS_A_CALL + len(lost_mw), 2), np.int64)
            count = call(
                "pairs_beyond",
                **self.arguments,
                **self.exact.arguments,
                size_mw=lost_mw,
                stretch=(lost_mw / self.typical_mw).max(),
                room_mw=emergency_mw - size_mw[:branches],
                resume=resume,
                most_scans=1 + CELLS_A_CALL // len(lost_mw),
                space=len(pairs),
                pairs=pairs,
            )
            found.append(pairs[:count])
        pairs = np.concatenate(found)
        if len(factors.unsolvable):
            pairs = pairs[factors.solvable[pairs[:, 0]]]
        return pairs[:, 0], pairs[:, 1]
