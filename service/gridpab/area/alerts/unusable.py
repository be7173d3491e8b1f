"""Rows that give no point, such as those with a null, when no usable row is newer.

They do not move the present, so they cannot make a usable row late. One is enough to withhold
"inside"; it takes a second to raise the alert.
"""

from collections.abc import Collection

from gridpab.area.intervals import time_label
from gridpab.area.state import State

KEY = "check_failed/unusable"
_ROWS_TO_ALERT = 2
_MESSAGES_TO_OUTRUN = 2


class Unusable:
    def __init__(self, state: State) -> None:
        self._state, self._record = state, state.progress.unusable

    @property
    def newest(self) -> str | None:
        """A clause on the newest row, if that is unusable."""
        if not (times_us := self._live_times_us()):
            return None
        return f"row at {time_label(times_us[-1])} {self._record.reasons[times_us[-1]]}"

    def replace(self, usable_us: Collection[int]) -> None:
        reasons = self._record.reasons
        for time_us in [each for each in reasons if each in usable_us]:
            del reasons[time_us]

    def point_judged(self) -> None:
        """A row that usable ones keep arriving behind had a wrong time."""
        record = self._record
        record.outrun += bool(record.reasons)
        if record.outrun >= _MESSAGES_TO_OUTRUN:
            record.reasons, record.outrun = {}, 0

    def note(self, reasons: dict[int, str]) -> None:
        record = self._record
        if news := {time_us: why for time_us, why in reasons.items() if self._counts(time_us)}:
            record.reasons = dict(sorted((record.reasons | news).items())[-_ROWS_TO_ALERT:])
            record.outrun = 0

    def review(self) -> None:
        state, record = self._state, self._record
        record.reasons = {at: why for at, why in record.reasons.items() if self._counts(at)}
        times_us, live = self._live_times_us(), state.progress.live
        if len(times_us) >= _ROWS_TO_ALERT and KEY not in state.ledger.open:
            summary = (
                "Rows are arriving but cannot be judged, so it is not known whether the plants "
                f"are inside: the {self.newest}."
            )
            interval = state.intervals.covering(times_us[-1])
            state.ledger.report(KEY, times_us[-1], interval, summary, times_us)
        elif not times_us and live and KEY in state.ledger.open:
            interval = state.intervals.covering(live.time_us)
            state.ledger.clear(KEY, live.time_us, interval, "Usable rows are arriving again.")

    def _counts(self, time_us: int) -> bool:
        live = self._state.progress.live
        is_late = live is not None and time_us < live.time_us
        return not is_late and not self._state.window.is_beyond_horizon(time_us)

    def _live_times_us(self) -> list[int]:
        return [each for each in sorted(self._record.reasons) if self._state.is_recent(each)]
