"""The caps that dispatch had put on the plants, in a table of their own."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from gridpab.arrays import Floats
from gridpab.errors import InputError
from gridpab.files.tables.options import TableOptions
from gridpab.files.tables.series import read_series


def read_caps(
    plants: Sequence[str], times: Sequence[datetime], options: TableOptions, *, zoneless: bool
) -> tuple[Floats, list[str]]:
    """Times x plants, with NaN for no cap, and warnings. A row holds until the file's next."""
    path = Path(options.caps or "")
    own = TableOptions(
        timezone=options.timezone, date_order=options.date_order, names=options.names
    )
    series = read_series(path, plants, own, partial=True, need_times=True)
    if (given_mw := series.by_role.get("value")) is None or len(series.by_role) > 1:
        raise InputError.of(f"{path}: header", "must name the plants alone, since all are caps")
    if series.times is None or series.times.utc.isna().any():
        raise InputError.of(str(path), "needs a date and a time in each row")
    if series.times.zoneless != zoneless:
        raise InputError.of(str(path), "only one of the two files gives offsets; give --timezone")
    if (negative := (given_mw < 0).any(axis=1)).any():
        place = series.place(int(negative.argmax()))
        raise InputError.of(str(path), f"{place} has a negative cap; leave a cell empty for none")
    rows = np.flatnonzero(~series.replaced)
    rows = rows[series.times.utc[rows].argsort()]
    # The first row stands for the time before the file's.
    held_mw = np.full((len(rows) + 1, len(plants)), np.nan)
    held_mw[1:, [plants.index(each) for each in series.plants]] = given_mw[rows]
    starts, wanted = series.times.utc[rows].floor("us"), pd.DatetimeIndex(list(times), tz="UTC")
    places = starts.as_unit("us").searchsorted(wanted.as_unit("us"), side="right")
    return held_mw[places], [f"Caps: {each}" for each in series.warnings]
