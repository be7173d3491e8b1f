"""Alerts that follow from a solve: on its success, and on the share of the window outside."""

from gridpab.area.alerts.ledger import key_for
from gridpab.area.intervals import Interval
from gridpab.area.state import State
from gridpab.messages.boundaries import BoundarySet

FEWEST_POINTS_FOR_SHARE = 50
_SHARE_CLEARS_AT = 0.8


def assess(state: State, interval: Interval, found: BoundarySet) -> None:
    ledger, event = state.ledger, (interval.start_us, interval)
    summary = f"The interval at {interval.label} has a set again."
    ledger.clear(key_for("solve_failed", interval), *event, summary, interval.digest)
    key = key_for("solve_incomplete", interval)
    if found.complete:
        summary = f"The set for the interval at {interval.label} is complete."
        ledger.clear(key, *event, summary, interval.digest)
    elif key not in ledger.open:
        summary = (
            f"The search for the interval at {interval.label} was cut short. Its boundaries "
            f"are valid, but some may be missing; {found.odps.undecided} points are undecided."
        )
        ledger.report(key, *event, summary, interval.digest)
    if interval is state.current and found.odps.total >= FEWEST_POINTS_FOR_SHARE:
        _assess_share(state, interval, found)


def _assess_share(state: State, interval: Interval, found: BoundarySet) -> None:
    ledger, threshold = state.ledger, state.settings.share_threshold
    counts = found.odps
    share = counts.outside / counts.total
    summary = (
        f"{share:.1%} of the window's {counts.total} points are outside; "
        f"the threshold is {threshold:.1%}."
    )
    event = ("share_outside", interval.start_us, interval, summary, interval.digest)
    if share > threshold and "share_outside" not in ledger.open:
        ledger.report(*event, share_outside=share)
    elif (counts.outside + counts.undecided) / counts.total <= _SHARE_CLEARS_AT * threshold:
        ledger.clear(*event, share_outside=share)
