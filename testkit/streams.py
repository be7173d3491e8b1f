"""Messages for tests of the service, mostly about `grids.triangle`.

There, with errors (w1, w2), inside means -30 <= w1 + w2 <= 40 and (2 w1 + w2) / 3 <= 20.
"""

from datetime import datetime, timedelta

from gridpab.messages.odps import Odps
from testkit.grids import START, changed, triangle

NETWORK, BASE_POINT = triangle()
INSIDE, OVERLOAD, SHORTFALL = (0.0, 0.0), (36.0, 0.0), (-20.0, -20.0)


def at(seconds):
    return datetime.fromisoformat(START) + timedelta(seconds=seconds)


def base_point(start_s=0, **fields):
    return changed(BASE_POINT, interval_start=at(start_s), **fields)


def with_reserves(up_mw, down_mw, start_s=0, **fields):
    return base_point(start_s, units=triangle(80, up_mw, down_mw)[1].units, **fields)


def points(rows, plants=("W1", "W2"), column="error_mw", **fields):
    """`rows` maps seconds from the start to a row."""
    table = {column: [list(row) for row in rows.values()]}
    return Odps(plants=list(plants), times=[at(each) for each in rows], **table, **fields)


def history(*rows):
    return points({-3600 - 60 * number: row for number, row in enumerate(rows)})
