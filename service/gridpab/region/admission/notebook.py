"""The redispatches that served points, kept as first guesses for the next base point.

A guess is checked like any other proposal, so a wrong match costs time and never a verdict.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gridpab.arrays import Bools, Floats, Ints, Singles
from gridpab.model.points import marks_of, places
from gridpab.region.admission.pools import Pools

_FEWEST_WORTH_NOTING = 32
_NO_MARK = np.inf


@dataclass(frozen=True)
class _Page:
    pools: Pools
    marks: Floats
    shares: Singles
    count: int


class Notebook:
    """A point is known by a mark of its errors, so it is found wherever it stands in a window."""

    def __init__(self) -> None:
        self._pages: deque[_Page] = deque()
        self._count = self._room = 0

    def make_room(self, count: int) -> None:
        """Past this many points, the oldest are forgotten. Without room, nothing is noted."""
        self._room = max(self._room, count)

    def note(self, pools: Pools, errors_mw: Floats, shares: Floats, served: Bools) -> None:
        """`shares` has a column for each row of errors."""
        if self._room and (count := int(np.count_nonzero(served))) >= _FEWEST_WORTH_NOTING:
            marks = np.where(served, marks_of(errors_mw), _NO_MARK)
            self._pages.append(_Page(pools, marks, shares.astype(np.float32), count))
            self._count += count
            while self._count - self._pages[0].count >= self._room:
                self._count -= self._pages.popleft().count

    def guesses(
        self, errors_mw: Floats, rows: Ints, pools: Pools, batch: int
    ) -> Iterator[tuple[Ints, Singles]]:
        """Those of `rows` that were served before, about `batch` at a time, with their shares."""
        if not (self._pages and len(rows)):
            return
        # The first batch shapes the sieve for the others, so it should be a typical one.
        pages = sorted(self._pages, key=lambda page: -page.count)
        found_at = places(np.concatenate([page.marks for page in pages]), marks_of(errors_mw)[rows])
        ends = np.cumsum([len(page.marks) for page in pages])
        conversions: dict[int, tuple[Singles, Singles]] = {}
        found_rows: list[Ints] = []
        found_shares: list[Singles] = []
        for page, at in zip(pages, np.split(found_at, ends[:-1]), strict=True):
            if id(page.pools) not in conversions:
                conversions[id(page.pools)] = pools.conversion_from(page.pools)
            matrix, offset = conversions[id(page.pools)]
            found = np.flatnonzero(at >= 0)
            found_rows.append(rows[at[found]])
            found_shares.append(matrix @ page.shares.take(found, axis=1) + offset)
            count = sum(map(len, found_rows))
            if 2 * count > batch or (count and page is pages[-1]):
                yield np.concatenate(found_rows), np.concatenate(found_shares, axis=1)
                found_rows, found_shares = [], []
