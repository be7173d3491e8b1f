"""Accounts for a file's MW, so that power which a reader lost or reversed cannot go unseen."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gridpab.arrays import Bools, Ints
from gridpab.grid.model import Grid
from gridpab.messages.network import WARNING, MwAccount
from gridpab.phrases import listed

# As shares of what an island draws. Losses explain a surplus, but nothing explains a deficit.
_LARGEST_SURPLUS, _LARGEST_DEFICIT = 0.10, 0.02
# Less than the smaller of these is never worth a warning; the share is of all that is drawn.
_SMALL_SHARE, _SMALL_MW = 0.001, 10.0
_MOST_ISLANDS = 3


@dataclass(frozen=True)
class MissingPower:
    """Equipment in service that the network lacks. `p_mw` is positive if it feeds the grid."""

    element: str
    p_mw: float


class PowerBook:
    """`slacks_mw` has the row of each slack generator, and its output if the file states one."""

    def __init__(
        self,
        grid: Grid,
        island: Ints,
        supplied: Bools,
        slacks_mw: Mapping[int, float | None],
        left_out: Sequence[MissingPower],
    ) -> None:
        self._grid, self._island, self._left_out = grid, island, left_out
        generators, count = grid.network.generators, int(island.max()) + 1
        running = grid.bus_in_service[grid.generator_bus]
        p_mw = running * np.array([each.p_mw * each.in_service for each in generators])
        for row, stated_mw in slacks_mw.items():
            p_mw[row] = running[row] * (stated_mw or 0.0)
        at = np.array(
            [grid.buses.get(each.bus) for each in grid.network.injections], dtype=np.int64
        )
        fixed_mw = grid.bus_in_service[at] * [each.p_mw for each in grid.network.injections]
        every_mw = np.r_[p_mw, fixed_mw, -grid.load_mw, -grid.shunt_mw]
        home = np.r_[island[grid.generator_bus], island[at], island, island]
        self._injected_mw = np.bincount(home, every_mw.clip(min=0), count)
        self._drawn_mw = np.bincount(home, (-every_mw).clip(min=0), count)
        self._is_kept = np.bincount(island, supplied, count) > 0
        # Where the file leaves the generation open, any balance is as good as another.
        self._is_stated = np.bincount(island[grid.generator_bus], np.abs(p_mw), count) > 0
        for row, stated_mw in slacks_mw.items():
            self._is_stated[island[grid.generator_bus[row]]] &= stated_mw is not None

    def account(self) -> MwAccount:
        lost_mw = np.array([each.p_mw for each in self._left_out])
        injected_mw, drawn_mw = self._injected_mw[self._is_kept], self._drawn_mw[self._is_kept]
        return MwAccount(
            injected_mw=self._injected_mw.sum() + lost_mw.clip(min=0).sum(),
            drawn_mw=self._drawn_mw.sum() - lost_mw.clip(max=0).sum(),
            kept_injected_mw=injected_mw.sum(),
            kept_drawn_mw=drawn_mw.sum(),
            slack_mw=drawn_mw.sum() - injected_mw.sum(),
        )

    def warnings(self, *, check_balance: bool) -> list[str]:
        total = self.account()
        small_mw = min(_SMALL_SHARE * total.drawn_mw, _SMALL_MW)
        found = self._imbalances(small_mw) if check_balance else []
        injected_mw = total.injected_mw - total.kept_injected_mw
        drawn_mw = total.drawn_mw - total.kept_drawn_mw
        if injected_mw + drawn_mw > max(small_mw, 1e-6):
            largest = sorted(self._left_out, key=lambda each: -abs(each.p_mw))
            places = [each.element for each in largest if each.p_mw]
            if (self._injected_mw + self._drawn_mw)[~self._is_kept].any():
                places.append("buses that no generator feeds")
            found.insert(
                0,
                f"The network lacks {injected_mw:,.6g} MW that the file injects and "
                f"{drawn_mw:,.6g} MW that it draws ({listed(places, 5)}), so flows may be wrong.",
            )
        return [WARNING + each for each in found]

    def _imbalances(self, small_mw: float) -> list[str]:
        surplus_mw = self._injected_mw - self._drawn_mw
        allowed_mw = self._drawn_mw * np.where(surplus_mw > 0, _LARGEST_SURPLUS, _LARGEST_DEFICIT)
        is_large = np.abs(surplus_mw) > np.maximum(allowed_mw, small_mw)
        islands = np.flatnonzero(is_large & self._is_stated & self._is_kept)
        if len(islands) == 0:
            return []
        sums = [
            f"injects {self._injected_mw[at]:,.6g} MW and draws {self._drawn_mw[at]:,.6g} MW"
            f"{self._place(int(at))}, which leaves {-surplus_mw[at]:+,.6g} MW to the slack"
            for at in sorted(islands, key=lambda at: -abs(surplus_mw[at]))[: _MOST_ISLANDS + 1]
        ]
        if len(islands) > _MOST_ISLANDS:
            sums[-1] = f"is out of balance in {len(islands) - _MOST_ISLANDS:,} more"
        return [
            f"The file's own dispatch does not balance: as read, it {'; it '.join(sums)}. "
            "Unless the case was never solved, power is missing and flows are wrong."
        ]

    def _place(self, island: int) -> str:
        if self._is_kept.sum() == 1:
            return ""
        return f" in the island of {self._grid.bus_label(int(np.argmax(self._island == island)))}"
