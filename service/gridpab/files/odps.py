"""Reads observed data points from a table."""

import functools
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from gridpab.arrays import Bools, Floats, Ints
from gridpab.errors import InputError
from gridpab.files.source import reading
from gridpab.files.tables import doubts
from gridpab.files.tables.caps import read_caps
from gridpab.files.tables.forecasts import read_with_forecasts
from gridpab.files.tables.meanings import says_output
from gridpab.files.tables.names import Naming
from gridpab.files.tables.options import TableOptions
from gridpab.files.tables.series import ZONELESS, Series, name_of, read_series
from gridpab.grid.model import Grid
from gridpab.messages.base_point import BasePoint
from gridpab.messages.network import Network
from gridpab.model.capped import at_cap
from gridpab.model.injections import forecasts_of, injection_ids
from gridpab.phrases import listed

Files = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]

_DEFAULTS = TableOptions()


@dataclass(frozen=True, eq=False)
class OdpTable:
    """The usable rows, oldest first. `rows` gives each one's place among the file's data rows.

    `values_mw` holds errors, unless `holds_actuals`: outputs read with no forecast at hand.
    `from_actuals` is true whenever the file gave outputs. `forecasts_mw` are the file's, if any.
    `zoneless` times had no offset, and were read as UTC. With a table of caps, `limits_mw` has
    those in force, or NaN, and `capped` marks the values that were measured at one.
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
    limits_mw: Floats | None = None
    capped: Bools | None = None


def read_odps(
    path: Files,
    base_point: BasePoint | None = None,
    options: TableOptions = _DEFAULTS,
    *,
    network: Network | None = None,
) -> OdpTable:
    """With a base point the columns are its plants and uncertain loads; without, all in the file.

    Several files are joined. The `network` gives the scheduled load against which an uncertain
    load's actuals are taken.
    """
    paths = paths_of(path, "odps")
    if base_point is None:
        return _with_zone_warning(_with_caps(_read(paths, [], options)[0], options))
    table = _with_caps(_read(paths, [base_point], options)[0], options)
    warnings = table.warnings + _doubts(table, [base_point], "give --actuals")
    if table.holds_actuals:
        errors_mw = table.values_mw - _scheduled_mw(base_point, network)
        table = replace(table, values_mw=errors_mw, holds_actuals=False)
        warnings.insert(0, "Every actual is taken against the base point's forecast")
    return replace(table, warnings=warnings)


def read_history(
    path: Files,
    base_points: Sequence[BasePoint],
    options: TableOptions,
    *,
    remedy: str = "give --actuals",
    need_times: bool = False,
    with_others: bool = False,
) -> OdpTable:
    """As `read_odps`, for the plants of several base points; a missing one is only a warning.

    Actuals stay actuals. `remedy` says what to do if the errors look like outputs. `with_others`
    adds the file's other series, where that costs no row.
    """
    paths = paths_of(path, "odps")
    table, series = _read(paths, base_points, options, partial=True, need_times=need_times)
    if with_others and base_points and series.strangers:
        table = _with_others(table, paths, options)
    table = _with_caps(table, options)
    doubted = _doubts(table, base_points, remedy)
    return _with_zone_warning(replace(table, warnings=[*doubted, *table.warnings]))


def paths_of(path: Files, field: str) -> list[Path]:
    paths = [Path(path)] if isinstance(path, str | os.PathLike) else [Path(each) for each in path]
    if not paths:
        raise InputError.of(field, "names no file")
    return list(dict.fromkeys(paths))


def _read(
    paths: list[Path],
    base_points: Sequence[BasePoint],
    options: TableOptions,
    *,
    partial: bool = False,
    need_times: bool = False,
) -> tuple[OdpTable, Series]:
    series, values_mw, forecasts_mw, holds_actuals = _all_rows(
        paths, base_points, options, partial=partial, need_times=need_times
    )
    from_actuals = holds_actuals or (forecasts_mw is not None and "error" not in series.by_role)
    times, warnings = series.times, list(series.warnings)
    if not from_actuals:
        warnings += _outputs_read_as_errors(series)
    gaps = np.isnan(values_mw).any(axis=1) | np.asarray(times.utc.isna() if times else False)
    gaps &= ~series.replaced
    rows = np.flatnonzero(~gaps & ~series.replaced)
    if gaps.any():
        where = f"{gaps.sum()} of {len(gaps)}, the first on {series.place(int(gaps.argmax()))}"
        if not len(rows):
            if empty := np.array(series.plants)[np.isnan(values_mw).all(axis=0)].tolist():
                where += f"; there is no usable value for {listed(empty, 10)}"
            raise InputError.of(name_of(paths), f"every row has a gap or lacks a forecast: {where}")
        if not base_points and len(series.plants) > 1:
            # Without a base point, a column that is no plant's can cost rows.
            where += f"; most are in {series.plants[np.isnan(values_mw).sum(axis=0).argmax()]}"
        warnings.append(f"Rows with gaps are left out: {where}")
    if not len(gaps):
        warnings.append("The table has a header but no data rows")
    if times:
        rows = rows[times.utc[rows].argsort()]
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
    return table, series


def _outputs_read_as_errors(series: Series) -> list[str]:
    headers = [found.header for _, found in series.tables]
    headings = [each.headings[each.long["value"]] for each in headers if "value" in each.long]
    return [
        f"Column {heading!r} is read as errors; if it holds outputs, give --actuals"
        for heading in dict.fromkeys(headings)
        if says_output(heading) and "value" in series.by_role
    ]


def _all_rows(
    paths: list[Path],
    base_points: Sequence[BasePoint],
    options: TableOptions,
    *,
    partial: bool = False,
    need_times: bool = False,
) -> tuple[Series, Floats, Floats | None, bool]:
    """The series, its errors or else actuals, its forecasts, and whether those are actuals."""
    ids = list(dict.fromkeys(id for each in base_points for id in injection_ids(each)))
    read = functools.partial(
        read_series,
        paths,
        ids if base_points else None,
        partial=partial,
        need_times=need_times or options.forecasts is not None,
        interval_s=base_points[0].interval_s if base_points else None,
    )
    series, own_mw = (
        read_with_forecasts(read, options) if options.forecasts else (read(options), None)
    )
    with reading(name_of(paths)):
        values_mw, holds_actuals = _values(series, options)
    if own_mw is None:
        return series, values_mw, series.by_role.get("forecast"), holds_actuals
    if not holds_actuals:
        raise InputError.of("--forecasts", f"{name_of(paths)} already gives errors or forecasts")
    return series, values_mw - own_mw, own_mw, False


def _with_caps(table: OdpTable, options: TableOptions) -> OdpTable:
    if options.caps is None:
        return table
    if table.times is None or not (table.holds_actuals or table.forecasts_mw is not None):
        raise InputError.of("--caps", "needs points with times, and their outputs or forecasts")
    limits_mw, warnings = read_caps(table.plants, table.times, options, zoneless=table.zoneless)
    forecasts_mw = table.forecasts_mw
    output_mw = table.values_mw if forecasts_mw is None else table.values_mw + forecasts_mw
    capped = at_cap(output_mw, np.inf if forecasts_mw is None else forecasts_mw, limits_mw)
    warnings.append(f"Rows with a plant at its cap: {capped.any(axis=1).sum()} of {len(capped)}")
    return replace(table, limits_mw=limits_mw, capped=capped, warnings=table.warnings + warnings)


def _with_zone_warning(table: OdpTable) -> OdpTable:
    return replace(table, warnings=[*table.warnings, ZONELESS]) if table.zoneless else table


def _with_others(table: OdpTable, paths: list[Path], options: TableOptions) -> OdpTable:
    """Those with a value in each of the table's rows, if the file reads the same way as a whole."""
    try:
        series, values_mw, forecasts_mw, _ = _all_rows(paths, [], options)
    except InputError:
        return replace(table, warnings=[*table.warnings, "Only the base points' plants are read"])
    rows = table.rows
    if series.times and table.times:
        kept = np.flatnonzero(~series.replaced & series.times.utc.notna())
        places = series.times.utc[kept].floor("us").get_indexer_for(pd.Index(table.times))
        rows = kept[places] if len(places) == len(rows) and (places >= 0).all() else kept[:0]
    ours = Naming(table.plants, _DEFAULTS)
    others = [at for at, name in enumerate(series.plants) if not ours.plant(name)]
    is_alike = len(others) < len(series.plants) and len(rows) == len(table.rows) > 0
    is_alike &= (forecasts_mw is None) == (table.forecasts_mw is None)
    if not is_alike or rows.max() >= len(values_mw):
        return table
    whole = [at for at in others if np.isfinite(values_mw[rows, at]).all()]
    block = np.ix_(rows, np.array(whole, dtype=np.int64))
    if table.forecasts_mw is not None and forecasts_mw is not None:
        table = replace(table, forecasts_mw=np.hstack([table.forecasts_mw, forecasts_mw[block]]))
    gappy = [series.plants[at] for at in others if at not in whole]
    note = [f"Left out, as they have gaps and are in no base point: {listed(gappy)}"] * bool(gappy)
    return replace(
        table,
        plants=table.plants + [series.plants[at] for at in whole],
        values_mw=np.hstack([table.values_mw, values_mw[block]]),
        warnings=table.warnings + note,
    )


