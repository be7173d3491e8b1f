"""Rows that keep arriving in ascending order behind the present.

Either they are backfill, or the present came from a wrong timestamp. The messages cannot prove
which, so the rows are followed once they outweigh those ahead of them, and "inside" is said only
where both readings agree on it.
"""

from gridpab.area.alerts.excursion import LIVE_KEY
from gridpab.area.intervals import time_label
from gridpab.area.live import Live
from gridpab.area.records import US_PER_S, AsideRecord, RunRecord
from gridpab.area.state import State
from gridpab.solver.types import Verdict

KEY = "stale_telemetry/behind"
_MESSAGES_PER_ROW_AHEAD = 2
_MOST_MESSAGES = 12
_STEPS_TO_CATCH_UP = 1.5


class Behind:
    def __init__(self, state: State, live: Live) -> None:
        self._state, self._live = state, live

    def note(self, time_us: int) -> None:
        """For the newest of a message's new rows, usable or not, before they are judged."""
        state, progress = self._state, self._state.progress
        live, run = progress.live, progress.run
        if live is None or time_us >= live.time_us or not state.is_recent(time_us):
            return
        if run is None or run.behind_us != live.time_us or time_us < run.time_us:
            first, end = state.window.span(time_us + 1, live.time_us + 1)
            run = RunRecord(behind_us=live.time_us, rows_ahead=max(1, end - first), time_us=time_us)
        step_us = time_us - run.time_us
        run.messages += step_us > 0
        run.time_us, progress.run = time_us, run
        run.inside = self._live.is_inside_at(time_us)
        if run.messages < min(_MESSAGES_PER_ROW_AHEAD * run.rows_ahead, _MOST_MESSAGES):
            return
        # The newest row is about due anyway: it only overtook the others.
        if live.time_us - time_us <= _STEPS_TO_CATCH_UP * step_us or not step_us:
            return
        is_inside = self._live.is_inside_at(live.time_us)
        # Backfill must never clear the alert of a newer point.
        if is_inside or LIVE_KEY not in state.ledger.open:
            if progress.aside is None or progress.aside.inside:
                progress.aside = AsideRecord(time_us=live.time_us, inside=is_inside)
            self._live.give_up()

    def judge_again(self) -> None:
        """A base point or the network is new."""
        for record in (self._state.progress.run, self._state.progress.aside):
            if record:
                record.inside = self._live.is_inside_at(record.time_us)

    def review(self) -> None:
        state, progress = self._state, self._state.progress
        live, current = progress.live, self._live.interval
        if progress.run and (live is None or live.time_us != progress.run.behind_us):
            progress.run = None
        if live is None or current is None:
            return
        if progress.aside and not self._live.is_near_ahead(progress.aside.time_us, current):
            progress.aside = None
        if (doubt := self._doubt(current.length_s * US_PER_S)) is None:
            summary = "The order of the rows leaves no more doubt about the present."
            state.ledger.clear(KEY, live.time_us, current, summary)
        elif KEY not in state.ledger.open:
            behind_us, ahead_us = doubt
            summary = (
                f"A row for {time_label(behind_us)} came after one for {time_label(ahead_us)}, and "
                "they are not both inside. A timestamp may be wrong, so it is not known whether "
                "the plants are inside."
            )
            state.ledger.report(KEY, behind_us, state.intervals.covering(behind_us), summary, doubt)

    def _doubt(self, interval_us: int) -> tuple[int, int] | None:
        """The two times that may each be the present."""
        progress = self._state.progress
        live, run, aside = progress.live, progress.run, progress.aside
        if live and aside and not aside.inside:
            return live.time_us, aside.time_us
        answer = self._live.answer
        if isinstance(answer, Verdict) and answer.outside:
            return None
        if run is None or run.inside or run.behind_us - run.time_us <= interval_us:
            return None
        return (run.time_us, run.behind_us) if run.messages > 1 or run.rows_ahead == 1 else None
