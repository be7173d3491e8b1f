"""Reads a table of measured outputs as telemetry, one scan for each row."""

from collections.abc import Sequence
from math import isnan
from pathlib import Path

from gridpab.errors import InputError
from gridpab.files.source import reading
from gridpab.files.tables import doubts
from gridpab.files.tables.names import Naming
from gridpab.files.tables.options import TableOptions
from gridpab.files.tables.series import ZONELESS, read_series
from gridpab.messages.base_point import BasePoint
from gridpab.messages.telemetry import Telemetry
from gridpab.messages.validation import validate
from gridpab.model.injections import injection_ids


def read_scans(
    path: Path, options: TableOptions, base_points: Sequence[BasePoint] = ()
) -> tuple[list[Telemetry], list[str]]:
    """The scans, oldest first, and warnings. A gap is sent as null, so no old value is held."""
    series = read_series(path, None, options, need_times=True)
    with reading(path):
        outputs_mw, times = series.by_role.get("actual", series.by_role.get("value")), series.times
        if outputs_mw is None:
            raise InputError.of("header", "names no outputs; send errors with --odps")
        if times is None:
            raise InputError.of("", "has no time column, and each scan needs its time")
        if (undated := times.utc.isna()).any():
            raise InputError.of(f"line {series.lines[undated.argmax()]}", "has no time")
        if not len(outputs_mw):
            raise InputError.of("", "has no usable row")
    known = Naming(list({id for each in base_points for id in injection_ids(each)}), TableOptions())
    plants = [known.plant(name) or name for name in series.plants]
    span = times.utc.sort_values().tolist()
    warnings = series.warnings + [ZONELESS] * times.zoneless
    warnings += doubts.about(plants, outputs_mw, "output", span, base_points)
    if (outputs_mw < 0).mean() > 0.25:
        warnings.append("Many outputs are negative. If these are errors, send them with --odps")
    scans = []
    for row in times.utc.argsort().tolist():
        if not series.replaced[row]:
            values = [None if isnan(mw) else mw for mw in outputs_mw[row].tolist()]
            time = times.utc[row].floor("us").to_pydatetime()
            fields = {"time": time, "actual_mw": dict(zip(plants, values, strict=True))}
            scans.append(validate(Telemetry, fields))
    return scans, warnings
