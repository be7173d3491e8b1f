"""The `telemetry` message: one scan of any of the plants and uncertain loads."""

from math import isnan, nan
from typing import NamedTuple

from pydantic import Field

from gridpab.errors import Fault
from gridpab.messages.base_point import MOST_PLANTS
from gridpab.messages.fields import LARGEST_MW, Id, InputMessage, Time
from gridpab.messages.odps import Cell, Quality, flaw_of, to_microseconds, usable_mw


class Telemetry(InputMessage):
    """Measured outputs and loads at one time. One left out keeps its last value for a while."""

    time: Time
    actual_mw: dict[Id, Cell] = Field(
        max_length=MOST_PLANTS,
        description="By plant or uncertain load. Null says there is no value.",
    )
    quality: dict[Id, Quality] | None = Field(
        None, max_length=MOST_PLANTS, description="By the same ids; `good` where it is left out."
    )


class Value(NamedTuple):
    """`mw` is NaN where it is unusable. `flaw` says what is wrong, if anything is."""

    mw: float
    flaw: str


class Scan(NamedTuple):
    time_us: int
    values: dict[str, Value]
    faults: list[Fault]


def scan_of(telemetry: Telemetry) -> Scan:
    """A bad value costs only its plant."""
    quality, faults = telemetry.quality or {}, []
    values = {id: Value(nan, flaw_of(0.0, flag)) for id, flag in quality.items() if flag != "good"}
    for plant, cell in telemetry.actual_mw.items():
        flag, mw = quality.get(plant, "good"), usable_mw(cell)
        values[plant] = Value(nan if flag in ("invalid", "bad") else mw, flaw_of(cell, flag))
        if isnan(mw) and cell is not None:
            reason = f"must be null or a finite number within {LARGEST_MW:g} MW, but it"
            faults.append(Fault(f"actual_mw.{plant}", f"{reason} {flaw_of(cell, 'good')}"))
    return Scan(to_microseconds(telemetry.time), values, faults)
