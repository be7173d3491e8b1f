"""The limits on DC flows after contingencies, as the kernels read them."""

from typing import Any

import numpy as np

from gridpab.arrays import Bools, Floats, Ints
from gridpab.deadline import seconds_left
from gridpab.grid.contingencies import Contingencies
from gridpab.grid.outage_screen import CELLS_A_CALL, ContingencyScreen
from gridpab.kernels.library import call

UNREACHABLE_MW = 1e-9
_KEYS_A_CALL = 50_000
# As `Scope` in kernels/outage_limits.h has it.
_NO_BRANCH = 2


class OutageLimits:
    """It holds no rating. `arguments` are what a kernel needs besides the screen's exact rows."""

    def __init__(
        self, screen: ContingencyScreen, contingencies: Contingencies, monitored: Bools
    ) -> None:
        self.screen, self._lost = screen, contingencies.factors.lost
        has_list, listed, cut_off = contingencies.exceptions
        scope = has_list.astype(np.uint8)
        scope[contingencies.factors.unsolvable] = _NO_BRANCH
        self.arguments: dict[str, Any] = screen.arguments | {
            "monitored": monitored,
            "contingencies": len(scope),
            "scope": scope,
            "listed_count": len(listed),
            "listed": listed,
            "cut_count": len(cut_off),
            "cut_off": cut_off,
        }

    def per_typical_mw(self, quantities: int) -> Floats:
        """Times what the quantities carry, the most of this is by how much the lists stretch."""
        per_mw = np.zeros(quantities)
        per_mw[self._lost] = 1 / self.screen.typical_mw
        return per_mw

    def within(self, least_mw: Floats, most_mw: Floats, emergency_mw: Floats) -> Ints:
        """The keys of those that quantities in these ranges can break, as `Limits.within`."""
        screen, exact, found = self.screen, self.screen.exact, [np.zeros(0, np.int64)]
        pending, wanted = np.isfinite(emergency_mw), np.zeros(len(emergency_mw), bool)
        stretch = (np.maximum(most_mw, -least_mw)[self._lost] / screen.typical_mw).max()
        while pending.any():
            seconds_left()
            if wanted.any():
                exact = screen.with_exact(exact, wanted)
            keys = np.empty(_KEYS_A_CALL + 2 * len(self._lost), np.int64)
            count = call(
                "outage_limits_within",
                **self.arguments,
                **exact.arguments,
                emergency_mw=emergency_mw,
                quantities=len(most_mw),
                middle_mw=(most_mw + least_mw) / 2,
                half_mw=(most_mw - least_mw) / 2,
                stretch=stretch,
                unreachable_mw=UNREACHABLE_MW,
                pending=pending,
                wanted=wanted,
                most_scans=1 + CELLS_A_CALL // 8 // len(self._lost),
                space=len(keys),
                keys=keys,
            )
            found.append(keys[:count])
        return np.concatenate(found)
