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


class JudgedWindow:
    """A sliding window is appended to a buffer. Rows once written are never written again, so
    the views `errors_mw` (as judged), `summary_mw` and `verdicts` (to be filled in) stay true."""

    def __init__(self, injections: UncertainInjections) -> None:
        self._injections = injections
        self._clips = bool(np.isfinite(injections.ceiling_mw).any())
        self._allocate(0)

    def _span(self, start: int, end: int) -> None:
        self._start, self._end = start, end
        self.errors_mw: Floats = self._judged_mw[start:end]
        self.errors_mw.flags.writeable = False
        self.summary_mw: Floats = self._summary_mw[start:end]
        self.verdicts: Verdicts = self._verdicts[start:end]

    def move_to(self, points: PointSet) -> None:
        """Rows that were in the last window keep their verdicts, wherever they now stand."""
        start = self._slid_to(points)
        if start is not None and start + len(points) <= len(self._verdicts):
            kept = self._end - start
            check_magnitudes(points.errors_mw[kept:], first_row=kept)
            self._start = start
            self._append(points[kept:])
            return
        check_magnitudes(points.errors_mw)
        before_mw, verdicts = self.errors_mw, self.verdicts
        self._allocate(len(points))
        self._append(points)
        if len(before_mw):
            before = places(marks_of(self.errors_mw), marks_of(before_mw))
            same = (self.errors_mw == before_mw[before]).all(axis=1)
            self.verdicts[same] = verdicts[before[same]]

    def _slid_to(self, points: PointSet) -> int | None:
        """Where the points start in the buffer, if they begin with the end of the last window."""
        given_mw, live = points.errors_mw, points.live
        if not (len(points) and len(self.verdicts)):
            return None
        # A window seldom slides far, and reading one column of all its rows is slow.
        near = min(self._start + _NEAR_ROWS, self._end)
        for first, last in ((self._start, near), (near, self._end)):
            alike = first + np.flatnonzero(self._given_mw[first:last, 0] == given_mw[0, 0])
            for start in alike[:_MOST_OFFSETS_TRIED].tolist():
                kept, span = self._end - start, slice(start, self._end)
                same_clipping = not self._clips or np.array_equal(self._live[span], live[:kept])
                if same_clipping and np.array_equal(self._given_mw[span], given_mw[:kept]):
                    return int(start)
        return None

    def _allocate(self, count: int) -> None:
        size = int(count * (1 + _SPARE_SHARE)) + _SPARE_ROWS
        self._given_mw: Floats = np.empty((size, len(self._injections.id)))
        self._judged_mw: Floats = np.empty_like(self._given_mw) if self._clips else self._given_mw
        self._summary_mw: Floats = np.empty((size, 2), order="F")
        self._live: Bools = np.empty(size, dtype=bool)
        self._verdicts: Verdicts = np.full(size, UNDECIDED, dtype=np.int8)
        self._span(0, 0)

    def _append(self, points: PointSet) -> None:
        rows = slice(self._end, self._end + len(points))
        self._given_mw[rows], self._live[rows] = points.errors_mw, points.live
        if self._clips:
            self._judged_mw[rows] = points.judged_mw(self._injections)
        summarise(self._judged_mw[rows], out=self._summary_mw[rows])
        self._span(self._start, rows.stop)
