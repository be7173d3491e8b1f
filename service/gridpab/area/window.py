"""The latest points by time."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise
from statistics import median

import numpy as np

from gridpab.area.records import US_PER_S, Layout, Row
from gridpab.arrays import Bools, Floats
from gridpab.messages.odps import CheckedRows
from gridpab.model.capped import at_cap

STORED_FLOAT = np.dtype("<f8")
_MOST_INSERTED_SINGLY = 200


class Window:
    """Rows later than `horizon_us` are held aside: they take no place and evict nothing.

    Until there is a horizon, twice `size` rows are kept, since some may turn out to be beyond it.
    """

    def __init__(self, size: int, saved: dict[int, Row], horizon_us: int | None) -> None:
        self.size, self._horizon_us = size, horizon_us
        self.version = 0
        self.changes: dict[int, Row | None] = {}
        self._fill(saved)
        self._trim()

    def __len__(self) -> int:
        return min(self._end(), self.size)

    def get(self, time_us: int) -> Row | None:
        at = bisect_left(self.times_us, time_us)
        if at < len(self.times_us) and self.times_us[at] == time_us:
            return self._rows[at]
        return None

    def between(self, start_us: int, end_us: int) -> Iterator[tuple[int, Row]]:
        for at in range(*self.span(start_us, end_us)):
            yield self.times_us[at], self._rows[at]

    def span(self, start_us: int, end_us: int) -> tuple[int, int]:
        return bisect_left(self.times_us, start_us), bisect_left(self.times_us, end_us)

    def has_rows_in(self, span_us: tuple[int, int]) -> bool:
        first, end = self.span(*span_us)
        return first < end

    def has_forecasts(self, places: slice) -> Bools:
        return np.array([bool(row.forecast_mw) for row in self._rows[places]], dtype=bool)

    def is_beyond_horizon(self, time_us: int) -> bool:
        return self._horizon_us is not None and time_us > self._horizon_us

    def is_too_old(self, time_us: int) -> bool:
        return self._end() >= self.size and time_us < self.times_us[0]

    def put(self, rows: dict[int, Row]) -> None:
        if not rows:
            return
        if len(rows) > _MOST_INSERTED_SINGLY:
            place = slice(*self.span(min(rows), max(rows) + 1))
            merged = dict(self.between(min(rows), max(rows) + 1)) | rows
            self.times_us[place] = times_us = sorted(merged)
            self._rows[place] = [merged[time_us] for time_us in times_us]
        else:
            for time_us, row in rows.items():
                at = bisect_left(self.times_us, time_us)
                place = slice(at, bisect_right(self.times_us, time_us, at))
                self.times_us[place], self._rows[place] = [time_us], [row]
        self.changes |= rows
        self.version += 1
        self._trim()

    @property
    def span_s(self) -> float:
        end = self._end()
        return (self.times_us[end - 1] - self.times_us[0]) / US_PER_S if end else 0.0

    def oldest_step_s(self, rows: int) -> float:
        """The usual time between the rows that are next to go."""
        steps_us = [later - earlier for earlier, later in pairwise(self.times_us[:rows])]
        return median(steps_us) / US_PER_S if steps_us else 0.0

    def thin(self, step_us: int, before_us: int) -> None:
        """Of the live rows before this time, keeps the last in each step."""
        rows = dict(self.between(-(2**62), 2**62))
        live_us = [at for at, row in rows.items() if at < before_us and not row.layout.history]
        if gone := [a for a, b in pairwise(live_us) if a // step_us == b // step_us]:
            self.changes |= dict.fromkeys(gone)
            self._fill({at: rows[at] for at in rows.keys() - gone})
            self.version += 1

    def set_horizon(self, horizon_us: int | None) -> None:
        before, self._horizon_us = self._end(), horizon_us
        self.version += self._end() != before
        self._trim()

    def table(self, plants: Sequence[str]) -> tuple[Floats, Floats, list[int]]:
        """Each row's values and own forecasts, with NaN where it has none; the rows of actuals."""
        rows = self._rows[: self._end()]
        groups: dict[tuple[int, bool], list[int]] = {}
        # By identity, since hashing a layout reads every plant's id.
        for at, row in enumerate(rows):
            groups.setdefault((id(row.layout), bool(row.forecast_mw)), []).append(at)
        values_mw, forecasts_mw = np.full((2, len(rows), len(plants)), np.nan)
        actual = []
        for (_, has_forecasts), members in groups.items():
            layout = rows[members[0]].layout
            values_mw[members] = _columns(layout, [rows[at].mw for at in members], plants)
            if has_forecasts:
                forecasts = [rows[at].forecast_mw for at in members]
                forecasts_mw[members] = _columns(layout, forecasts, plants)
            actual += members if layout.actual else []
        return values_mw, forecasts_mw, actual

    def capped(self, plants: Sequence[str]) -> Bools:
        """For each row of `table`, the marks that are stored with it."""
        rows = self._rows[: self._end()]
        groups: dict[int, list[int]] = {}
        for at, row in enumerate(rows):
            if row.capped:
                groups.setdefault(id(row.layout), []).append(at)
        capped = np.zeros((len(rows), len(plants)), dtype=bool)
        for members in groups.values():
            marks = np.frombuffer(b"".join(rows[at].capped for at in members), bool)
            table = marks.reshape(len(members), -1).astype(float)
            capped[members] = pick(table, rows[members[0]].layout.plants, plants) == 1
        return capped

    def newest_plants(self) -> tuple[str, ...]:
        end = self._end()
        return self._rows[end - 1].layout.plants if end else ()

    def _end(self) -> int:
        if self._horizon_us is None:
            return len(self.times_us)
        return bisect_right(self.times_us, self._horizon_us)

    def _fill(self, rows: dict[int, Row]) -> None:
        self.times_us = sorted(rows)
        self._rows = [rows[time_us] for time_us in self.times_us]

    def _trim(self) -> None:
        end = self._end()
        room = self.size if self._horizon_us is not None else 2 * self.size
        for start, stop in ((end, len(self.times_us) - self.size), (0, end - room)):
            if stop > start:
                self.changes |= dict.fromkeys(self.times_us[start:stop])
                del self.times_us[start:stop], self._rows[start:stop]


