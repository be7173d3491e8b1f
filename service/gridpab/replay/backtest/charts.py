"""The report's charts, as SVG that holds no text of the user's."""

from datetime import UTC
from io import StringIO
from typing import Any

import numpy as np
from matplotlib import dates, rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, PercentFormatter

from gridpab.replay.backtest.skill import Comparison
from gridpab.replay.backtest.summary import Summary

_MOST_STEPS_DRAWN = 800
_BLUE, _RED, _AMBER, _GREY, _PURPLE = "#1f5fa8", "#b3261e", "#c77700", "#8a929c", "#6f3fa8"
_STYLE: Any = {"svg.fonttype": "none", "svg.hashsalt": "gridpab", "font.size": 10}
_SHARES_MARKED = (0, 0.01, 0.05, 0.2, 0.5, 1)
_MOST_DIAGRAMS_ACROSS = 4


def risk_over_time(summary: Summary) -> tuple[str, int]:
    """The chart, and how many intervals make one step in it."""
    records = summary.records
    starts = dates.date2num([each.start for each in records])  # type: ignore[no-untyped-call]
    ends = starts + np.array([each.interval_s for each in records]) / 86_400
    ends[:-1] = np.minimum(ends[:-1], starts[1:])
    shares = np.array(
        [
            [r.share_outside, r.share_outside_low, r.share_outside_high, r.probability]
            for r in records
        ],
        dtype=float,
    )
    per_step = -(-len(records) // _MOST_STEPS_DRAWN)
    # No step may span a gap in the history, or mix known and unknown risk.
    is_first = np.arange(len(records)) % per_step == 0
    after_gap = np.r_[False, starts[1:] - ends[:-1] > 1e-6]
    is_first |= after_gap | np.r_[False, np.diff(np.isnan(shares[:, 0]))]
    first = np.flatnonzero(is_first)
    sizes = np.diff(first, append=len(records))
    means = np.add.reduceat(shares, first) / sizes[:, None]
    x = np.c_[starts[first], ends[first + sizes - 1]].ravel()
    gaps = 2 * np.flatnonzero(after_gap[first])
    x, y = np.insert(x, gaps, x[gaps]), np.insert(np.repeat(means, 2, axis=0), gaps, np.nan, axis=0)

    with rc_context(_STYLE):
        figure = Figure(figsize=(11, 5), layout="constrained")
        risk, events = figure.subplots(2, sharex=True, height_ratios=[3, 2])
        risk.fill_between(x, y[:, 1], y[:, 2], color=_BLUE, alpha=0.2, lw=0, label="95% interval")
        risk.plot(x, y[:, 0], color=_BLUE, lw=1, label="Share of the window outside")
        if not np.isnan(y[:, 3]).all():
            risk.plot(x, y[:, 3], color=_PURPLE, lw=1, label="Forecast probability")
        risk.yaxis.set_major_formatter(PercentFormatter(1))
        risk.set_ylabel("Risk")
        for foreseen, colour, marker, label in (
            (True, _RED, "o", "Crossed a boundary of the set"),
            (False, _AMBER, "D", "Crossed none"),
        ):
            found = [each for each in summary.violations if each.foreseen == foreseen]
            times = dates.date2num([each.time for each in found])  # type: ignore[no-untyped-call]
            mw = [each.violation_mw for each in found]
            style = {"color": colour, "marker": marker, "label": label, "clip_on": False}
            events.plot(times, mw, ls="", ms=3.5, rasterized=len(found) > 3000, **style)
        events.set_ylabel("Violation (MW)")
        if failed := [at for at, each in enumerate(records) if each.failure]:
            spans = list(zip(starts[failed], (ends - starts)[failed], strict=True))
            place = risk.get_xaxis_transform()
            risk.broken_barh(spans, (0, 1), color=_GREY, transform=place, label="Not evaluated")
        locator = dates.AutoDateLocator(tz=UTC)  # type: ignore[no-untyped-call]
        events.xaxis.set_major_locator(locator)
        labels = dates.ConciseDateFormatter(locator, tz=UTC)  # type: ignore[no-untyped-call]
        events.xaxis.set_major_formatter(labels)
        events.set_xlim(starts[0], ends[-1])
        for axes in (risk, events):
            axes.set_ylim(bottom=0)
            axes.grid(alpha=0.25)
            axes.spines[["top", "right"]].set_visible(False)
            axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False)
        return _svg(figure), per_step


def reliability_diagram(comparisons: list[Comparison]) -> str:
    """The axes are stretched near 0, where most intervals lie."""
    across = min(len(comparisons), _MOST_DIAGRAMS_ACROSS)
    down, side = -(-len(comparisons) // across), min(11 / across, 4.2)
    roots = (
        lambda share: np.sign(share) * np.sqrt(np.abs(share)),
        lambda root: root * np.abs(root),
    )
    with rc_context(_STYLE):
        figure = Figure(figsize=(11, side * down + 0.6), layout="constrained")
        for at, comparison in enumerate(comparisons):
            axes = figure.add_subplot(down, across, at + 1, box_aspect=1)
            axes.plot([0, 1], [0, 1], color=_GREY, lw=1, ls="--", label="Perfect")
            for skill, colour, marker, label in (
                (comparison.window, _BLUE, "s", "Plain window"),
                (comparison.forecast, _PURPLE, "o", "Forecast"),
            ):
                bins = skill.reliability
                x, y = [each.predicted for each in bins], [each.seen for each in bins]
                axes.plot(x, y, color=colour, lw=1)
                sizes = [min(4 + 3 * each.points**0.4, 70) for each in bins]
                axes.scatter(
                    x, y, sizes, colour, marker=marker, label=label, clip_on=False, zorder=3
                )
            axes.set_xscale("function", functions=roots)
            axes.set_yscale("function", functions=roots)
            axes.set(xlim=(0, 1), ylim=(0, 1), xlabel="Predicted (%)", title=comparison.label)
            axes.set_ylabel("" if at % across else "Seen outside (%)")
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_ticks(_SHARES_MARKED, [f"{100 * each:g}" for each in _SHARES_MARKED])
                axis.set_minor_locator(NullLocator())
            axes.grid(alpha=0.25)
            axes.spines[["top", "right"]].set_visible(False)
        figure.legend(
            *axes.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False
        )
        return _svg(figure)


def _svg(figure: Figure) -> str:
    svg = StringIO()
    figure.savefig(svg, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return svg.getvalue()[svg.getvalue().index("<svg") :]
