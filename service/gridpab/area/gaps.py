"""The times for which only an unusable row has come, so that sets can count them."""

from bisect import bisect_left
from collections.abc import Iterable

import numpy as np

from gridpab.area.window import Window

_STORED_TIME = np.dtype("<i8")
_MOST_GAPS = 100_000


class Gaps:
    def __init__(self, window: Window, saved: bytes) -> None:
        self._window = window
        self._times_us = set(np.frombuffer(saved, _STORED_TIME).tolist())
        self._changed = False

    def count(self) -> int:
        """Those within the window's span."""
        return len(self._within(self._times_us))

    def has(self, time_us: int) -> bool:
        return time_us in self._times_us

    def note(self, left_out_us: Iterable[int], filled_us: Iterable[int]) -> None:
        new = {time_us for time_us in left_out_us if self._window.get(time_us) is None}
        new, filled = new - self._times_us, self._times_us.intersection(filled_us)
        if new or filled:
            kept = self._within((self._times_us - filled) | new)
            self._times_us = set(kept[-min(self._window.size, _MOST_GAPS) :])
            self._window.version += 1
            self._changed = True

    def take_writes(self) -> dict[str, bytes | None]:
        changed, self._changed = self._changed, False
        return {"gaps": np.array(sorted(self._times_us), _STORED_TIME).tobytes()} if changed else {}

    def _within(self, times_us: set[int]) -> list[int]:
        ordered, window = sorted(times_us), self._window
        start = bisect_left(ordered, True, key=lambda time_us: not window.is_too_old(time_us))
        return ordered[start : bisect_left(ordered, True, key=window.is_beyond_horizon)]