def rows_of(table: CheckedRows) -> dict[int, Row]:
    """The usable ones by time, ascending."""
    layout, order = _layout_of(table.plants, table.actual, table.history)
    data = table.values_mw[:, order].astype(STORED_FLOAT, copy=False).tobytes()
    width, usable = len(order) * STORED_FLOAT.itemsize, table.usable.tolist()
    forecasts = b""
    if table.outputs_mw is not None and not table.actual:
        forecasts = (table.outputs_mw - table.values_mw)[:, order].astype(STORED_FLOAT).tobytes()
    marks = [b""] * len(usable)
    if table.outputs_mw is not None and table.limits_mw is not None:
        forecasts_mw = np.inf if table.actual else table.outputs_mw - table.values_mw
        marks = list(
            map(packed_marks, at_cap(table.outputs_mw, forecasts_mw, table.limits_mw)[:, order])
        )
    return {
        time_us: Row(
            layout,
            data[at * width : (at + 1) * width],
            forecasts[at * width : (at + 1) * width],
            marks[at],
        )
        for time_us, at in table.places.items()
        if usable[at]
    }


def packed_marks(capped: Bools) -> bytes:
    return capped.tobytes() if capped.any() else b""


def history_row(plants: tuple[str, ...], outputs_mw: Floats) -> Row:
    layout, order = _layout_of(plants, True, True)
    return Row(layout, outputs_mw[order].astype(STORED_FLOAT).tobytes())


def with_forecast(row: Row, forecast_mw: Floats) -> Row:
    """As errors that keep their forecast, for when the base point is gone."""
    error_mw = np.frombuffer(row.mw, STORED_FLOAT) - (forecast_mw if row.layout.actual else 0)
    layout = _layout_of(row.layout.plants, False, row.layout.history)[0]
    errors, forecasts = (mw.astype(STORED_FLOAT).tobytes() for mw in (error_mw, forecast_mw))
    return Row(layout, errors, forecasts, row.capped)


@lru_cache(maxsize=64)
def _layout_of(plants: tuple[str, ...], actual: bool, history: bool) -> tuple[Layout, list[int]]:
    order = sorted(range(len(plants)), key=plants.__getitem__)
    return Layout(tuple(plants[at] for at in order), actual, history), order


def _columns(layout: Layout, rows: list[bytes], plants: Sequence[str]) -> Floats:
    table_mw = np.frombuffer(b"".join(rows), STORED_FLOAT).reshape(-1, len(layout.plants))
    return pick(table_mw, layout.plants, plants)


def pick(table_mw: Floats, columns: Sequence[str], wanted: Sequence[str]) -> Floats:
    """A copy with the `wanted` columns, and NaN for those that there are not."""
    places, missing = _places(tuple(columns), tuple(wanted))
    picked_mw = table_mw.take(places, axis=-1)
    if missing:
        picked_mw[..., missing] = np.nan
    return picked_mw


@lru_cache(maxsize=64)
def _places(columns: tuple[str, ...], wanted: tuple[str, ...]) -> tuple[list[int], list[int]]:
    place = {name: at for at, name in enumerate(columns)}
    missing = [at for at, name in enumerate(wanted) if name not in place]
    return [place.get(name, 0) for name in wanted], missing
