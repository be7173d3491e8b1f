"""The parts of an area's state that its rules share."""

from collections import Counter

from gridpab.area.alerts.ledger import Ledger
from gridpab.area.gaps import Gaps
from gridpab.area.intervals import Interval, Intervals
from gridpab.area.judge import Judge, MakeSolver
from gridpab.area.records import Changes, Outgoing, Progress
from gridpab.area.settings import Settings
from gridpab.area.window import Window

_USUAL_INTERVAL_S = 300


class State:
    """`tally` counts what happened without an output to show for it."""

    def __init__(self, settings: Settings, saved: Changes, make_solver: MakeSolver) -> None:
        records = {key: body for key, body in saved.records.items() if body is not None}
        rows = {time_us: row for time_us, row in saved.rows.items() if row is not None}
        self.settings = settings
        self.outputs: list[Outgoing] = []
        self.tally: Counter[str] = Counter()
        self.writes: dict[str, bytes | None] = {}
        self.judge = Judge(records["network"], make_solver) if "network" in records else None
        self.intervals = Intervals(records)
        self.window = Window(settings.window, rows, self.intervals.horizon_us)
        self.gaps = Gaps(self.window, records.get("gaps", b""))
        self.ledger = Ledger(settings.area, records.get("alerts"), self.outputs)
        self._written_progress = records.get("progress", b"{}")
        self.progress = Progress.model_validate_json(self._written_progress)

    @property
    def has_telemetry(self) -> bool:
        return self.progress.live is not None and "stale_telemetry" not in self.ledger.open

    @property
    def present_us(self) -> int | None:
        """The newest live point's time; without telemetry, the last base point's start."""
        live, start_us = self.progress.live, self.progress.last_base_point_us
        if live is None:
            return start_us
        return live.time_us if self.has_telemetry else max(live.time_us, start_us or live.time_us)

    @property
    def current(self) -> Interval | None:
        present_us = self.present_us
        return None if present_us is None else self.intervals.covering(present_us)

    @property
    def usual_interval_s(self) -> int:
        return current.length_s if (current := self.current) else _USUAL_INTERVAL_S

    def is_recent(self, time_us: int) -> bool:
        """Whether it is later than history, which only fills the window."""
        return bool(self.intervals) and time_us >= self.intervals.ordered[0].start_us

    def is_past(self, interval: Interval) -> bool:
        present_us = self.present_us
        return interval.record.retired or (present_us is not None and interval.end_us <= present_us)

    def take_changes(self) -> Changes:
        records = self.writes | self.intervals.take_writes() | self.ledger.take_writes()
        records |= self.gaps.take_writes()
        progress = self.progress.model_dump_json().encode()
        if progress != self._written_progress:
            records["progress"] = self._written_progress = progress
        changes = Changes(records, self.window.changes)
        self.writes, self.window.changes = {}, {}
        return changes
