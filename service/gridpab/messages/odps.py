"""The `odps` message: observed data points, one row for each time."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property
from math import isnan, nan
from typing import Annotated, Any, Literal, get_args

import numpy as np
from pydantic import Field, StrictBool, WithJsonSchema

from gridpab.arrays import Bools, Floats
from gridpab.errors import Fault, InputError
from gridpab.messages.base_point import MOST_PLANTS
from gridpab.messages.fields import LARGEST_MW, Id, InputMessage, Time
from gridpab.messages.validation import MOST_FAULTS

MOST_ROWS = 100_000
MOST_CELLS = 1_000_000

Quality = Literal["good", "suspect", "invalid", "bad"]
_QUALITIES = get_args(Quality)
_UNUSABLE = ("invalid", "bad")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)

# Cells are checked in `tabulate`, because a bad one costs only its row.
Cell = Annotated[Any, WithJsonSchema({"type": ["number", "null"]})]
Rows = Annotated[list[list[Cell]], Field(max_length=MOST_ROWS, fail_fast=True)]
_FLAG = {"enum": list(_QUALITIES)}
Flags = Annotated[Any, WithJsonSchema({"anyOf": [_FLAG, {"type": "array", "items": _FLAG}]})]


class Odps(InputMessage):
    """Rows of forecast errors or of actual outputs. The same time again replaces its row."""

    plants: list[Id] = Field(
        min_length=1, max_length=MOST_PLANTS, description="The columns: plants and uncertain loads."
    )
    times: list[Time] = Field(max_length=MOST_ROWS, description="One for each row.")
    error_mw: Rows | None = Field(None, description="Actual less forecast; or give `actual_mw`.")
    actual_mw: Rows | None = None
    forecast_mw: Rows | None = Field(
        None, description="For `actual_mw`. Without it, the base point for each time is used."
    )
    limit_mw: Rows | None = Field(
        None,
        description="For `actual_mw`: the caps that were in force, and null where there was none. "
        "Those of the base point for each time count as well.",
    )
    quality: list[Flags] | None = Field(
        None,
        max_length=MOST_ROWS,
        description="For each row one flag, or one for each plant. "
        "A row with `invalid` or `bad` is left out.",
    )
    history: StrictBool = Field(
        False, description="The rows only fill the window, and are never judged as live."
    )


@dataclass(frozen=True, eq=False)
class CheckedRows:
    """The rows of a message, with NaN for each value that is unusable.

    `places` gives the row for each time, ascending; of two, the later one that is usable.
    `outputs_mw` are the actual outputs, if they were given, and `limits_mw` likewise the caps.
    `faults` names the values that were no usable number.
    """

    message: Odps
    places: dict[int, int]
    values_mw: Floats
    outputs_mw: Floats | None
    limits_mw: Floats | None
    usable: Bools
    faults: list[Fault]

    @cached_property
    def plants(self) -> tuple[str, ...]:
        return tuple(self.message.plants)

    @property
    def history(self) -> bool:
        return self.message.history

    @property
    def actual(self) -> bool:
        """Whether `values_mw` are outputs, which still lack their forecast."""
        return self.outputs_mw is not None and self.message.forecast_mw is None

    @cached_property
    def left_out_us(self) -> list[int]:
        usable = self.usable.tolist()
        return [time_us for time_us, row in self.places.items() if not usable[row]]

    def flaws(self, time_us: int) -> dict[str, str]:
        """By plant, what is wrong with its value."""
        odps, row = self.message, self.places[time_us]
        given = odps.quality[row] if odps.quality else "good"
        if given == "good" and self.usable[row]:
            return {}
        flags = given if isinstance(given, list) else [given] * len(odps.plants)
        cells = (odps.error_mw or odps.actual_mw or [])[row]
        lacking = "forecast" if odps.limit_mw is None else "forecast or cap"
        found = {
            plant: flaw_of(cell, flag) or (f"has no usable {lacking}" if isnan(mw) else "")
            for plant, cell, flag, mw in zip(
                odps.plants, cells, flags, self.values_mw[row], strict=True
            )
        }
        return {plant: flaw for plant, flaw in found.items() if flaw}


def to_microseconds(time: datetime) -> int:
    return (time - _EPOCH) // _MICROSECOND


def from_microseconds(time_us: int) -> datetime:
    return _EPOCH + timedelta(microseconds=time_us)


def tabulate(odps: Odps) -> CheckedRows:
    """Raises an InputError when the tables do not fit together."""
    if faults := _shape_faults(odps):
        raise InputError(faults[:MOST_FAULTS])
    name = "actual_mw" if odps.error_mw is None else "error_mw"
    values_mw = _numbers(odps, name, faults)
    for row, flags in enumerate(odps.quality or ()):
        if flags != "good":
            values_mw[row, np.broadcast_to(np.isin(flags, _UNUSABLE), len(odps.plants))] = nan
    outputs_mw = None if odps.actual_mw is None else values_mw
    if odps.forecast_mw is not None:
        values_mw = values_mw - _numbers(odps, "forecast_mw", faults)
        too_far = np.abs(values_mw) > LARGEST_MW
        values_mw[too_far] = nan
        for row in np.flatnonzero(too_far.any(axis=1)).tolist():
            faults.append(Fault(f"{name}[{row}]", f"is over {LARGEST_MW:g} MW from its forecast"))
    limits_mw = None
    if odps.limit_mw is not None:
        limits_mw = _numbers(odps, "limit_mw", faults)
        is_given = np.array([cell is not None for row in odps.limit_mw for cell in row], dtype=bool)
        values_mw = np.where(
            np.isnan(limits_mw) & is_given.reshape(limits_mw.shape), nan, values_mw
        )
    usable = np.asarray(~np.isnan(values_mw).any(axis=1))
    times_us = map(to_microseconds, odps.times)
    ordered = sorted(zip(times_us, usable.tolist(), range(len(usable)), strict=True))
    places = {time_us: row for time_us, _, row in ordered}
    return CheckedRows(
        odps, places, values_mw + 0.0, outputs_mw, limits_mw, usable, faults[:MOST_FAULTS]
    )


def usable_mw(cell: object) -> float:
    """NaN for anything but a finite number within the limit."""
    if isinstance(cell, bool) or not isinstance(cell, int | float):
        return nan
    return cell + 0.0 if abs(cell) <= LARGEST_MW else nan


def flaw_of(cell: object, flag: str) -> str:
    """A clause on what is wrong with a value, or nothing."""
    if flag in _UNUSABLE or not isnan(usable_mw(cell)):
        return "" if flag == "good" else f"is flagged {flag}"
    return "has no value" if cell is None else f"has the value {_shown(cell)}"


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
    for name in ("forecast_mw", "limit_mw"):
        if getattr(odps, name) is not None and odps.actual_mw is None:
            faults.append(Fault(name, "goes with actual_mw only"))
    for name in ("error_mw", "actual_mw", "forecast_mw", "limit_mw", "quality"):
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


def _numbers(odps: Odps, name: str, faults: list[Fault]) -> Floats:
    """The table with NaN for what is unusable."""
    rows = getattr(odps, name)
    cells = [cell if type(cell) is float else usable_mw(cell) for row in rows for cell in row]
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
    return values_mw
