"""Which values of a stored row were measured with their plant at a cap."""

import numpy as np

from gridpab.area.intervals import Interval
from gridpab.area.records import Row
from gridpab.area.window import STORED_FLOAT, packed_marks, pick
from gridpab.model.capped import at_cap


def with_caps(row: Row, interval: Interval) -> Row:
    """The row, marked also for the caps of the base point that it was measured under."""
    if not interval.has_caps:
        return row
    forecast_mw, limit_mw = (
        pick(each, interval.plants, row.layout.plants)
        for each in (interval.forecast_mw, interval.limit_mw)
    )
    if row.forecast_mw:
        forecast_mw = np.frombuffer(row.forecast_mw, STORED_FLOAT)
    output_mw = np.frombuffer(row.mw, STORED_FLOAT) + (0 if row.layout.actual else forecast_mw)
    capped = at_cap(output_mw, forecast_mw, limit_mw)
    if row.capped:
        capped |= np.frombuffer(row.capped, bool)
    return row._replace(capped=packed_marks(capped))