def _scheduled_mw(base_point: BasePoint, network: Network | None) -> Floats:
    grid = Grid(network) if network and base_point.uncertain_loads else None
    if np.isnan(forecasts_mw := forecasts_of(base_point, grid)).any():
        reason = "their actuals need forecasts, or a network that the base point fits"
        raise InputError.of("uncertain_loads", reason)
    return forecasts_mw


def _doubts(table: OdpTable, base_points: Sequence[BasePoint], remedy: str) -> list[str]:
    """What the file gave is doubted, since a difference hides the units of its terms."""
    given = {"output" if table.from_actuals else "error": table.values_mw}
    if table.from_actuals and table.forecasts_mw is not None:
        given = {"output": table.values_mw + table.forecasts_mw, "forecast": table.forecasts_mw}
    return [
        doubt
        for noun, values_mw in given.items()
        for doubt in doubts.about(table.plants, values_mw, noun, table.times, base_points, remedy)
    ]


def _values(series: Series, options: TableOptions) -> tuple[Floats, bool]:
    """The errors or else the actuals, and whether it is the latter."""
    by_role = series.by_role
    if "error" in by_role:
        if options.actuals and "actual" not in by_role:
            raise InputError.of("--actuals", "the header says that the values are errors")
        return by_role["error"], False
    has_forecasts = options.forecasts is not None or options.forecast_column is not None
    said = "actual" in by_role or options.actuals or has_forecasts
    values_mw = by_role.get("actual", by_role.get("value"))
    if values_mw is None:
        reason = "there are forecasts, but no actuals or errors; name those with --value-column"
        raise InputError.of("header", reason)
    if "forecast" not in by_role:
        if options.forecast_column is not None and options.forecasts is None:
            raise InputError.of("--forecast-column", "does not name a column for every plant")
        return values_mw, said
    if not said:
        reason = "beside the forecasts are values that could be actuals or errors"
        raise InputError.of("header", f"{reason}; give --actuals, or add 'error' to their names")
    return values_mw - by_role["forecast"], False
