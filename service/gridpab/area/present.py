"""What time it is. Nothing else assigns the present.

The present is the time of the newest live point. A point that arrives behind it is late, unless
the newest had a wrong time, and the messages cannot tell which. So both count until the next point
arrives: the state is inside only if both are. Once the newest is stale, three late messages in
ascending order become the present.

    a message ends with a point    | what changes
    -------------------------------+---------------------------------------------------------
    at or after `newest`, judged   | it is `newest`; `stray` ends; `ahead` ends if it is reached
                                   | or is over a minute away
    at or after `newest`, unjudged | it is `ahead`
    before `newest`                | it is `stray`; at the third in ascending order, with
                                   | `newest` stale, it is `newest`

Base points never move the present. On the wall clock the same holds, and the machine's time also
bounds which points count and says which intervals are past.
"""

from dataclasses import dataclass

from gridpab.area.records import US_PER_S, Now, PresentRecord, ReadingRecord
from gridpab.area.samples import Finding, Point, Sample

_RUN_TO_FOLLOW, _RUN_TO_TAKE_OVER = 2, 3
NEAR_US = 60 * US_PER_S
# Scans that are out of order by no more than this count as in order.
JITTER_US = 5 * US_PER_S


@dataclass(slots=True, eq=False)
class LiveReading:
    """`point` and `finding` are None while no base point has been applied to the sample."""

    sample: Sample
    received_at: float
    point: Point | None = None
    finding: Finding | None = None

    @property
    def time_us(self) -> int:
        return self.sample.time_us

    @property
    def is_inside(self) -> bool:
        return self.finding is not None and self.finding.is_inside

    @property
    def is_outside(self) -> bool:
        return self.finding is not None and self.finding.is_outside


class Present:
    """`heard` is when a usable point last came at or after the present, and `heard_us` its time."""

    def __init__(self, saved: PresentRecord, now: Now) -> None:
        self.newest, self.stray, self.ahead = map(
            _restored, (saved.newest, saved.stray, saved.ahead)
        )
        self._run, self._run_us = saved.run, saved.run_us
        self.heard_us = saved.heard_us
        # Silence is counted afresh after a restart, as inputs may be waiting in the queue.
        self.heard = Now(saved.heard_at or now.wall_s, now.steady_s)
        self.has_heard = False
        self._anchor = saved.anchor

    def record(self) -> PresentRecord:
        return PresentRecord(
            newest=_recorded(self.newest),
            stray=_recorded(self.stray),
            ahead=_recorded(self.ahead),
            run=self._run,
            run_us=self._run_us,
            heard_us=self.heard_us,
            heard_at=None if self.heard_us is None else self.heard.wall_s,
            anchor=self._anchor,
        )

    @property
    def readings(self) -> list[LiveReading]:
        """Those that must all be inside."""
        return [each for each in (self.newest, self.stray) if each]

    @property
    def every_reading(self) -> list[LiveReading]:
        """With the one that waits `ahead`."""
        return [each for each in (self.newest, self.stray, self.ahead) if each]

    @property
    def shown(self) -> LiveReading | None:
        """The more likely of the two to be the true present."""
        return self.stray if self.is_following else self.newest

    @property
    def is_following(self) -> bool:
        return self.stray is not None and self._run >= _RUN_TO_FOLLOW

    def is_late(self, time_us: int) -> bool:
        return self.newest is not None and time_us < self.newest.time_us

    def reckoned_us(self, wall_s: float) -> int | None:
        """The time of the last point, or else of the first base point, plus the time since."""
        if self._anchor is None:
            return None
        return self._anchor[0] + max(0, int((wall_s - self._anchor[1]) * US_PER_S))

    def advance(self, reading: LiveReading, now: Now) -> None:
        before, self.newest = self.newest, reading
        self.stray, self._run = None, 0
        if before and before.time_us == reading.time_us:
            if self.ahead and self.ahead.time_us == reading.time_us:
                self.ahead = None
            return
        if self.ahead and not 0 < self.ahead.time_us - reading.time_us <= NEAR_US:
            self.ahead = None
        self._anchor = reading.time_us, now.wall_s
        self._hear(reading, now)

    def wait(self, reading: LiveReading, now: Now) -> None:
        """For a point at or after the present that has no base point or was refused."""
        if self.ahead is None or not 0 < self.ahead.time_us - reading.time_us <= NEAR_US:
            self.ahead = reading
            if self.heard_us is None or reading.time_us > self.heard_us:
                self._hear(reading, now)

    def doubt(self, reading: LiveReading) -> None:
        """For a point ahead that the stream did not go on from. It counts until the next."""
        self.stray, self._run = reading, 0

    def keep_waiting(self, ahead: LiveReading | None) -> None:
        """Points that waited for their base point say nothing against one that still waits."""
        if ahead and (self.newest is None or ahead.time_us > self.newest.time_us):
            self.ahead = ahead

    def fall_behind(self, reading: LiveReading, *, is_news: bool, is_stale: bool) -> bool:
        """Whether the point is now to become the present. Old news counts only in a run."""
        jitter_us = JITTER_US * reading.sample.scanned
        if not self._run or reading.time_us < self._run_us - jitter_us:
            self._run, self._run_us = 1, reading.time_us
        elif reading.time_us > self._run_us:
            self._run, self._run_us = self._run + 1, reading.time_us
        if is_news or self._run >= _RUN_TO_FOLLOW:
            self.stray = reading
        if is_stale and self._run >= _RUN_TO_TAKE_OVER and reading.point:
            self.newest = self.stray = self.ahead = None
            return True
        return False

    def settle(self) -> None:
        """The newest point has come again, so what came behind it was late."""
        self.stray, self._run = None, 0

    def note_interval(self, start_us: int, end_us: int, now: Now, *, is_last: bool) -> None:
        """A new interval can only hold the reckoning back, as when a replay was paused."""
        reckoned_us = self.reckoned_us(now.wall_s)
        if reckoned_us is None:
            self._anchor = start_us, now.wall_s
            if self.heard_us is None:
                self.heard = now
        elif end_us <= reckoned_us and (is_last or not self.newest) and not self.is_late(end_us):
            newest_us = self.newest.time_us if self.newest else start_us
            self._anchor = max(start_us, newest_us), now.wall_s

    def _hear(self, reading: LiveReading, now: Now) -> None:
        if (reading.sample.mw == reading.sample.mw).any():
            self.heard_us, self.heard, self.has_heard = reading.time_us, now, True


def _restored(record: ReadingRecord | None) -> LiveReading | None:
    return LiveReading(Sample.restored(record.sample), record.received_at) if record else None


def _recorded(reading: LiveReading | None) -> ReadingRecord | None:
    if reading is None:
        return None
    return ReadingRecord(sample=reading.sample.record(), received_at=reading.received_at)
