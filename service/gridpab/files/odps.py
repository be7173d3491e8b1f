"""Reads observed data points from a table."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from gridpab.arrays import Floats, Ints
from gridpab.errors import InputError
from gridpab.files.source import reading
from gridpab.files.tables import doubts
from gridpab.files.tables.options import TableOptions
from gridpab.files.tables.series import Series, read_series
from gridpab.grid.model import Grid
from gridpab.messages.base_point import BasePoint
from gridpab.messages.network import Network
from gridpab.model.injections import forecasts_of, injection_ids

_DEFAULTS = TableOptions()


@dataclass(frozen=True, eq=False)
class OdpTable:
    """The usable rows, oldest first. `rows` gives each one's place among the file's data rows.

    `values_mw` holds errors, unless `holds_actuals`: outputs read with no forecast at hand.
    `from_actuals` is true whenever the file gave outputs. `forecasts_mw` are the file's, if any.
    `zoneless` times had no offset, and were read as UTC.
    """

    plants: list[str]
    times: list[datetime] | None
    values_mw: Floats
    holds_actuals: bool
    rows: Ints
    left_out: int
    warnings: list[str]
    from_actuals: bool = False
    forecasts_mw: Floats | None = None
    zoneless: bool = False


def read_odps(
    path: str | os.PathLike[str],
    base_point: BasePoint | None = None,
    options: TableOptions = _DEFAULTS,
    *,
    network: Network | None = None,
) -> OdpTable:
    """With a base point the columns are its plants and uncertain loads; without, all in the file.

    The `network` gives the scheduled load against which an uncertain load's actuals are taken.
    """
    plants = None if base_point is None else injection_ids(base_point)
    with reading(Path(path)):
        series = read_series(Path(path), plants, options)
        values_mw, holds_actuals = _values(series, options)
    times, warnings = (
        series.times,
        series.warnings + (series.times.warnings if series.times else []),
    )
    from_actuals = holds_actuals or ("forecast" in series.by_role and "error" not in series.by_role)
    forecasts_mw = series.by_role.get("forecast")
    if options.forecasts is not None:
        if not holds_actuals:
            raise InputError.of("--forecasts", f"{path} already gives errors or forecasts")
        forecasts_mw = _forecasts(series, options, warnings)
        values_mw, holds_actuals = values_mw - forecasts_mw, False
    if holds_actuals and base_point is not None:
        values_mw, holds_actuals = values_mw - _scheduled_mw(base_point, network), False
        warnings.append("Every actual is taken against the base point's forecast")

    gaps = np.isnan(values_mw).any(axis=1) | np.asarray(times.utc.isna() if times else False)
    gaps &= ~series.replaced
    rows = np.flatnonzero(~gaps & ~series.replaced)
    if gaps.any():
        where = f"{gaps.sum()} of {len(gaps)}, the first on line {series.lines[gaps.argmax()]}"
        if not len(rows):
            if empty := np.array(series.plants)[np.isnan(values_mw).all(axis=0)].tolist():
                where += f"; there is no usable value for {', '.join(empty[:10])}"
            raise InputError.of(str(path), f"every row has a gap or lacks a forecast: {where}")
        warnings.append(f"Rows with gaps are left out: {where}")
    if not len(gaps):
        warnings.append("The table has a header but no data rows")
    if series.replaced.any():
        warnings.append(f"Rows replaced by a later one for the same time: {series.replaced.sum()}")
    if times:
        rows = rows[times.utc[rows].argsort()]
    if base_point is None and times and times.zoneless:
        warnings.append("The times have no offset and are read as UTC; --timezone says otherwise")
    table = OdpTable(
        series.plants,
        list(times.utc[rows].floor("us").to_pydatetime()) if times else None,
        values_mw[rows],
        holds_actuals,
        rows,
        int(gaps.sum()),
        warnings,
        from_actuals,
        None if forecasts_mw is None else forecasts_mw[rows],
        bool(times and times.zoneless),
    )
    if base_point is None:
        return table
    return replace(table, warnings=warnings + doubts_about(table, [base_point]))


def _scheduled_mw(base_point: BasePoint, network: Network | None) -> Floats:
    grid = Grid(network) if network and base_point.uncertain_loads else None
    if np.isnan(forecasts_mw := forecasts_of(base_point, grid)).any():
        reason = "their actuals need forecasts, or a network that the base point fits"
        raise InputError.of("uncertain_loads", reason)
    return forecasts_mw


def doubts_about(
    table: OdpTable, base_points: Sequence[BasePoint], remedy: str = "give --actuals"
) -> list[str]:
    """Warnings about units and actuals. `remedy` says what to do if the errors are outputs."""
    columns = doubts.known_columns(table.plants, table.values_mw, base_points)
    return [
        *doubts.too_large(columns, "output" if table.holds_actuals else "error"),
        *doubts.too_small(columns, table.times),
        *([] if table.from_actuals else doubts.like_actuals(columns, remedy)),
    ]


def _values(series: Series, options: TableOptions) -> tuple[Floats, bool]:
    """The errors or else the actuals, and whether it is the latter."""
    by_role = series.by_role
    if "error" in by_role:
        if options.actuals and "actual" not in by_role:
            raise InputError.of("--actuals", "the header says that the values are errors")
        return by_role["error"], False
    said = "actual" in by_role or options.actuals or options.forecasts is not None
    values_mw = by_role.get("actual", by_role.get("value"))
    if values_mw is None:
        raise InputError.of("header", "there are forecasts, but no actuals or errors")
    if "forecast" not in by_role:
        return values_mw, said
    if not said:
        reason = "beside the forecasts are values that could be actuals or errors"
        raise InputError.of("header", f"{reason}; give --actuals, or add 'error' to their names")
    return values_mw - by_role["forecast"], False


def _forecasts(actuals: Series, options: TableOptions, warnings: list[str]) -> Floats:
    """Each forecast holds from its time for one step of its file; NaN where none holds."""
    path = Path(options.forecasts or "")
    own = replace(options, period_minutes=options.forecast_period_minutes)
    with reading(path):
        try:
            series = read_series(path, actuals.plants, own)
        except InputError as error:
            raise InputError(
                replace(each, reason=each.reason.replace("--period", "--forecast-period"))
                for each in error.faults
            ) from None
        forecast_mw = series.by_role.get("forecast", series.by_role.get("value"))
        if forecast_mw is None:
            raise InputError.of("header", "names no forecasts")
        if series.times is None or actuals.times is None:
            raise InputError.of("", "both this file and the actuals need times with dates")
        if series.times.zoneless != actuals.times.zoneless:
            raise InputError.of("", "only one of the two files gives offsets; give --timezone")
    warnings += [f"Forecasts: {each}" for each in series.warnings + series.times.warnings]
    rows = np.flatnonzero(~series.replaced & series.times.utc.notna())
    rows = rows[series.times.utc[rows].argsort()]
    starts = series.times.utc[rows].as_unit("ns").to_numpy("int64")
    step = int(np.diff(starts).min()) if len(starts) > 1 else 1
    if options.forecast_period_minutes:
        step = options.forecast_period_minutes * 60 * 10**9
    wanted = actuals.times.utc.as_unit("ns").to_numpy("int64")
    latest = np.searchsorted(starts, wanted, side="right") - 1
    holds = (latest >= 0) & (wanted < starts[latest] + step)
    return np.where(holds[:, None], forecast_mw[rows[latest]], np.nan)
