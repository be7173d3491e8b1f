"""A report as one HTML page that needs no other file."""

from base64 import b64encode
from hashlib import sha256
from importlib.resources import files
from typing import Any

import numpy as np
from markupsafe import Markup

from gridpab.explain.surroundings import has_branch
from gridpab.messages.boundaries import BoundarySet
from gridpab.runtime.cautions import next_hour
from gridpab.runtime.status import Status
from gridpab.views.status import chart, diagram, trend
from gridpab.views.status.report import Report
from gridpab.views.status.rows import LimitRow, limit_rows, plant_rows
from gridpab.views.status.templating import TEMPLATES

REFRESH_S = 2
PATIENCE_S = 10
_FAR_FROM_NOW_S = 600
ALERT_TITLES = {
    "outside_region": "Outside",
    "forecast_outside": "Forecast outside",
    "share_outside": "Many past errors outside",
    "stale_base_point": "No fresh base point",
    "stale_network": "No fresh network",
    "stale_telemetry": "No fresh telemetry",
    "check_failed": "No verdict",
    "solve_failed": "No boundaries",
    "solve_incomplete": "Boundaries cut short",
    "bad_telemetry": "Bad telemetry",
    "window_shrinking": "History shrinking",
    "input_set_aside": "Input set aside",
    "at_risk": "High risk",
    "agc_overload": "Redispatch needed",
}


def _read(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


_SCRIPT, _DARK = _read("page.js"), _read("dark.css")
_STYLE = (
    f":root {{ --patience: {PATIENCE_S}s; }}\n{_read('page.css')}{diagram.STYLE}"
    f":root[data-theme=dark] {_DARK}"
    f"@media (prefers-color-scheme: dark) {{ :root:not([data-theme=light]) {_DARK} }}"
)


def _digest(text: str) -> str:
    return b64encode(sha256(text.encode()).digest()).decode()


CONTENT_POLICY = (
    f"default-src 'none'; script-src 'sha256-{_digest(_SCRIPT)}'; "
    f"style-src 'sha256-{_digest(_STYLE)}'; connect-src 'self'; img-src data:; base-uri 'none'"
)

_CONSTANTS: dict[str, Any] = {
    "script": Markup(_SCRIPT),
    "style": Markup(_STYLE),
    "build": _digest(_SCRIPT + _STYLE),
    "refresh_s": REFRESH_S,
    "patience_s": PATIENCE_S,
    "far_s": _FAR_FROM_NOW_S,
    "frame": chart,
    "axes": trend,
    "titles": ALERT_TITLES,
}


def html(report: Report, status: Status) -> str:
    found, limits = report.boundary_set, limit_rows(report, status)
    branch = next((row for row in limits if has_branch(row.boundary)), None)
    around = status.around(branch.boundary) if branch else None
    return TEMPLATES.get_template("page.html").render(
        _CONSTANTS,
        report=report,
        status=status,
        found=found,
        limits=limits,
        plants=plant_rows(report, status),
        hour=next_hour(status),
        branch=branch,
        diagram=around and diagram.lay_out(around),
        day=trend.lay_out(report.trend, report.past_alerts, status.present_time),
        chart=found and _chart(report, status, found, limits),
    )


def _chart(
    report: Report, status: Status, found: BoundarySet, limits: list[LimitRow]
) -> chart.Chart:
    box_mw, live = None, status.present_point
    if (box := found.do_not_exceed) and box.exists:
        forecast_mw = [plant.forecast_mw for plant in report.plants]
        box_mw = np.array([box.lower_mw, box.upper_mw]) - forecast_mw
    return chart.lay_out(
        found.plants,
        {each.label: each.boundary for row in limits for each in row.members},
        np.array(report.window.error_mw).reshape(-1, len(found.plants)),
        live.error_mw if live and not np.isnan(live.error_mw).any() else None,
        box_mw,
        lambda centre_mw, half_mw: status.outline(centre_mw, np.diag(half_mw), 1.0),
        len(found.uncertain_loads),
    )
