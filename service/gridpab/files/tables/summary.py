"""What was understood of a table: its columns, its times and the range of each series."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from gridpab.arrays import Floats
from gridpab.files.tables import doubts
from gridpab.files.tables.options import TableOptions
from gridpab.files.tables.search import HeaderRow
from gridpab.files.tables.series import ZONELESS, read_series
from gridpab.files.tables.times import usual_step
from gridpab.messages.base_point import BasePoint
from gridpab.model.injections import injection_ids


@dataclass(frozen=True)
class HeaderSummary:
    """`columns` pairs each heading with its use, which is empty if it has none."""

    files: list[str]
    sheet: str | None
    line: int | None
    form: str
    columns: list[tuple[str, str]]


@dataclass(frozen=True)
class TimeSummary:
    """Starts of periods. `breaks` are pairs of neighbours that lie over a step and a half apart."""

    first: str
    last: str
    step_s: float | None
    missing_steps: int
    breaks: list[tuple[str, str]]


@dataclass(frozen=True)
class SeriesSummary:
    plant: str
    role: str
    values: int
    gaps: int
    min_mw: float | None
    mean_mw: float | None
    max_mw: float | None


@dataclass(frozen=True)
class TableSummary:
    headers: list[HeaderSummary]
    rows: int
    rows_with_gaps: int
    times: TimeSummary | None
    series: list[SeriesSummary]
    warnings: list[str]


def summarise(path: Path, base_point: BasePoint | None, options: TableOptions) -> TableSummary:
    plants = None if base_point is None else injection_ids(base_point)
    series = read_series(path, plants, options, need_times=plants is None)
    kept, warnings = ~series.replaced, list(series.warnings)
    unsaid = "actual" if options.actuals or options.forecast_column else "error"
    unsaid = "value" if unsaid == "error" and "forecast" in series.by_role else unsaid
    by_role = {unsaid if role == "value" else role: mw[kept] for role, mw in series.by_role.items()}
    gaps = np.asarray(np.isnan(np.hstack(list(by_role.values()))).any(axis=1))
    times = None
    if series.times:
        gaps |= np.asarray(series.times.utc[kept].isna())
        times = series.times.utc[kept].dropna().sort_values()
        warnings += [ZONELESS] * series.times.zoneless
    known = [base_point] if base_point else []
    for role, values_mw in by_role.items():
        noun, span = role.replace("actual", "output"), None if times is None else times.tolist()
        warnings += doubts.about(series.plants, values_mw, noun, span, known, "give --actuals")
    return TableSummary(
        _headers(series.tables),
        int(kept.sum()),
        int(gaps.sum()),
        _times(times) if times is not None and len(times) else None,
        [
            _range(plant, role, values_mw[:, at])
            for at, plant in enumerate(series.plants)
            for role, values_mw in by_role.items()
        ],
        warnings,
    )


def _headers(tables: list[tuple[str, HeaderRow]]) -> list[HeaderSummary]:
    """Files with the same columns share one."""
    by_columns: dict[tuple[tuple[str, str], ...], HeaderSummary] = {}
    for file, found in tables:
        columns = list(zip(map(str, found.cells), found.header.roles(), strict=True))
        line, form = None if found.is_given else found.line, "long" if found.header.long else "wide"
        own = HeaderSummary([], found.sheet.name, line, form, columns)
        by_columns.setdefault(tuple(columns), own).files.append(file)
    return list(by_columns.values())


def _times(times: pd.DatetimeIndex) -> TimeSummary:
    def spelt(at: int) -> str:
        return times[at].isoformat().replace("+00:00", "Z")

    if (step := usual_step(times)) is None:
        return TimeSummary(spelt(0), spelt(-1), None, 0, [])
    steps = np.diff(times.as_unit("ns").to_numpy("int64")) / step.value
    breaks = np.flatnonzero(steps > 1.5)
    return TimeSummary(
        spelt(0),
        spelt(-1),
        step.total_seconds(),
        int((steps[breaks].round() - 1).sum()),
        [(spelt(at), spelt(at + 1)) for at in breaks.tolist()],
    )


def _range(plant: str, role: str, values_mw: Floats) -> SeriesSummary:
    known = values_mw[~np.isnan(values_mw)]
    low, mean, high = (float(of(known)) if len(known) else None for of in (min, np.mean, max))
    return SeriesSummary(plant, role, len(known), len(values_mw) - len(known), low, mean, high)
