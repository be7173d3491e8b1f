"""A report as one HTML page that needs no other file."""

import re
from base64 import b64encode
from dataclasses import dataclass
from hashlib import sha256
from importlib.resources import files

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from gridpab.arrays import Floats
from gridpab.messages.boundaries import Boundary, BoundarySet
from gridpab.runtime.status import Outline
from gridpab.views.printable import printable
from gridpab.views.status import chart, figures
from gridpab.views.status.report import Report, ShownPlant

REFRESH_S = 2
PATIENCE_S = 10
_FAR_FROM_NOW_S = 600
_LIVE_LABEL = "L"
_LONG_WORD = re.compile(r"(\S{40})\S{13,}(\S{12})")

_SCRIPT = files(__package__).joinpath("page.js").read_text(encoding="utf-8")
_STYLE = f":root {{ --patience: {PATIENCE_S}s; }}\n" + (
    files(__package__).joinpath("page.css").read_text(encoding="utf-8")
)


def _digest(text: str) -> str:
    return b64encode(sha256(text.encode()).digest()).decode()


def _readable(value: object) -> object:
    """Every text passes here. A very long name keeps its two ends, which tell names apart."""
    return _LONG_WORD.sub(r"\1…\2", printable(value)) if type(value) is str else value


CONTENT_POLICY = (
    f"default-src 'none'; script-src 'sha256-{_digest(_SCRIPT)}'; "
    f"style-src 'sha256-{_digest(_STYLE)}'; connect-src 'self'; img-src data:; base-uri 'none'"
)

_TEMPLATES = Environment(
    loader=PackageLoader("gridpab.views.status", "templates"),
    autoescape=True,
    undefined=StrictUndefined,
    finalize=_readable,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_TEMPLATES.filters |= {
    "mw": figures.mw,
    "mw_at_most": figures.mw_at_most,
    "mw_at_least": figures.mw_at_least,
    "mw_range": figures.mw_range,
    "percent": figures.percent,
    "age": figures.age,
    "moment": figures.moment,
    "grouped": "{:,}".format,
}
_TEMPLATES.globals |= {
    "script": Markup(_SCRIPT),
    "style": Markup(_STYLE),
    "build": _digest(_SCRIPT + _STYLE),
    "refresh_s": REFRESH_S,
    "patience_s": PATIENCE_S,
    "far_s": _FAR_FROM_NOW_S,
    "frame": chart,
}


@dataclass(frozen=True)
class _BoundaryRow:
    label: str
    boundary: Boundary
    room_mw: float | None
    terms: list[tuple[float, str]]


@dataclass(frozen=True)
class _PlantRow:
    plant: ShownPlant
    output_mw: float | None
    curtail_mw: float
    limits_mw: tuple[float, float] | None
    beyond: str | None


def html(report: Report, outline: Outline) -> str:
    found = report.boundary_set
    errors = [plant.error_mw for plant in report.plants]
    live_mw = np.array(errors) if errors and None not in errors else None
    rows = _boundary_rows(report, live_mw)
    limiting = next((row for row in rows if _is_limiting(report, row.boundary)), None)
    return _TEMPLATES.get_template("page.html").render(
        report=report,
        found=found,
        boundaries=rows,
        limiting=limiting,
        plants=_plant_rows(report),
        chart=found and _chart(report, found, rows, live_mw, outline),
    )


def _is_limiting(report: Report, boundary: Boundary) -> bool:
    """Method `milp` gives blends that share an id with the facet, but not its slope."""
    limiting = report.boundary
    if limiting is None or limiting.id != boundary.id:
        return False
    return limiting.coefficients == boundary.coefficients


def _boundary_rows(report: Report, live_mw: Floats | None) -> list[_BoundaryRow]:
    """The set's boundaries by rank, after the one that limits the live point if it is no member."""
    ranked = report.boundary_set.boundaries if report.boundary_set else []
    labelled = [(str(rank), boundary) for rank, boundary in enumerate(ranked, 1)]
    listed = any(_is_limiting(report, boundary) for boundary in ranked)
    if report.boundary and live_mw is not None and not listed:
        labelled.insert(0, (_LIVE_LABEL, report.boundary))
    rows = []
    for label, boundary in labelled:
        weights = boundary.coefficients
        room_mw = None if live_mw is None else boundary.limit_mw - float(live_mw @ weights)
        terms = [(w, plant.id) for w, plant in zip(weights, report.plants, strict=True) if w]
        terms.sort(key=lambda term: -abs(term[0]))
        rows.append(_BoundaryRow(label, boundary, room_mw, terms))
    return rows


def _plant_rows(report: Report) -> list[_PlantRow]:
    """Those that need attention first."""
    box = report.boundary_set.do_not_exceed if report.boundary_set else None
    rows = []
    for at, plant in enumerate(report.plants):
        output_mw = None if plant.error_mw is None else plant.forecast_mw + plant.error_mw
        limits_mw = (box.lower_mw[at], box.upper_mw[at]) if box and box.exists else None
        beyond = None
        if limits_mw and output_mw is not None and not limits_mw[0] <= output_mw <= limits_mw[1]:
            beyond = "below" if output_mw < limits_mw[0] else "above"
        curtail_mw = report.advice.curtail_mw.get(plant.id, 0.0) if report.advice else 0.0
        rows.append(_PlantRow(plant, output_mw, curtail_mw, limits_mw, beyond))
    return sorted(rows, key=lambda row: (-row.curtail_mw, not row.plant.flaw, not row.beyond))


def _chart(
    report: Report,
    found: BoundarySet,
    rows: list[_BoundaryRow],
    live_mw: Floats | None,
    outline: Outline,
) -> chart.Chart:
    box_mw = None
    if (box := found.do_not_exceed) and box.exists:
        forecast_mw = [plant.forecast_mw for plant in report.plants]
        box_mw = np.array([box.lower_mw, box.upper_mw]) - forecast_mw
    preferred = sorted(rows, key=lambda row: not _is_limiting(report, row.boundary))
    return chart.lay_out(
        found.plants,
        {row.label: row.boundary for row in preferred},
        np.array(report.window.error_mw).reshape(-1, len(found.plants)),
        live_mw,
        box_mw,
        lambda centre_mw, half_mw: outline(centre_mw, np.diag(half_mw), 1.0),
        len(found.uncertain_loads),
    )
