"""The risk in a running area: what a forecast may know, and what is learnt from its outcome."""

import numpy as np

from gridpab.analysis.risk.learning import Score, notice_band
from gridpab.analysis.risk.observations import Observations, Reading
from gridpab.area.intervals import Interval
from gridpab.area.records import US_PER_S, ForecastRecord
from gridpab.area.solve_points import WindowTable
from gridpab.area.state import State
from gridpab.area.window import pick
from gridpab.messages.boundaries import Risk
from gridpab.messages.odps import from_microseconds
from gridpab.model.capped import at_cap


def observations(state: State, interval: Interval, table: WindowTable) -> Observations:
    """All that is known at the present. History that runs past the present is not."""
    shown, now_us, scan = state.present.shown, None, None
    if shown and state.has_telemetry:
        now_us = shown.time_us
        # Where scans come once an interval, the newest is that interval's row already.
        if shown.point and shown.sample.scanned and state.cadence.is_fast(interval.length_s):
            known_mw = shown.point.error_mw.copy()
            judged_in = shown.point.interval
            known_mw[[plant in shown.point.flaws for plant in judged_in.plants]] = np.nan
            errors_mw, forecasts_mw, limits_mw = (
                pick(each, judged_in.plants, interval.plants)
                for each in (known_mw, judged_in.forecast_mw, judged_in.limit_mw)
            )
            capped = at_cap(errors_mw + forecasts_mw, forecasts_mw, limits_mw)
            capped[len(interval.plants) - len(interval.loads) :] = False
            scan = Reading(from_microseconds(now_us), errors_mw, forecasts_mw, capped)
    elif shown or state.settings.clock == "wall":
        now_us = state.clock_us
    return Observations(
        table.times_us.astype("datetime64[us]"),
        table.errors_mw,
        table.forecasts_mw,
        now=None if now_us is None else from_microseconds(now_us),
        scan=scan,
        calibration=state.progress.calibration,
        capped=table.capped,
    )


def epoch(state: State) -> int | None:
    """It changes when scans have brought enough news for another forecast."""
    shown = state.present.shown
    if not (state.settings.options.risk and shown and shown.sample.scanned):
        return None
    return shown.time_us // int(state.settings.risk_refresh_s * US_PER_S)


def note_forecast(state: State, interval: Interval, risk: Risk | None) -> None:
    """Keeps the last one for each band of notice, unless the interval had begun."""
    interval.record.probability = risk.probability if risk else None
    if risk and risk.probability is not None and risk.notice_s > 0 and not state.is_past(interval):
        interval.record.forecasts[notice_band(risk.notice_s)] = ForecastRecord(
            probability=risk.probability, notice_s=risk.notice_s, base_point=interval.digest
        )
    state.intervals.touch(interval)


def learn(state: State, interval: Interval) -> None:
    """Once the interval is past. Its outcome is the share of its judged points outside."""
    record, progress = interval.record, state.progress
    forecasts, record.forecasts = record.forecasts, {}
    state.intervals.touch(interval)
    if (judged := record.live_points - record.live_unjudged) <= 0:
        return
    outside = min(1.0, record.live_outside / judged)
    for band, each in forecasts.items():
        progress.scores[band] = progress.scores.get(band, Score()).updated(
            each.probability, outside
        )
        # A revision, such as buying reserve after a warning, does not show the forecast wrong.
        if each.base_point == interval.digest:
            calibration = progress.calibration
            progress.calibration = calibration.updated(each.probability, each.notice_s, outside)
