"""The parts of an area's state that its rules share, and what follows from them."""

from collections import Counter

from gridpab.area import format_1
from gridpab.area.alerts.ledger import Ledger
from gridpab.area.cadence import Cadence, step_of
from gridpab.area.frozen import Frozen
from gridpab.area.gaps import Gaps
from gridpab.area.intervals import Interval, Intervals
from gridpab.area.judge import Judge, MakeCheckers
from gridpab.area.present import LiveReading, Present
from gridpab.area.records import US_PER_S, Changes, Now, Outgoing, Progress
from gridpab.area.scan_log import ScanLog
from gridpab.area.settings import Settings
from gridpab.area.window import Window
from gridpab.messages.claims import BasePointClaim

ROWS_FOR_RATE = 12
_USUAL_INTERVAL_S = 300


class State:
    """`tally` counts what happened without an output to show for it.

    `expected` are the base points that have arrived but are still being prepared.
    """

    def __init__(self, settings: Settings, saved: Changes, make: MakeCheckers, now: Now) -> None:
        records = {key: body for key, body in saved.records.items() if body is not None}
        rows = {time_us: row for time_us, row in saved.rows.items() if row is not None}
        self.settings, self.now, self._started_s = settings, now, now.steady_s
        self.outputs: list[Outgoing] = []
        self.tally: Counter[str] = Counter()
        self.writes: dict[str, bytes | None] = {}
        self.judge = Judge(records["network"], make) if "network" in records else None
        self.intervals = Intervals(records)
        self.window = Window(settings.window, rows, self.intervals.horizon_us)
        self.gaps = Gaps(self.window, records.get("gaps", b""))
        self.scans = ScanLog(records, settings.hold_s)
        self.ledger = Ledger(settings, records.get("alerts"), self.intervals, self.outputs)
        self._written_progress = records.get("progress", b"{}")
        self.progress = progress = Progress.model_validate_json(self._written_progress)
        format_1.migrate(self._written_progress, progress, self.window, self.intervals, now)
        self.present = Present(progress.present, now)
        self.cadence = Cadence(progress.cadence, settings.hold_s)
        self.frozen = Frozen(progress.unchanged, settings.frozen_after_s)
        self.expected: tuple[BasePointClaim, ...] = ()
        self.preparing_since_s: float | None = None

    @property
    def uptime_s(self) -> float:
        return self.now.steady_s - self._started_s

    @property
    def preparing_s(self) -> float:
        since_s = self.preparing_since_s
        return 0.0 if since_s is None else self.now.steady_s - since_s

    @property
    def clock_us(self) -> int | None:
        """The machine's time on the wall clock; else a reckoning from the messages."""
        if self.settings.clock == "wall":
            return int(self.now.wall_s * US_PER_S)
        return self.present.reckoned_us(self.now.wall_s)

    @property
    def present_times_us(self) -> list[int]:
        """Each time that may be the present, and so needs a base point in force."""
        times_us = [each.time_us for each in self.present.readings]
        if self.settings.clock == "wall" and self.has_telemetry:
            times_us.append(int(self.now.wall_s * US_PER_S))
        return times_us

    @property
    def passed_us(self) -> int | None:
        """The latest time that is known to have come."""
        newest, shown = self.present.newest, self.present.shown
        if self.settings.clock == "messages":
            return min(newest.time_us, shown.time_us) if newest and shown else None
        now_us = int(self.now.wall_s * US_PER_S)
        return min(now_us, shown.time_us) if shown and self.has_telemetry else now_us

    @property
    def has_telemetry(self) -> bool:
        shown, present = self.present.shown, self.present
        if shown is None or (shown is present.newest and self.is_silent(self.now)):
            return False
        lag_s = self.now.wall_s - shown.time_us / US_PER_S
        return self.settings.clock == "messages" or abs(lag_s) <= self.max_lag_s

    @property
    def current(self) -> Interval | None:
        """The interval to show and to solve first. Without telemetry it is a reckoning."""
        shown = self.present.shown
        time_us = shown.time_us if shown and self.has_telemetry else self.clock_us
        return None if time_us is None else self.intervals.nearest(time_us)

    @property
    def usual_interval_s(self) -> int:
        newest = self.present.newest
        if newest and newest.point:
            return newest.point.interval.length_s
        interval = self.intervals.nearest(newest.time_us if newest else self.clock_us or 0)
        return interval.length_s if interval else _USUAL_INTERVAL_S

    @property
    def max_lag_s(self) -> float:
        return self.settings.max_lag_s or self.usual_interval_s

    @property
    def silence_limit_s(self) -> float:
        return self.settings.stale_telemetry_s or self.cadence.limit_s(2.0 * self.usual_interval_s)

    def is_silent(self, now: Now) -> bool:
        return now.steady_s - self.present.heard.steady_s > self.silence_limit_s

    def is_recent(self, time_us: int) -> bool:
        """Whether it is later than history, which only fills the window."""
        return bool(self.intervals) and time_us >= self.intervals.ordered[0].start_us

    def is_past(self, interval: Interval) -> bool:
        passed_us = self.passed_us
        return interval.record.retired or (passed_us is not None and interval.end_us <= passed_us)

    def is_expected(self, time_us: int) -> bool:
        """Whether a base point that is being prepared will take over this time."""
        for claim in self.expected:
            held = self.intervals.starting(claim.start_us)
            end_us = claim.start_us + (claim.length_s or self.usual_interval_s) * US_PER_S
            wins = held is None or (not claim.advisory, claim.revision or 0) >= held.rank
            if wins and claim.start_us <= time_us < end_us:
                return True
        return False

    def is_resuming(self, reading: LiveReading) -> bool:
        if reading.point or reading.sample.refused:
            return False
        return self.judge is not None and self.intervals.covering(reading.time_us) is not None

    def note_step(self, before: LiveReading | None, heard: Now, oldest_s: float = 0.0) -> None:
        """After a message, with the newest point and when one was heard as they were before it."""
        newest = self.present.newest
        if newest and (before is None or newest.time_us > before.time_us):
            waited_s = self.now.steady_s - heard.steady_s
            step_s = step_of(newest.time_us - before.time_us, waited_s) if before else 0.0
            scanned = newest.sample.scanned
            self.cadence.note(newest.time_us, step_s, scanned=scanned, oldest_s=oldest_s)

    def note_row(self, time_us: int) -> None:
        rows_us = self.progress.last_rows_us
        if time_us not in rows_us[-1:]:
            rows_us[:] = [*rows_us, time_us][-ROWS_FOR_RATE:]

    def take_changes(self) -> Changes:
        records = self.writes | self.intervals.take_writes() | self.ledger.take_writes()
        records |= self.gaps.take_writes() | self.scans.take_writes()
        self.progress.present = self.present.record()
        progress = self.progress.model_dump_json().encode()
        if progress != self._written_progress:
            records["progress"] = self._written_progress = progress
        changes = Changes(records, self.window.changes)
        self.writes, self.window.changes = {}, {}
        return changes
