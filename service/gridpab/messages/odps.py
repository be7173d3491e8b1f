"""The `odps` message: observed data points, one row for each time."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from math import inf, nan
from typing import Annotated, Any, Literal, get_args

import numpy as np
from pydantic import Field, WithJsonSchema

from gridpab.arrays import Bools, Floats
from gridpab.errors import Fault, InputError
from gridpab.messages.base_point import MOST_PLANTS
from gridpab.messages.fields import LARGEST_MW, Id, InputMessage, Time
from gridpab.messages.validation import MOST_FAULTS
from gridpab.phrases import listed

MOST_ROWS = 100_000
MOST_CELLS = 1_000_000

Quality = Literal["good", "suspect", "invalid", "bad"]
_QUALITIES = get_args(Quality)
_UNUSABLE = ("invalid", "bad")
_MOST_REASONS = 16
_MOST_NAMED = 5
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)

# Cells are checked in `tabulate`, because a bad one costs only its row.
Cell = Annotated[Any, WithJsonSchema({"type": ["number", "null"]})]
Rows = Annotated[list[list[Cell]], Field(max_length=MOST_ROWS, fail_fast=True)]
_FLAG = {"enum": list(_QUALITIES)}
Flags = Annotated[Any, WithJsonSchema({"anyOf": [_FLAG, {"type": "array", "items": _FLAG}]})]


class Odps(InputMessage):
    """Rows of forecast errors or of actual outputs. The same time again replaces its row."""

    plants: list[Id] = Field(min_length=1, max_length=MOST_PLANTS, description="The columns.")
    times: list[Time] = Field(max_length=MOST_ROWS, description="One for each row.")
    error_mw: Rows | None = Field(None, description="Actual less forecast; or give `actual_mw`.")
    actual_mw: Rows | None = None
    forecast_mw: Rows | None = Field(
        None, description="For `actual_mw`. Without it, the base point for each time is used."
    )
    quality: list[Flags] | None = Field(
        None,
        max_length=MOST_ROWS,
        description="For each row one flag, or one for each plant. "
        "A row with `invalid` or `bad` is left out.",
    )


@dataclass(frozen=True, eq=False)
class CheckedRows:
    """The usable rows of a message. `faults` names the values that were no usable number.

    `reasons` says, by time, what is wrong with the newest of the rows left out.
    """

    plants: tuple[str, ...]
    times_us: list[int]
    values_mw: Floats
    actual: bool
    left_out_us: list[int]
    reasons: dict[int, str]
    faults: list[Fault]


def to_microseconds(time: datetime) -> int:
    return (time - _EPOCH) // _MICROSECOND


def from_microseconds(time_us: int) -> datetime:
    return _EPOCH + timedelta(microseconds=time_us)


def tabulate(odps: Odps) -> CheckedRows:
    """Raises an InputError when the tables do not fit together."""
    if faults := _shape_faults(odps):
        raise InputError(faults[:MOST_FAULTS])
    name = "actual_mw" if odps.error_mw is None else "error_mw"
    values_mw, usable = _numbers(odps, name, faults)
    if odps.forecast_mw is not None:
        forecast_mw, known = _numbers(odps, "forecast_mw", faults)
        values_mw, usable = values_mw - forecast_mw, usable & known
        for row in np.flatnonzero((np.abs(values_mw) > LARGEST_MW).any(axis=1)).tolist():
            usable[row] = False
            faults.append(Fault(f"{name}[{row}]", f"is over {LARGEST_MW:g} MW from its forecast"))
    for row, flags in enumerate(odps.quality or ()):
        if any(flag in _UNUSABLE for flag in (flags if isinstance(flags, list) else [flags])):
            usable[row] = False
    times_us = [to_microseconds(t) for t, use in zip(odps.times, usable, strict=True) if use]
    left_out = [(to_microseconds(odps.times[at]), at) for at in np.flatnonzero(~usable).tolist()]
    return CheckedRows(
        plants=tuple(odps.plants),
        times_us=times_us,
        values_mw=values_mw[usable] + 0.0,
        actual=name == "actual_mw" and odps.forecast_mw is None,
        left_out_us=[time_us for time_us, _ in left_out],
        reasons={
            time_us: _reason(odps, name, at, values_mw[at])
            for time_us, at in sorted(left_out)[-_MOST_REASONS:]
        },
        faults=faults[:MOST_FAULTS],
    )


def _reason(odps: Odps, name: str, row: int, values_mw: Floats) -> str:
    """Such as "has no value for 'W2'"."""
    given = odps.quality[row] if odps.quality else "good"
    flags = given if isinstance(given, list) else [given] * len(odps.plants)
    plants: dict[str, list[str]] = {}
    for column, cell in enumerate(getattr(odps, name)[row]):
        if flags[column] in _UNUSABLE:
            what = f"quality {flags[column]}"
        elif abs(values_mw[column]) <= LARGEST_MW:
            continue
        elif abs(_number(cell)) <= LARGEST_MW:
            what = "no usable forecast"
        else:
            what = "no value" if cell is None else _shown(cell)
        plants.setdefault(what, []).append(repr(odps.plants[column]))
    clauses = [f"{what} for {listed(names, _MOST_NAMED)}" for what, names in plants.items()]
    return "has " + ", and ".join(clauses[:_MOST_NAMED])


def _shown(cell: object) -> str:
    return repr(cell)[:40] if isinstance(cell, float | str) else type(cell).__name__


def _shape_faults(odps: Odps) -> list[Fault]:
    height, width = len(odps.times), len(odps.plants)
    if height * width > MOST_CELLS:
        return [Fault("times", f"{height} rows of {width} plants are over {MOST_CELLS} values")]
    faults = []
    if len(set(odps.plants)) < width:
        faults += [
            Fault(f"plants[{at}]", f"duplicate id {plant!r}")
            for at, plant in enumerate(odps.plants)
            if plant in odps.plants[:at]
        ]
    if (odps.error_mw is None) == (odps.actual_mw is None):
        faults.append(Fault("error_mw", "give either error_mw or actual_mw"))
    if odps.forecast_mw is not None and odps.actual_mw is None:
        faults.append(Fault("forecast_mw", "goes with actual_mw only"))
    for name in ("error_mw", "actual_mw", "forecast_mw", "quality"):
        if (rows := getattr(odps, name)) is None:
            continue
        if len(rows) != height:
            faults.append(Fault(name, f"has {len(rows)} rows for {height} times"))
        for at, row in enumerate(rows):
            if len(faults) >= MOST_FAULTS:
                break
            if isinstance(row, list) and len(row) != width:
                faults.append(Fault(f"{name}[{at}]", f"has {len(row)} values for {width} plants"))
            elif name == "quality" and any(
                flag not in _QUALITIES for flag in (row if isinstance(row, list) else [row])
            ):
                faults.append(Fault(f"quality[{at}]", f"must be one of {', '.join(_QUALITIES)}"))
    return faults


def _numbers(odps: Odps, name: str, faults: list[Fault]) -> tuple[Floats, Bools]:
    """The table with NaN for what is unusable, and the rows without any."""
    rows = getattr(odps, name)
    cells = [cell if type(cell) is float else _number(cell) for row in rows for cell in row]
    values_mw = np.array(cells, dtype=np.float64).reshape(len(rows), len(odps.plants))
    usable = np.abs(values_mw) <= LARGEST_MW
    if not usable.all():
        values_mw[~usable] = nan
        for row, column in np.argwhere(~usable):
            if (cell := rows[row][column]) is not None and len(faults) < MOST_FAULTS:
                reason = (
                    f"must be a finite number within {LARGEST_MW:g} MW for plant "
                    f"{odps.plants[column]!r}, not {_shown(cell)}; the row is left out"
                )
                faults.append(Fault(f"{name}[{row}][{column}]", reason))
    return values_mw, np.asarray(usable.all(axis=1))


def _number(cell: object) -> float:
    if isinstance(cell, bool) or not isinstance(cell, int | float):
        return nan
    return float(cell) if abs(cell) <= LARGEST_MW else inf
