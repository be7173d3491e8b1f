"""Reads a table of measured outputs as telemetry, one scan for each row."""

from math import isnan
from pathlib import Path

from gridpab.errors import InputError
from gridpab.files.source import reading
from gridpab.files.tables.options import TableOptions
from gridpab.files.tables.series import read_series
from gridpab.messages.telemetry import Telemetry
from gridpab.messages.validation import validate


def read_scans(path: Path, options: TableOptions) -> tuple[list[Telemetry], list[str]]:
    """The scans, oldest first, and warnings. A gap is sent as null, so no old value is held."""
    with reading(path):
        series = read_series(path, None, options)
        outputs_mw, times = series.by_role.get("actual", series.by_role.get("value")), series.times
        if outputs_mw is None:
            raise InputError.of("header", "names no outputs; send errors with --odps")
        if times is None:
            raise InputError.of("", "has no time column, and each scan needs its time")
        if (undated := times.utc.isna()).any():
            raise InputError.of(f"line {series.lines[undated.argmax()]}", "has no time")
        if not len(outputs_mw):
            raise InputError.of("", "has no usable row")
    warnings = series.warnings + times.warnings
    if times.zoneless:
        warnings.append("The times have no offset and are read as UTC; --timezone says otherwise")
    if (outputs_mw < 0).mean() > 0.25:
        warnings.append("Many outputs are negative. If these are errors, send them with --odps")
    scans = []
    for row in times.utc.argsort().tolist():
        if not series.replaced[row]:
            values = [None if isnan(mw) else mw for mw in outputs_mw[row].tolist()]
            time = times.utc[row].floor("us").to_pydatetime()
            fields = {"time": time, "actual_mw": dict(zip(series.plants, values, strict=True))}
            scans.append(validate(Telemetry, fields))
    return scans, warnings
