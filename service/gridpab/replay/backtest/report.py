"""A backtest's HTML report: one file, with no script and nothing fetched."""

from datetime import UTC, timedelta
from io import StringIO
from pathlib import Path

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib import dates, rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from gridpab.phrases import counted
from gridpab.replay.backtest.run import History
from gridpab.replay.backtest.summary import Summary

_ROWS_SHOWN = 15
_MOST_STEPS_DRAWN = 800
_BLUE, _RED, _AMBER, _GREY = "#1f5fa8", "#b3261e", "#c77700", "#8a929c"


def write_report(history: History, summary: Summary, window: int, path: Path) -> None:
    environment = Environment(
        loader=PackageLoader("gridpab.replay", "backtest"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["counted"] = counted
    environment.filters["percent"] = _percent
    environment.filters["when"] = lambda time: f"{time:%Y-%m-%d %H:%M:%S}".removesuffix(":00")
    last = summary.records[-1]
    chart, per_step = _chart(summary)
    page = environment.get_template("report.html").render(
        history=history,
        summary=summary,
        window=window,
        end=last.start + timedelta(seconds=last.interval_s),
        chart=chart,
        per_step=per_step,
        shown=_ROWS_SHOWN,
        worst=sorted(summary.violations, key=lambda each: -each.violation_mw)[:_ROWS_SHOWN],
        branches=[each for each in summary.limits if each.key.kind != "reserve"],
        reserves=[each for each in summary.limits if each.key.kind == "reserve"],
    )
    path.write_text(page, encoding="utf-8", errors="backslashreplace")


def _percent(share: float) -> str:
    return "<0.01%" if 0 < share < 5e-5 else f"{share:.2%}"


def _chart(summary: Summary) -> tuple[str, int]:
    """The SVG, which holds no text of the user's, and how many intervals make one step in it."""
    records = summary.records
    starts = dates.date2num([each.start for each in records])  # type: ignore[no-untyped-call]
    ends = starts + np.array([each.interval_s for each in records]) / 86_400
    ends[:-1] = np.minimum(ends[:-1], starts[1:])
    shares = np.array(
        [[r.share_outside, r.share_outside_low, r.share_outside_high] for r in records], dtype=float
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

    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "gridpab", "font.size": 10}):
        figure = Figure(figsize=(11, 5), layout="constrained")
        risk, events = figure.subplots(2, sharex=True, height_ratios=[3, 2])
        risk.fill_between(x, y[:, 1], y[:, 2], color=_BLUE, alpha=0.2, lw=0, label="95% interval")
        risk.plot(x, y[:, 0], color=_BLUE, lw=1, label="Share of the window outside")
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
            axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False)
        svg = StringIO()
        figure.savefig(
            svg, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
        )
    return svg.getvalue()[svg.getvalue().index("<svg") :], per_step
