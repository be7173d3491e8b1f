"""Alerts on inputs that have stopped.

Silence has no time of its own, so it is measured on the caller's steady clock. The event is still
dated and named by the last message before it, and so is the same on every instance.
"""

from gridpab.area.alerts.unusable import Unusable
from gridpab.area.intervals import time_label
from gridpab.area.records import US_PER_S
from gridpab.area.state import State


class Freshness:
    def __init__(self, state: State, unusable: Unusable, steady_s: float) -> None:
        self._state, self._unusable = state, unusable
        self._row_heard_s = self._moved_s = steady_s

    @property
    def telemetry_limit_s(self) -> float:
        return self._state.settings.stale_telemetry_s or 2.0 * self._state.usual_interval_s

    def row_heard(self, time_us: int, steady_s: float) -> None:
        """For the newest of a message's new rows, before they are judged."""
        state, live = self._state, self._state.progress.live
        if not state.is_recent(time_us):
            return
        if live and time_us <= live.time_us:
            return
        self._row_heard_s, state.progress.heard_us = steady_s, time_us
        interval = state.intervals.covering(time_us)
        state.ledger.clear("stale_telemetry", time_us, interval, "Telemetry is arriving again.")
        until_us = state.intervals.covered_until_us(time_us) if interval is None else None
        if until_us is not None and time_us >= until_us + self._grace_us:
            self._raise_base_point(until_us)

    def point_judged(self, steady_s: float) -> None:
        """The present has moved, within a known interval."""
        self._moved_s = steady_s
        if live := self._state.progress.live:
            self._clear_base_point(live.time_us)

    def base_point_taken(self, start_us: int, steady_s: float) -> None:
        state = self._state
        if state.judge is None:
            return
        if len(state.intervals) == 1 and state.progress.heard_us is None:
            self._row_heard_s = steady_s
        live, heard_us = state.progress.live, state.progress.heard_us
        interval = state.intervals.starting(start_us)
        if interval is None or (live and interval.end_us <= live.time_us):
            return
        self._moved_s = steady_s
        is_for_now = heard_us is None or state.intervals.covering(heard_us) is interval
        if is_for_now or "stale_telemetry" in state.ledger.open:
            self._clear_base_point(start_us)

    def tick(self, steady_s: float, now: float) -> None:
        state, ledger = self._state, self._state.ledger
        present_us, limit_s = state.present_us, self.telemetry_limit_s
        until_us = None if present_us is None else state.intervals.covered_until_us(present_us)
        if present_us is None or until_us is None or state.judge is None:
            if steady_s - self._moved_s > limit_s and "stale_base_point" not in ledger.open:
                lacking = "base point" if state.judge else "network"
                summary = f"No {lacking} has arrived, so nothing is being checked."
                ledger.report("stale_base_point", int(now * US_PER_S), None, summary)
            return
        if (steady_s - self._moved_s) * US_PER_S > until_us - present_us + self._grace_us:
            self._raise_base_point(until_us)
        if steady_s - self._row_heard_s > limit_s and "stale_telemetry" not in ledger.open:
            heard_us = state.progress.heard_us
            since_us = state.intervals.ordered[0].start_us if heard_us is None else heard_us
            unusable = self._unusable.newest
            summary = (
                f"No {'usable' if unusable else 'newer'} point has arrived for {limit_s:g} s since "
                f"{time_label(since_us)}, so it is not known whether the plants are inside"
                + (f": the {unusable}." if unusable else ".")
            )
            observed_us = since_us + int(limit_s * US_PER_S)
            ledger.report("stale_telemetry", observed_us, state.current, summary)

    @property
    def _grace_us(self) -> int:
        return int(self._state.settings.stale_base_point_s * US_PER_S)

    def _raise_base_point(self, until_us: int) -> None:
        state = self._state
        if "stale_base_point" not in state.ledger.open:
            summary = (
                f"There is no base point from {time_label(until_us)} on, so points after that "
                "are not being checked."
            )
            last = state.intervals.covering(until_us - 1)
            state.ledger.report("stale_base_point", until_us + self._grace_us, last, summary)

    def _clear_base_point(self, time_us: int) -> None:
        if "stale_base_point" in self._state.ledger.open:
            interval = self._state.intervals.covering(time_us)
            summary = "There is a base point again."
            self._state.ledger.clear("stale_base_point", time_us, interval, summary)
