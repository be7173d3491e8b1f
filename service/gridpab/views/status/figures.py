"""Numbers and times as an operator reads them. Limits are rounded to the safe side."""

import math
from datetime import datetime, timedelta

_ROUNDING = 1e-6
_NEAR = timedelta(hours=12)


def mw(value: float) -> str:
    return f"{round(value, 1) + 0.0:,.1f}".replace("-", "\N{MINUS SIGN}")


def mw_at_most(value: float) -> str:
    return mw(math.floor(10 * value + _ROUNDING) / 10)


def mw_at_least(value: float) -> str:
    return mw(math.ceil(10 * value - _ROUNDING) / 10)


def mw_range(limits_mw: tuple[float, float]) -> str:
    low, high = limits_mw
    if high - low < 0.2:
        return f"{low:,.4f} to {high:,.4f}"
    return f"{mw_at_least(low)} to {mw_at_most(high)}"


def percent(share: float) -> str:
    """Never 0% or 100% unless it is exactly that."""
    if 0 < share < 0.001:
        return "<0.1%"
    return ">99.9%" if 0.999 < share < 1 else f"{100 * share:.1f}%".replace(".0%", "%")


def age(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    for unit, unit_s, most in (("min", 60, 120), ("h", 3600, 48)):
        if seconds < most * unit_s:
            return f"{seconds // unit_s:.0f} {unit}"
    return f"{seconds // 86_400:.0f} days"


def moment(time: datetime) -> str:
    return f"{time:%Y-%m-%d %H:%M:%S}".removesuffix(":00")


def clock(time: datetime, present: datetime | None) -> str:
    """Without the date where it is near the present."""
    return moment(time)[11:] if present and abs(present - time) < _NEAR else moment(time)


def clipped(name: str, most: int) -> str:
    """A long name keeps its two ends, which tell names apart."""
    return name if len(name) <= most else f"{name[: most - 1 - most // 3]}…{name[-(most // 3) :]}"
