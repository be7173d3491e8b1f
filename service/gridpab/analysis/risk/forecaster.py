"""The points that are likely in one interval, given what is known."""

from dataclasses import dataclass, field

import numpy as np

from gridpab.analysis.risk.fit import MOST_POINTS, Fit, fit, has_enough_pairs
from gridpab.analysis.risk.observations import Observations, known_for
from gridpab.analysis.risk.predictors import Habits
from gridpab.analysis.risk.stand_ins import with_stand_ins
from gridpab.analysis.risk.steps import SECOND_US, Steps, on_the_clock
from gridpab.arrays import Floats
from gridpab.messages.base_point import BasePoint
from gridpab.messages.boundaries import Basis
from gridpab.messages.fields import LARGEST_MW
from gridpab.messages.odps import to_microseconds
from gridpab.model.injections import UncertainInjections

_REFIT_STEPS = 96
_LONG_WINDOW = 1000
_LONGEST_LEAD_US = 12 * 3600 * SECOND_US
_STALE_STEPS, _STALE_US = 3, 1800 * SECOND_US
_FIT_BYTES_KEPT = 300 * 10**6
_MOST_FITS_KEPT = 30
# A zone's errors are about as large as those of a wind plant of this share of its load.
_LOAD_AS_PLANT = 0.25


@dataclass(frozen=True, eq=False)
class Outlook:
    """Equally likely rows of errors; none if nothing is known or the deadline passed first."""

    errors_mw: Floats
    basis: Basis
    notice_s: float
    notes: dict[str, int] = field(default_factory=dict)


class Forecaster:
    """Keeps its fits, which change only every few hours. What it kept never changes a result."""

    def __init__(self) -> None:
        self._fits: list[Fit] = []

    def keep_newest(self, count: int) -> None:
        del self._fits[count:]

    def outlook(
        self,
        base_point: BasePoint,
        injections: UncertainInjections,
        given: Observations,
        deadline: float | None = None,
    ) -> Outlook:
        known, start_us = known_for(base_point, given), to_microseconds(base_point.interval_start)
        if not len(known.times_us):
            return Outlook(known.errors_mw, "window", 0.0, {"no_rows": True})
        newest_us = int(known.times_us[-1])
        notice_s = max(start_us - newest_us, 0) / SECOND_US
        measured, lead = on_the_clock(known, start_us, base_point.interval_s * SECOND_US)
        if not lead.share and not np.isnan(known.errors_mw[-1]).any():
            return Outlook(known.errors_mw[-1:].copy(), "measured", notice_s)
        sizes_mw = _sizes_mw(injections)
        steps, borrowing = with_stand_ins(measured.uncapped(), sizes_mw)
        notes = {"stand_ins": int(borrowing.sum())}
        notes["at_cap"] = int(known.capped[-1].sum())
        notes["zoneless"] = getattr(given.errors_mw, "zoneless", False)
        if known.now_us - newest_us > max(_STALE_STEPS * steps.step_us, _STALE_US):
            notes["old_rows"] = round((known.now_us - newest_us) / (60 * SECOND_US))

        spread, past = given.calibration.spread(notice_s), _to_fit(steps)
        if measured.capped is not None and len(past) < len(steps):
            # The stretch borrows from itself alone, or else each new row would change its fit.
            past = with_stand_ins(_to_fit(measured).uncapped(), sizes_mw)[0]
        too_far = lead.steps > 1 and lead.steps * steps.step_us > _LONGEST_LEAD_US
        if too_far or not has_enough_pairs(past, lead.steps):
            notes["too_far" if too_far else "few_rows"] = True
            basis: Basis = "window"
            every = -(-len(steps) // MOST_POINTS)
            errors_mw = spread * steps.errors_mw.T[::every]
        else:
            found = self._fit(past, injections.capacity_mw, lead.steps, deadline)
            if found is None:
                return Outlook(known.errors_mw[:0], "window", notice_s, {"no_time": True})
            mean_mw, departures_mw = found.likely(steps, injections.forecast_mw)
            # What is left of a step moves the point as a random walk would.
            share, newest_mw = lead.share or 1.0, steps.errors_mw[:, -1]
            mean_mw = newest_mw + share * (mean_mw - newest_mw)
            basis, errors_mw = "forecast", mean_mw + spread * np.sqrt(share) * departures_mw
        notes["few_points"] = len(errors_mw) * (len(errors_mw) < _LONG_WINDOW)
        errors_mw = injections.clipped(errors_mw).clip(-LARGEST_MW, LARGEST_MW)
        return Outlook(np.ascontiguousarray(errors_mw), basis, notice_s, notes)

    def _fit(
        self, past: Steps, capacity_mw: Floats, lead: int, deadline: float | None
    ) -> Fit | None:
        kept = {each.habits for each in self._fits}
        same = {habits for habits in kept if habits.are_of(past, capacity_mw)}
        alike = [each for each in self._fits if each.habits in same]
        if found := next((each for each in alike if each.lead == lead), None):
            return found
        found = fit(alike[0].habits if alike else Habits(past, capacity_mw), lead, deadline)
        if found is not None:
            room = min(_FIT_BYTES_KEPT // (4 * past.errors_mw.nbytes), _MOST_FITS_KEPT)
            self._fits = [found, *self._fits[:room]]
        return found


def _to_fit(steps: Steps) -> Steps:
    """Of a long window, a stretch that stays the same while the window slides for a while."""
    if len(steps) < _LONG_WINDOW:
        return steps
    end = int(np.searchsorted(steps.numbers, steps.numbers[-1] // _REFIT_STEPS * _REFIT_STEPS))
    return steps[end - (len(steps) // _REFIT_STEPS - 1) * _REFIT_STEPS : end]


def _sizes_mw(injections: UncertainInjections) -> Floats:
    """Capacities if all have one, and otherwise forecasts, by which to compare the plants."""
    is_plant, forecast_mw = injections.curtailable, np.abs(injections.forecast_mw)
    has_capacities = np.isfinite(injections.capacity_mw[is_plant]).all()
    sizes_mw = injections.capacity_mw if has_capacities else forecast_mw
    sizes_mw = np.where(is_plant, sizes_mw, _LOAD_AS_PLANT * forecast_mw)
    return np.asarray(np.maximum(sizes_mw, 0.1 * sizes_mw.mean() + 1e-6))
