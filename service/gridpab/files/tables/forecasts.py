"""Actuals in one table and their forecasts in another."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from gridpab.arrays import Floats
from gridpab.errors import Fault, InputError
from gridpab.files.tables.options import TableOptions, flag_of
from gridpab.files.tables.series import Series, read_series

_COLUMN_OPTIONS = ("time_column", "plant_column", "value_column", "where", "sheet")
_OWN_FLAGS = ("--period", "--stamps", "--time-column")


def read_with_forecasts(
    read_actuals: Callable[[TableOptions], Series], options: TableOptions
) -> tuple[Series, Floats]:
    """A flag that names a column applies to whichever of the two tables has it."""
    path = Path(options.forecasts or "")
    ours = replace(options, forecast_column=None, lead_minutes=None)
    actuals, unused = _read_leniently(read_actuals, ours, {})
    theirs = replace(
        options,
        header=None,
        time_column=options.forecast_time_column or options.time_column,
        value_column=None if options.forecast_column else options.value_column,
        stamps=options.forecast_stamps or options.stamps,
        period_minutes=options.forecast_period_minutes,
    )
    required: dict[str, InputError | None] = dict(unused)
    for name in unused:
        if getattr(theirs, name) != getattr(options, name):
            raise unused[name]
    if options.forecast_time_column:
        required["time_column"] = None
    try:
        forecasts, _ = _read_leniently(
            lambda own: read_series(path, actuals.plants, own, need_times=True), theirs, required
        )
    except InputError as error:
        is_own = options.forecast_time_column is not None
        faults = (Fault(_own(f.field) if is_own else f.field, _own(f.reason)) for f in error.faults)
        raise InputError(faults) from None
    warnings = actuals.warnings + [f"Forecasts: {_own(each)}" for each in forecasts.warnings]
    return replace(actuals, warnings=warnings), _at_times(forecasts, actuals, path, options)


def _own(text: str) -> str:
    for flag in _OWN_FLAGS:
        text = text.replace(flag, f"--forecast{flag[1:]}")
    return text


def _read_leniently(
    read: Callable[[TableOptions], Series],
    options: TableOptions,
    required: dict[str, InputError | None],
) -> tuple[Series, dict[str, InputError]]:
    """Drops each flag that names no column here, and returns those with their refusals."""
    unused: dict[str, InputError] = {}
    while True:
        try:
            return read(options), unused
        except InputError as error:
            fault = error.faults[0]
            name = next((n for n in _COLUMN_OPTIONS if fault.field.endswith(flag_of(n))), None)
            if name is None or not fault.reason.startswith(("no column", "no sheet")):
                # A misspelt flag is the likelier cause of whatever went wrong without it.
                earlier = [each for refusal in unused.values() for each in refusal.faults]
                raise InputError([*error.faults, *earlier]) from None
            if name in required:
                raise required[name] or error from None
            unused[name] = error
            options = replace(options, **{name: None})  # type: ignore[arg-type]


def _at_times(series: Series, actuals: Series, path: Path, options: TableOptions) -> Floats:
    """Each forecast holds from its time for one step of its file; NaN where none holds."""
    forecast_mw = series.by_role.get("forecast", series.by_role.get("value"))
    if forecast_mw is None:
        raise InputError.of(f"{path}: header", "names no forecasts")
    if series.times is None or actuals.times is None:
        raise InputError.of(str(path), "both this file and the actuals need times with dates")
    if series.times.zoneless != actuals.times.zoneless:
        raise InputError.of(str(path), "only one of the two files gives offsets; give --timezone")
    rows = np.flatnonzero(~series.replaced & series.times.utc.notna())
    if not len(rows):
        raise InputError.of(str(path), "has no row with a time")
    rows = rows[series.times.utc[rows].argsort()]
    starts = series.times.utc[rows].as_unit("ns").to_numpy("int64")
    step = int(np.diff(starts).min()) if len(starts) > 1 else 1
    if options.forecast_period_minutes:
        step = options.forecast_period_minutes * 60 * 10**9
    wanted = actuals.times.utc.as_unit("ns").to_numpy("int64")
    latest = np.searchsorted(starts, wanted, side="right") - 1
    holds = (latest >= 0) & (wanted < starts[latest] + step)
    return np.where(holds[:, None], forecast_mw[rows[latest]], np.nan)
