"""Alerts on inputs that have stopped or are not for the present.

Silence has no time of its own, so it is measured on the caller's clock. The event is still dated
and named by the last message before it, and so is the same on every instance.
"""

from gridpab.area.alerts.ledger import Cause
from gridpab.area.alerts.unchecked import FAILED_KEY, REFUSED_KEY
from gridpab.area.intervals import HORIZON_US, time_label
from gridpab.area.records import US_PER_S
from gridpab.area.samples import described
from gridpab.area.state import State
from gridpab.phrases import duration

TELEMETRY_KEY, BASE_POINT_KEY = "stale_telemetry", "stale_base_point"
LONGEST_PREPARATION_S = 2.0
_UNKNOWN = "so it is not known whether the plants are inside"


def review(state: State, *, is_idle: bool) -> None:
    """Silence raises an alert only while `is_idle`, as inputs that wait may yet end it."""
    ledger = state.ledger
    ledger.keep(BASE_POINT_KEY, _base_point(state, is_idle), "There is a base point again.")
    if cause := misdated(state) or _silence(state, is_idle):
        ledger.keep(TELEMETRY_KEY, cause, "", update=False)
    elif TELEMETRY_KEY in ledger.open and _has_recovered(state):
        ledger.keep(TELEMETRY_KEY, None, "Telemetry is arriving again.")


def misdated(state: State) -> Cause | None:
    """On the wall clock, data that are too old or too new."""
    if state.settings.clock != "wall":
        return None
    newest, last, limit_s = state.present.newest, state.progress.misdated, state.max_lag_s
    lag_s = state.now.wall_s - newest.time_us / US_PER_S if newest else 0.0
    is_current = newest is not None and abs(lag_s) <= limit_s
    if last and (last[1] < 0 or not is_current):
        time_us, lag_s = last
    elif newest and not is_current:
        time_us = newest.time_us
    else:
        return None
    summary = (
        f"The point for {time_label(time_us)} is {duration(abs(lag_s))} "
        f"{'behind' if lag_s > 0 else 'ahead of'} this machine's clock, which is more than "
        f"--max-lag ({duration(limit_s)}), {_UNKNOWN}."
    )
    return Cause(time_us, state.intervals.covering(time_us), summary, evidence="misdated")


def _silence(state: State, is_idle: bool) -> Cause | None:
    if not (is_idle and state.judge and state.intervals and state.is_silent(state.now)):
        return None
    present, limit_s = state.present, state.silence_limit_s
    since_us = state.intervals.ordered[0].start_us if present.heard_us is None else present.heard_us
    last = present.ahead or present.newest
    flaw = None
    if last and last.time_us > since_us:
        flaw = last.sample.refused or described(last.sample.flaws)
    summary = (
        f"No {'usable' if flaw else 'newer'} point has arrived for {limit_s:.3g} s since "
        f"{time_label(since_us)}, {_UNKNOWN}" + (f": {flaw}." if flaw else ".")
    )
    return Cause(since_us + int(limit_s * US_PER_S), state.intervals.nearest(since_us), summary)


def _has_recovered(state: State) -> bool:
    """Not before there is a verdict, or another alert that says why there is none."""
    present, alerts = state.present, state.ledger.open
    if state.is_silent(state.now) or not present.has_heard:
        return False
    finding = present.newest.finding if present.newest and not present.ahead else None
    others = FAILED_KEY, REFUSED_KEY, BASE_POINT_KEY
    return bool(finding and finding.verdict) or any(key in alerts for key in others)


def _base_point(state: State, is_idle: bool) -> Cause | None:
    present, intervals, now = state.present, state.intervals, state.now
    is_open = BASE_POINT_KEY in state.ledger.open
    if state.judge is None or not intervals:
        if not (is_open or (is_idle and state.uptime_s > state.silence_limit_s)):
            return None
        summary = f"No {'base point' if state.judge else 'network'} has arrived, so nothing is "
        return Cause(int(now.wall_s * US_PER_S), None, summary + "being checked.")
    for time_us in state.present_times_us:
        if (interval := intervals.covering(time_us)) and interval.advisory:
            summary = (
                f"There is only an advisory base point for {interval.label}. Points are judged "
                "against it, but the dispatch in force is not known."
            )
            return Cause(interval.start_us, interval, summary)
    if state.preparing_s > LONGEST_PREPARATION_S and (current := state.current):
        summary = f"The base point for the present is still being prepared, {_UNKNOWN}."
        return Cause(current.start_us, current, summary, evidence=state.expected)
    grace_us = int(state.settings.stale_base_point_s * US_PER_S)
    waiting = present.ahead if present.ahead and not present.ahead.sample.refused else None
    until_us = intervals.covered_until_us(waiting.time_us) if waiting else None
    if waiting and until_us and (is_open or waiting.time_us >= until_us + grace_us):
        return _none_from(state, until_us, grace_us)
    clock_us = state.clock_us
    if clock_us is None or not (is_open or (is_idle and state.uptime_s * US_PER_S > grace_us)):
        return None
    # The reckoning may be behind, so on the messages' clock a coming base point is enough.
    ahead_us = 0 if state.settings.clock == "wall" else HORIZON_US
    ends_us = [i.end_us for i in intervals if not i.advisory and i.start_us <= clock_us + ahead_us]
    until_us = max(ends_us, default=intervals.ordered[0].start_us)
    return _none_from(state, until_us, grace_us) if clock_us > until_us + grace_us else None


def _none_from(state: State, until_us: int, grace_us: int) -> Cause:
    summary = (
        f"There is no base point from {time_label(until_us)} on, so points after that are not "
        "being checked."
    )
    return Cause(until_us + grace_us, state.intervals.nearest(until_us - 1), summary)
