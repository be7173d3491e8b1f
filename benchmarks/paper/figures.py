"""Figs. 5 to 9 of the paper, from our runs."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, NullLocator

from testkit.paper_cases import FORECASTS_MW

_NUMBERED_WHEN_BLIND = 4
_INSIDE, _OUTSIDE, _ACTIVE, _NEVER_ACTIVE = "#0072b2", "#d55e00", "#222222", "#aaaaaa"


def region(path, title, case, run, outside, *, blind):
    """Boundaries are numbered in the order found. `blind` shows the whole traditional region."""
    errors_mw = case.errors_mw()
    shown_mw = np.vstack([errors_mw, _polygon(run, _frame(-1e4, 1e4))]) if blind else errors_mw
    margin_mw = 0.08 * np.ptp(shown_mw, axis=0)
    low_mw, high_mw = shown_mw.min(axis=0) - margin_mw, shown_mw.max(axis=0) + margin_mw
    frame = _frame(low_mw, high_mw)

    figure = Figure(figsize=(6, 5), layout="constrained")
    axes = figure.subplots()
    polygon = _polygon(run, frame)
    axes.fill(*polygon.T, color="#cde8d5" if blind else "#fbf1c4", label="region")
    axes.scatter(*errors_mw[~outside].T, s=6, color=_INSIDE, label="feasible")
    axes.scatter(*errors_mw[outside].T, s=16, marker="x", color=_OUTSIDE, label="infeasible")
    labels = {True: "potentially active", False: "never active"}
    for at, active in enumerate(run.crossings(errors_mw).any(axis=1).tolist()):
        normal, limit_mw = run.normals[at], run.limits_mw[at]
        line = _on(_cut(frame, normal, limit_mw), normal, limit_mw)
        style = {"color": _ACTIVE, "zorder": 2} if active else {"color": _NEVER_ACTIVE, "zorder": 1}
        axes.plot(*line.T, linewidth=0.8, label=labels.pop(active, None), **style)
        if len(line) and (not blind or at < _NUMBERED_WHEN_BLIND):
            edge = _on(polygon, normal, limit_mw)
            box = {"boxstyle": "circle,pad=0.15", "facecolor": "white", "linewidth": 0.6}
            place = (edge if len(edge) else line).mean(axis=0)
            axes.text(*place, str(at + 1), size=7, ha="center", va="center", bbox=box)
    across, up = (f"Forecast error at bus {bus} (MW)" for bus in FORECASTS_MW[case.number])
    axes.set(title=title, xlabel=across, ylabel=up)
    axes.set(xlim=(low_mw[0], high_mw[0]), ylim=(low_mw[1], high_mw[1]))
    figure.legend(loc="outside lower center", ncols=5, fontsize=8, frameon=False)
    figure.savefig(path, dpi=100)


def scaling(path, title, runs, counts, panels):
    """`runs` is by case, method and count; `panels` gives each method its title."""
    figure = Figure(figsize=(9, 4), layout="constrained")
    for axes, method in zip(figure.subplots(1, len(panels), sharey=True), panels, strict=True):
        for number, marker in zip(FORECASTS_MW, "osD^v", strict=True):
            seconds = [runs[number, method, count].seconds for count in counts]
            axes.loglog(counts, seconds, marker=marker, markersize=4, label=f"Case {number}")
        axes.set_xticks(counts, [f"{count:,}" for count in counts])
        axes.xaxis.set_minor_locator(NullLocator())
        axes.set(title=panels[method], xlabel="Points")
        axes.grid(color="#e5e5e5")
    figure.axes[0].yaxis.set_major_formatter("{x:g}")
    figure.axes[0].yaxis.set_minor_formatter(NullFormatter())
    figure.axes[0].set_ylabel("Seconds")
    figure.axes[0].legend(fontsize=8)
    figure.suptitle(title)
    figure.savefig(path, dpi=100)


def _frame(low_mw, high_mw):
    return np.where([[0, 0], [1, 0], [1, 1], [0, 1]], high_mw, low_mw)


def _polygon(run, corners):
    for normal, limit_mw in zip(run.normals, run.limits_mw, strict=True):
        corners = _cut(corners, normal, limit_mw)
    return corners


def _cut(corners, normal, limit_mw):
    kept = []
    for start, end in zip(corners, np.roll(corners, -1, axis=0), strict=True):
        before, after = start @ normal - limit_mw, end @ normal - limit_mw
        if before <= 0:
            kept.append(start)
        if before * after < 0:
            kept.append(start + before / (before - after) * (end - start))
    return np.array(kept).reshape(-1, 2)


def _on(corners, normal, limit_mw):
    return corners[np.abs(corners @ normal - limit_mw) < 1e-6]
