"""What settles a table that could be read in more than one way."""

import codecs
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta, timezone
from typing import Literal
from zoneinfo import ZoneInfo

import pandas as pd

from gridpab.errors import Fault, InputError

MINUTES_A_DAY = 1440
_LONGEST_LEAD_MINUTES = 366 * MINUTES_A_DAY


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    """Each is the command-line flag of the same name. None means: tell from the file, or refuse."""

    actuals: bool = False
    forecasts: str | os.PathLike[str] | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    time_column: str | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    timezone: str | None = None
    repeated_hour: Literal["first", "second"] | None = None
    period_minutes: int | None = None
    forecast_period_minutes: int | None = None
    header: str | None = None
    plant_column: str | None = None
    value_column: str | None = None
    forecast_column: str | None = None
    names: Mapping[str, str] | str | os.PathLike[str] | None = None
    where: Mapping[str, str] | None = None
    missing: Sequence[float] = ()
    stamps: Literal["start", "end"] | None = None
    lead_minutes: int | None = None
    forecast_time_column: str | None = None
    forecast_stamps: Literal["start", "end"] | None = None
    caps: str | os.PathLike[str] | None = None

    def __post_init__(self) -> None:
        faults = []
        try:
            codecs.lookup(self.encoding or "utf-8")
            b"a".decode(self.encoding or "utf-8", errors="ignore")
        except LookupError:
            faults.append(Fault("--encoding", f"unknown encoding {self.encoding!r}"))
        if self.timezone is not None and zone_of(self.timezone) is None:
            reason = f"unknown zone {self.timezone!r}; use one such as Europe/Berlin or UTC+10"
            faults.append(Fault("--timezone", reason))
        if self.separator is not None and (len(self.separator) != 1 or self.separator in '"\r\n'):
            faults.append(Fault("--separator", "must be one character, or the word tab"))
        for name in ("period_minutes", "forecast_period_minutes"):
            if (minutes := getattr(self, name)) is not None and not 0 < minutes <= MINUTES_A_DAY:
                faults.append(Fault(flag_of(name), f"must be from 1 to {MINUTES_A_DAY}"))
        if not 0 <= (self.lead_minutes or 0) <= _LONGEST_LEAD_MINUTES:
            faults.append(Fault("--lead-minutes", "must be from 0 up to a year"))
        for name in ("stamps", "forecast_stamps"):
            if getattr(self, name) not in (None, "start", "end"):
                faults.append(Fault(flag_of(name), "must be start or end"))
        for name in ("forecast_time_column", "forecast_stamps"):
            if getattr(self, name) is not None and self.forecasts is None:
                faults.append(Fault(flag_of(name), "goes with --forecasts"))
        if faults:
            raise InputError(faults)


def flag_of(option: str) -> str:
    return f"--{option.replace('_', '-')}"


def zone_of(name: str) -> str | timezone | None:
    """The zone as pandas takes it: a name from the tz database, or a fixed offset."""
    if fixed := re.fullmatch(r"(?i)(?:utc|gmt)?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", name):
        offset = timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return timezone(-offset if fixed[1] == "-" else offset)
    try:
        ZoneInfo(name)
        pd.Timestamp(0, tz=name)  # pandas 2 has a shorter list of its own.
    except (KeyError, ValueError, OSError):
        return None
    return name
