"""The points last solved for a base point, kept so that the next window costs only its news."""

import numpy as np

from gridpab.analysis.confidence import summarise
from gridpab.arrays import Bools, Floats
from gridpab.model.injections import UncertainInjections
from gridpab.model.points import PointSet, check_magnitudes, marks_of, places
from gridpab.region.search import UNDECIDED, Verdicts

_SPARE_SHARE = 0.25
_SPARE_ROWS = 64
_MOST_OFFSETS_TRIED = 3
_NEAR_ROWS = 128


class _Buffer:
    """Points as given and as judged. The first `written` rows never change, so views of them stay
    true, and base points that clip alike can share them."""

    def __init__(self, injections: UncertainInjections, size: int) -> None:
        self.injections, self.written = injections, 0
        self._clips = bool(np.isfinite(injections.ceiling_mw).any())
        self._given_mw: Floats = np.empty((size, len(injections.id)))
        self._live: Bools = np.empty(size, dtype=bool)
        self.judged_mw: Floats = np.empty_like(self._given_mw) if self._clips else self._given_mw
        self.summary_mw: Floats = np.empty((size, 2), order="F")

    def append(self, points: PointSet) -> None:
        rows = slice(self.written, self.written + len(points))
        self._given_mw[rows], self._live[rows] = points.errors_mw, points.live
        if self._clips:
            points.judge(self.injections, out=self.judged_mw[rows])
        summarise(self.judged_mw[rows], out=self.summary_mw[rows])
        self.written = rows.stop

    def start_of(self, points: PointSet, earliest: int) -> int | None:
        """A row from which on the buffer and the points agree, as far as both go."""
        given_mw, live = points.errors_mw, points.live
        if not (len(points) and self.written):
            return None
        # A window seldom slides far, and reading one column of all its rows is slow.
        near = min(earliest + _NEAR_ROWS, self.written)
        for first, last in ((earliest, near), (near, self.written)):
            alike = first + np.flatnonzero(self._given_mw[first:last, 0] == given_mw[0, 0])
            for start in alike[:_MOST_OFFSETS_TRIED].tolist():
                kept = min(self.written - start, len(points))
                span = slice(start, start + kept)
                same_clipping = not self._clips or np.array_equal(self._live[span], live[:kept])
                if same_clipping and np.array_equal(self._given_mw[span], given_mw[:kept]):
                    return int(start)
        return None


class JudgedWindow:
    """A span of a buffer: `errors_mw` (as judged), `summary_mw` and `verdicts` (to be filled in).

    A sliding window is appended to the buffer.
    """

    def __init__(self, injections: UncertainInjections) -> None:
        self._injections = injections
        self._use(_Buffer(injections, 0), 0)

    def follow(self, earlier: "JudgedWindow") -> None:
        """Forgets its own points for another base point's, which the next window likely repeats."""
        if np.array_equal(self._injections.range_mw, earlier._injections.range_mw):
            self._use(earlier._buffer, earlier._start)

    def move_to(self, points: PointSet) -> None:
        """Rows that were in the last window keep their verdicts, wherever they now stand."""
        start = self._buffer.start_of(points, self._start)
        if start is not None and start + len(points) <= len(self._verdicts):
            if len(new := points[(kept := self._buffer.written - start) :]):
                check_magnitudes(new.errors_mw, first_row=kept)
                self._buffer.append(new)
            self._span(start, len(points))
            return
        check_magnitudes(points.errors_mw)
        before_mw, verdicts = self.errors_mw, self.verdicts
        buffer = _Buffer(self._injections, int(len(points) * (1 + _SPARE_SHARE)) + _SPARE_ROWS)
        buffer.append(points)
        self._use(buffer, 0, len(points))
        if len(before_mw):
            before = places(marks_of(self.errors_mw), marks_of(before_mw))
            same = (self.errors_mw == before_mw[before]).all(axis=1)
            self.verdicts[same] = verdicts[before[same]]

    def _use(self, buffer: _Buffer, start: int, count: int = 0) -> None:
        self._buffer = buffer
        self._verdicts: Verdicts = np.full(len(buffer.judged_mw), UNDECIDED, dtype=np.int8)
        self._span(start, count)

    def _span(self, start: int, count: int) -> None:
        self._start, rows = start, slice(start, start + count)
        self.errors_mw: Floats = self._buffer.judged_mw[rows]
        self.errors_mw.flags.writeable = False
        self.summary_mw: Floats = self._buffer.summary_mw[rows]
        self.verdicts: Verdicts = self._verdicts[rows]
