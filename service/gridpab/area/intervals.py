"""The dispatch intervals that the service knows, each with its winning base point."""

from bisect import bisect_right
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from gridpab.area.records import (
    US_PER_S,
    IntervalRecord,
    Origin,
    digest_of,
    pack_input,
    unpack_input,
)
from gridpab.arrays import Floats
from gridpab.grid.columns import column
from gridpab.messages.base_point import BasePoint
from gridpab.messages.odps import from_microseconds, to_microseconds
from gridpab.model.capped import caps_mw
from gridpab.model.injections import forecasts_of, injection_ids

LARGE_BODY_BYTES = 2**15
MOST_INTERVALS = 300
PAST_INTERVALS_KEPT = 12
HORIZON_US = 86_400 * US_PER_S


@lru_cache(maxsize=6)
def parse_base_point(body: bytes) -> BasePoint:
    return BasePoint.model_validate(unpack_input(body))


class Interval:
    """Keeps its base point packed: parsed, a day of a large grid's would take gigabytes."""

    def __init__(
        self, body: bytes, record: IntervalRecord, parsed: BasePoint | None = None
    ) -> None:
        self.body, self.record, self.digest = body, record, digest_of(body)
        base_point = parsed or self.base_point
        self.start_us = to_microseconds(base_point.interval_start)
        self.length_s, self.revision = base_point.interval_s, base_point.revision
        self.end_us = self.start_us + self.length_s * US_PER_S
        self.span_us = self.start_us, self.end_us
        self.advisory = base_point.advisory
        self.rank = not self.advisory, self.revision
        # The columns of a point: the plants, and then the uncertain loads.
        self.plants = tuple(injection_ids(base_point))
        self.loads = self.plants[len(base_point.plants) :]
        self.capacity_mw: dict[str, float | None] = dict.fromkeys(self.plants)
        self.capacity_mw |= {plant.id: plant.capacity_mw for plant in base_point.plants}
        self.limit_mw = caps_mw(base_point)
        self.has_caps = bool(np.isfinite(self.limit_mw).any())
        self.forecast_mw = forecasts_of(base_point, None)
        # All that a column without a value could be, even if a plant ignores its cap. A plant with
        # a negative forecast also draws, and a zone may feed in.
        self.lowest_error_mw = np.where(self.forecast_mw >= 0, -self.forecast_mw, -np.inf)
        highest_mw = column(list(self.capacity_mw.values()), np.inf)
        self.highest_error_mw = highest_mw - np.nan_to_num(self.forecast_mw)
        self.set_zone_loads(record.zone_loads_mw)

    def set_zone_loads(self, loads_mw: list[float]) -> None:
        """They follow from the network. Until there is one, their forecasts are NaN."""
        self.record.zone_loads_mw = loads_mw
        if loads_mw:
            self.forecast_mw[-len(loads_mw) :] = loads_mw

    @property
    def scheduled_error_mw(self) -> Floats:
        return np.fmin(self.limit_mw - self.forecast_mw, 0)

    @property
    def subject(self) -> str:
        """What a sentence calls the columns."""
        return "plants and loads" if self.loads else "plants"

    @classmethod
    def of(cls, base_point: BasePoint) -> "Interval":
        unknown = Origin(routing_key="", digest="", received_at=0.0)
        return cls(pack_input(base_point), IntervalRecord(origin=unknown), base_point)

    @property
    def base_point(self) -> BasePoint:
        return parse_base_point(self.body)

    @property
    def label(self) -> str:
        return time_label(self.start_us)


class Intervals:
    """A retired interval takes no more points; it stays only until it has had its set."""

    def __init__(self, saved: dict[str, bytes]) -> None:
        self._active: dict[int, Interval] = {}
        self.retired: dict[int, Interval] = {}
        self._changed: set[int] = set()
        self.version = 0
        self._writes: dict[str, bytes | None] = {}
        for key, body in saved.items():
            if key.startswith("base_point/"):
                record = saved[key.replace("base_point/", "interval/")]
                interval = Interval(body, IntervalRecord.model_validate_json(record))
                shelf = self.retired if interval.record.retired else self._active
                shelf[interval.start_us] = interval
        self._index()

    def __iter__(self) -> Iterator[Interval]:
        """The active ones, oldest first."""
        return iter(self.ordered)

    def __len__(self) -> int:
        return len(self.ordered)

    @property
    def horizon_us(self) -> int | None:
        return max(each.end_us for each in self) + HORIZON_US if self.ordered else None

    def starting(self, start_us: int) -> Interval | None:
        return self._active.get(start_us) or self.retired.get(start_us)

    def covering(self, time_us: int) -> Interval | None:
        """Of several, the one that starts last, and an advisory one only if all are."""
        found = None
        for at in range(bisect_right(self._starts_us, time_us) - 1, -1, -1):
            interval = self.ordered[at]
            if time_us < interval.end_us:
                if not interval.advisory:
                    return interval
                found = found or interval
            if time_us - interval.start_us >= self._longest_us:
                break
        return found

    def nearest(self, time_us: int) -> Interval | None:
        """The one that covers the time, or else the last before it, or else the first."""
        at = max(0, bisect_right(self._starts_us, time_us) - 1)
        return self.covering(time_us) or (self.ordered[at] if self.ordered else None)

    def ended_by(self, time_us: int | None) -> tuple[int, int]:
        """How many have started and how many have ended."""
        if time_us is None:
            return 0, 0
        return bisect_right(self._starts_us, time_us), bisect_right(self._ends_us, time_us)

    def covered_until_us(self, time_us: int) -> int | None:
        """The end of the unbroken run of intervals around the time, or else of the last before."""
        until_us = None
        for interval in self:
            if interval.start_us <= max(time_us, until_us or time_us):
                until_us = max(interval.end_us, until_us or interval.end_us)
        return until_us

    def put(self, interval: Interval) -> None:
        self.retired.pop(interval.start_us, None)
        interval.record.retired = False
        self._active[interval.start_us] = interval
        self._writes[f"base_point/{interval.start_us}"] = interval.body
        self.touch(interval)
        self._index()

    def retire(self, interval: Interval) -> None:
        self.retired[interval.start_us] = self._active.pop(interval.start_us)
        interval.record.retired = True
        self.touch(interval)
        self._index()

    def drop(self, interval: Interval) -> None:
        self.retired.pop(interval.start_us, None)
        self._active.pop(interval.start_us, None)
        self._changed.discard(interval.start_us)
        for name in ("base_point", "interval"):
            self._writes[f"{name}/{interval.start_us}"] = None
        self._index()

    def touch(self, interval: Interval) -> None:
        """Notes that its record must be written."""
        self._changed.add(interval.start_us)

    def take_writes(self) -> dict[str, bytes | None]:
        writes, self._writes = self._writes, {}
        for start_us in self._changed:
            if interval := self.starting(start_us):
                writes[f"interval/{start_us}"] = interval.record.model_dump_json().encode()
        self._changed.clear()
        return writes

    def _index(self) -> None:
        self._starts_us = sorted(self._active)
        self.ordered = [self._active[start_us] for start_us in self._starts_us]
        self._ends_us = sorted(each.end_us for each in self)
        self.plants = {plant for plants in {each.plants for each in self} for plant in plants}
        self.has_large = any(len(each.body) > LARGE_BODY_BYTES for each in self)
        self.version += 1
        self._longest_us = max((each.length_s for each in self), default=0) * US_PER_S


def time_label(time_us: int) -> str:
    return from_microseconds(time_us).isoformat().replace("+00:00", "Z")
