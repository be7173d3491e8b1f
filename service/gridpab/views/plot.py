"""A picture of a result: the region, its boundaries and the points."""

import textwrap
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Rectangle

from gridpab.arrays import Bools, Floats
from gridpab.errors import InputError
from gridpab.messages.base_point import BasePoint
from gridpab.messages.boundaries import BoundarySet
from gridpab.solver.solver import Solver
from gridpab.solver.types import Result
from gridpab.views.printable import printable
from gridpab.views.terminal import balance, cautions, not_evaluated, tally

_INSIDE, _OUTSIDE, _UNDECIDED, _REGION = "#0072b2", "#d55e00", "#777777", "#009e73"
_MOST_NAMED = 8
_CHART_INCHES, _LINE_INCHES = 6.2, 0.17
_SUFFIXES = (".png", ".svg", ".pdf")
_BELOW: dict[str, Any] = {
    "loc": "upper center",
    "bbox_to_anchor": (0.5, -0.1),
    "fontsize": 8,
    "frameon": False,
}


@dataclass(frozen=True)
class _Scene:
    """`box_mw` holds the lower and upper do-not-exceed limits, as errors."""

    found: BoundarySet
    errors_mw: Floats
    outside: Bools
    undecided: Bools
    marked_mw: Floats
    box_mw: Floats | None

    @property
    def normals(self) -> Floats:
        rows = [each.coefficients for each in self.found.boundaries]
        return np.array(rows).reshape(len(rows), len(self.found.plants))


def check_picture_path(path: Path) -> None:
    """For use before the work, so that a slip in the name does not waste it."""
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError.of("--plot", f"must end in {', '.join(_SUFFIXES)}")
    if not path.parent.is_dir():
        raise InputError.of("--plot", f"there is no folder {path.parent}")


def plot_region(
    solver: Solver,
    base_point: BasePoint,
    result: Result,
    path: Path,
    title: str | None = None,
    marked_mw: Floats | None = None,
    notes: Sequence[str] = (),
) -> None:
    """`marked_mw` holds live points, drawn as stars. `notes` are those of the network."""
    found, errors_mw = result.boundary_set, result.errors_mw
    rows = np.arange(len(errors_mw)) if result.rows is None else result.rows
    marked_mw = np.reshape([] if marked_mw is None else marked_mw, (-1, len(found.plants)))
    verdicts = np.isin(rows, result.outside_rows), np.isin(rows, result.undecided_rows)
    box_mw = None
    if (box := found.do_not_exceed) and box.exists:
        box_mw = np.subtract([box.lower_mw, box.upper_mw], found.forecasts_mw or 0)
    scene = _Scene(found, errors_mw, *verdicts, marked_mw, box_mw)
    # Users' names may hold dollar signs, or letters that the font lacks.
    with rc_context({"text.parse_math": False}), warnings.catch_warnings(action="ignore"):
        many = len(found.plants) > 2
        heading = printable(title or f"{found.interval_start:%Y-%m-%d %H:%M} UTC")
        figure, top = _page(
            12 if many else 8.5,
            f"{heading}: {tally(found)}" + " (AC flows)" * (found.flow_model == "ac"),
            [*cautions(found), *not_evaluated(found)],
            _caption(found, notes),
        )
        if many:
            _projection(top.add_subplot(1, 2, 1), scene)
            _distances(top.add_subplot(1, 2, 2), scene)
        elif len(found.plants) == 2:
            _plane(top.add_subplot(), scene, solver, base_point)
        else:
            _line(top.add_subplot(), scene, solver, base_point)
        try:
            figure.savefig(path, dpi=110)
        except OSError as error:
            raise InputError.of(str(path), f"cannot be written: {error.strerror}") from None


