"""The warning that an interval's point is likely to be outside."""

from gridpab.area.alerts.excursion import LIVE_KEY
from gridpab.area.alerts.ledger import key_for
from gridpab.area.intervals import Interval
from gridpab.area.state import State
from gridpab.messages.boundaries import Boundary, BoundarySet

FEWEST_POINTS = 50
_CLEARS_AT = 0.5
_UPDATE_STEP = 0.25


def assess(state: State, interval: Interval, found: BoundarySet) -> None:
    risk, key, ledger = found.risk, key_for("at_risk", interval), state.ledger
    if risk is None or risk.probability is None or state.is_past(interval):
        return
    alert, probability = ledger.open.get(key), risk.probability
    shown = state.present.shown
    event = key, shown.time_us if shown else interval.start_us, interval
    evidence = interval.digest, round(probability, 4)
    if risk.basis == "measured":
        ledger.clear(*event, f"The point for {interval.label} has come.", interval.digest)
    elif probability <= _CLEARS_AT * state.settings.risk_threshold and not _is_kept(interval):
        summary = f"The risk for {interval.label} is down to {probability:.1%}."
        ledger.clear(*event, summary, evidence, probability=probability)
    elif (alert and abs(probability - (alert.probability or 0)) >= _UPDATE_STEP) or (
        alert is None and _is_warning(state, interval, found)
    ):
        if alert is None:
            interval.record.times_warned += 1
            interval.record.warned_under = interval.digest
            state.intervals.touch(interval)
        likely = risk.boundaries[0] if risk.boundaries else None
        summary = (
            f"There is a chance of {probability:.0%} that the {interval.subject} will be outside "
            f"the dispatchable region in the interval at {interval.label}."
        )
        ledger.report(
            *event,
            summary + (f" The likely cause: {likely.cause}" if likely else ""),
            evidence,
            probability=probability,
            boundary=likely and Boundary(**likely.model_dump(exclude={"probability"})),
            plants=found.plants,
        )


def _is_kept(interval: Interval) -> bool:
    """A risk that has come back once is unsteady, so only a new final dispatch is believed."""
    record = interval.record
    is_redispatched = not interval.advisory and interval.digest != record.warned_under
    return record.times_warned > 1 and not is_redispatched


def _is_warning(state: State, interval: Interval, found: BoundarySet) -> bool:
    """Not where a critical alert already says more."""
    risk = found.risk
    assert risk and risk.probability is not None
    is_outside = interval is state.current and LIVE_KEY in state.ledger.open
    is_likely = risk.probability > state.settings.risk_threshold and risk.points >= FEWEST_POINTS
    return is_likely and not (is_outside or interval.record.forecast_outside)
