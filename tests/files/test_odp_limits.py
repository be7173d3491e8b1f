"""Tables that are too large are refused quickly, and odd ones cleanly."""

import io
from datetime import date, timedelta

import openpyxl
import pandas as pd
import pytest

from gridpab import InputError, read_odps
from gridpab.files.tables import limits
from testkit.tables import utc_times


def test_a_large_file_is_refused_unread(tmp_path):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(501 * 10**6)
    with pytest.raises(InputError, match="larger than the limit of 500 MB"):
        read_odps(tmp_path / "large.csv")


def test_a_small_workbook_with_one_far_cell(read):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"], book.active["XFD1048576"] = "W1", 1
    book.save(content)
    with pytest.raises(InputError, match="limit of 50,000,000 cells"):
        read(content.getvalue())


@pytest.mark.parametrize(
    ("limit", "content", "what"),
    [
        ("MOST_LINES", "W1,W2" + "\n" * 11, "lines"),
        ("LONGEST_LINE", "W1,W2\n1,2,3,4,5,6,7", "characters in one line"),
        ("MOST_CELLS", "W1,W2\n" + "1,2\n" * 6, "cells"),
        ("MOST_CELLS", pd.DataFrame({"W1": [1] * 6, "W2": 2}).to_parquet(), "cells"),
        ("MOST_COLUMNS", "W1,W2" + ",x" * 9, "columns"),
        ("MOST_TABLES", "W1,W2\n1,2\nW2,W1\n1,2\n" * 6, "tables"),
    ],
    ids=range(6),
)
def test_each_limit_holds(read, monkeypatch, limit, content, what):
    monkeypatch.setattr(limits, limit, 10)
    with pytest.raises(InputError, match=f"limit of 10 {what}"):
        read(content)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("time,W1,W2\n1900-01-01,1,2\n2200-12-31,1,2", {"stamps": "end"}, "line 3: .* not a time"),
        ("time,tz,W1,W2\n2026-03-02 18:00,right/UTC,1,2", {}, "give --timezone"),
        ("time,W1,W2\n2026-03-02 18:00,1,2", {"lead_minutes": 30}, "no column says when"),
        ("time,W1,W2\n2026-03-02 18:00,1,2", {"forecast_column": "W2"}, "leave out plant 'W1'"),
    ],
)
def test_odd_tables_are_refused_cleanly(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_a_workbook_s_durations_are_clocks_and_its_truths_are_gaps(read):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Date", "Hour Ending", "W1", "W2"])
    for hour, mw in ((22, 1), (23, True), (24, 3)):
        book.active.append([date(2026, 3, 2), timedelta(hours=hour), mw, 0])
    book.save(content)
    table = read(content.getvalue())
    assert (utc_times(table), table.left_out) == (["03-02 21:00", "03-02 23:00"], 1)
