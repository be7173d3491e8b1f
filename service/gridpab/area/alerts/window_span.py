"""The warning that rows at scan rate are pushing the history out of the window."""

from gridpab.area.alerts.ledger import Cause
from gridpab.area.records import US_PER_S
from gridpab.area.state import ROWS_FOR_RATE, State
from gridpab.phrases import duration

KEY = "window_shrinking"


def review(state: State) -> None:
    rows_us, window, newest = state.progress.last_rows_us, state.window, state.present.newest
    if len(rows_us) < ROWS_FOR_RATE or newest is None:
        return
    step_s = (rows_us[-1] - rows_us[0]) / (len(rows_us) - 1) / US_PER_S
    is_fast = not newest.sample.scanned and 0 < 2 * step_s < state.usual_interval_s
    is_evicting = len(window) == window.size and 2 * step_s < window.oldest_step_s(ROWS_FOR_RATE)
    cause = None
    if is_fast and (is_evicting or KEY in state.ledger.open):
        state.progress.window_shrinks = True
        summary = (
            f"Live rows come every {duration(step_s)} and push the history out: the window will "
            f"span only {duration(step_s * window.size)}. Send them as telemetry, which adds one "
            "row for each interval, and then the history again with history: true."
        )
        cause = Cause(newest.time_us, state.intervals.covering(newest.time_us), summary)
    state.ledger.keep(KEY, cause, "Live rows no longer push the history out.", update=False)
