"""The latest points by time."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np

from gridpab.area.records import US_PER_S, Layout, Row
from gridpab.arrays import Floats
from gridpab.messages.odps import CheckedRows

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
        at = bisect_left(self._times_us, time_us)
        if at < len(self._times_us) and self._times_us[at] == time_us:
            return Row(self._layouts[at], self._values[at])
        return None

    def between(self, start_us: int, end_us: int) -> Iterator[tuple[int, Row]]:
        for at in range(*self.span(start_us, end_us)):
            yield self._times_us[at], Row(self._layouts[at], self._values[at])

    def span(self, start_us: int, end_us: int) -> tuple[int, int]:
        return bisect_left(self._times_us, start_us), bisect_left(self._times_us, end_us)

    def is_beyond_horizon(self, time_us: int) -> bool:
        return self._horizon_us is not None and time_us > self._horizon_us

    def is_too_old(self, time_us: int) -> bool:
        return self._end() >= self.size and time_us < self._times_us[0]

    def put(self, rows: dict[int, Row]) -> None:
        if not rows:
            return
        if len(rows) > _MOST_INSERTED_SINGLY:
            place = slice(*self.span(min(rows), max(rows) + 1))
            merged = dict(self.between(min(rows), max(rows) + 1)) | rows
            self._times_us[place] = times_us = sorted(merged)
            self._layouts[place] = [merged[time_us].layout for time_us in times_us]
            self._values[place] = [merged[time_us].mw for time_us in times_us]
        else:
            for time_us, (layout, values) in rows.items():
                at = bisect_left(self._times_us, time_us)
                place = slice(at, bisect_right(self._times_us, time_us, at))
                self._times_us[place] = [time_us]
                self._layouts[place], self._values[place] = [layout], [values]
        self.changes |= rows
        self.version += 1
        self._trim()

    @property
    def span_s(self) -> float:
        end = self._end()
        return (self._times_us[end - 1] - self._times_us[0]) / US_PER_S if end else 0.0

    def oldest_step_s(self, rows: int) -> float:
        """The usual time between the rows that are next to go."""
        steps_us = np.diff(self._times_us[:rows])
        return float(np.median(steps_us)) / US_PER_S if len(steps_us) else 0.0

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

    def table(self, plants: Sequence[str]) -> tuple[Floats, list[int]]:
        """A row for each point, with NaN for a plant that it lacks, and the rows of actuals."""
        end = self._end()
        layouts, values = self._layouts[:end], self._values[:end]
        if layouts and layouts.count(layouts[0]) == end:
            actual = list(range(end)) if layouts[0].actual else []
            return _columns(layouts[0], b"".join(values), plants), actual
        groups: dict[Layout, list[int]] = {}
        for at, layout in enumerate(layouts):
            groups.setdefault(layout, []).append(at)
        table_mw = np.empty((end, len(plants)))
        for layout, members in groups.items():
            table_mw[members] = _columns(layout, b"".join([values[at] for at in members]), plants)
        return table_mw, [at for layout, ats in groups.items() if layout.actual for at in ats]

    def newest_plants(self) -> tuple[str, ...]:
        end = self._end()
        return self._layouts[end - 1].plants if end else ()

    def _end(self) -> int:
        if self._horizon_us is None:
            return len(self._times_us)
        return bisect_right(self._times_us, self._horizon_us)

    def _fill(self, rows: dict[int, Row]) -> None:
        self._times_us = sorted(rows)
        self._layouts = [rows[time_us].layout for time_us in self._times_us]
        self._values = [rows[time_us].mw for time_us in self._times_us]

    def _trim(self) -> None:
        end = self._end()
        room = self.size if self._horizon_us is not None else 2 * self.size
        for start, stop in ((end, len(self._times_us) - self.size), (0, end - room)):
            if stop > start:
                self.changes |= dict.fromkeys(self._times_us[start:stop])
                del self._times_us[start:stop], self._layouts[start:stop], self._values[start:stop]


def rows_of(table: CheckedRows) -> dict[int, Row]:
    """The usable ones by time, ascending."""
    layout, order = _layout_of(table.plants, table.actual, table.history)
    data = table.values_mw[:, order].astype(STORED_FLOAT, copy=False).tobytes()
    width, usable = len(order) * STORED_FLOAT.itemsize, table.usable.tolist()
    return {
        time_us: Row(layout, data[at * width : (at + 1) * width])
        for time_us, at in table.places.items()
        if usable[at]
    }


def history_row(plants: tuple[str, ...], outputs_mw: Floats) -> Row:
    layout, order = _layout_of(plants, True, True)
    return Row(layout, outputs_mw[order].astype(STORED_FLOAT).tobytes())


def as_errors(layout: Layout) -> Layout:
    return _layout_of(layout.plants, False, layout.history)[0]


@lru_cache(maxsize=64)
def _layout_of(plants: tuple[str, ...], actual: bool, history: bool) -> tuple[Layout, list[int]]:
    order = sorted(range(len(plants)), key=plants.__getitem__)
    return Layout(tuple(plants[at] for at in order), actual, history), order


def _columns(layout: Layout, data: bytes, plants: Sequence[str]) -> Floats:
    table_mw = np.frombuffer(data, STORED_FLOAT).reshape(-1, len(layout.plants))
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
