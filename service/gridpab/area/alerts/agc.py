"""The warning that the present is inside, but needs a redispatch that AGC will not make."""

from gridpab.area.alerts.excursion import LIVE_KEY, has_changed
from gridpab.area.present import LiveReading
from gridpab.area.state import State
from gridpab.messages.alert import Alert
from gridpab.messages.flows import AgcOverload
from gridpab.messages.odps import to_microseconds

KEY = "agc_overload"


def observe(state: State, reading: LiveReading) -> None:
    """Raised past the deadband and cleared at no overload, so that noise does not flap it."""
    point, finding, ledger = reading.point, reading.finding, state.ledger
    if point is None or finding is None or (verdict := finding.verdict) is None:
        return
    alert, event = ledger.open.get(KEY), (KEY, point.time_us, point.interval)
    if alert is None and verdict.agc is None:
        return
    evidence = point.interval.digest, point.error_mw.tolist()
    if verdict.outside:
        if LIVE_KEY in ledger.open:
            ledger.clear(*event, "The plants are now outside, which has its own alert.", evidence)
    elif verdict.agc is None:
        ledger.clear(*event, "AGC alone keeps every limit again.", evidence)
    elif _is_news(state, alert, verdict.agc, point.interval.start_us):
        summary = f"The plants are inside, but only with a redispatch. {verdict.agc.summary}"
        ledger.report(*event, summary, evidence, agc=verdict.agc)


def _is_news(state: State, alert: Alert | None, agc: AgcOverload, start_us: int) -> bool:
    worst = agc.overloads[0]
    if alert is None or alert.agc is None or alert.interval_start is None:
        return worst.mw > state.settings.deadband_mw
    reported = alert.agc.overloads
    return (
        to_microseconds(alert.interval_start) != start_us
        or worst.id not in {each.id for each in reported}
        or has_changed(state, reported[0].mw, worst.mw)
    )
