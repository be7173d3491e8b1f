"""Rows that share a time: a few are corrections, but many mean that the times are misread."""

from typing import Any

import numpy as np
import pandas as pd

from gridpab.arrays import Bools, Ints
from gridpab.errors import InputError
from gridpab.files.tables.times import Times

_LARGEST_SHARE_REPLACED = 0.25


def replaced_rows(times: Times, series: Any, lines: Ints) -> Bools:
    """Time is the key, so the last row for one counts. `series` names each row's plant."""
    keys = pd.MultiIndex.from_arrays([times.utc, series])
    replaced: Bools = keys.duplicated(keep="last") & times.utc.notna()
    if not replaced.any():
        return replaced
    at, count, dated = int(replaced.argmax()), int(replaced.sum()), len(times.utc.dropna())
    are_many = count > max(1, _LARGEST_SHARE_REPLACED * dated)
    lost = f"{count:,} of {dated:,} rows would be lost"
    if times.dates_only:
        reason = (
            f"the date comes again later and has no time of day, so {lost}. Add the time of day "
            "to the dates, or in a column headed 'time' beside one headed 'date'"
        )
    elif times.zoneless and (not are_many or _one_hour_twice(keys[replaced])):
        reason = (
            f"the time {times.utc[at]:%Y-%m-%d %H:%M:%S} comes again later. If the clocks went "
            "back, give the zone, such as --timezone Europe/Berlin"
        )
        reason += "; with --timezone UTC the later row replaces this one" * (not are_many)
    elif are_many:
        reason = (
            f"the time comes again later, and {lost} as such repeats. Do the times lack their "
            "minutes, seconds or AM and PM? If the rows are superseded, remove them"
        )
    else:
        return replaced
    raise InputError.of(f"line {lines[at]}", reason)


def _one_hour_twice(repeats: pd.MultiIndex) -> bool:
    span = np.ptp(pd.DatetimeIndex(repeats.get_level_values(0)).tz_localize(None).to_numpy())
    return bool(span < np.timedelta64(1, "h")) and not repeats.has_duplicates
