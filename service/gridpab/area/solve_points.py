"""The window as one interval's solve needs it."""

from dataclasses import dataclass

import numpy as np

from gridpab.area.intervals import Interval
from gridpab.area.judge import listing
from gridpab.area.state import State
from gridpab.area.window import pick
from gridpab.arrays import Bools, Floats, Ints
from gridpab.messages.fields import LARGEST_MW
from gridpab.model.capped import at_cap


@dataclass(frozen=True, eq=False)
class WindowTable:
    """With NaN for what is not known. The rows that are `usable` have every error.

    `capped` marks the errors measured at a cap, and is None if there are none.
    """

    times_us: Ints
    errors_mw: Floats
    forecasts_mw: Floats | None
    capped: Bools | None
    usable: Bools

    @property
    def usable_mw(self) -> Floats:
        return self.errors_mw if self.usable.all() else self.errors_mw[self.usable]

    @property
    def usable_capped(self) -> Bools | None:
        return None if self.capped is None else self.capped[self.usable]


class SolvePoints:
    """Look-aheads share one table, which is made once."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._kept: tuple[object, WindowTable] | None = None

    def table(self, interval: Interval) -> WindowTable:
        state = self._state
        bases = [each.digest for each in state.intervals if state.window.has_rows_in(each.span_us)]
        key = state.window.version, interval.plants, interval.loads, bases
        if self._kept is None or self._kept[0] != key:
            self._kept = key, self._table(interval)
        return self._kept[1]

    def live(self, interval: Interval, table: WindowTable) -> Bools:
        """Which usable rows are live points of the interval, and so are not clipped."""
        window, live = self._state.window, np.zeros(len(table.usable), dtype=bool)
        within = window.between(*interval.span_us)
        live[slice(*window.span(*interval.span_us))] = [not row.layout.history for _, row in within]
        return live[table.usable]

    def warnings(self, interval: Interval, table: WindowTable) -> list[str]:
        warnings = []
        if extra := sorted(set(self._state.window.newest_plants()) - set(interval.plants)):
            warnings.append(f"Plants with points but not in the base point: {listing(extra)}")
        if lacking := int((~table.usable).sum()):
            warnings.append(f"Points left out for lack of a plant's value or forecast: {lacking}")
        return warnings

    def _table(self, interval: Interval) -> WindowTable:
        state, window, plants = self._state, self._state.window, interval.plants
        errors_mw, forecasts_mw, actual = window.table(plants)
        capped = window.capped(plants)
        limits_mw: dict[int, Floats] = {}
        # Advisory ones first, so that the base point which covers a row has the last word.
        for each in sorted(state.intervals, key=lambda each: not each.advisory):
            rows = slice(*window.span(*each.span_us))
            unset = ~window.has_forecasts(rows)
            forecasts_mw[rows][unset] = pick(each.forecast_mw, each.plants, plants)
            if limits_mw or each.has_caps:
                limit_mw = pick(each.limit_mw, each.plants, plants)
                limits_mw |= dict.fromkeys(range(rows.start, rows.stop), limit_mw)
        errors_mw[actual] -= forecasts_mw[actual]
        if limited := list(limits_mw):
            given_mw = forecasts_mw[limited]
            caps_mw = np.array(list(limits_mw.values()))
            capped[limited] |= at_cap(errors_mw[limited] + given_mw, given_mw, caps_mw)
        # A message may give a cap in any column, but a load has none.
        capped[:, len(plants) - len(interval.loads) :] = False
        errors_mw[np.abs(errors_mw) > LARGEST_MW] = np.nan
        times_us = np.array(window.times_us[: len(errors_mw)], dtype=np.int64)
        known = forecasts_mw if 2 * np.isfinite(forecasts_mw[:, 0]).sum() >= len(times_us) else None
        usable = ~np.isnan(errors_mw.sum(axis=1))
        return WindowTable(times_us, errors_mw, known, capped if capped.any() else None, usable)
