"""A clean table of points, and its variations as text."""

from datetime import UTC, datetime

from testkit.grids import triangle

BASE_POINT = triangle()[1]
ERRORS = [[5.5, -8.25], [-1234.5, 14.0], [0.125, 41.0]]
TIMES = [datetime(2026, 3, 14, 13, minute, tzinfo=UTC) for minute in (0, 5, 10)]


def text(header="time,W1,W2", separator=",", number=str, time=datetime.isoformat, end="\n"):
    rows = [[time(at), *map(number, row)] for at, row in zip(TIMES, ERRORS, strict=True)]
    return "".join(separator.join(cells) + end for cells in [header.split(","), *rows])


def assert_clean(table):
    assert (table.values_mw.tolist(), table.times, table.left_out) == (ERRORS, TIMES, 0)
    assert table.rows.tolist() == [0, 1, 2]


def utc_times(table):
    return [f"{at:%m-%d %H:%M}" for at in table.times]


def said(table, words):
    return any(words in warning for warning in table.warnings)