def _page(
    inches: float, title: str, doubts: list[str], caption: list[str]
) -> tuple[Figure, SubFigure]:
    """A figure and its part for the chart. A picture travels alone, so its doubts come first."""
    # Letters to the inch: bold capitals are the widest.
    banner, below = _wrapped(doubts, int(12 * inches)), _wrapped(caption, int(14 * inches))
    heights = [0.4, _LINE_INCHES * (len(banner) + 0.7), _CHART_INCHES - 0.4]
    heights.append(_LINE_INCHES * (len(below) + 1))
    figure = Figure(figsize=(inches, sum(heights)), layout="constrained")
    grid = figure.add_gridspec(4, 1, height_ratios=heights)
    head, warning, chart, foot = (figure.add_subfigure(grid[row]) for row in range(4))
    head.text(0.5, 0.4, title, ha="center", va="center", fontsize=12)
    if banner:
        warning.set_facecolor("#fde7e4")
        style: dict[str, Any] = {"fontsize": 9, "weight": "bold", "color": "#9c1c12"}
        warning.text(0.01, 0.5, "\n".join(banner), va="center", **style)
    foot.text(0.01, 0.95, "\n".join(below), va="top", fontsize=9)
    return figure, chart


def _wrapped(texts: list[str], width: int) -> list[str]:
    wrapper = textwrap.TextWrapper(width, subsequent_indent=" " * 6, max_lines=4)
    return [line for text in texts for line in wrapper.wrap(printable(text))]


def _caption(found: BoundarySet, notes: Sequence[str]) -> list[str]:
    active = [each for each in found.boundaries if not each.never_active]
    lines = [
        f"B{rank}  {each.cause} Excludes {each.excludes:,}."
        for rank, each in enumerate(active[:_MOST_NAMED], 1)
    ]
    if len(active) > _MOST_NAMED:
        lines.append(f"Boundaries not named here: {len(active) - _MOST_NAMED}.")
    if idle := len(found.boundaries) - len(active):
        lines.append(f"Boundaries that no point crosses: {idle}, dotted where they are in view.")
    if not lines and found.complete:
        lines.append("No point crosses a boundary.")
    lines += balance(found)
    lines += [f"Network: {note}" for note in notes[:_MOST_NAMED]]
    if len(notes) > _MOST_NAMED:
        lines.append(
            f"More notes on the network, which inspect prints: {len(notes) - _MOST_NAMED}."
        )
    return lines


def _points(axes: Axes, scene: _Scene, places: Floats, beyond_view: Bools | None = None) -> None:
    hidden = scene.outside & (False if beyond_view is None else beyond_view)
    size = 22 if len(places) < 300 else 7
    for chosen, colour, marker, label in (
        (~scene.outside & ~scene.undecided, _INSIDE, ".", "inside"),
        (scene.undecided, _UNDECIDED, "s", "no verdict"),
        (hidden, "#cc79a7", "+", "outside, by another boundary"),
        (scene.outside & ~hidden, _OUTSIDE, "x", "outside"),
    ):
        if chosen.any():
            axes.scatter(
                places[chosen, 0],
                places[chosen, 1],
                s=size * (1 if marker == "." else 2),
                c=colour,
                marker=marker,
                label=f"{label} ({chosen.sum():,})",
                lw=1,
                rasterized=True,
            )


def _finish(axes: Axes, marked: Floats | None = None) -> None:
    if marked is not None and len(marked):
        axes.scatter(
            marked[:, 0],
            marked[:, 1],
            s=140,
            c="gold",
            edgecolors="black",
            marker="*",
            label="live",
            zorder=5,
        )
    if axes.get_legend_handles_labels()[0]:
        axes.legend(ncols=3, **_BELOW)


