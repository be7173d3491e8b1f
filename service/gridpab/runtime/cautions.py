"""Why a point that is inside still needs an operator's eye. The page and the metrics share it."""

from collections.abc import Iterator
from datetime import timedelta
from typing import Literal

import numpy as np

from gridpab.messages.fields import Output
from gridpab.phrases import listed
from gridpab.runtime.status import IntervalSummary, Status

CautionKind = Literal["little_room", "high_risk", "past_limit", "needs_redispatch"]

_AHEAD = timedelta(hours=1)
_PAST_BY_MW = 1e-3


class Caution(Output):
    kind: CautionKind
    summary: str


def cautions(status: Status) -> list[Caution]:
    """Empty while the state is outside or unknown, which say more."""
    if status.standing.state not in ("inside", "incomplete"):
        return []
    return [Caution(kind=kind, summary=summary) for kind, summary in _reasons(status)]


def next_hour(status: Status) -> list[IntervalSummary]:
    """The present interval, and those that start within an hour of it."""
    if status.base_point is None:
        return []
    start = status.base_point.interval_start
    return [each for each in status.intervals if timedelta(0) <= each.start - start <= _AHEAD]


def past_their_limits(status: Status) -> dict[str, Literal["above", "below"]]:
    """The plants and loads whose live value is beyond their do-not-exceed limits."""
    found, live = status.boundary_set, status.present_point
    box = found.do_not_exceed if found else None
    if not (found and live and box and box.exists and found.forecasts_mw):
        return {}
    output_mw = live.error_mw + found.forecasts_mw
    above = output_mw > np.add(box.upper_mw, _PAST_BY_MW)
    beyond = above | (output_mw < np.subtract(box.lower_mw, _PAST_BY_MW))
    return {live.plants[at]: "above" if above[at] else "below" for at in np.flatnonzero(beyond)}


def _reasons(status: Status) -> Iterator[tuple[CautionKind, str]]:
    live = status.live
    if live and live.verdict and live.verdict.agc:
        yield "needs_redispatch", live.verdict.agc.summary
    if live and live.room and live.room.mw is not None and live.room.mw < status.caution_room_mw:
        yield "little_room", f"There is less than {status.caution_room_mw:g} MW of room."
    if risk := _high_risk(status):
        yield "high_risk", risk
    if beyond := past_their_limits(status):
        named = listed([f"{plant} ({side})" for plant, side in beyond.items()], 4, last=" and ")
        yield "past_limit", f"Past the do-not-exceed limits: {named}."


def _high_risk(status: Status) -> str | None:
    hour = next_hour(status)
    if doomed := [each for each in hour if each.forecast_outside]:
        return f"The forecast itself is outside in the interval at {doomed[0].start:%H:%M}."
    worst = max(hour, key=lambda each: each.probability or 0, default=None)
    warned = any(alert.kind == "at_risk" for alert in status.open_alerts)
    if worst and (worst.probability or 0) > status.risk_threshold:
        return f"There is a {worst.probability:.0%} chance of being outside at {worst.start:%H:%M}."
    if warned:
        return "A warning of high risk is still open."
    if any(alert.kind == "share_outside" for alert in status.open_alerts):
        return "Much of the window of past errors would be outside."
    return None
