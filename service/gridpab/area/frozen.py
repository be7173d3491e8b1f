"""Outputs that are reported again and again with exactly one value."""

from gridpab.area.intervals import Interval
from gridpab.area.records import US_PER_S
from gridpab.model.capped import cap_tolerance_mw

FEWEST_REPORTS = 12
_AT_END_MW, _AT_END_SHARE = 0.5, 0.01


class Frozen:
    """`runs` holds for each plant its value, when that began, and how often it has come."""

    def __init__(self, runs: dict[str, tuple[float, int, int]], after_s: float) -> None:
        self._runs, self._after_us = runs, int(after_s * US_PER_S)
        self._repeating = {plant for plant, run in runs.items() if run[2] >= FEWEST_REPORTS}

    def note(self, plant: str, mw: float, time_us: int) -> None:
        run = self._runs.get(plant)
        if run is None or run[0] != mw:
            if mw == mw:
                self._runs[plant] = mw, time_us, 1
                self._repeating.discard(plant)
        elif run[2] < FEWEST_REPORTS:
            self._runs[plant] = mw, min(run[1], time_us), run[2] + 1
            if run[2] + 1 == FEWEST_REPORTS:
                self._repeating.add(plant)

    def flaws(self, time_us: int, interval: Interval | None) -> dict[str, str]:
        """A plant that stands at zero, its capacity or its cap has every right to stand still."""
        if not (self._repeating and self._after_us and interval):
            return {}
        found = {}
        for plant in self._repeating.intersection(interval.capacity_mw):
            mw, since_us, reports = self._runs[plant]
            limit_mw = interval.limit_mw[interval.plants.index(plant)]
            if abs(mw - limit_mw) <= cap_tolerance_mw(limit_mw):
                # Its time starts only when the cap is lifted.
                self._runs[plant] = mw, max(since_us, time_us), reports
                continue
            capacity_mw = interval.capacity_mw[plant]
            near_mw = max(_AT_END_MW, _AT_END_SHARE * (capacity_mw or 0))
            is_at_end = mw <= near_mw or (capacity_mw and abs(mw - capacity_mw) <= near_mw)
            if time_us - since_us >= self._after_us and not is_at_end:
                found[plant] = f"is frozen at {mw:g} MW"
        return found

    def keep(self, plants: set[str]) -> None:
        for plant in self._runs.keys() - plants:
            del self._runs[plant]
        self._repeating &= plants