def _draw_boundary(axes: Axes, normal: Floats, limit_mw: float, label: str | None) -> None:
    """A labelled line with a tick on the side that it excludes; without a label, a faint one."""
    if (size := np.linalg.norm(normal)) < 1e-9:
        return
    outward, foot = normal / size, normal * limit_mw / size**2
    along = np.array([-outward[1], outward[0]])
    style = ("black", "-", 1.3) if label else ("#999999", ":", 1.0)
    axes.axline(tuple(foot), tuple(foot + along), color=style[0], ls=style[1], lw=style[2])
    low, high = np.array([axes.get_xlim(), axes.get_ylim()]).T
    places = foot + np.linspace(-2, 2, 801)[:, None] * np.abs([low, high]).max() * along
    inset = 0.08 * (high - low)
    visible = places[((places > low + inset) & (places < high - inset)).all(axis=1)]
    if label and len(visible):
        at = visible[int(len(visible) * (0.37 * int(label[1:]) % 0.9))]
        tip = outward / (high - low) / np.linalg.norm(outward / (high - low))
        axes.annotate(
            label,
            tuple(at),
            tuple(22 * tip),
            textcoords="offset points",
            ha="center",
            va="center",
            weight="bold",
            arrowprops={"arrowstyle": "-"},
            bbox={"boxstyle": "round,pad=0.15", "fc": "white", "ec": "none"},
        )


def _frame(axes: Axes, places: Floats) -> float:
    half_mw = 1.25 * float(np.abs(places).max(initial=0)) or 10.0
    axes.set(xlim=(-half_mw, half_mw), ylim=(-half_mw, half_mw), aspect="equal")
    return half_mw


def _plane(axes: Axes, scene: _Scene, solver: Solver, base_point: BasePoint) -> None:
    found = scene.found
    nearest_mw = [each.limit_mw / 2 for each in found.boundaries if not each.never_active]
    places = np.r_[scene.errors_mw.ravel(), scene.marked_mw.ravel(), nearest_mw]
    # Never-active boundaries widen the view, but not until the points are a speck.
    widest_mw = 3 * np.abs(places).max(initial=0) or np.inf
    feet_mw = [
        np.abs(each.limit_mw * normal / (normal @ normal)).max()
        for normal, each in zip(scene.normals, found.boundaries, strict=True)
        if each.never_active and normal.any()
    ]
    box_mw = np.zeros(0) if scene.box_mw is None else scene.box_mw.ravel()
    half_mw = _frame(axes, np.r_[places, box_mw, [mw for mw in feet_mw if mw <= widest_mw]])
    # Cut beyond the frame, so that the cut cannot pass for an edge of the region.
    corners = solver.outline(base_point, np.zeros(2), np.eye(2), 1.1 * half_mw)
    if len(corners):
        axes.fill(*corners.T, fc=(_REGION, 0.18), ec=_REGION, lw=2, label="dispatchable region")
    for rank, (normal, each) in enumerate(zip(scene.normals, found.boundaries, strict=True), 1):
        _draw_boundary(axes, normal, each.limit_mw, None if each.never_active else f"B{rank}")
    if any(each.never_active for each in found.boundaries):
        axes.plot([], [], color="#999999", ls=":", label="never active")
    if scene.box_mw is not None:
        corner, sides = scene.box_mw[0], scene.box_mw[1] - scene.box_mw[0]
        axes.add_patch(Rectangle(tuple(corner), *sides, fill=False, ls="--", label="do not exceed"))
    _points(axes, scene, scene.errors_mw)
    across, up = (f"Error of {printable(plant)[:60]} (MW)" for plant in found.plants)
    axes.set(xlabel=across, ylabel=up)
    _finish(axes, scene.marked_mw)


def _line(axes: Axes, scene: _Scene, solver: Solver, base_point: BasePoint) -> None:
    _points(axes, scene, np.c_[np.arange(len(scene.errors_mw)), scene.errors_mw])
    for rank, each in enumerate(scene.found.boundaries, 1):
        if each.coefficients[0]:
            level_mw = each.limit_mw / each.coefficients[0]
            axes.axhline(level_mw, color="black", ls=":" if each.never_active else "-")
            axes.annotate(
                f"B{rank}", (0.01, level_mw), xycoords=axes.get_yaxis_transform(), va="bottom"
            )
    if scene.box_mw is not None:
        for level_mw, label in zip(scene.box_mw[:, 0], ("do not exceed", None), strict=True):
            axes.axhline(level_mw, color=_REGION, ls="--", lw=2, label=label)
    levels_mw = np.r_[axes.get_ylim(), scene.marked_mw[:, 0]]
    half_mw = 1.1 * float(np.abs(levels_mw).max())
    corners = solver.outline(base_point, np.zeros(1), np.array([[1.0], [0.0]]), 1.1 * half_mw)
    if len(corners):
        span_mw = corners[:, 0].min(), corners[:, 0].max()
        axes.axhspan(*span_mw, fc=(_REGION, 0.18), zorder=0, label="dispatchable region")
    axes.set_ylim(-half_mw, half_mw)
    plant = printable(scene.found.plants[0])[:60]
    axes.set(xlabel="Point, oldest first", ylabel=f"Error of {plant} (MW)")
    _finish(axes, np.c_[np.full(len(scene.marked_mw), len(scene.errors_mw)), scene.marked_mw])


