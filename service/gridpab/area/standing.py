"""Inside, outside or unknown, and why. Pages, JSON and metrics only show what is decided here."""

from typing import Literal, NamedTuple

from gridpab.area.alerts.excursion import LIVE_KEY
from gridpab.area.area import Area
from gridpab.area.intervals import time_label
from gridpab.messages.alert import KINDS
from gridpab.solver.types import Verdict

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


def standing(area: Area, working: Working, wall_s: float) -> Standing:
    """It changes nothing, and does not read an area that is held up."""
    faults = [working.held_up] if working.held_up else []
    faults += ["The service is not connected to the broker."] * (not working.consuming)
    faults += ["The store cannot be written, so new inputs are waiting."] * (not working.storing)
    unheard = ["Alerts are not reaching the broker."] * (not working.publishing)
    if faults:
        return Standing("unknown", faults + unheard)
    alerts, answer = area.state.ledger.open.values(), area.live.answer
    doubts = [alert.summary for alert in alerts if KINDS[alert.kind].doubts_verdict]
    doubts += [f"The newest {area.unusable.newest}."] if area.unusable.newest else []
    if (lack := _no_verdict(area, wall_s)) or not isinstance(answer, Verdict):
        lack = lack or "The newest point has no verdict on the present base point and network."
        return Standing("unknown", (doubts[:1] or [lack]) + unheard)
    if answer.outside:
        return Standing("outside", doubts[:1] + unheard)
    if area.live.interval is not area.state.current:
        doubts.append("The present interval has no live point yet.")
    if doubts:
        return Standing("unknown", doubts[:1] + unheard)
    gaps = unheard + _gaps(area)
    return Standing("incomplete" if gaps else "inside", gaps + _waiting_to_clear(area))


def _no_verdict(area: Area, wall_s: float) -> str | None:
    state = area.state
    live, heard_us = state.progress.live, state.progress.heard_us
    if state.judge is None:
        return "No network has arrived."
    for key in ("stale_telemetry", "stale_base_point", "check_failed"):
        if alert := state.ledger.open.get(key):
            return alert.summary
    if not state.intervals:
        return "No base point has arrived."
    if heard_us is not None and (live is None or heard_us > live.time_us):
        return f"The point at {time_label(heard_us)} is waiting for its base point."
    if live is None:
        return "No live point has arrived."
    if (age_s := wall_s - live.received_at) > area.freshness.telemetry_limit_s:
        return f"The newest point arrived {age_s:.0f} s ago."
    return None


def _gaps(area: Area) -> list[str]:
    current = area.state.current
    if (found := current.record.summary if current else None) is None:
        return ["This interval has no boundary set yet."]
    gaps = []
    if skipped := found.contingencies_not_evaluated:
        subject = "1 contingency was" if skipped == 1 else f"{skipped:,} contingencies were"
        gaps.append(f"{subject} not evaluated.")
    if not found.complete:
        gaps.append("The search for boundaries was cut short, so some may be missing.")
    return gaps


def _waiting_to_clear(area: Area) -> list[str]:
    state = area.state
    if LIVE_KEY not in state.ledger.open:
        return []
    deadband_mw, delay_s = state.settings.deadband_mw, state.settings.off_delay_s
    room = f" by {deadband_mw:g} MW at the limit that was crossed (the deadband)"
    until = "the plants are inside" + (room if deadband_mw else "")
    if delay_s:
        until = f"{until.replace('are', 'have stayed', 1)} for {delay_s:g} s (the off-delay)"
        if (since_us := state.progress.excursion.since_us) is not None:
            until += f", counted from {time_label(since_us)}"
    return [f"The outside_region alert is waiting to clear until {until}."]
