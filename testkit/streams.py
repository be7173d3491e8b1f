"""Messages for tests of the service, mostly about `grids.triangle`.

There, with errors (w1, w2), inside means -30 <= w1 + w2 <= 40 and (2 w1 + w2) / 3 <= 20.
"""

from datetime import datetime, timedelta

from gridpab.messages.odps import Odps
from gridpab.messages.telemetry import Telemetry
from testkit.grids import START, changed, triangle

NETWORK, BASE_POINT = triangle()
INSIDE, OVERLOAD, SHORTFALL = (0.0, 0.0), (36.0, 0.0), (-20.0, -20.0)


def at(seconds):
    return datetime.fromisoformat(START) + timedelta(seconds=seconds)


def base_point(start_s=0, **fields):
    return changed(BASE_POINT, interval_start=at(start_s), **fields)


def with_reserves(up_mw, down_mw, start_s=0, **fields):
    return base_point(start_s, units=triangle(80, up_mw, down_mw)[1].units, **fields)


def with_zone(start_s=0, **fields):
    """The load of 220 MW is uncertain too, as Z: its error counts against the plants' sum."""
    return base_point(start_s, uncertain_loads=[{"id": "Z"}], **fields)


def with_cap(limit_mw, start_s=0, **fields):
    """W1 has this cap, and G gives what that takes away. Errors still count from 60 MW."""
    first, second = BASE_POINT.plants
    units = [changed(BASE_POINT.units[0], p_mw=160 - min(limit_mw, 60))]
    plants = [changed(first, limit_mw=limit_mw), second]
    return base_point(start_s, units=units, plants=plants, **fields)


def points(rows, plants=("W1", "W2"), column="error_mw", **fields):
    """`rows` maps seconds from the start to a row."""
    table = {column: [list(row) for row in rows.values()]}
    return Odps(plants=list(plants), times=[at(each) for each in rows], **table, **fields)


def history(*rows):
    return points({-3600 - 60 * number: row for number, row in enumerate(rows)})


def scan(second, quality=None, **actual_mw):
    """Both plants have a forecast of 60 MW."""
    return Telemetry(time=at(second), actual_mw=actual_mw, quality=quality)


def with_capacities(first_mw, second_mw, start_s=0, **fields):
    """With a second plant that is small, since its forecast is half of its capacity."""
    plants = [
        {"id": "W1", "bus": 1, "forecast_mw": 120 - second_mw / 2, "capacity_mw": first_mw},
        {"id": "W2", "bus": 2, "forecast_mw": second_mw / 2, "capacity_mw": second_mw},
    ]
    return base_point(start_s, plants=plants, **fields)