def _projection(axes: Axes, scene: _Scene) -> None:
    """On the plane of the leading boundaries' normals, those boundaries are exact lines."""
    count = len(scene.found.plants)
    surplus = np.where(np.isin(scene.found.plants, scene.found.uncertain_loads), -1.0, 1.0)
    basis: list[Floats] = []
    for direction in (*scene.normals, surplus, *np.eye(count)[:2]):
        rest = direction - sum((direction @ each) * each for each in basis)
        if len(basis) < 2 and np.linalg.norm(rest) > 1e-6:
            basis.append(rest / np.linalg.norm(rest))
    plane = np.array(basis).T
    places = scene.errors_mw @ plane
    _frame(axes, np.vstack([places, scene.marked_mw @ plane]))
    beyond_drawn = np.zeros(len(places), dtype=bool)
    for rank, (normal, each) in enumerate(
        zip(scene.normals, scene.found.boundaries, strict=True), 1
    ):
        if np.linalg.norm(normal - plane @ (normal @ plane)) < 1e-6:
            _draw_boundary(
                axes, normal @ plane, each.limit_mw, None if each.never_active else f"B{rank}"
            )
            beyond_drawn |= scene.errors_mw @ normal > each.limit_mw
    _points(axes, scene, places, ~beyond_drawn)
    leading = "towards B1" if scene.normals.any() else "towards more output"
    axes.set(xlabel=f"Error {leading} (MW)", ylabel="Error at right angles to that (MW)")
    axes.set_title(
        f"A projection that hides {count - 2} of {count} directions.\n"
        "Only boundaries that are exact in this plane are drawn.",
        fontsize=10,
    )
    _finish(axes, scene.marked_mw @ plane)


def _distances(axes: Axes, scene: _Scene) -> None:
    shown = scene.found.boundaries[:_MOST_NAMED]
    jitter = np.random.default_rng(0).uniform(-0.3, 0.3, len(scene.errors_mw))
    for row, each in enumerate(shown):
        excess_mw = scene.errors_mw @ each.coefficients - each.limit_mw
        _points(axes, scene, np.c_[excess_mw, row + jitter], excess_mw <= 0)
        if scene.box_mw is not None:
            terms_mw = scene.box_mw * each.coefficients
            span_mw = np.array([terms_mw.min(axis=0).sum(), terms_mw.max(axis=0).sum()])
            span = axes.plot(span_mw - each.limit_mw, [row + 0.4] * 2, "|--", color=_REGION)
            axes.legend(span, ["reach of the do-not-exceed limits"], **_BELOW)
        live_mw = scene.marked_mw @ each.coefficients - each.limit_mw
        axes.scatter(live_mw, np.full(len(live_mw), row), 140, "gold", marker="*", ec="black")
    axes.axvline(0, color="black")
    names = [
        f"B{rank}" + "\nnever active" * each.never_active for rank, each in enumerate(shown, 1)
    ]
    axes.set_yticks(range(len(shown)), names)
    axes.set(ylim=(max(len(shown), 1) - 0.5, -0.5), xlabel="MW beyond the boundary")
    total = len(scene.found.boundaries)
    axes.set_title(
        f"Every point against each boundary, exactly ({len(shown)} of {total} shown).\n"
        "A + is outside by another boundary.",
        fontsize=10,
    )
