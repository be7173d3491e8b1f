"""Lays out the window and the boundaries on a plane, in SVG pixels.

Two plants get an axis each. With more, the axes are two weighted sums of the errors, and only
boundaries that depend on nothing else are drawn. So a point is beyond a line on the chart exactly
when it crosses that boundary, which would not be true of a slice through the region.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gridpab.arrays import Floats
from gridpab.messages.boundaries import Boundary

WIDTH, HEIGHT = 640, 430
LEFT, TOP, RIGHT, BOTTOM = 66, 12, 626, 382
MOST_LINES = 24
_LONGEST_LABEL = 20
_LABEL_GAP_PX = 26
_IN_PLANE = 1e-6

Pixel = tuple[float, float]
# The corners of the exact region within a rectangle, given its centre and half-widths, as shares
# of the half-widths.
RegionFinder = Callable[[Floats, Floats], Floats | None]


@dataclass(frozen=True)
class Axis:
    title: str
    ticks: list[tuple[float, str]]


@dataclass(frozen=True)
class Line:
    label: str
    start: Pixel
    end: Pixel
    label_at: Pixel
    beyond: list[Pixel]


@dataclass(frozen=True)
class Chart:
    x: Axis
    y: Axis
    forecast: Pixel
    points: list[Pixel]
    live: Pixel | None
    lines: list[Line]
    box: list[Pixel]
    region: list[Pixel]
    not_drawn: list[str]


def lay_out(
    plants: Sequence[str],
    boundaries: dict[str, Boundary],
    errors_mw: Floats,
    live_mw: Floats | None,
    box_mw: Floats | None,
    find_region: RegionFinder,
    loads: int = 0,
) -> Chart:
    """The last `loads` of `plants` are uncertain loads. `boundaries` are keyed by label, the one to
    show by preference first.

    `box_mw` holds the lowest and the highest error by plant. It and the region are drawn for two
    plants only.
    """
    weights, titles = _axes(plants, loads, boundaries, errors_mw)
    points = errors_mw @ weights.T
    live = None if live_mw is None else weights @ live_mw
    if len(plants) == 1:
        points[:, 1] = np.arange(-len(points), 0)
    in_plane = {
        label: (normal, boundary.limit_mw)
        for label, boundary in boundaries.items()
        if (normal := _in_plane(weights, boundary)) is not None
    }
    shown = [np.zeros((1, 2)), points, *([] if live is None else [live[None]])]
    # The foot of the leading boundary, so that the limit is in sight even when all is far inside.
    for normal, limit_mw in list(in_plane.values())[:1]:
        shown.append(normal[None] * limit_mw / (normal @ normal or 1))
    frame = _Frame(np.vstack(shown))

    lines: list[Line] = []
    for label, (normal, limit_mw) in list(in_plane.items())[:MOST_LINES]:
        if line := _line(frame, label, normal, limit_mw, [each.label_at for each in lines]):
            lines.append(line)
    box: list[Pixel] = []
    if box_mw is not None and len(plants) == 2:
        box = frame.pixels(_corners(*box_mw))
    region: list[Pixel] = []
    centre, half = (frame.high + frame.low) / 2, (frame.high - frame.low) / 2
    if len(plants) == 2 and (corners := find_region(centre, half)) is not None:
        region = frame.pixels(centre + corners * half)
    drawn = {line.label for line in lines}
    return Chart(
        x=Axis(titles[0], frame.ticks(0)),
        y=Axis(titles[1], frame.ticks(1)),
        forecast=frame.pixels(np.zeros((1, 2)))[0],
        points=frame.pixels(points),
        live=None if live is None else frame.pixels(live[None])[0],
        lines=lines,
        box=box,
        region=region,
        not_drawn=[label for label in boundaries if label not in drawn],
    )


def _axes(
    plants: Sequence[str], loads: int, boundaries: dict[str, Boundary], errors_mw: Floats
) -> tuple[Floats, tuple[str, str]]:
    def title(column: int) -> str:
        name = plants[column]
        name = name if len(name) <= _LONGEST_LABEL else f"{name[: _LONGEST_LABEL - 1]}…"
        return f"Forecast error of {name} (MW)"

    if len(plants) == 1:
        return np.array([[1.0], [0.0]]), (title(0), "Points shown, oldest lowest")
    if len(plants) == 2:
        return np.eye(2), (title(0), title(1))
    total, total_title = np.ones(len(plants)), f"Total forecast error of {len(plants)} plants (MW)"
    if loads:
        total[-loads:], total_title = -1, "Total forecast error of plants less that of loads (MW)"
    for label, boundary in boundaries.items():
        if np.ptp(total * boundary.coefficients) > _IN_PLANE:
            weighted = f"Push towards limit {label} (MW)"
            return np.array([total, boundary.coefficients]), (total_title, weighted)
    widest = int(errors_mw.std(axis=0).argmax()) if len(errors_mw) else 0
    return np.array([total, np.arange(len(plants)) == widest]), (total_title, title(widest))


def _in_plane(weights: Floats, boundary: Boundary) -> Floats | None:
    normal = np.linalg.lstsq(weights.T, np.array(boundary.coefficients))[0]
    return normal if np.abs(normal @ weights - boundary.coefficients).max() < _IN_PLANE else None


class _Frame:
    """The rectangle of values in view."""

    def __init__(self, shown: Floats) -> None:
        low, high = shown.min(axis=0), shown.max(axis=0)
        padding = np.maximum(0.1 * (high - low), 1.0)
        low, high = low - padding, high + padding
        self.step = np.array([round_step(span / 6) for span in high - low])
        # Whole half-steps keep the chart from shifting with each new point.
        self.low = np.floor(2 * low / self.step) * self.step / 2
        self.high = np.ceil(2 * high / self.step) * self.step / 2

    def pixels(self, points: Floats) -> list[Pixel]:
        shares = (points - self.low) / (self.high - self.low)
        placed = [LEFT, BOTTOM] + shares * [RIGHT - LEFT, TOP - BOTTOM]
        return [(x, y) for x, y in placed.round(1).tolist()]

    def ticks(self, axis: int) -> list[tuple[float, str]]:
        step = self.step[axis]
        values = step * np.arange(np.ceil(self.low[axis] / step), self.high[axis] // step + 1)
        placed = self.pixels(np.c_[values, values])
        return [(at[axis], f"{value + 0.0:g}") for at, value in zip(placed, values, strict=True)]


def _corners(low: Floats, high: Floats) -> Floats:
    return np.where([[0, 0], [1, 0], [1, 1], [0, 1]], high, low)


def round_step(least: float) -> float:
    decade = 10.0 ** math.floor(math.log10(least))
    return next(factor * decade for factor in (1, 2, 5, 10) if factor * decade >= least)


def _line(
    frame: _Frame, label: str, normal: Floats, limit_mw: float, taken: list[Pixel]
) -> Line | None:
    """The boundary across the frame and the part beyond it; None when it is out of view."""
    corners = _corners(frame.low, frame.high)
    excess_mw = corners @ normal - limit_mw
    beyond, ends = [], []
    for here, there in ((0, 1), (1, 2), (2, 3), (3, 0)):
        if excess_mw[here] > 0:
            beyond.append(corners[here])
        if (excess_mw[here] > 0) != (excess_mw[there] > 0):
            share = excess_mw[here] / (excess_mw[here] - excess_mw[there])
            ends.append(corners[here] + share * (corners[there] - corners[here]))
            beyond.append(ends[-1])
    if not beyond:
        return None
    # An empty region's boundary has no line: the whole frame is beyond it.
    start, end = ends or [corners.mean(axis=0)] * 2
    places = frame.pixels(start + np.outer([0.1, 0.9, 0.25, 0.75, 0.4, 0.6], end - start))
    free = (at for at in places if all(math.dist(at, other) > _LABEL_GAP_PX for other in taken))
    first, last = frame.pixels(np.array([start, end]))
    return Line(label, first, last, next(free, places[0]), frame.pixels(np.array(beyond)))
