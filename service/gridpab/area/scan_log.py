"""The recent scans, from which the plants' values at any recent time follow.

The values at a time depend only on the scans up to that time, not on the order of their arrival.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from math import nan

import msgpack
import numpy as np

from gridpab.area.records import US_PER_S
from gridpab.area.samples import NOT_YET, Sample
from gridpab.arrays import Floats
from gridpab.messages.telemetry import Scan, Value

MOST_VALUES = 200_000
_SCANS_BETWEEN_TRIMS = 512
_NEVER_US = -(2**62)


class ScanLog:
    def __init__(self, saved: dict[str, bytes], hold_s: float) -> None:
        self._hold_s, self._hold_us = hold_s, int(hold_s * US_PER_S)
        self._scans: dict[int, Scan] = {}
        for key, body in saved.items():
            if key.startswith("scan/"):
                time_us, values = msgpack.unpackb(body)
                unpacked = {plant: Value(*value) for plant, value in values.items()}
                self._scans[int(key.removeprefix("scan/"))] = Scan(time_us, unpacked, [])
        self._scans = dict(sorted(self._scans.items()))
        self._next = max(self._scans, default=0) + 1
        self._writes: dict[int, Scan | None] = {}
        self._index()

    def has_time(self, time_us: int) -> bool:
        at = bisect_left(self._times_us, time_us)
        return at < len(self._times_us) and self._times_us[at] == time_us

    @property
    def plant_count(self) -> int:
        return len(self._plants)

    def is_running(self, time_us: int) -> bool:
        """Whether a value is held at this time."""
        return bool(self.times_between(time_us - self._hold_us, time_us + 1))

    def is_behind(self, plant: str, time_us: int, by_us: int) -> bool:
        """Whether the plant has a value that is newer than this time by more than so much."""
        at = self._places.get(plant)
        return at is not None and bool(self._newest_us[at] > time_us + by_us)

    def held_s(self, time_us: int) -> dict[str, float]:
        """The age at this time of each plant's newest value that is older, but has not expired."""
        ages_us = zip(self._plants, (time_us - self._newest_us).tolist(), strict=True)
        return {plant: us / US_PER_S for plant, us in ages_us if 0 < us <= self._hold_us}

    def times_between(self, start_us: int, end_us: int) -> list[int]:
        times_us = self._times_us
        return times_us[bisect_left(times_us, start_us) : bisect_left(times_us, end_us)]

    def holds(self, scan: Scan) -> bool:
        """Whether it would change nothing."""
        return self.has_time(scan.time_us) and all(
            at == scan.time_us and held.flaw == value.flaw and _same(held.mw, value.mw)
            for plant, value in scan.values.items()
            for at, held in [self._as_of(plant, scan.time_us)]
        )

    def add(self, scan: Scan) -> None:
        self._scans[self._next] = self._writes[self._next] = scan
        self._next += 1
        self._enter(scan)

    def is_news_for(self, scan: Scan, time_us: int) -> bool:
        """Whether a value of this scan is the one held at that later time."""
        return time_us - scan.time_us <= self._hold_us and any(
            self._as_of(plant, time_us)[0] == scan.time_us for plant in scan.values
        )

    def sample(
        self, time_us: int, *, by_arrival: bool = False, later_us: int = 0
    ) -> tuple[Sample, float]:
        """The values held at this time, and the age of the oldest in seconds.

        `by_arrival` prefers the last value to arrive, in case those before it were stamped ahead.
        With `later_us`, values also expire that will have done so after that much more time.
        """
        held_us, mw, flaws = self._newest_us, self._newest_mw.copy(), dict(self._newest_flaws)
        if time_us < self._times_us[-1]:
            held_us = held_us.copy()
            for at in np.flatnonzero(by_arrival | (held_us > time_us)).tolist():
                plant = self._plants[at]
                is_last = by_arrival and 0 <= time_us - self._last[plant][0] <= self._hold_us
                held_us[at], value = self._last[plant] if is_last else self._as_of(plant, time_us)
                mw[at] = value.mw
                flaws.pop(plant, None)
                if value.flaw:
                    flaws[plant] = value.flaw
        otherwise = NOT_YET
        if later_us or self._has_run(time_us):
            otherwise = f"has not reported for {self._hold_s:g} s"
        age_us = time_us - int(held_us.min(initial=time_us))
        if age_us + later_us > self._hold_us:
            expired = time_us + later_us - held_us > self._hold_us
            mw[expired] = nan
            flaws |= {self._plants[at]: otherwise for at in np.flatnonzero(expired).tolist()}
            age_us = time_us - int(held_us[~expired].min(initial=time_us))
        return Sample(time_us, self._plants, mw, True, flaws, True, otherwise), age_us / US_PER_S

    def foresee(self, scans: Iterable[Scan]) -> Iterator[Sample]:
        """A guess at the newest values after each of these scans, for checking them in one go."""
        held_us, mw = self._newest_us.tolist(), self._newest_mw.copy()
        newest_us = self._times_us[-1] if self._times_us else _NEVER_US
        for scan in scans:
            for plant, value in scan.values.items():
                at = self._places.get(plant)
                if at is not None and scan.time_us >= held_us[at]:
                    held_us[at], mw[at] = scan.time_us, value.mw
            newest_us = max(newest_us, scan.time_us)
            if not self._newest_flaws and newest_us - min(held_us, default=0) <= self._hold_us:
                yield Sample(newest_us, self._plants, mw.copy(), True)

    def trim(self, needed_us: int) -> None:
        """From time to time, drops what no sample from `needed_us` on depends on."""
        if self._next % _SCANS_BETWEEN_TRIMS == 0 or self._values > MOST_VALUES:
            self.keep(needed_us - 2 * self._hold_us, 2**62)

    def keep(self, start_us: int, end_us: int) -> None:
        room, newest = MOST_VALUES * 3 // 4, self._next - 1
        for number, scan in reversed(list(self._scans.items())):
            if start_us <= scan.time_us <= end_us:
                room -= len(scan.values) + 1
            # The newest stays in any case, since the numbers go on from it after a restart.
            if number != newest and (room < 0 or not start_us <= scan.time_us <= end_us):
                del self._scans[number]
                self._writes[number] = None
        self._index()

    def take_writes(self) -> dict[str, bytes | None]:
        writes, self._writes = self._writes, {}
        return {f"scan/{at}": scan and msgpack.packb(scan[:2]) for at, scan in writes.items()}

    def _has_run(self, time_us: int) -> bool:
        """Whether scans have been coming for as long as a value is held."""
        times_us, hold_us = self._times_us, self._hold_us
        at = bisect_left(times_us, time_us - hold_us)
        return 0 < at < len(times_us) and times_us[at] - times_us[at - 1] <= hold_us

    def _as_of(self, plant: str, time_us: int) -> tuple[int, Value]:
        times_us, values = self._reports.get(plant, ([], []))
        at = bisect_right(times_us, time_us)
        return (times_us[at - 1], values[at - 1]) if at else (_NEVER_US, Value(nan, ""))

    def _index(self) -> None:
        self._times_us: list[int] = []
        self._reports: dict[str, tuple[list[int], list[Value]]] = {}
        self._plants: tuple[str, ...] = ()
        self._places: dict[str, int] = {}
        self._newest_us = np.zeros(0, dtype=np.int64)
        self._newest_mw: Floats = np.zeros(0)
        self._newest_flaws: dict[str, str] = {}
        self._last: dict[str, tuple[int, Value]] = {}
        self._values = 0
        for scan in self._scans.values():
            self._enter(scan)

    def _enter(self, scan: Scan) -> None:
        time_us = scan.time_us
        if not self.has_time(time_us):
            self._times_us.insert(bisect_left(self._times_us, time_us), time_us)
        self._values += len(scan.values) + 1
        if new := [plant for plant in scan.values if plant not in self._places]:
            self._places |= {plant: at for at, plant in enumerate(new, len(self._plants))}
            self._reports |= {plant: ([], []) for plant in new}
            self._plants += tuple(new)
            self._newest_us = np.append(self._newest_us, [_NEVER_US] * len(new))
            self._newest_mw = np.append(self._newest_mw, [nan] * len(new))
        for plant, value in scan.values.items():
            times_us, values = self._reports[plant]
            self._last[plant] = time_us, value
            at = bisect_right(times_us, time_us)
            times_us.insert(at, time_us)
            values.insert(at, value)
            if at + 1 == len(times_us):
                place = self._places[plant]
                self._newest_us[place], self._newest_mw[place] = time_us, value.mw
                self._newest_flaws.pop(plant, None)
                if value.flaw:
                    self._newest_flaws[plant] = value.flaw


def _same(one: float, other: float) -> bool:
    return one == other or (one != one and other != other)
