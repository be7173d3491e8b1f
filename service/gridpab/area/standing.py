"""Inside, outside or unknown, and why. Pages, JSON and metrics only show what is decided here."""

from typing import Literal, NamedTuple

from gridpab.area.alerts.excursion import LATE_KEY, LIVE_KEY
from gridpab.area.alerts.freshness import misdated
from gridpab.area.alerts.unchecked import out_of_order
from gridpab.area.intervals import time_label
from gridpab.area.present import LiveReading
from gridpab.area.samples import described
from gridpab.area.state import State
from gridpab.messages.alert import KINDS

Word = Literal["inside", "outside", "incomplete", "unknown"]


class Working(NamedTuple):
    """How the service around the area is doing. `held_up` says why it takes no input."""

    consuming: bool = True
    publishing: bool = True
    storing: bool = True
    held_up: str | None = None


class Standing(NamedTuple):
    """`incomplete` is inside as far as was checked, with a gap that `reasons` names."""

    state: Word
    reasons: list[str]


def standing(state: State, working: Working) -> Standing:
    """As of `state.now`. It changes nothing, and does not read a state that is held up."""
    faults = [working.held_up] if working.held_up else []
    faults += ["The service is not connected to the broker."] * (not working.consuming)
    faults += ["The store cannot be written, so new inputs are waiting."] * (not working.storing)
    unheard = ["Alerts are not reaching the broker."] * (not working.publishing)
    if faults:
        return Standing("unknown", faults + unheard)
    alerts = [
        each.summary for each in state.ledger.open.values() if KINDS[each.kind].doubts_verdict
    ]
    if lack := _no_fresh_point(state):
        return Standing("unknown", (alerts or [lack]) + unheard)
    doubts = list(dict.fromkeys(alerts + _doubts(state)))
    if (deciding := decisive(state)) and deciding.is_outside:
        return Standing("outside", doubts + unheard)
    if doubts:
        return Standing("unknown", doubts + unheard)
    gaps = unheard + _gaps(state)
    return Standing("incomplete" if gaps else "inside", gaps + _notes(state))


def decisive(state: State) -> LiveReading | None:
    """The point that the state is about."""
    newest = state.present.newest
    return newest if newest and newest.is_outside else state.present.shown


def _no_fresh_point(state: State) -> str | None:
    present = state.present
    if state.judge is None:
        return "No network has arrived."
    if not state.intervals:
        return "No base point has arrived."
    if cause := misdated(state):
        return cause.summary
    if present.ahead and not present.ahead.sample.refused:
        return _lack(state, present.ahead)
    if present.newest is None:
        return _lack(state, present.ahead) if present.ahead else "No live point has arrived."
    if (age_s := state.now.wall_s - present.heard.wall_s) > state.silence_limit_s:
        return f"The newest point arrived {age_s:.0f} s ago."
    return "Telemetry has stopped." if "stale_telemetry" in state.ledger.open else None


def _doubts(state: State) -> list[str]:
    newest, stray, readings = state.present.newest, state.present.stray, state.present.every_reading
    doubts = [_lack(state, each) for each in readings if not (each.is_inside or each.is_outside)]
    if not doubts and not all(map(state.intervals.covering, state.present_times_us)):
        doubts.append("There is no base point for the present.")
    if state.preparing_since_s is not None:
        doubts.append("The base point for the present is still being prepared.")
    if newest and stray and stray.is_outside:
        doubts.append(out_of_order(stray, newest))
    return doubts


def _lack(state: State, reading: LiveReading) -> str:
    subject = f"The point at {time_label(reading.time_us)}"
    if reading.finding:
        return f"It is not known whether the plants are inside, because {reading.finding.reason}."
    if reading.sample.refused:
        return f"{subject} was refused ({reading.sample.refused})."
    if state.is_resuming(reading):
        return "The base point for the present is still being prepared."
    return f"{subject} is waiting for its base point."


def _gaps(state: State) -> list[str]:
    current = state.current
    if (found := current.record.summary if current else None) is None:
        return ["This interval has no boundary set yet."]
    gaps = []
    if skipped := found.contingencies_not_evaluated:
        subject = "1 contingency was" if skipped == 1 else f"{skipped:,} contingencies were"
        gaps.append(f"{subject} not evaluated.")
    if not found.complete:
        gaps.append("The search for boundaries was cut short, so some may be missing.")
    return gaps


def _notes(state: State) -> list[str]:
    notes, shown = [], state.present.shown
    if shown and shown.point and (flaws := shown.point.flaws):
        notes.append(f"Plant {described(flaws)}. The verdict holds for any output there.")
    if LIVE_KEY not in state.ledger.open and LATE_KEY not in state.ledger.open:
        return notes
    deadband_mw, delay_s = state.settings.deadband_mw, state.settings.off_delay_s
    room = f" by {deadband_mw:g} MW at the limit that was crossed (the deadband)"
    until = "the plants are inside" + (room if deadband_mw else "")
    if delay_s and LIVE_KEY in state.ledger.open:
        until = f"{until.replace('are', 'have stayed', 1)} for {delay_s:g} s (the off-delay)"
        if (since_us := state.progress.excursion.since_us) is not None:
            until += f", counted from {time_label(since_us)}"
    return [*notes, f"The outside_region alert is waiting to clear until {until}."]
