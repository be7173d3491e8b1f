"""What settles a table that could be read in more than one way."""

import codecs
import os
from dataclasses import dataclass
from typing import Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from gridpab.errors import Fault, InputError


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

    def __post_init__(self) -> None:
        faults = []
        try:
            codecs.lookup(self.encoding or "utf-8")
            b"a".decode(self.encoding or "utf-8", errors="ignore")
        except LookupError:
            faults.append(Fault("--encoding", f"unknown encoding {self.encoding!r}"))
        try:
            if self.timezone is not None:
                ZoneInfo(self.timezone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            reason = f"unknown zone {self.timezone!r}; use a name such as Europe/Berlin or UTC"
            faults.append(Fault("--timezone", reason))
        if self.separator is not None and (len(self.separator) != 1 or self.separator in '"\r\n'):
            faults.append(Fault("--separator", "must be one character, or the word tab"))
        for name in ("period_minutes", "forecast_period_minutes"):
            if (minutes := getattr(self, name)) is not None and not 0 < minutes <= 1440:
                faults.append(Fault(f"--{name.replace('_', '-')}", "must be from 1 to 1440"))
        if faults:
            raise InputError(faults)
