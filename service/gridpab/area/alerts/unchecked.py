"""Alerts on live points that have no verdict, or that have one in spite of a plant's value."""

from gridpab.area.alerts.excursion import LATE_KEY, LIVE_KEY
from gridpab.area.alerts.ledger import Cause
from gridpab.area.intervals import time_label
from gridpab.area.present import LiveReading
from gridpab.area.records import US_PER_S
from gridpab.area.samples import NOT_YET, described
from gridpab.area.state import State

FAILED_KEY = "check_failed"
REFUSED_KEY = "check_failed/unusable"
BEHIND_KEY = "stale_telemetry/behind"
_FLAWS_KEY = "bad_telemetry"


def review(state: State) -> None:
    present, ledger = state.present, state.ledger
    readings = present.every_reading
    # After a restart, a point waits for its base point to be prepared again.
    if any(state.is_resuming(each) for each in present.readings):
        return
    failed = next((each for each in readings if each.finding and not each.finding.verdict), None)
    refused = next((each for each in readings if each.sample.refused), None)
    if not (failed or refused):
        state.progress.failing_us = []
    ledger.keep(
        FAILED_KEY,
        _failed(state, failed) if failed else None,
        "Live points are being checked again.",
    )
    ledger.keep(
        REFUSED_KEY,
        _refused(state, refused) if refused else None,
        "Usable rows are arriving again.",
    )
    summary = "The order of the points leaves no more doubt about the present."
    ledger.keep(BEHIND_KEY, _behind(state), summary, update=False)
    ledger.keep(_FLAWS_KEY, _flaws(state), "Every plant has a usable value again.")


def _failed(state: State, reading: LiveReading) -> Cause | None:
    point, finding = reading.point, reading.finding
    assert point and finding
    if FAILED_KEY not in state.ledger.open and _is_excused(state, reading):
        return None
    subject = point.interval.subject
    summary = f"It is not known whether the {subject} are inside, because {finding.reason}."
    return Cause(reading.time_us, point.interval, summary)


def _is_excused(state: State, reading: LiveReading) -> bool:
    """One dropped row raises nothing, and nor do scans until every plant has had time to report."""
    sample, failing_us = reading.sample, state.progress.failing_us
    flaws = reading.point.flaws if reading.point else {}
    if not sample.scanned:
        return bool(flaws) and flaws.keys() <= sample.flaws.keys() and len(failing_us) < 2
    if not flaws or set(flaws.values()) != {NOT_YET}:
        return False
    since_us = min(failing_us, default=sample.time_us)
    waited_s = (sample.time_us - since_us) / US_PER_S + state.now.wall_s - reading.received_at
    return waited_s <= state.settings.hold_s


def _refused(state: State, reading: LiveReading) -> Cause | None:
    if REFUSED_KEY not in state.ledger.open and len(state.progress.failing_us) < 2:
        return None
    summary = (
        "Points are arriving but cannot be judged, so it is not known whether the plants are "
        f"inside: the last was refused ({reading.sample.refused})."
    )
    return Cause(reading.time_us, state.intervals.covering(reading.time_us), summary)


def _behind(state: State) -> Cause | None:
    """For a point outside that has no alert of its own, lest consumers take it as inside."""
    newest, stray = state.present.newest, state.present.stray
    if not (newest and stray and stray.point):
        return None
    if not (stray.is_outside or (newest.is_outside and state.present.is_following)):
        return None
    if LATE_KEY in state.ledger.open or LIVE_KEY in state.ledger.open:
        return None
    return Cause(stray.time_us, stray.point.interval, out_of_order(stray, newest))


def out_of_order(stray: LiveReading, newest: LiveReading) -> str:
    return (
        f"The points for {time_label(stray.time_us)} and {time_label(newest.time_us)} came out of "
        "order, and they are not both inside. Either one is late or a timestamp is wrong."
    )


def _flaws(state: State) -> Cause | None:
    newest = state.present.newest
    if not (newest and newest.point and newest.finding):
        return None
    flaws = {plant: flaw for plant, flaw in newest.point.flaws.items() if flaw != NOT_YET}
    # Without a verdict, check_failed names the plants.
    if not flaws or not (newest.finding.verdict or _FLAWS_KEY in state.ledger.open):
        return None
    noun = "Load" if next(iter(flaws)) in newest.point.interval.loads else "Plant"
    return Cause(newest.time_us, newest.point.interval, f"{noun} {described(flaws)}.")
