"""The latest points by time."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from gridpab.area.records import Layout, Row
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
            present = map(Row, self._layouts, self._values)
            self._fill(dict(zip(self._times_us, present, strict=True)) | rows)
        else:
            for time_us, (layout, values) in rows.items():
                at = bisect_left(self._times_us, time_us)
                place = slice(at, bisect_right(self._times_us, time_us, at))
                self._times_us[place] = [time_us]
                self._layouts[place], self._values[place] = [layout], [values]
        self.changes |= rows
        self.version += 1
        self._trim()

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
    """By time, ascending; of two rows for one time, the later in the message."""
    layout, order = _layout_of(table.plants, table.actual)
    data = table.values_mw[:, order].astype(STORED_FLOAT, copy=False).tobytes()
    width = len(order) * STORED_FLOAT.itemsize
    rows = {
        time_us: Row(layout, data[at * width : (at + 1) * width])
        for at, time_us in enumerate(table.times_us)
    }
    return dict(sorted(rows.items()))


def values_of(row: Row, plants: Sequence[str]) -> Floats:
    """With NaN for a plant that the row lacks."""
    return np.asarray(_columns(row.layout, row.mw, plants)[0])


def as_errors(layout: Layout) -> Layout:
    return _layout_of(layout.plants, False)[0]


@lru_cache(maxsize=64)
def _layout_of(plants: tuple[str, ...], actual: bool) -> tuple[Layout, list[int]]:
    order = sorted(range(len(plants)), key=plants.__getitem__)
    return Layout(tuple(plants[at] for at in order), actual), order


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
